"""Rows of a scan with a 2D geometry, which are independent slices."""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from .._choose import Drawing, Request
from .._constraints import Constraint
from .._formats._result_format import RESIDUAL, SolverState, solver_state, stacked_findings
from .._grid import Grid
from .._projector import core_projector
from .._result import Interrupted, Result
from .._scan import Scan
from .._solve import Watchers, bundles, kind_of, pass_on, solve_bytes, together, with_warnings
from .._support._checks import precision_of
from .._support._progress import Report, Shares
from .._support._workers import Workers
from ._one import solve

Value = TypeVar("Value")

_IMAGES = ("support", "upper", "initial", "reference")


def rows_in(scan: Scan) -> int | None:
    """How many slices the scan holds; None if it is one slice or one volume."""
    return scan.sinogram.shape[1] if scan.sinogram.ndim > len(scan.geometry.shape) else None


def scan_of_row(scan: Scan, row: int) -> Scan:
    weights = None if scan.weights is None else scan.weights[:, row]
    return replace(scan, sinogram=scan.sinogram[:, row], weights=weights)


def joined(slices: Iterable[Result]) -> Result:
    """A stack's result but for its image: the longest solve's, with all bounds and findings."""
    longest, bounds, findings, converged = None, [], [], True
    for result in slices:
        bounds.append(cast(Constraint, result.constraint))  # one slice has one
        findings.append(result.findings)
        converged = converged and result.converged
        if longest is None or result.iterations > longest.iterations:
            longest = result
    assert longest is not None
    return replace(
        longest,
        converged=converged,
        constraint=tuple(bounds),
        findings=stacked_findings(findings),
        objective=None,
    )


def solve_stack(
    scan: Scan,
    grid: Grid,
    options: dict[str, Any],
    threads: int | None,
    executor: Executor | None,
    callback: Callable[[Result], object] | None,
    report: Report,
) -> Result:
    """`options` are those of `Request.of`; its constraint and images may be one for each row."""
    count, given = scan.sinogram.shape[1], options["constraint"]
    constraints = given if isinstance(given, Sequence) else [given] * count
    if len(constraints) != count:
        raise ValueError(
            f"constraint has {len(constraints)} entries, but the scan has {count} rows"
        )
    drawn = options["prior_image"]
    drawing = None if drawn is None else Drawing.of(drawn, grid)
    dtype = precision_of(scan.sinogram, options["dtype"])
    need = solve_bytes(grid, scan.geometry, dtype.itemsize)
    workers = Workers.for_tasks(count, threads, executor, need)
    if workers.are_local:  # once, before the threads would each build their own
        core_projector(scan.geometry, grid, dtype)
    image = np.zeros((count, *grid.shape), dtype)
    results: dict[int, Result] = {}
    warned_of: set[str] = set()
    shares, one_at_a_time = Shares(report, count, "slices"), threading.Lock()

    def request_of(row: int) -> Request:
        own = {name: _of_row(name, options[name], row, count) for name in _IMAGES}
        own["constraint"] = constraints[row]
        own["prior_image"] = drawing and drawing.of_row(row, count)
        return Request.of(scan_of_row(scan, row), grid, **options | own)

    def call_back(result: Result) -> object:
        with one_at_a_time:
            return callback and callback(result)

    def keep(row: int, result: Result) -> None:
        image[row] = result.image
        results[row] = replace(_without_state(result, row == count // 2), image=image[row])

    def solve_here(row: int) -> None:
        told = callback and call_back
        try:
            keep(row, solve(request_of(row), workers.threads, Watchers(told, shares.of(row))))
        except Interrupted as interruption:
            keep(row, interruption.result)
            raise
        shares.finish(row)

    def task(rows: range) -> Callable[[], Sequence[tuple[Result | None, list[Warning]]]]:
        if workers.are_local:
            return partial(_together, [partial(solve_here, row) for row in rows])
        return partial(_solve_away, [request_of(row) for row in rows], workers.threads)

    def warn(row: int, notes: list[Warning]) -> None:
        """Only the first of its kind, since every row may give it."""
        for note in notes:
            if kind_of(note) not in warned_of:
                warned_of.add(kind_of(note))
                pass_on(f"in row {row}, ", note)

    def whole() -> Result:
        blank = replace(next(iter(results.values())), converged=False, iterations=0, findings={})
        slices = (results.get(n) or replace(blank, constraint=constraints[n]) for n in range(count))
        state = solver_state(results[count // 2]) if count // 2 in results else None
        objectives: Any = tuple(
            results[n].objective if n in results else None for n in range(count)
        )
        return replace(joined(slices), image=image, objective=objectives, _state=state)

    try:
        with workers.run(
            (rows, task(rows)) for rows in bundles(range(count), workers, need)
        ) as ended:
            for rows, future in ended:
                for row, (result, notes) in zip(rows, future.result(), strict=True):
                    if result is not None:
                        keep(row, result)
                        shares.finish(row)
                    warn(row, notes)
    except KeyboardInterrupt:
        if not results:
            raise
        raise Interrupted(whole()) from None
    return whole()


def _of_row(name: str, images: Any, row: int, count: int) -> Any:
    """One of [row, y, x]; anything else holds for all rows."""
    if isinstance(images, Result):
        own = _of_row(name, images.image, row, count)
        return images if own is images.image else replace(images, image=own)
    if np.ndim(images) != 3:
        return images
    if len(images) != count:
        raise ValueError(f"{name} has {len(images)} slices, but the scan has {count} rows")
    return np.asarray(images)[row]


def _without_state(result: Result, keep_residual: bool) -> Result:
    """No solve can go on from what is left, which is at most the residual for a report."""
    state = solver_state(result)
    if not keep_residual or state is None or RESIDUAL not in state.arrays:
        return replace(result, _state=None)
    return replace(result, _state=SolverState({RESIDUAL: state.arrays[RESIDUAL]}, "", ""))


def _together(calls: list[Callable[[], Value]]) -> list[tuple[Value, list[Warning]]]:
    return together([partial(with_warnings, call) for call in calls])


def _solve_away(requests: list[Request], threads: int) -> list[tuple[Result, list[Warning]]]:
    answers = _together([partial(solve, request, threads) for request in requests])
    # The state is a dozen images, which would only be sent home to be dropped.
    return [(_without_state(result, True), notes) for result, notes in answers]
