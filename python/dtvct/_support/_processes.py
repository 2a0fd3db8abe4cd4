"""Worker processes on this machine. They share no lock of Python's, and a crash ends only one."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from ._interrupts import SIGNALS, stop_if_asked, stop_on
from ._notes import noting, warn
from ._progress import Report

Value = TypeVar("Value")

# The system may have killed a worker for another's use of memory, so a task gets a second one.
_TRIES = 2
_SECONDS_BETWEEN_REPORTS = 0.2
# Its BLAS would start a thread for every core, and loky would print the stack of a crash.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "PYTHONFAULTHANDLER": ""}


class Processes:
    """Any thread may `call`. Each call borrows an idle worker, or starts one."""

    def __init__(self) -> None:
        self._all: list[_Worker] = []
        self._idle: list[_Worker] = []

    @staticmethod
    def can_start() -> bool:
        """A worker of `multiprocessing.Pool` may have no children."""
        return not multiprocessing.current_process().daemon

    def keep(self, count: int, *, or_more: bool = False) -> None:
        """Start or end workers, while none is busy. They load their libraries meanwhile."""
        while len(self._all) < count:
            self._start()
        while len(self._all) > count and not or_more:
            self._all.pop().end()
        self._idle = list(self._all)

    def call(self, task: Callable[[Report], Value], report: Report) -> Value:
        """What `task` gives in a worker. Its progress, its warnings and Ctrl-C pass as if here."""
        for _ in range(_TRIES):
            try:
                worker = self._idle.pop()
            except IndexError:
                worker = self._start()
            try:
                return worker.call(task, report)
            except BrokenExecutor:
                self._all.remove(worker)
                worker.end()
            finally:
                if worker in self._all:
                    self._idle.append(worker)
        raise ChildProcessError(
            "it has twice killed the process that worked on it: it is damaged, or memory is short"
        )

    def _start(self) -> "_Worker":
        self._all.append(worker := _Worker())
        return worker


class _Worker:
    """A pool of one, since a death breaks all tasks of its pool."""

    def __init__(self) -> None:
        from loky import ProcessPoolExecutor

        self._pipe, theirs = multiprocessing.Pipe()
        self._pool = ProcessPoolExecutor(
            1, initializer=_begin, initargs=(theirs,), env=_ENVIRONMENT
        )
        self._pool.submit(int)

    def call(self, task: Callable[[Report], Value], report: Report) -> Value:
        future = self._pool.submit(_perform, task)
        try:
            while True:
                is_done = wait([future], _SECONDS_BETWEEN_REPORTS).done
                while self._pipe.poll():
                    message = self._pipe.recv()
                    if isinstance(message, Warning):
                        warn(message)
                    else:
                        report(*message)
                if is_done:
                    return future.result()  # type: ignore[no-any-return]
                stop_if_asked()
        except KeyboardInterrupt:
            self._pipe.send("stop")
            wait([future])  # It saves its work.
            raise

    def end(self) -> None:
        self._pool.shutdown(kill_workers=True)
        self._pipe.close()


# What follows runs in a worker.
_leaving, _sending = threading.Event(), threading.Lock()
_pipe: Any = None


@contextmanager
def cpu_limit(seconds: float) -> Iterator[None]:
    """In a worker, work that spins for longer kills it. A slow disk does not count."""
    is_limited = _pipe is not None and hasattr(signal, "setitimer")
    if is_limited:
        signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        if is_limited:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def _begin(pipe: Any) -> None:
    global _pipe
    _pipe = pipe
    stop_on(_leaving)
    for number in SIGNALS:  # They reach the command too, which decides.
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_listen, daemon=True).start()
    # loky would take a large solve for a leak, and replace the worker with a warning.
    vars(sys.modules["loky.process_executor"])["_USE_PSUTIL"] = False
    warnings.showwarning = lambda message, *_, **__: _send(UserWarning(str(message)))
    logging.lastResort.emit = lambda record: _send(UserWarning(record.getMessage()))  # type: ignore[method-assign,union-attr]


def _listen() -> None:
    try:
        while _pipe.recv():
            _leaving.set()
    finally:  # The command was killed, and its locks are gone.
        os._exit(1)


def _send(message: object) -> None:
    with _sending:
        _pipe.send(message)


def _perform(task: Callable[[Report], Value]) -> Value:
    due = 0.0

    def report(share: float, note: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _SECONDS_BETWEEN_REPORTS
            _send((share, note))

    try:
        with noting(_send):
            return task(report)
    except KeyboardInterrupt:
        raise KeyboardInterrupt from None  # without the result that it may hold
