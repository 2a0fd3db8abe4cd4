"""The files that a scan is read from, which its readers note as they come upon them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_noted: ContextVar[set[Path]] = ContextVar("inputs")


@contextmanager
def collecting_inputs() -> Iterator[set[Path]]:
    token = _noted.set(set())
    try:
        yield _noted.get()
    finally:
        _noted.reset(token)


def note_inputs(paths: Iterable[Path]) -> None:
    _noted.get(set()).update(path.absolute() for path in paths)
