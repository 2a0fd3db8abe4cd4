"""The two public ways to an image."""

from __future__ import annotations  # so that the signatures print as they are written

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._choose import Denoiser, checked_parts
from .._constraints import DTV, Constraint
from .._grid import Grid
from .._objective import DATA_TERMS, Objective
from .._result import Result
from .._scan import Scan
from .._solve import Controls, Label, Watchers, drive, identity_of, runs_for, with_primal_step
from .._solvers import ChambollePock, Solver
from .._support._checks import instance, one_of, precision_of
from .._support._files import PathLike
from .._support._progress import progress_bar
from .._support._resources import thread_count
from ..io._selection import source_of
from ._one import warn_if_unfinished
from ._options import Options
from ._plan import Plan
from ._stack import solve_plan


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
    proximal term are chosen from the data. An axis that the scan does not state is found first.

    Args:
        scan: The data. Under a 2D geometry its rows are solved side by side, as independent
            slices.
        grid: Where the pixels lie. By default the grid covers `scan.grid` or else the detector's
            field, and is turned so that its y axis lies along the middle of the arc. Without
            bounds, a grid at a skew to the arc is filled from a solve on a turned one.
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
        without: Parts of the automatic solve to turn off: "bad-rays", "rings", "alignment", "air",
            "widening", "hardening" or "all". Given bounds turn off all of them.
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
            minimiser; by default 0.01, or 0.005 with given bounds. 0 runs exactly `max_iterations`.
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
    keywords = dict(locals())
    del keywords["executor"], keywords["callback"], keywords["progress"]
    if callback is not None and executor is not None:
        raise ValueError("callback cannot be called from an executor's workers; give one of them")
    plan = plan_for(**keywords)
    is_stack = scan.sinogram.ndim > plan.source.geometry.ndim
    with progress_bar(_label(progress)) as report:
        result = solve_plan(plan, threads, executor, Watchers(callback, report), is_stack=is_stack)
    if plan.layout.grid.rotation_deg != plan.layout.window.rotation_deg:
        result = _within(result, upper, support)
    return warn_if_unfinished(result)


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
    objective = with_primal_step(objective)
    if objective.bounds is None and (
        objective.penalty is None or isinstance(solver, ChambollePock)
    ):
        raise ValueError(
            "objective needs bounds, or else a penalty or a proximal term, and the default solver"
        )
    limits = {"tol": tol, "max_iterations": max_iterations, "history_interval": history_interval}
    images = {"initial": initial, "reference": reference}
    controls = Controls.of(objective.window, objective.dtype, solver=solver, **images, **limits)
    label = Label(identity_of(objective, controls.solver, thread_count(threads)))
    with progress_bar(_label(progress)) as report:
        runs = runs_for(objective, controls, label, thread_count(threads))
        result = drive(runs, Watchers(callback, report)).result()
    return warn_if_unfinished(result)


def plan_for(scan: Scan, grid: Grid | None, threads: int | None, **keywords: Any) -> Plan:
    """From the keywords of `reconstruct` that shape the image."""
    instance("scan", scan, Scan)
    if grid is not None:
        instance("grid", grid, Grid)
    if keywords.get("data_term") is not None:  # It has a say in how the scan is prepared.
        one_of("data_term", keywords["data_term"], DATA_TERMS)
    without = keywords.pop("without", None)
    is_single = precision_of(scan.sinogram, keywords.pop("dtype", None)) == np.float32
    options = Options(
        coupled=bool(keywords.pop("coupled", False)),
        precision="single" if is_single else "double",
        without=() if without is None else tuple(checked_parts("without", without)),
    )
    if keywords.get("constraint") is None:
        keywords["constraint"] = DTV()
    return Plan.of(source_of(scan), options, thread_count(threads), keywords, grid)


def _within(result: Result, upper: Any, support: Any) -> Result:
    """What the user stated holds on their own pixels, though the solve had turned ones."""
    image = result.image if support is None else result.image * (np.asarray(support) != 0)
    return replace(
        result, image=image if upper is None else np.minimum(image, upper, dtype=image.dtype)
    )


def _label(progress: bool | str) -> str | None:
    return (progress if isinstance(progress, str) else "Solve") if progress else None
