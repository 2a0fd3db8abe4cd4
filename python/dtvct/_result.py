"""What a reconstruction returns."""

from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from ._formats import _result_format
from ._formats._findings import describe_value
from ._formats._result_format import Setting as Setting
from ._formats._result_format import SolveRecord, upright_grid
from ._formats._result_format import SolverState as SolverState
from ._grid import Grid, resample
from ._support._checks import FloatArray, read_only
from ._support._files import PathLike
from ._support._resources import thread_count
from ._support._words import sides


class ConvergenceWarning(UserWarning):
    """A solve reached `max_iterations` before its stopping rule was met."""


@dataclass(frozen=True, eq=False, repr=False)
class Result(SolveRecord):
    """A reconstructed image, and how it came about.

    Attributes:
        image: Attenuation on `grid`, in the inverse of the unit of length; [row, y, x] for a stack.
            Read-only.
        grid: Where the pixels lie. It may be turned to the arc; see `upright`.
        converged: Whether the stopping rule was met.
        iterations: How many iterations this call ran.
        history: The paper's convergence metrics by name, with their "iteration".
        constraint: The bounds that were given, or else the variations of the image; for a stack of
            rows, one for each.
        objective: The problem that was solved, for `minimise`; for a stack, one for each row. Files
            hold that of a slice, or of a volume that was solved whole; otherwise it is None.
        geometry: That of the scan.
        settings: The "problem" as a formula, the "solver" that was asked for, the "algorithm" that
            ran, their options, and the version of dtvct. Read-only.
        findings: What was chosen from the data or corrected in them, by name. For a stack each has
            one entry for every row, None where that row has none. Read-only.
    """

    def __post_init__(self) -> None:
        history = {name: read_only(values) for name, values in self.history.items()}
        vars(self).update(image=read_only(self.image), history=MappingProxyType(history))
        vars(self).update(settings=MappingProxyType(dict(self.settings)))
        # NumPy's numbers would not go into JSON.
        findings = {
            n: x.item() if isinstance(x, np.generic) else x for n, x in self.findings.items()
        }
        vars(self).update(findings=MappingProxyType(findings))

    def upright(self, grid: Grid | None = None) -> FloatArray:
        """The image resampled onto `grid`; by default, onto the upright one of the command.

        If the solve was given a grid, that is this grid without its turn.
        """
        grid = upright_grid(self) if grid is None else grid
        return resample(self.image, self.grid, grid, threads=thread_count(None))

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write an HDF5 result file, whole or not at all."""
        _result_format.write(Path(path), _result_format.ResultFile.of(self), overwrite=overwrite)

    @staticmethod
    def load(path: PathLike) -> "Result":
        """Read a result file. As `initial`, the result goes on exactly where it stopped."""
        record = _result_format.read(Path(path)).result
        if record is None:
            raise ValueError(f"{path}: holds an image but no solve; dtvct.io.load_image reads it")
        return as_result(record)

    def __getstate__(self) -> dict[str, Any]:
        # Read-only mappings cannot be pickled.
        return {
            name: dict(value) if isinstance(value, MappingProxyType) else value
            for name, value in vars(self).items()
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Through the constructor, so that a field that an older pickle lacks gets its default.
        type(self).__init__(self, **state)

    def __repr__(self) -> str:
        shape = sides(self.image.shape)
        used = self.constraint
        bounds = f"{used[0]!r}, ..." if isinstance(used, tuple) else repr(used)
        if "prior" in self.findings:  # Its `constraint` holds variations, which bound nothing.
            bounds = f"prior {describe_value(self.findings['prior'])}"
        outcome = "converged" if self.converged else "not converged"
        return (
            f"Result({shape} {self.image.dtype}, {outcome} after {self.iterations} iterations, "
            f"{bounds})"
        )


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `result` holds the work done so far."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result


def as_result(record: SolveRecord) -> Result:
    """The result that a file's record of a solve describes."""
    return Result(**vars(record))


def slice_of(stack: Result, row: int) -> Result:
    """Its history stays that of the stack's longest solve."""

    def own(value: Any) -> Any:
        return value[row] if isinstance(value, tuple) else value

    findings = {name: own(x) for name, x in stack.findings.items() if own(x) is not None}
    parts = {"constraint": own(stack.constraint), "objective": own(stack.objective)}
    if (spread := stack._spread) is not None:
        parts["_spread"] = spread[row]
    return replace(stack, image=stack.image[row], findings=findings, **parts)
