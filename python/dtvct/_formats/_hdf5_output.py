"""The HDF5 library crashes once a write has raised, so it is given a file that never does."""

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
            shield.raise_failure()

        token = _check.set(check)
        try:
            with h5py.File(shield, "w") as root:
                yield root
        finally:
            _check.reset(token)
        shield.raise_failure()


def raise_pending() -> None:
    """Between the parts of a long write: raise now what `writing` would raise at its end."""
    _check.get()()


class _Shield:
    """A file whose writes go to memory after the first failure, as the library reads some back."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._position, self._size = descriptor, 0, 0
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        if self._failure is None:
            with self._at_position():
                while rest:
                    rest = rest[os.write(self._descriptor, rest) :]
        if self._failure is not None:
            self._unwritten.append((self._position, bytes(whole)))
        self._position += len(whole)
        self._size = max(self._size, self._position)
        return len(whole)

    def read(self, size: int) -> bytes:
        data = bytearray(size)
        with self._at_position():
            stored = os.read(self._descriptor, size)
            data[: len(stored)] = stored
        for position, part in self._unwritten:
            shift = position - self._position
            if (first := max(shift, 0)) < (stop := min(shift + len(part), size)):
                data[first:stop] = part[first - shift : stop - shift]
        self._position += size
        return bytes(data)

    def truncate(self, size: int) -> int:
        with self._at_position():
            os.ftruncate(self._descriptor, size)
        self._size = size
        return size

    def flush(self) -> None:
        """Nothing is buffered."""

    @contextmanager
    def _at_position(self) -> Iterator[None]:
        os.lseek(self._descriptor, self._position, os.SEEK_SET)
        try:
            yield
        except OSError as error:
            # Its traceback would keep the library's buffer, which is gone by then.
            self._failure = self._failure or OSError(*error.args)
