"""The result of a plan, in memory. The rows of a scan with a 2D geometry are independent slices."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from .._constraints import DTV, Constraint
from .._formats._result_format import RESIDUAL, SolverState, stacked_findings
from .._projector import core_projector
from .._result import Interrupted, Result
from .._solve import Watchers, bundles, together
from .._support._notes import noting, once_each, warn, with_notes
from .._support._progress import Shares
from .._support._resources import thread_count
from .._support._workers import Workers
from ._layout import bytes_needed
from ._plan import Plan


def joined(slices: Iterable[Result]) -> Result:
    """A stack's result but for its image: the longest solve's, with all bounds and findings."""
    rows = list(slices)
    spreads = [row._spread for row in rows]
    blank = next((0 * spread for spread in spreads if spread is not None), None)
    return replace(
        max(rows, key=lambda row: row.iterations),
        converged=all(row.converged for row in rows),
        constraint=tuple(cast(Constraint, row.constraint) for row in rows),  # one slice has one
        findings=stacked_findings([row.findings for row in rows]),
        objective=None,
        _spread=None if blank is None else np.stack([blank if x is None else x for x in spreads]),
    )


def solve_plan(
    plan: Plan,
    threads: int | None,
    executor: Executor | None,
    watchers: Watchers,
    *,
    is_stack: bool,
) -> Result:
    """Here or on an executor. The warnings are given here."""
    count, need = max(len(plan.slices), 1), bytes_needed(plan.source, plan.layout, plan.options)
    workers = Workers.for_tasks(count, threads, executor, need)
    if is_stack:
        return _solve_stack(plan.settled(thread_count(threads)), workers, need, watchers)
    if workers.are_local:
        return _solve(plan, workers.threads, watchers)
    return workers.results([(0, partial(_solve, plan, workers.threads))])[0]


def _solve(plan: Plan, threads: int, watchers: Watchers | None = None) -> Result:
    return plan.prepare(threads).solve(threads, watchers)


def _solve_stack(plan: Plan, workers: Workers, need: float, watchers: Watchers) -> Result:
    count, dtype, callback = len(plan.slices), plan.options.dtype, watchers.callback
    if workers.are_local:  # once, before the threads would each build their own
        core_projector(plan.source.geometry, plan.layout.grid, dtype)
    image = np.zeros((count, *plan.layout.window.shape), dtype)
    results: dict[int, Result] = {}
    shares, one_at_a_time = Shares(watchers.report, count, "slices"), threading.Lock()

    def call_back(result: Result) -> object:
        with one_at_a_time:
            return callback and callback(result)

    def keep(row: int, result: Result) -> None:
        image[row] = result.image
        results[row] = replace(_without_state(result, row == count // 2), image=image[row])

    def solve_here(row: int, own: Plan) -> None:
        its_watchers = Watchers(callback and call_back, shares.of(row))
        try:
            keep(row, _solve(own, workers.threads, its_watchers))
        except Interrupted as interruption:
            keep(row, interruption.result)
            raise
        shares.finish(row)

    def task(rows: range) -> Callable[[], list[tuple[Any, list[Warning]]]]:
        def call(row: int, own: Plan) -> Callable[[], Any]:
            here, away = (solve_here, row, own), (_solve_away, own, workers.threads)
            return partial(with_notes, *(here if workers.are_local else away))

        return partial(together, list(map(call, rows, plan.of_rows(rows))))

    def whole() -> Result:
        blank = replace(next(iter(results.values())), converged=False, iterations=0, findings={})
        blank = replace(blank, constraint=DTV(), objective=None, _state=None, _spread=None)
        slices = [results.get(row, blank) for row in range(count)]
        objectives: Any = tuple(row.objective for row in slices)
        state = slices[count // 2]._state
        return replace(joined(slices), image=image, objective=objectives, _state=state)

    tasks = ((rows, task(rows)) for rows in bundles(plan.slices, workers, need))
    try:
        with noting(once_each()), workers.run(tasks) as ended:
            for rows, future in ended:
                for row, (result, notes) in zip(rows, future.result(), strict=True):
                    if result is not None:
                        keep(row, result)
                        shares.finish(row)
                    for note in notes:
                        warn(note, f"in row {row}, ")
    except KeyboardInterrupt:
        if not results:
            raise
        raise Interrupted(whole()) from None
    return whole()


def _solve_away(plan: Plan, threads: int) -> Result:
    # The state is a dozen images, which would only be sent home to be dropped.
    return _without_state(_solve(plan, threads), True)


def _without_state(result: Result, keep_residual: bool) -> Result:
    """No solve can go on from what is left, which is at most the residual for a report."""
    state = result._state
    if not keep_residual or state is None or RESIDUAL not in state.arrays:
        return replace(result, _state=None)
    return replace(result, _state=SolverState({RESIDUAL: state.arrays[RESIDUAL]}, "", ""))
