"""Opening files: errors that name them, and output that is either whole or absent."""

import errno
import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]

MAX_SIDE = 1_000_000
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LONGEST_QUOTE = 200  # libraries put whole headers in their errors
_noted: ContextVar[set[Path]] = ContextVar("inputs")


def read_signature(path: Path) -> bytes:
    """The first bytes of a file, which tell its format. An HDF5 user block is passed over."""
    with path.open("rb") as file:
        signature = file.read(128)
        # A user block has 512 bytes times a power of two. That of a MAT file tells its format.
        offset, size = 512, os.fstat(file.fileno()).st_size
        while offset < size and not signature.startswith((HDF5_SIGNATURE, b"MATLAB ")):
            file.seek(offset)
            if (later := file.read(128)).startswith(HDF5_SIGNATURE):
                return later
            offset *= 2
    if not signature:
        raise ValueError("the file is empty")
    return signature


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name on the errors raised inside."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM and error.__cause__ is not None:
            raise  # it names the file that was being written, which need not be this one
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    except (TypeError, ValueError) as error:
        cause = " ".join(str(error).removeprefix(f"{path}: ").split())
        raise ValueError(f"{path}: {cause}") from error


@contextmanager
def naming_part(path: Path) -> Iterator[None]:
    """Like `naming`, for a file that another refers to: its name survives an outer `naming`."""
    with naming(path):
        try:
            yield
        except OSError as error:
            raise ValueError(error.strerror or str(error)) from error


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn whatever a library's parser raises on a broken file into a `ValueError`."""
    try:
        yield
    except MemoryError as error:
        raise ValueError(f"the {kind} file declares more data than fits in memory") from error
    except Exception as error:
        cause = str(error)[:_LONGEST_QUOTE]
        raise ValueError(f"truncated, damaged or unsupported {kind} file ({cause})") from error


def error_line(error: BaseException) -> str:
    """An error as users read it."""
    if isinstance(error, OSError) and error.filename is not None:
        hint = "; --overwrite replaces it" if isinstance(error, FileExistsError) else ""
        return f"{error.filename}: {error.strerror}{hint}"
    if isinstance(error, ValueError | OSError | MemoryError) and str(error):
        return str(error)
    return repr(error)


def check_writable(path: Path, *, overwrite: bool) -> None:
    """Raise now what writing to `path` would raise after a long computation."""
    with naming(path):
        target = Path(os.path.realpath(path))
        if not target.parent.is_dir():
            raise OSError(errno.ENOENT, "its folder does not exist")
        if target.exists() and not target.is_file():
            raise OSError(errno.EINVAL, "is a folder or a device, not a file")
        if target.exists() and not overwrite:
            raise OSError(errno.EEXIST, "already exists")
        probe = _temporary_beside(target)
        probe.touch(exist_ok=False)
        probe.unlink()


def guarding(inputs: Iterable[Path]) -> Callable[[Path | None], None]:
    """A check that refuses to write to any of a scan's files, under whatever name."""

    def identity(path: Path) -> tuple[int, int] | None:
        try:
            status = path.stat()
        except OSError:
            return None
        return status.st_dev, status.st_ino

    guarded = set(map(identity, inputs)) - {None}

    def check(path: Path | None) -> None:
        if path is not None and identity(path) in guarded:
            raise ValueError(
                f"{path}: is the scan itself, or one of its files; choose another name"
            )

    return check


@contextmanager
def atomic_output(path: Path, *, overwrite: bool) -> Iterator[BinaryIO]:
    """A file that takes the name `path` only once it is complete and on the disk."""
    check_writable(path, overwrite=overwrite)
    target = Path(os.path.realpath(path))
    temporary = _temporary_beside(target)
    with naming(path):
        try:
            with temporary.open("x+b") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            publish(temporary, target, overwrite=overwrite)
        finally:
            temporary.unlink(missing_ok=True)


def publish(finished: Path, target: Path, *, overwrite: bool) -> None:
    """Give a finished file its name, in one step. It may keep its old name too."""
    if not overwrite:
        # Unlike a rename, a link fails if another process has just taken the name.
        with suppress(OSError):  # the name is taken, or the file system has no hard links
            return target.hardlink_to(finished)
        if target.exists():
            raise OSError(errno.EEXIST, "already exists")
    finished.replace(target)


def _temporary_beside(target: Path) -> Path:
    return target.with_name(f".dtvct-{secrets.token_hex(8)}.partial")


def check_sides(shape: tuple[int, ...]) -> None:
    """Refuse an absurd shape in a header before the array is read."""
    if not all(0 <= side <= MAX_SIDE for side in shape):
        raise ValueError(f"it declares an array of shape {shape}; the limit is {MAX_SIDE} a side")


@contextmanager
def collecting_inputs() -> Iterator[set[Path]]:
    """The files that a scan is read from, which its readers note as they come upon them."""
    token = _noted.set(set())
    try:
        yield _noted.get()
    finally:
        _noted.reset(token)


def note_inputs(paths: Iterable[Path]) -> None:
    _noted.get(set()).update(path.absolute() for path in paths)
