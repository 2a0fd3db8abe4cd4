"""Our own result files. docs/formats.md gives the layout."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._constraints import Constraint
from .._geometry import Geometry
from .._grid import Grid, axis_names, resample
from .._objective import Objective, Penalty, PixelCosts
from .._support._checks import FloatArray, check_finite, check_shape, clean_array, count
from .._support._files import HDF5_SIGNATURE, naming, read_signature
from . import _hdf5
from ._streams import Stream

FORMAT = _hdf5.Format("dtvct result", version=3)

Setting: TypeAlias = str | int | float
Found: TypeAlias = dict[str, Setting]  # The findings of one slice or volume.
# In a stack, each has an entry for every row: None where that row has no such finding.
Findings: TypeAlias = Mapping[str, Setting | tuple[Setting | None, ...]]

# Among the state of an automatic solve that has ended: the `middle_plane` of its residual.
RESIDUAL = "kept_residual"
# The setting that tells for which job a slice or a slab was solved.
PART_OF = "slice_of"
_VALUES = {"geometry": Geometry, "grid": Grid, "window": Grid, "constraint": Constraint}
_TERMS = {"penalty": Penalty, "pixel_costs": PixelCosts}
_ALWAYS_ZERO = {"knee", "slope"}  # Earlier releases stored these among the pixel costs.


@dataclass(frozen=True)
class SolverState:
    """All that a solver needs to go on, and the digests that say for which problem."""

    arrays: Mapping[str, FloatArray]
    layout: str  # A solve with the same layout can start from these arrays.
    problem: str  # A solve of the same problem, too, goes on exactly where this one stopped.
    spare: bool = False  # Whether the next solve may overwrite the arrays instead of copying them.


@dataclass(frozen=True, eq=False, repr=False)
class SolveRecord:
    """What a result file holds of a solve. `Result` describes the fields, and adds methods."""

    image: FloatArray
    grid: Grid
    converged: bool
    iterations: int
    history: Mapping[str, FloatArray]
    constraint: Constraint | tuple[Constraint, ...]
    geometry: Geometry | None = field(default=None, kw_only=True)
    settings: Mapping[str, Setting] = field(default_factory=dict, kw_only=True)
    findings: Findings = field(default_factory=dict, kw_only=True)
    objective: Objective | tuple[Objective | None, ...] | None = field(default=None, kw_only=True)
    # The rest is no part of a result's public face.
    _state: SolverState | None = field(default=None, kw_only=True)
    # Where the image may be wrong: a few pixels that span `grid`; [row, y, x] for a stack.
    _spread: FloatArray | None = field(default=None, kw_only=True)
    _upright: Grid | None = field(default=None, kw_only=True)  # If not `grid` without its turn.


def upright_grid(record: SolveRecord) -> Grid:
    return record._upright or replace(record.grid, rotation_deg=0.0)


def streamed(record: SolveRecord, image: Stream) -> SolveRecord:
    """For a file whose image is too large to hold."""
    fields: Any = vars(record) | {"image": image}
    return SolveRecord(**fields)


def stacked_findings(rows: Sequence[Mapping[str, Any]]) -> Findings:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: tuple(row.get(name) for row in rows) for name in names}


@dataclass(frozen=True, eq=False)
class ResultFile:
    """An upright image and what made it. Only a solve has a `result`."""

    image: Any  # An array; or a `Stream`, as the result's may then be too.
    grid: Grid | None = None
    geometry: Geometry | None = None
    settings: Mapping[str, Setting] = field(default_factory=dict)
    result: SolveRecord | None = None
    length_unit: str | None = None
    findings: Findings = field(default_factory=dict)

    @classmethod
    def of(cls, result: SolveRecord, grid: Grid | None = None, threads: int = 1) -> "ResultFile":
        """The file of a solve, with its image upright on `grid`."""
        grid = grid or upright_grid(result)
        image = resample(result.image, result.grid, grid, threads=threads)
        return cls(image, grid, result.geometry, result.settings, result, findings=result.findings)


def recognises(path: Path) -> bool:
    with naming(path):
        if path.is_dir() or not read_signature(path).startswith(HDF5_SIGNATURE):
            return False
        with path.open("rb") as file, _hdf5.reading(file) as root:
            return _hdf5.attributes(root).get("format") == FORMAT.name


def write(path: Path, content: ResultFile, *, overwrite: bool) -> None:
    # Viewers list by name, so every other name sorts after "image".
    with _hdf5.creating(path, FORMAT, content.length_unit, overwrite=overwrite) as root:
        _hdf5.write_array(root, "image", content.image)
        _hdf5.write_value(root, "image_grid", content.grid)
        _hdf5.write_value(root, "scan_geometry", content.geometry)
        _hdf5.write_fields(root, "settings", content.settings)
        _write_findings(root, content.findings)
        if content.result is not None:
            _write_solve(root.create_group("solve"), content.result)


def read_image(path: Path, *, as_solved: bool = False, of_job: str | None = None) -> NDArray[Any]:
    with naming(path), _hdf5.opening(path, FORMAT) as root:
        if of_job is not None:
            check_job(_hdf5.member(root, "settings").attrs, of_job)
        return _hdf5.read_array(_hdf5.group_member(root, "solve") if as_solved else root, "image")


def check_job(settings: Mapping[str, Setting], job: str) -> None:
    """For a finished slice or slab."""
    if settings.get(PART_OF) != job:
        raise ValueError("this checkpoint is from other data or settings")


def read(path: Path, *, header_only: bool = False) -> ResultFile:
    """With `header_only` it has no result, and zeros stand for its image."""
    with naming(path), _hdf5.opening(path, FORMAT) as root:
        content = ResultFile(
            np.broadcast_to(0, _hdf5.array_member(root, "image").shape or ()),
            _hdf5.read_optional(root, "image_grid", Grid),
            _hdf5.read_optional(root, "scan_geometry", Geometry),
            _hdf5.attributes(_hdf5.member(root, "settings")),
            length_unit=_hdf5.length_unit(root),
            findings=_read_findings(root),
        )
        if header_only:
            return content
        result = (
            _read_solve(_hdf5.group_member(root, "solve"), content) if "solve" in root else None
        )
        return replace(content, image=_hdf5.read_array(root, "image"), result=result)


def _write_each(parent: Any, name: str, value: Any, write: Callable[..., None]) -> None:
    """A stack has a tuple, with one for each row."""
    if not isinstance(value, tuple):
        return write(parent, name, value)
    by_row = parent.create_group(f"{name}_by_row")
    for row, own in enumerate(value):
        write(by_row, str(row), own)


def _read_each(parent: Any, name: str, read: Callable[[Any, str], Any]) -> Any:
    if f"{name}_by_row" not in parent:
        return read(parent, name)
    by_row = _hdf5.group_member(parent, f"{name}_by_row")
    return tuple(read(by_row, str(row)) for row in range(len(by_row)))


def _write_findings(root: Any, findings: Findings) -> None:
    columns = [value for value in findings.values() if isinstance(value, tuple)]
    rows = tuple(dict(zip(findings, row, strict=True)) for row in zip(*columns, strict=True))
    _write_each(root, "run_findings", rows or findings, _hdf5.write_fields)


def _read_findings(root: Any) -> Findings:
    def fields(parent: Any, name: str) -> dict[str, Any]:
        found = _hdf5.attributes(group := _hdf5.group_member(parent, name))
        if not all(isinstance(value, Setting) for value in found.values()):
            raise ValueError(f"{group.name} must hold only texts and single numbers")
        return found

    found = _read_each(
        root, "run_findings", lambda at, name: fields(at, name) if name in at else {}
    )
    return stacked_findings(found) if isinstance(found, tuple) else dict(found)


def _write_solve(group: Any, result: SolveRecord) -> None:
    group.attrs.update(converged=result.converged, iterations=result.iterations)
    _hdf5.write_array(group, "image", result.image)
    _hdf5.write_value(group, "grid", result.grid)
    _write_each(group, "constraint", result.constraint, _hdf5.write_value)
    _hdf5.write_fields(group, "history", result.history)
    if (spread := result._spread) is not None:
        _hdf5.write_array(group, "spread", spread)
    if isinstance(result.objective, Objective):
        _write_objective(group, result.objective)
    if (state := result._state) is not None:
        _hdf5.write_fields(group, "state", state.arrays)
        group["state"].attrs.update(layout=state.layout, problem=state.problem)


def _read_solve(group: Any, header: ResultFile) -> SolveRecord:
    grid = _hdf5.read_value(group, "grid", Grid)
    image = clean_array("/solve/image", _hdf5.read_array(group, "image"))
    stacked = image.shape[:1] if image.ndim > grid.ndim else ()
    check_shape("/solve/image", image, (*stacked, *grid.shape), axis_names(grid))
    check_finite("/solve/image", image)
    state = None
    if "state" in group:
        arrays = _hdf5.read_fields(group, "state")
        state = SolverState(arrays, layout=arrays.pop("layout"), problem=arrays.pop("problem"))
    outcome, history = _hdf5.attributes(group), _hdf5.group_member(group, "history")
    return SolveRecord(
        image,
        grid,
        bool(outcome["converged"]),
        count("iterations", outcome["iterations"], minimum=0),
        {name: _hdf5.read_array(history, name) for name in history},
        _read_each(group, "constraint", partial(_hdf5.read_value, expected=Constraint)),
        geometry=header.geometry,
        settings=header.settings,
        findings=header.findings,
        objective=_read_objective(group) if "objective" in group else None,
        _state=state,
        _spread=_hdf5.read_array(group, "spread") if "spread" in group else None,
        # The image of a checkpoint is turned.
        _upright=None if header.grid and header.grid.rotation_deg else header.grid,
    )


def _write_objective(parent: Any, objective: Objective) -> None:
    group, fields = parent.create_group("objective"), dict(vars(objective))
    for name in _VALUES:
        _hdf5.write_value(group, name, fields.pop(name))
    for name in _TERMS:
        if (term := fields.pop(name)) is not None:
            _hdf5.write_fields(group, name, vars(term))
    _hdf5.write_fields(group, "data_and_box", fields)


def _read_objective(parent: Any) -> Objective:
    group = _hdf5.group_member(parent, "objective")
    fields: dict[str, Any] = {"weights": None} | _hdf5.read_fields(group, "data_and_box")
    fields |= {name: _hdf5.read_value(group, name, kind) for name, kind in _VALUES.items()}
    try:
        for name in _TERMS.keys() & set(group):
            own = _hdf5.read_fields(group, name)
            fields[name] = _TERMS[name](**{k: own[k] for k in own.keys() - _ALWAYS_ZERO})
        return Objective(**fields)
    except (TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"{group.name} is damaged ({error})") from error
