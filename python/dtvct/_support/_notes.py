"""Warnings as data. Python's own are global, so those of solves side by side would be mixed up."""

import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Value = TypeVar("Value")

_receiver: ContextVar[Callable[[Warning], None] | None] = ContextVar("receiver", default=None)


def warn(note: str | Warning, prefix: str = "") -> None:
    """Hand `note` to whoever is `noting`; or else give it as a warning at the user's line."""
    kind = UserWarning if isinstance(note, str) else type(note)
    warning = kind(prefix + " ".join(str(note).split()))
    if receive := _receiver.get():
        return receive(warning)
    frame, depth = sys._getframe(), 1  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "dtvct":
        frame, depth = frame.f_back, depth + 1
    return warnings.warn(warning, stacklevel=depth)


@contextmanager
def noting(receive: Callable[[Warning], None]) -> Iterator[None]:
    """Hand the notes of this context to `receive`. Those that it gives go on outwards."""
    outer = _receiver.get()

    def pass_on(note: Warning) -> None:
        inner = _receiver.set(outer)
        try:
            receive(note)
        finally:
            _receiver.reset(inner)

    token = _receiver.set(pass_on)
    try:
        yield
    finally:
        _receiver.reset(token)


def ignore(*_: object) -> None:
    """The receiver of notes that would be given twice, and of all that nobody watches."""


def with_notes(call: Callable[..., Value], *arguments: object) -> tuple[Value, list[Warning]]:
    """What `call` returns and what it warns of, for a task that may run out of sight."""
    notes: list[Warning] = []
    with noting(notes.append):
        return call(*arguments), notes


def once_each(receive: Callable[[Warning], None] = warn) -> Callable[[Warning], None]:
    """A receiver that drops notes which differ from an earlier one only in their numbers."""
    kinds, lock = set[str](), threading.Lock()

    def unless_repeated(note: Warning) -> None:
        with lock:
            if (kind := re.sub(r"[\d.]+", "", str(note))) not in kinds:
                kinds.add(kind)
                receive(note)

    return unless_repeated
