"""The two public ways to an image."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._choose import Request
from .._choose._checks import Denoiser
from .._constraints import DTV, ITV, Constraint
from .._geometry import is_steep
from .._geometry._cone import coupled_rows
from .._grid import Grid
from .._objective import Objective
from .._result import ConvergenceWarning, Result
from .._scan import Scan, scan_around, suggested_grid
from .._solve import Controls, Label, Watchers, drive, identity_of, runs_for
from .._solvers import ChambollePock, Solver
from .._support._checks import instance
from .._support._files import PathLike
from .._support._progress import progress_bar
from .._support._resources import thread_count
from ._one import solve_on
from ._stack import rows_in, solve_stack

_GRID_SKEW_LIMIT_DEG = 10.0


def reconstruct(
    scan: Scan,
    grid: Grid | None = None,
    *,
    constraint: Constraint | Sequence[Constraint] | None = None,
    solver: Solver | None = None,
    prior: str | Denoiser = "auto",
    upper: float | ArrayLike | None = None,
    support: ArrayLike | None = None,
    prior_image: ArrayLike | PathLike | None = None,
    materials: int | None = None,
    without: str | Iterable[str] | None = None,
    penalties: float | Sequence[float] | None = None,
    smoothing: float = 1.0,
    coupled: bool = False,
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
    executor: Executor | None = None,
) -> Result:
    """A non-negative image of `scan`. `Result.objective` states the problem that it solves.

    With bounds in `constraint` that is the paper's: the best fit to the data as given, among the
    images that meet them. Without, the scan is corrected, and a penalty on the variations and a
    proximal term are chosen from the data.

    Args:
        scan: The data. Under a 2D geometry its rows are solved side by side, as independent
            slices.
        grid: Where the pixels lie. By default the grid covers `scan.grid` or else the detector's
            field, and is turned so that its y axis lies along the middle of the arc.
        constraint: `DTV` or `ITV`, or one for each row. By default `DTV()`, which lets the data
            choose.
        solver: `Accelerated()`, the default, is a primal-dual method that goes over subsets of the
            views where that is faster. `ChambollePock()` is the paper's Algorithm 1; without
            bounds, it takes those of the default's image.
        prior: What fills in the edges that no ray runs along: "learned" (a trained network),
            "dtv" (the paper's directional variation), "tv" (a mildly directional one), or your own
            function (image, grid) -> image in the network's place. "auto" takes "learned" unless
            left-out views show "dtv" to be clearly better. Not with given bounds.
        upper: The largest value that a pixel may take; a number, or an array on `grid`.
        support: True on the pixels of `grid` where the object may lie.
        prior_image: A drawing or an earlier image of the object, in any unit and roughly in place:
            an array on `grid`, or a file. The variation is then that of the image less this, as
            far as the data bear it out. Not with given bounds.
        materials: 1 for an object of one material and air. Its attenuation and the hardening of
            the beam are then taken from the data. Not with given bounds.
        without: Parts of the automatic solve to turn off: "bad-rays", "rings", "air", "widening",
            "outline", "model-error", "edges", "upper", "hardening", "tie" or "all". Given bounds
            turn off all of them.
        penalties: In place of the chosen ones: the multiples of the variations that are added to
            the misfit, as (x, y) or (x, y, z); for `ITV`, one number. Not with given bounds.
        smoothing: A multiple of those penalties: more gives a flatter image, and less keeps more
            detail and more noise. Not with given bounds.
        coupled: Solve the rows of a parallel beam as one volume, with a variation across them.
            A 2D `grid` gets a slice for each row.
        data_term: The misfit: "l2" (least squares), "kl" (Kullback-Leibler) or "l1".
        initial: An image to start from, or an earlier result. A result of the same problem goes on
            exactly where it stopped.
        tol: Stop once the image is estimated to lie within this relative distance of the
            minimiser; 5e-3 by default. 0 runs exactly `max_iterations`.
        max_iterations: The most to run in this call; 20000 by default. The short fits that choose
            the objective do not count. Reaching it before `tol` gives a `ConvergenceWarning`.
        dtype: float32 or float64; by default that of the sinogram.
        threads: By default, all that the process is allowed. The count changes no bit.
        callback: Called with the result so far after every `history_interval` iterations. If it
            returns True, the solve stops. In a stack it sees each slice, one call at a time.
        progress: Show a bar on a terminal; a string labels it.
        reference: A true image. It adds nRMSE to the history and has no effect on the solve.
        history_interval: Iterations between the rows of `Result.history`.
        executor: Runs the slices instead of this machine's cores, each on `threads` threads, or
            one. For Dask, pass `client.get_executor()`.

    Raises:
        KeyboardInterrupt: On Ctrl-C. Once iterations have begun, its `result` is the work so far.
    """
    _check_callback(callback)
    first = constraint[0] if isinstance(constraint, Sequence) and constraint else constraint
    if coupled:
        scan, grid = _coupled(scan, grid)
    grid = _grid_for(scan, grid, first)
    if callback is not None and executor is not None:
        raise ValueError("callback cannot be called from an executor's workers; give one of them")
    options: dict[str, Any] = {
        "constraint": DTV() if constraint is None else constraint,
        "solver": solver,
        "dtype": dtype,
        "data_term": data_term,
        "prior": prior,
        "upper": upper,
        "support": support,
        "prior_image": prior_image,
        "materials": materials,
        "without": list(without) if isinstance(without, Iterator) else without,  # rows share it
        "penalties": penalties,
        "smoothing": smoothing,
        "initial": initial,
        "reference": reference,
        "tol": tol,
        "max_iterations": max_iterations,
        "history_interval": history_interval,
    }

    label = progress if isinstance(progress, str) else "ITV" if isinstance(first, ITV) else "DTV"
    with progress_bar(label if progress else None) as report:
        if rows_in(scan) is not None:
            result = solve_stack(scan, grid, options, threads, executor, callback, report)
        else:
            result = solve_on(
                executor, Request.of(scan, grid, **options), threads, callback, report
            )
    return warning_if_unfinished(result)


def minimise(
    objective: Objective,
    *,
    solver: Solver | None = None,
    initial: ArrayLike | Result | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    threads: int | None = None,
    callback: Callable[[Result], object] | None = None,
    progress: bool | str = False,
    reference: ArrayLike | None = None,
    history_interval: int = 100,
) -> Result:
    """The minimiser of a result's `objective`, on that result's grid.

    It chooses and corrects nothing, and starts from zero unless `initial` is given. The keywords
    are those of `reconstruct`.
    """
    if isinstance(objective, tuple):
        raise TypeError("a stack has an objective for each row; give one of them")
    instance("objective", objective, Objective)
    _check_callback(callback)
    if objective.bounds is None and (
        objective.penalty is None or isinstance(solver, ChambollePock)
    ):
        raise ValueError("objective needs bounds, or else a penalty and the default solver")
    limits = {"tol": tol, "max_iterations": max_iterations, "history_interval": history_interval}
    images = {"initial": initial, "reference": reference}
    controls = Controls.of(objective.window, objective.dtype, solver=solver, **images, **limits)
    label = Label(identity_of(objective, controls.solver))
    with progress_bar(
        (progress if isinstance(progress, str) else "DTV") if progress else None
    ) as report:
        runs = runs_for(objective, controls, label, thread_count(threads))
        result = drive(runs, Watchers(callback, report)).result()
    return warning_if_unfinished(result)


def request_for(scan: Scan, grid: Grid | None, **options: Any) -> Request:
    """Of one slice or volume, from the keywords of `reconstruct`."""
    return Request.of(scan, _grid_for(scan, grid, options.get("constraint")), **options)


def _coupled(scan: Scan, grid: Grid | None) -> tuple[Scan, Grid | None]:
    instance("scan", scan, Scan)
    if grid is not None:
        instance("grid", grid, Grid)
    couple = partial(coupled_rows, scan.geometry, rows_in(scan) or 1)
    geometry, suggested = couple(scan.grid)
    return scan_around(scan.sinogram, geometry, scan.weights, suggested), couple(grid)[1]


def _check_callback(callback: object) -> None:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")


def warning_if_unfinished(result: Result) -> Result:
    limit = result.settings["max_iterations"]
    if result.settings["tol"] != 0 and not result.converged and result.iterations == limit:
        warnings.warn(
            f"the image was still changing at max_iterations={limit}; allow more, or pass "
            "this result as initial to go on",
            ConvergenceWarning,
            stacklevel=3,
        )
    return result


def _grid_for(scan: Scan, grid: Grid | None, constraint: object) -> Grid:
    instance("scan", scan, Scan)
    grid, geometry = suggested_grid(scan, turned=True) if grid is None else grid, scan.geometry
    instance("grid", grid, Grid)
    skew = abs((geometry.arc_centre_deg - grid.rotation_deg + 45) % 90 - 45)
    # A steep beam misses the edges across z, and the grid has an axis along z however it turns.
    has_a_wedge = geometry.arc_deg < 175 and not is_steep(geometry)
    if has_a_wedge and not isinstance(constraint, ITV) and skew > _GRID_SKEW_LIMIT_DEG:
        warnings.warn(
            f"the grid's axes are {skew:.0f} degrees off the middle of the arc, and DTV needs one "
            f"of them along it: give the grid rotation_deg={geometry.arc_centre_deg:g}",
            stacklevel=3,
        )
    return grid
