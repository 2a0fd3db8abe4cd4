"""The four studies: which cases each holds, and how much work it gives them."""

import itertools
import re
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, TypedDict, Unpack

from numpy.typing import DTypeLike

from .._geometry import arc
from .._solve import DEFAULT_TOL, Controls
from .._solvers import Accelerated, Solver
from .._support._checks import count, positive, precision_of
from .._support._files import PathLike, check_writable
from .._support._words import printable
from ..plots._style import save_figure
from ._cases import Case, solve_all
from ._figures import figures
from ._outcomes import Row, Study, measure, write_table
from ._phantom import BUILT_IN, Phantom, built_in

_PAPER_ARCS = (14, 20, 30, 60, 90, 120, 150, 180, 210, 360)
_PAPER_PHOTONS = (1e7, 1e8)
_PAPER_SCALES = (0.5, 0.75, 0.85, 1, 1.25, 1.5)
_STEPS = (0.25, 0.5, 1, 2, 3, 5)

# A solve's cap, as iterations times views: an iteration's time grows with the views, and the
# number of iterations that it needs falls. DTV and ITV get the same.
_WORK = {"arcs": 360_000, "noise": 180_000, "bounds": 600_000, "views": 900_000}
_MOST_ITERATIONS = 20_000
_QUICK_WORK = 10_000, 500  # And the most iterations.

_PRINT_DPI = 300


class Options(TypedDict, total=False):
    """The keywords that every study takes.

    Attributes:
        phantoms: `Phantom`s, or "breast", "blurred-breast", "bar" and "blurred-bar".
        out: A folder for the table, the figures and the finished cases, which a later run takes
            up. By default nothing is written.
        solver: `Accelerated()`, the default, or `ChambollePock()`.
        dtype: float32, the default, or float64.
        seed: Picks the built-in phantoms' details and the noise; 0 by default.
        quick: Fewer cases and few iterations: a check that all runs, not a result.
        tol: As in `reconstruct`, but positive.
        max_iterations: One cap for all solves, instead of the study's own, which falls with the
            number of views.
        executor: Runs the cases, each on one thread; by default, a pool of a thread for each core.
        progress: Show a bar on a terminal.
    """

    phantoms: Sequence[Phantom | str] | None
    out: PathLike | None
    solver: Solver | None
    dtype: DTypeLike | None
    seed: int
    quick: bool
    tol: float | None
    max_iterations: int | None
    executor: Executor | None
    progress: bool


def arcs(arcs_deg: Iterable[float] | None = None, **options: Unpack[Options]) -> Study:
    """DTV, ITV and FBP of exact data, a view every degree; by default at the paper's ten arcs."""
    usual = _PAPER_ARCS[:4] if options.get("quick") else _PAPER_ARCS
    return _run("arcs", BUILT_IN, options, arc_deg=_values("arcs_deg", arcs_deg, usual))


def noise(
    arcs_deg: Iterable[float] | None = None,
    photons: Iterable[float] = _PAPER_PHOTONS,
    **options: Unpack[Options],
) -> Study:
    """DTV, ITV and FBP with so many `photons` a ray; by default at 14, 20, 30 and 60 degrees."""
    arcs_deg = _values("arcs_deg", arcs_deg, (20, 60) if options.get("quick") else _PAPER_ARCS[:4])
    return _run("noise", BUILT_IN, options, photons=_values("photons", photons), arc_deg=arcs_deg)


def bounds(
    arc_deg: float = 120, scales: Iterable[float] | None = None, **options: Unpack[Options]
) -> Study:
    """DTV under `scales` times the true bounds; by default 0.5 to 1.5, on the blurred breast."""
    arcs_deg = [positive("arc_deg", arc_deg)]
    scales = _values("scales", scales, (0.5, 1, 1.5) if options.get("quick") else _PAPER_SCALES)
    return _run("bounds", ["blurred-breast"], options, arc_deg=arcs_deg, bound_scale=scales)


