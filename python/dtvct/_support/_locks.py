"""Locks on files. The system lets go of them when their process ends, however that comes about."""

import os
import sys
from contextlib import suppress
from pathlib import Path

# The descriptor behind each lock of this process.
_held: dict[Path, int] = {}


def acquire(path: Path) -> bool:
    """Lock `path`, which is made with its folder. False if its file system has no locks.

    Raises:
        BlockingIOError: Another process holds the lock, or another thread of this one.
    """
    while True:
        path.parent.mkdir(exist_ok=True)
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except FileNotFoundError:
            if path.is_symlink():
                raise
            continue  # its last holder has just removed the folder
        try:
            is_locked = _lock(descriptor)
            # A holder removes the file before it lets go, and a lock on that file guards nothing.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), path.stat()):
                    _held[path] = descriptor
                    return is_locked
        except BaseException:
            os.close(descriptor)
            raise
        os.close(descriptor)


def release(path: Path) -> None:
    """Remove a lock of this process, with its file."""
    if (descriptor := _held.pop(path, None)) is None:
        return
    with suppress(OSError):  # Windows removes no open file; the next try does
        path.unlink()
    os.close(descriptor)
    if sys.platform == "win32":
        with suppress(OSError):
            path.unlink()


def is_held(path: Path) -> bool:
    """Whether a living process holds the lock. If none does, its file is removed."""
    if not path.exists():
        return False
    try:
        acquire(path)
    except BlockingIOError:
        return True
    release(path)
    return False


if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> bool:
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError as error:
            raise BlockingIOError from error
        return True

else:
    import fcntl
    import resource

    def _lock(descriptor: int) -> bool:
        # A batch on a cluster holds a lock for each of thousands of scans.
        allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 < allowed < 2 * descriptor:
            with suppress(ValueError, OSError):
                wanted = 2 * allowed if most < 0 else min(2 * allowed, most)
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, most))
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:  # such as Lustre that is mounted without `flock`
            return False
        return True

    def _disown() -> None:
        """A forked child must not keep its parent's locks alive."""
        while _held:
            os.close(_held.popitem()[1])

    os.register_at_fork(after_in_child=_disown)
