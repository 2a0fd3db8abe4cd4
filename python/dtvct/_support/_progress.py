"""A progress bar on standard error, shown only on a terminal."""

import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from ._notes import ignore

# Takes the share of the work that is done, and a few words on it.
Report: TypeAlias = Callable[[float, str], None]


class Shares:
    """Adds up the reports of tasks that run side by side. `unit` names what they count."""

    def __init__(self, report: Report, total: int, unit: str) -> None:
        self._report, self._total, self._unit = report, max(total, 1), unit
        self._finished, self._lock = 0, threading.Lock()
        self._running: dict[Hashable, float] = {}

    def of(self, task: Hashable, size: int = 1) -> Report:
        """The report of a task that counts for `size` of the total."""

        def report(share: float, note: str) -> None:
            self._running[task] = share * size
            self._show(note)

        return report

    def finish(self, task: Hashable, size: int = 1) -> None:
        self._running.pop(task, None)
        with self._lock:
            self._finished += size
        self._show("done")

    def _show(self, note: str) -> None:
        done = self._finished + sum(list(self._running.values()))
        if self._total > 1:
            note = f"{int(round(done, 6))} of {self._total} {self._unit}"
        self._report(done / self._total, note)


@contextmanager
def progress_bar(label: str | None) -> Iterator[Report]:
    """Show a bar under `label`; with no label, show nothing."""
    is_seen = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    if label is None or not is_seen:
        yield ignore
        return

    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[note]}", markup=False),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    # Lines on a terminal go above the bar; those for a pipe must stay in it.
    shares_terminal = sys.stdout is not None and sys.stdout.isatty()
    with progress.Progress(
        *columns,
        console=console.Console(stderr=True),
        refresh_per_second=5,
        speed_estimate_period=3600,  # Shares follow the work, so the longer look is the steadier.
        redirect_stdout=shares_terminal,
    ) as bar:
        task = bar.add_task(label, total=1.0, note="")
        yield lambda share, note: bar.update(task, completed=share, note=note)
