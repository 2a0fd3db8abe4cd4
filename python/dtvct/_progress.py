"""A progress bar on standard error, shown only on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

# Takes the share of the work that is done, and a few words on it.
Report: TypeAlias = Callable[[float, str], None]


@contextmanager
def progress_bar(label: str | None) -> Iterator[Report]:
    """Show a bar under `label`; with no label, show nothing."""
    if (
        label is None
        or sys.stderr is None
        or not (sys.stderr.isatty() or "ipykernel" in sys.modules)
    ):
        yield lambda share, note: None
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[note]}", markup=False),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=5) as bar:
        task = bar.add_task(label, total=1.0, note="")
        yield lambda share, note: bar.update(task, completed=share, note=note)
