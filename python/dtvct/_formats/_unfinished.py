"""The folder that holds a job's work until its output is whole. docs/formats.md gives the layout.

One run owns it, by a lock. Its tasks on other machines may outlive it, so each has a lock too.
"""

import errno
import json
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from .._support._files import atomic_output, naming, parsing
from .._support._notes import ignore, noting, warn

Value = TypeVar("Value")

_FORMAT, _VERSION = "dtvct unfinished", 4
_WORK = ("checkpoint-*.h5", "slice-*.h5", "finished.*")
_BY_PRODUCTS = ("so-far.*", "report.png", "*.np[yz]", "spread*", ".dtvct-*")
# What a disk without locks answers, such as Lustre that is mounted without `flock`.
_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL


class Record(NamedTuple):
    job: str | None  # None for that of an earlier version, whose work is redone
    overwrite: bool  # whether the job may replace its output
    cut_for: int | None  # the bytes for which a volume was cut into slabs


class Unfinished:
    """It pickles. Workers write to the folder, and go on from what they find."""

    def __init__(self, output: Path, suffix: str) -> None:
        self.path = path = output.with_name(f"{output.name}.unfinished")
        self.finished = path / f"finished{suffix}"  # until it takes its name
        self.preview = path / f"so-far{suffix}"
        self.repaired = path / "repaired.npy"  # the views of a scan that is aligned
        self.rays = path / "rays.npy"  # of one slice or slab, for the report
        self._record, self._lock = path / "job.json", path / "job.lock"

    def checkpoint(self, row: int) -> Path:
        return self.path / f"checkpoint-{row}.h5"

    def slice(self, row: int) -> Path:
        return self.path / f"slice-{row}.h5"

    def holds_work(self) -> bool:
        return any(file for pattern in _WORK for file in self.path.glob(pattern))

    def check_unused(self) -> None:
        if _is_held(self._lock):
            raise _InUseError(self.path)

    @contextmanager
    def owned(self) -> Iterator[None]:
        """The folder is this run's. It stays only if it is, or may yet become, worth resuming."""
        try:
            with _locked(self._lock):
                try:
                    yield
                finally:
                    if not (self.has_tasks() or self.holds_work()):
                        self.clear()
        finally:
            with suppress(OSError):  # it holds work, or files that are not ours
                self.path.rmdir()

    def as_task_of(self, job: str, task: Callable[[], Value]) -> Value:
        """Run a task on a worker. Meanwhile, no other job can take the folder."""
        self.check_owner(job)
        with noting(ignore), _locked(self.path / f"task-{secrets.token_hex(8)}.lock"):
            self.check_owner(job)
            return task()

    def has_tasks(self) -> bool:
        return any(map(_is_held, self.path.glob("task-*.lock")))

    def check_owner(self, job: str) -> None:
        if (record := self.record()) is None:
            raise ValueError(f"{self.path}: was removed, or a worker does not see this disk")
        if record.job != job:
            raise ValueError(f"{self.path}: another run has taken it over")

    def clear(self) -> None:
        """Delete the work and its record."""
        for pattern in (*_WORK, *_BY_PRODUCTS, self._record.name):
            for file in self.path.glob(pattern):
                file.unlink(missing_ok=True)

    def record(self) -> Record | None:
        if not self._record.exists():
            return None
        with naming(self._record):
            with parsing("JSON"):
                stored = json.loads(self._record.read_bytes())
                if (version := stored["format_version"]) <= _VERSION:
                    job = str(stored["job"]) if version == _VERSION else None
                    cut_for = int(stored.get("cut_for") or 0) or None
                    return Record(job, bool(stored.get("overwrite")), cut_for)
            raise ValueError("it was written by a newer dtvct: upgrade to resume it")

    def write_record(self, record: Record) -> None:
        stored = {"format": _FORMAT, "format_version": _VERSION, **record._asdict()}
        with atomic_output(self._record, overwrite=True) as file:
            file.write(json.dumps(stored).encode())


class _InUseError(ValueError):
    def __str__(self) -> str:
        return f"{self.args[0]}: is in use by another run; wait for it, or stop it"


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The system lets go of the lock when its process ends, however that comes about."""
    from filelock import FileLock, Timeout

    lock = FileLock(path, blocking=False, thread_local=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise _InUseError(path.parent) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        warn(f"{path.parent}: its file system has no locks, so start no second run on it")
    try:
        yield
    finally:
        with suppress(OSError):  # Windows removes it on release.
            path.unlink()
        lock.release()


def _is_held(path: Path) -> bool:
    """Whether a living process holds the lock. If none does, its file is removed."""
    if not path.exists():
        return False
    with suppress(_InUseError), noting(ignore), _locked(path):
        return False
    return True
