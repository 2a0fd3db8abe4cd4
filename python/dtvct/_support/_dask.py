"""A Dask cluster: the way to it, its workers' memory, and in plain words why a task ended."""

import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager
from typing import Any, TypeVar

from ._checks import OptionError
from ._notes import warn
from ._resources import free_memory

Value = TypeVar("Value")

# Dask pauses a worker at this share of its limit, and kills it a little above.
_USABLE_SHARE = 0.8
# The interpreter, with Dask and our libraries.
_WORKER_BYTES = 200 << 20


@contextmanager
def cluster(address: str | None) -> Iterator[tuple[Executor | None, int]]:
    """The executor of the scheduler at `address`, if any, and its workers' threads at the start."""
    if address is None:
        yield None, 0
        return
    try:
        from distributed import Client
    except ImportError:
        raise OptionError("scheduler", "it needs Dask: install dtvct[dask]") from None
    try:
        client = Client(address, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        if not (threads := sum(client.nthreads().values())):  # type: ignore[no-untyped-call]
            warn(f"the scheduler at {address} has no workers yet; waiting for some")
        yield client.get_executor(pure=False), threads  # type: ignore[no-untyped-call]


def task_memory(executor: Executor | None) -> float | None:
    """The bytes for a task on any of Dask's workers, once there is one. None if it is not Dask."""
    if not _is_dask(executor, "cfexecutor", "ClientExecutor"):
        return None
    client = vars(executor)["_client"]
    client.wait_for_workers(1)
    # A worker may be lost at any time; the others then speak for the cluster.
    workers = client.run(_describe_worker, on_error="ignore").values()
    threads_on: Counter[str] = Counter()
    for host, threads, _, _ in workers:
        threads_on[host] += threads
    shares = [free / threads_on[host] for host, _, _, free in workers]
    for _, threads, limit, _ in workers:
        if limit:
            shares.append(max(_USABLE_SHARE * limit - _WORKER_BYTES, 0) / threads)
    return min(shares, default=None)


def in_plain_words(ended: Future[Value]) -> Future[Value]:
    """`ended`, unless it was cancelled or killed; then one whose error says so in a line."""
    cause = CancelledError() if ended.cancelled() else ended.exception()
    if isinstance(cause, CancelledError):
        words = "a task was cancelled, or the cluster was shut down"
    elif _is_dask(cause, "scheduler", "KilledWorker"):
        words = (
            "every worker that tried a task died, perhaps for lack of memory; "
            "give the workers more memory or fewer threads"
        )
    else:
        return ended
    error = ChildProcessError(words)
    error.__cause__ = cause
    plain: Future[Value] = Future()
    plain.set_exception(error)
    return plain


def _describe_worker(dask_worker: Any) -> tuple[str, int, int | None, float]:
    limit = dask_worker.memory_manager.memory_limit
    return dask_worker.ip, dask_worker.state.nthreads, limit, free_memory()


def _is_dask(value: object, module: str, name: str) -> bool:
    """Dask is slow to import, and none of its objects can exist before it is."""
    return isinstance(value, getattr(sys.modules.get(f"distributed.{module}"), name, ()))
