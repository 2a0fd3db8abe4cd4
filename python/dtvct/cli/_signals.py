"""Ctrl-C, and the SIGTERM with which job schedulers stop a job."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._support._workers import watching


@contextmanager
def stopping_on_signals() -> Iterator[list[int]]:
    """Both raise KeyboardInterrupt. The list holds the numbers of those that came."""
    received: list[int] = []
    leaving = threading.Event()

    def interrupt(number: int, _: object) -> None:
        received.append(number)
        # Python drops an exception that falls into a destructor, so solves also look at this.
        leaving.set()
        raise KeyboardInterrupt

    def unless_interrupt(dropped: Any) -> None:
        if not isinstance(dropped.exc_value, KeyboardInterrupt):
            show_dropped(dropped)

    show_dropped, sys.unraisablehook = sys.unraisablehook, unless_interrupt
    earlier = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) != signal.SIG_IGN:
                earlier[number] = signal.signal(number, interrupt)
    try:
        with watching(leaving):
            yield received
    finally:
        sys.unraisablehook = show_dropped
        for number, handler in earlier.items():
            signal.signal(number, handler)
