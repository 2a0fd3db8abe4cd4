"""Runs independent tasks side by side: on this machine's cores, or on any `Executor`."""

import itertools
import math
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from ._dask import in_plain_words, task_memory
from ._interrupts import stop_if_asked, stop_on
from ._notes import warn, with_notes
from ._resources import free_memory, thread_count, thread_overhead

Key = TypeVar("Key")
Value = TypeVar("Value")

# How many tasks wait on an executor. It is generous, since a cluster may grow while it works.
_TASKS_AHEAD_OF_A_CLUSTER = 2048
# An executor does not tell its size, so work is cut for this many workers unless we know better.
_USUAL_CLUSTER = 32


@dataclass(frozen=True)
class Workers:
    """Where tasks run, how many at a time, and how many threads each may use."""

    executor: Executor | None
    count: int
    threads: int
    memory: float = math.inf  # the bytes that the tasks may take together

    @classmethod
    def for_tasks(
        cls,
        tasks: int,
        threads: int | None,
        executor: Executor | None,
        bytes_each: float = 0,
        cluster_size: int = 0,
        allowed_bytes: float = math.inf,
    ) -> "Workers":
        """Local workers share `threads` and the free memory; on an executor, each task has them.

        Dask's workers are asked for their memory; others are taken to share this machine's.
        Separate solves never wait for each other, so cores go to tasks before they go to threads.
        """
        memory = min(free_memory(), allowed_bytes)
        if executor is not None:
            if not callable(getattr(executor, "submit", None)):
                raise TypeError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
            count = max(min(tasks, cluster_size or _USUAL_CLUSTER), 1)
            if bytes_each and (of_a_task := task_memory(executor)) is not None:
                memory = count * min(of_a_task, allowed_bytes)
            each = thread_count(1 if threads is None else threads)
            return cls(executor, count, each, memory)
        cores = thread_count(threads)
        count = max(int(min(tasks, cores, memory / max(bytes_each + thread_overhead(), 1))), 1)
        return cls(None, count, cores // count, memory)

    @property
    def are_local(self) -> bool:
        """Whether tasks run in this process, and so need not pickle."""
        return self.executor is None

    def run(
        self, tasks: Iterable[tuple[Key, Callable[[], Value]]]
    ) -> AbstractContextManager[Iterator[tuple[Key, Future[Value]]]]:
        """Each key with its task's future, as they finish. `tasks` is read only as needed.

        Leaving the context drops the tasks that wait, and interrupts the local ones that run.
        """
        if self.executor is not None:
            return closing(_completed(self.executor, tasks, _TASKS_AHEAD_OF_A_CLUSTER))
        # An error's frames may be cleared, which would end a generator that is among them.
        in_turn = ((key, _done(task)) for key, task in tasks)
        return closing(_on_threads(tasks, self.count) if self.count > 1 else in_turn)

    def results(self, tasks: Iterable[tuple[Key, Callable[[], Value]]]) -> dict[Key, Value]:
        """What each task gives. Their warnings are given here, and the first error ends all."""
        values = {}
        with self.run((key, partial(with_notes, task)) for key, task in tasks) as finished:
            for key, future in finished:
                values[key], notes = future.result()
                for note in notes:
                    warn(note)
        return values


def _done(task: Callable[[], Value]) -> Future[Value]:
    future: Future[Value] = Future()
    try:
        future.set_result(task())
    except Exception as error:
        future.set_exception(error)
    return future


def _on_threads(
    tasks: Iterable[tuple[Key, Callable[[], Value]]], count: int
) -> Generator[tuple[Key, Future[Value]], None, None]:
    """Threads are enough, since the core releases the GIL; but Ctrl-C reaches only the main one."""
    leaving = threading.Event()
    with ThreadPoolExecutor(count, "dtvct", partial(stop_on, leaving)) as pool:
        try:
            yield from _completed(pool, tasks, 2 * count)
        finally:
            leaving.set()


def _completed(
    executor: Executor, tasks: Iterable[tuple[Key, Callable[[], Value]]], ahead: int
) -> Generator[tuple[Key, Future[Value]], None, None]:
    waiting = iter(tasks)
    running: dict[Future[Value], Key] = {}
    try:
        while True:
            stop_if_asked()
            for key, task in itertools.islice(waiting, ahead - len(running)):
                running[executor.submit(task)] = key
            if not running:
                return
            # Without a timeout, Windows would hold Ctrl-C back until a task ends.
            done = wait(running, 0.2, FIRST_COMPLETED).done
            # `wait` misses the tasks that an executor cancels as it shuts down.
            for future in done or [future for future in running if future.cancelled()]:
                yield running.pop(future), in_plain_words(future)
    finally:
        for future in running:
            future.cancel()
