"""Holding Ctrl-C and SIGTERM back from code that does not survive an exception."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


@contextmanager
def deferring_signals() -> Iterator[Callable[[], None]]:
    """Python's handlers of both wait for the end, or for a call of the function that is given."""
    waiting: list[tuple[int, FrameType | None]] = []
    handlers: dict[int, Any] = {}

    def deliver() -> None:
        while waiting:
            number, frame = waiting.pop(0)
            handlers[number](number, frame)

    try:
        if threading.current_thread() is threading.main_thread():  # no other runs them
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    handlers[number] = handler
                    signal.signal(number, lambda *arrival: waiting.append(arrival))
        yield deliver
    finally:
        for deferred, handler in handlers.items():
            signal.signal(deferred, handler)
        deliver()
