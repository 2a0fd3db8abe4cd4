"""The way to a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from .._reconstruct import OptionError
from .._support._notes import warn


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
