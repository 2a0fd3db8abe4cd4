"""The one loop that takes a solver of the core to its end."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from .._grid import Grid
from .._objective import Objective
from .._result import Interrupted, Result
from .._support._checks import FloatArray
from .._support._notes import ignore
from .._support._progress import Report
from ._bounded import bounded_runs
from ._controls import Controls
from ._cores import State, require_memory_for
from ._run import Label, Run, start_of

_SECONDS_TO_A_PREVIEW = 2.0


@dataclass
class Watchers:
    """Who is told of a solve as it goes."""

    callback: Callable[[Result], object] | None = None  # True stops the solve.
    report: Report = ignore
    # Is shown an image on its grid, once, if the solve takes a while.
    preview: Callable[[FloatArray, Grid], None] | None = None
    _began: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable, not {self.callback!r}")

    def tell(self, share: float, note: str, image: FloatArray, grid: Grid) -> None:
        self.report(share, note)
        if self.preview and time.monotonic() >= self._began + _SECONDS_TO_A_PREVIEW:
            self.preview(image, grid)
            self.preview = None


def runs_for(
    objective: Objective,
    controls: Controls,
    label: Label,
    threads: int,
    counted: int = 0,
    start: State | None = None,
) -> Iterator[Run]:
    """Each must have ended before the next is asked for.

    They go on from `controls.initial`, whose last `counted` iterations count as theirs, or else
    from `start`.
    """
    require_memory_for(objective)
    if objective.bounds is not None:
        return bounded_runs(objective, controls, label, threads, counted)
    state, history = start_of(objective, controls, label.identity, start)
    return iter([Run(objective, controls, label, threads, state, history, counted)])


def drive(
    runs: Iterator[Run],
    watchers: Watchers,
    save: Callable[[Result], None] = ignore,
    is_due: Callable[[], bool] = lambda: False,
) -> Run:
    """To the end, or until the callback returns True. Ctrl-C saves, and raises `Interrupted`."""
    run, callback = next(runs), watchers.callback
    try:
        while True:
            while not run.has_ended:
                run.advance()
                watchers.tell(*run.progress, run.image, run.objective.grid)
                if callback and run.is_at_interval and callback(run.result(final=False)):
                    return run
                if is_due():
                    save(run.result())
            if (following := next(runs, None)) is None:
                return run
            run = following
    except KeyboardInterrupt:
        save(result := run.result())
        raise Interrupted(result) from None
