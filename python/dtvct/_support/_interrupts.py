"""Ctrl-C, and the SIGTERM with which job schedulers stop a job, on their way to every thread."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .. import _core

SIGNALS = signal.SIGINT, signal.SIGTERM
_this_thread = threading.local()


def stop_on(leaving: threading.Event | None) -> None:
    """From now on, `leaving` stops this thread's solves. Signals reach only the main thread."""
    _this_thread.leaving = leaving
    _core.set_stop_check(stop_if_asked)


def stop_if_asked() -> None:
    """Raise KeyboardInterrupt in a thread whose work is no longer wanted."""
    leaving = getattr(_this_thread, "leaving", None)
    if leaving is not None and leaving.is_set():
        raise KeyboardInterrupt


@contextmanager
def stopping_on_signals() -> Iterator[list[int]]:
    """Both raise KeyboardInterrupt. The list holds the numbers of those that came."""
    received, leaving = list[int](), threading.Event()

    def interrupt(number: int, _: object) -> None:
        received.append(number)
        # Python drops an exception that falls into a destructor, so solves also look at this.
        leaving.set()
        raise KeyboardInterrupt

    def unless_interrupt(dropped: Any) -> None:
        if not isinstance(dropped.exc_value, KeyboardInterrupt):
            show_dropped(dropped)

    show_dropped, sys.unraisablehook = sys.unraisablehook, unless_interrupt
    stop_on(leaving)
    try:
        with _handled_by(interrupt, lambda earlier: earlier != signal.SIG_IGN):
            yield received
    finally:
        stop_on(None)
        sys.unraisablehook = show_dropped


@contextmanager
def deferring_signals() -> Iterator[Callable[[], None]]:
    """For code that survives no exception: handlers wait for the end, or for the given function."""
    waiting, handlers = list[Any](), dict[int, Any]()

    def deliver() -> None:
        while waiting:
            number, frame = waiting.pop(0)
            handlers[number](number, frame)

    try:
        with _handled_by(lambda *arrival: waiting.append(arrival), callable) as handlers:
            yield deliver
    finally:
        deliver()


@contextmanager
def _handled_by(handler: Any, may_replace: Callable[[Any], bool]) -> Iterator[dict[int, Any]]:
    """It gives the handlers that it has replaced."""
    earlier = {}
    try:
        for number in SIGNALS if threading.current_thread() is threading.main_thread() else ():
            if may_replace(signal.getsignal(number)):
                earlier[int(number)] = signal.signal(number, handler)
        yield earlier
    finally:
        for replaced, its_handler in earlier.items():
            signal.signal(replaced, its_handler)
