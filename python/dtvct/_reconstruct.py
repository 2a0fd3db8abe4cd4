"""From a scan to an image, under bounds on its total variation."""

import warnings
from collections.abc import Callable

from numpy.typing import ArrayLike, DTypeLike

from ._checks import count, instance, non_negative
from ._constraints import DTV, Constraint
from ._geometry import Geometry
from ._grid import Grid
from ._problem import pose_problem
from ._progress import progress_bar
from ._resources import thread_count
from ._result import ConvergenceWarning, Interrupted, Result
from ._run import Run
from ._scan import Scan
from ._solvers import Accelerated, Solver

__all__ = ["Interrupted", "reconstruct"]

_DEFAULT_TOL = 5e-3
_DEFAULT_MAX_ITERATIONS = 20_000
_GRID_SKEW_LIMIT_DEG = 10.0


def reconstruct(
    scan: Scan,
    grid: Grid | None = None,
    *,
    constraint: Constraint | None = None,
    solver: Solver | None = None,
    upper: float | None = None,
    support: ArrayLike | None = None,
    data_term: str = "l2",
    initial: ArrayLike | Result | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    dtype: DTypeLike | None = None,
    threads: int | None = None,
    callback: Callable[[Result], object] | None = None,
    progress: bool | str = False,
    reference: ArrayLike | None = None,
    history_interval: int = 100,
) -> Result:
    """The non-negative image that fits `scan` best among those that meet `constraint`.

    Args:
        scan: The data.
        grid: Where the pixels lie. By default the grid covers `scan.grid` or else the detector's
            field, and is turned so that its y axis lies along the middle of the arc.
        constraint: `DTV` or `ITV` bounds.
        solver: `Accelerated()`, the default, or the paper's `ChambollePock()`.
        initial: An image to start from, or an earlier result. A result of the same problem goes on
            exactly where it stopped.
        tol: Stop once the image is estimated to lie within this relative distance of the
            minimiser; 5e-3 by default. 0 runs exactly `max_iterations`.
        max_iterations: The most to run in this call; 20000 by default. Reaching it before `tol`
            gives a `ConvergenceWarning`.
        dtype: float32 or float64; by default that of the sinogram.
        threads: By default, all that the process is allowed. The count changes no bit.
        callback: Called with the result so far after every `history_interval` iterations. If it
            returns True, the solve stops.
        progress: Show a bar on a terminal; a string labels it.
        reference: A true image. It adds nRMSE to the history and has no effect on the solve.
        history_interval: Iterations between the rows of `Result.history`.

    Raises:
        KeyboardInterrupt: On Ctrl-C. Once iterations have begun, its `result` is the work so far.
    """
    instance("scan", scan, Scan)
    constraint = DTV() if constraint is None else constraint
    solver = Accelerated() if solver is None else solver
    if not isinstance(constraint, Constraint):
        raise TypeError(f"constraint must be a DTV or an ITV, not {constraint!r}")
    if not isinstance(solver, Solver):
        raise TypeError(f"solver must be Accelerated() or ChambollePock(), not {solver!r}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    tol = _DEFAULT_TOL if tol is None else non_negative("tol", tol)
    max_iterations = count(
        "max_iterations", _DEFAULT_MAX_ITERATIONS if max_iterations is None else max_iterations
    )
    history_interval = count("history_interval", history_interval)

    grid = scan._default_grid(turned=True) if grid is None else grid
    instance("grid", grid, Grid)
    if isinstance(constraint, DTV):
        _warn_if_skewed(grid, scan.geometry)
    problem = pose_problem(scan, grid, dtype, data_term, upper, support)
    truth = None if reference is None else problem.image("reference", reference)
    run = Run(problem, constraint, solver, thread_count(threads), initial, truth)

    label = progress if isinstance(progress, str) else type(constraint).__name__
    try:
        with progress_bar(label if progress else None) as report:
            for at_interval in run.steps(tol, max_iterations, history_interval):
                report(run.share_done(tol, max_iterations), f"{run.iterations} iterations")
                if at_interval and callback and callback(run.result(tol, final=False)):
                    return run.result(tol, final=True)
    except KeyboardInterrupt:
        raise Interrupted(run.result(tol, final=True)) from None

    if tol > 0 and not run.converged(tol):
        warnings.warn(
            f"the image was still changing at max_iterations={max_iterations}; allow more, or pass "
            "this result as initial to go on",
            ConvergenceWarning,
            stacklevel=2,
        )
    return run.result(tol, final=True)


def _warn_if_skewed(grid: Grid, geometry: Geometry) -> None:
    skew = abs((geometry.arc_centre_deg - grid.rotation_deg + 45) % 90 - 45)
    if geometry.arc_deg < 175 and skew > _GRID_SKEW_LIMIT_DEG:
        warnings.warn(
            f"the grid's axes are {skew:.0f} degrees off the middle of the arc, and DTV needs one "
            f"of them along it: give the grid rotation_deg={geometry.arc_centre_deg:g}",
            stacklevel=3,
        )
