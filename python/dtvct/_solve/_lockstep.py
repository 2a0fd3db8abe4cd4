"""Several slices on one core, with a slice in each vector lane.

That pays under given bounds. Under penalties the passes over the image outweigh the projections,
and several images would only push each other out of the cache.

A solve is plain blocking code. `together` gives each one a thread, but lets only one run at a time,
up to its next call of `advance`. Then the core iterates those that can share their projections.
"""

import contextvars
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import TypeVar

from .. import _core
from .._support._interrupts import stop_if_asked, stop_on
from .._support._resources import thread_overhead
from .._support._workers import Workers

Value = TypeVar("Value")

_WIDEST_BUNDLE = 8

_this_thread = threading.local()


@dataclass(eq=False)
class _Call:
    """Iterations up to `until`, or until `tol` is met."""

    solver: _core.Solver
    projector: _core.Projector | None  # None if it goes alone.
    until: int
    tol: float
    history_interval: int
    last: int
    seconds: float = 0.0

    @property
    def is_done(self) -> bool:
        return self.solver.iteration >= self.until or self.solver.distance <= self.tol > 0


@dataclass(eq=False)
class _Lane:
    """A slice's thread, as `together` sees it."""

    go: SimpleQueue[None] = field(default_factory=SimpleQueue)
    wants: SimpleQueue[_Call | None] = field(default_factory=SimpleQueue)  # None at its end


def advance(
    solver: _core.Solver, projector: _core.Projector | None, schedule: tuple[int, float, int, int]
) -> float:
    """Iterate by `schedule`: (until, tol, history_interval, last). Gives the seconds it took."""
    stop_if_asked()
    wanted = _Call(solver, projector, *schedule)
    if projector is None or (lane := getattr(_this_thread, "lane", None)) is None:
        _iterate([wanted])
    else:
        lane.wants.put(wanted)
        lane.go.get()
        stop_if_asked()
    return wanted.seconds


def together(calls: Sequence[Callable[[], Value]]) -> list[Value]:
    """What each call returns. Ctrl-C or an error interrupts them all, so each keeps its work."""
    if len(calls) == 1:
        return [calls[0]()]
    leaving, lanes = threading.Event(), [_Lane() for _ in calls]
    futures: dict[_Lane, Future[Value]] = {}
    waiting: dict[_Lane, _Call] = {}

    def run(lane: _Lane, call: Callable[[], Value]) -> Value:
        _this_thread.lane = lane
        stop_on(leaving)
        try:
            return call()
        finally:
            lane.wants.put(None)

    def wait_for(lane: _Lane) -> None:
        if (wanted := _next_from(lane)) is None:
            futures[lane].result()
        else:
            waiting[lane] = wanted

    with ThreadPoolExecutor(len(calls), "dtvct-slice") as pool:
        try:
            for lane, call in zip(lanes, calls, strict=True):
                futures[lane] = pool.submit(contextvars.copy_context().run, run, lane, call)
                wait_for(lane)
            while waiting:
                _iterate(_next_bundle(list(waiting.values())))
                for lane in lanes:
                    if lane in waiting and waiting[lane].is_done:
                        del waiting[lane]
                        lane.go.put(None)
                        wait_for(lane)
        finally:
            leaving.set()
            for lane in lanes:
                lane.go.put(None)
    return [futures[lane].result() for lane in lanes]


def bundles(rows: range, workers: Workers, bytes_each: float) -> Iterator[range]:
    """`rows` in runs to be solved together, so that every worker gets the same number of them."""
    each = 2 * bytes_each + (thread_overhead() if workers.are_local else 0)
    affordable = int(min(workers.memory / (workers.count * each), _WIDEST_BUNDLE))
    widest = max(affordable, 1) if workers.threads == 1 else 1
    count = min(-(-len(rows) // (widest * workers.count)) * workers.count, len(rows))
    return (rows[len(rows) * at // count : len(rows) * (at + 1) // count] for at in range(count))


def _next_from(lane: _Lane) -> _Call | None:
    while True:
        stop_if_asked()
        with suppress(Empty):
            return lane.wants.get(timeout=0.1)


def _next_bundle(waiting: list[_Call]) -> list[_Call]:
    """The one that has waited longest, and those that can share its projections."""
    projector, width = waiting[0].projector, waiting[0].solver.bundle_size
    alike = [x for x in waiting if x.projector is projector and x.solver.bundle_size == width]
    return alike[:width]


def _iterate(bundle: list[_Call]) -> None:
    started = time.perf_counter()
    _core.advance([(x.solver, x.until, x.tol, x.history_interval, x.last) for x in bundle])
    for wanted in bundle:
        wanted.seconds += time.perf_counter() - started
