"""The way to a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Annotated, NamedTuple

import typer

from ._options import usage_error
from ._terminal import warn

SchedulerOption = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Solve on the workers of this Dask scheduler, which must be on a trusted network.",
        show_default="this machine",
    ),
]


class Cluster(NamedTuple):
    executor: Executor | None = None
    threads: int = 0  # of all its workers, at the start


@contextmanager
def cluster(address: str | None) -> Iterator[Cluster]:
    """That of the scheduler at `address`. Without one, it has no executor."""
    if address is None:
        yield Cluster()
        return
    try:
        from distributed import Client
    except ImportError:
        raise usage_error("--scheduler", "it needs Dask: install dtvct[dask]") from None
    try:
        client = Client(address, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        if not (threads := sum(client.nthreads().values())):  # type: ignore[no-untyped-call]
            warn(f"the scheduler at {address} has no workers yet; waiting for some")
        yield Cluster(client.get_executor(pure=False), threads)  # type: ignore[no-untyped-call]
