"""The HDF5 library crashes once a write has raised, so it is given a file that never does."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, BinaryIO

from .._support._interrupts import deferring_signals

_check: ContextVar[Callable[[], None]] = ContextVar("check")


@contextmanager
def writing(file: BinaryIO) -> Iterator[Any]:
    """The root of an HDF5 file. A failed write or a signal is raised once the library is out."""
    import h5py

    shield = _Shield(file.fileno())
    with deferring_signals() as deliver_signals:

        def check() -> None:
            deliver_signals()
            if shield.failure is not None:
                raise shield.failure

        token = _check.set(check)
        try:
            with h5py.File(shield, "w") as root:
                yield root
        finally:
            _check.reset(token)
        check()


def raise_pending() -> None:
    """Between the parts of a long write: raise now what `writing` would raise at its end."""
    _check.get()()


class _Shield(io.FileIO):
    """A file whose writes go to memory after the first failure, as the library reads some back."""

    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor, "r+", closefd=False)
        self.failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        whole, start = memoryview(data).cast("B"), self.tell()
        with self._noting_failure():
            while self.failure is None and (rest := whole[self.tell() - start :]):
                os.write(self.fileno(), rest)
        if self.failure is not None:
            self._unwritten.append((start, bytes(whole)))
            self.seek(start + len(whole))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        data, start = memoryview(buffer).cast("B"), self.tell()
        data[:] = bytes(len(data))
        with self._noting_failure():
            super().readinto(data)
        for position, part in self._unwritten:
            shift = position - start
            if (first := max(shift, 0)) < (stop := min(shift + len(part), len(data))):
                data[first:stop] = part[first - shift : stop - shift]
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        with self._noting_failure():
            super().truncate(size)
        return size or 0

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Its traceback would keep the library's buffer, which is gone by then.
            self.failure = self.failure or OSError(*error.args)