def views(
    arc_deg: float = 30, steps_deg: Iterable[float] | None = None, **options: Unpack[Options]
) -> Study:
    """DTV at one arc and several steps between views; by default on both breast phantoms.

    A step that does not divide the arc becomes the largest smaller one that does.
    """
    arc_deg = positive("arc_deg", arc_deg)
    wanted = _values("steps_deg", steps_deg, (1, 2, 5) if options.get("quick") else _STEPS)
    steps = sorted({arc_deg / (len(arc(arc_deg, step)) - (arc_deg < 360)) for step in wanted})
    return _run("views", BUILT_IN[:2], options, arc_deg=[arc_deg], step_deg=steps)


def _values(name: str, values: Iterable[float] | None, usual: Iterable[float] = ()) -> list[float]:
    values = usual if values is None else values
    if not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list of numbers, not {values!r}")
    if not (checked := sorted({positive(name, value) for value in values})):
        raise ValueError(f"{name} is empty")
    return checked


def _run(name: str, usual: Sequence[str], options: Options, **varied: list[float]) -> Study:
    """A case for each phantom, each combination of what is `varied`, and each method."""
    if unknown := options.keys() - Options.__optional_keys__:
        raise TypeError(f"{name}() got unexpected keywords: {', '.join(sorted(unknown))}")
    phantoms, folder = _phantoms(usual, options), None
    cases = [
        _case(name, phantom, method, dict(zip(varied, setting, strict=True)), options)
        for phantom in phantoms.values()
        for setting in itertools.product(*varied.values())
        for method in (("DTV", "ITV", "FBP") if name in ("arcs", "noise") else ("DTV",))
    ]
    if (out := options.get("out")) is not None:
        table, folder = Path(out, f"{name}.csv"), Path(out, "cases")
        if table.parent.is_file():
            raise ValueError(f"out must be a folder, but {printable(str(out))} is a file")
        folder.mkdir(parents=True, exist_ok=True)
        for path in (table, folder / cases[0].file_name):
            check_writable(path, overwrite=True)
    label = name if options.get("progress") else None
    rows = tuple(map(measure, cases, solve_all(cases, folder, options.get("executor"), label)))
    if out is None:
        return Study(name, rows)
    write_table(table, map(vars, rows), overwrite=True)
    return Study(name, rows, (table, *_draw(name, phantoms, rows, table.parent)))


def _phantoms(usual: Sequence[str], options: Options) -> dict[str, Phantom]:
    """The phantoms, by the form that their names take in file names."""
    given = options.get("phantoms")
    if given is None:
        given = usual[:1] if options.get("quick") else usual
    if isinstance(given, str | Phantom):
        given = [given]
    seed = options.get("seed", 0)
    phantoms = [each if isinstance(each, Phantom) else built_in(each, seed) for each in given]
    by_stem = {re.sub(r"\W+", "-", each.name.lower())[:48].strip("-"): each for each in phantoms}
    if not phantoms or len(by_stem) < len(phantoms):
        names = [each.name for each in phantoms]
        raise ValueError(f"phantoms must be one or more, with clearly different names, not {names}")
    return by_stem


def _case(study: str, phantom: Phantom, method: str, setting: Any, options: Options) -> Case:
    if setting["arc_deg"] > 360:
        raise ValueError(f"an arc must be at most 360 degrees, not {setting['arc_deg']:g}")
    solver = Controls(options.get("solver") or Accelerated()).solver  # which checks it
    tol, cap, dtype = options.get("tol"), options.get("max_iterations"), options.get("dtype")
    if cap is None:
        work, most = _QUICK_WORK if options.get("quick") else (_WORK[study], _MOST_ITERATIONS)
        cap = min(-(-work // len(arc(setting["arc_deg"], setting.get("step_deg", 1)))), most)
    return Case(
        phantom,
        method,
        solver,
        precision_of(phantom.image, "float32" if dtype is None else dtype),
        count("seed", options.get("seed", 0), minimum=0),
        DEFAULT_TOL if tol is None else positive("tol", tol),
        count("max_iterations", cap),
        **setting,
    )


def _draw(study: str, phantoms: dict[str, Phantom], rows: Sequence[Row], out: Path) -> list[Path]:
    paths = []
    for stem, phantom in phantoms.items():
        own_rows = [row for row in rows if row.phantom == phantom.name]
        for name, figure in figures(study, phantom, own_rows):
            paths.append(out / f"{study}-{stem}-{name}.png")
            save_figure(figure, paths[-1], overwrite=True, dpi=_PRINT_DPI)
    return paths
