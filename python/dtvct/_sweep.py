"""Solves over a range of smoothings or bounds, for choosing by eye."""

import copy
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import Any

from ._choose import Choice, Request
from ._constraints import Constraint, given_bounds
from ._grid import Grid
from ._reconstruct import plan_for, solve, warn_if_unfinished
from ._reconstruct._one import chosen
from ._result import Result
from ._scan import Scan
from ._solve import Watchers, solve_bytes
from ._support._checks import instance, positive
from ._support._notes import noting, once_each
from ._support._progress import progress_bar
from ._support._resources import thread_count
from ._support._workers import Workers

DEFAULT_FACTORS = (0.5, 0.7, 0.85, 1.0, 1.2, 1.4, 2.0)


def sweep(
    scan: Scan,
    grid: Grid | None = None,
    *,
    factors: Sequence[float] = DEFAULT_FACTORS,
    constraint: Constraint | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> Iterator[tuple[float, Result]]:
    """Solve one slice for each of `factors`, outwards from 1, and yield (factor, result).

    A factor multiplies the bounds of `constraint`. Without bounds it multiplies `smoothing`, and
    its result is the one that `reconstruct` gives for that. `executor` and `options` are those of
    `reconstruct`.
    """
    instance("scan", scan, Scan)
    wanted = [positive("factors", factor) for factor in factors]
    if not wanted:
        raise ValueError("factors must list at least one number")
    if scan.sinogram.ndim > scan.geometry.ndim:
        raise ValueError("scan is a stack, but a sweep takes one slice, [view, bin]")
    threads, progress = options.pop("threads", None), options.pop("progress", False)
    callback = options.pop("callback", None)
    plan = plan_for(scan, grid, threads, constraint=constraint, **options)
    request = plan.prepare(thread_count(threads)).request
    results = swept(request, wanted, executor, threads, progress, callback)
    return ((factor, warn_if_unfinished(result)) for factor, result in results)


def swept(
    request: Request,
    wanted: Sequence[float],
    executor: Executor | None,
    threads: int | None,
    progress: bool | str,
    callback: Callable[[Result], object] | None = None,
) -> Iterator[tuple[float, Result]]:
    """Two run at a time. They share one pilot; under bounds each starts from its neighbour."""
    factors, data, tell = sorted(set(wanted)), request.data, once_each()
    choice = None
    if data.bounds is None:
        choice = chosen(request, thread_count(threads), Watchers(), None)

    def scaled(factor: float, neighbour: Result | None) -> tuple[Request, Choice | None]:
        if choice is not None:
            own = choice._replace(start=copy.deepcopy(choice.start))  # Its solve overwrites that.
            return replace(request, smoothing=request.smoothing * factor), own
        bounds = {axis: factor * x for axis, x in given_bounds(data.constraint).items()}
        controls = replace(request.controls, initial=neighbour or request.controls.initial)
        bounded = replace(data, constraint=type(data.constraint)(**bounds))
        return replace(request, data=bounded, controls=controls), None

    def solved(*requests: tuple[Request, Choice | None]) -> list[Result]:
        need = solve_bytes(data.grid, data.geometry, data.dtype.itemsize)
        workers = Workers.for_tasks(len(requests), threads, executor, need)
        with progress_bar("Sweep" if progress and workers.are_local else None) as report:
            # A terminal has room for one bar, which follows the first solve.
            first = Watchers(callback, report) if workers.are_local else None
            watchers = first, Watchers(callback)
            calls = (
                partial(solve, one, workers.threads, watchers[at], None, own)
                for at, (one, own) in enumerate(requests)
            )
            with noting(tell):
                answers = workers.results(enumerate(calls))
        return [answers[index] for index in range(len(requests))]

    nearest = min(factors, key=lambda factor: max(factor, 1 / factor))
    middle, neighbours = factors.index(nearest), 2 * solved(scaled(nearest, None))
    yield nearest, neighbours[0]
    for pair in zip_longest(factors[middle + 1 :], factors[:middle][::-1]):
        sides = [side for side, factor in enumerate(pair) if factor is not None]
        results = solved(*(scaled(pair[side], neighbours[side]) for side in sides))
        for side, result in zip(sides, results, strict=True):
            neighbours[side] = result
            yield pair[side], result
