"""The folder that holds a job's work until its output is whole. docs/formats.md gives the layout.

One run owns it, by a lock. Its tasks on other machines may outlive it, so each has a lock too.
"""

import json
import secrets
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from .._support import _locks
from .._support._files import atomic_output, naming, parsing

Value = TypeVar("Value")

_FORMAT, _VERSION = "dtvct unfinished", 3
_WORK = ("checkpoint-*.h5", "slice-*.h5", "guide.npz", "choice.npz", "finished.*")
_BY_PRODUCTS = ("so-far.*", "report.png", "rays.npy", "spread*", ".dtvct-*")


class Record(NamedTuple):
    job: str
    overwrite: bool  # whether the job may replace its output
    cut_for: int | None  # the bytes for which a volume was cut into slabs


class Unfinished:
    """It pickles. Workers write to the folder, and go on from what they find."""

    def __init__(self, output: Path, suffix: str) -> None:
        self.path = path = output.with_name(f"{output.name}.unfinished")
        self.finished = path / f"finished{suffix}"  # until it takes its name
        self.preview = path / f"so-far{suffix}"
        self.guide = path / "guide.npz"  # for all slabs of a volume
        self.older_guide = path / "choice.npz"  # of version 2, which chose otherwise
        self.page = path / "report.png"  # until the output is published
        self.spread = path / f"spread{suffix}"  # likewise
        self.rays = path / "rays.npy"  # of one slab, for the page
        self._record, self._lock = path / "job.json", path / "job.lock"

    def checkpoint(self, row: int) -> Path:
        return self.path / f"checkpoint-{row}.h5"

    def slice(self, row: int) -> Path:
        return self.path / f"slice-{row}.h5"

    def spread_of(self, row: int) -> Path:
        return self.path / f"spread-{row}.h5"

    def holds_work(self) -> bool:
        return any(file for pattern in _WORK for file in self.path.glob(pattern))

    def check_unused(self) -> None:
        if _locks.is_held(self._lock):
            raise self._in_use()

    def acquire(self) -> None:
        """Make the folder this run's, until `release`."""
        try:
            with naming(self.path):
                is_locked = _locks.acquire(self._lock)
        except BlockingIOError:
            raise self._in_use() from None
        if not is_locked:
            note = f"{self.path}: its file system has no locks, so start no second run on it"
            warnings.warn(note, stacklevel=1)

    def release(self) -> None:
        """The folder stays only if it is, or may yet become, worth resuming."""
        try:
            if not (self.has_tasks() or self.holds_work()):
                self.clear()
        finally:
            _locks.release(self._lock)
        with suppress(OSError):  # it holds work, or files that are not ours
            self.path.rmdir()

    def as_task_of(self, job: str, task: Callable[[], Value]) -> Value:
        """Run a task on a worker. Meanwhile, no other job can take the folder."""
        lock = self.path / f"task-{secrets.token_hex(8)}.lock"
        self.check_owner(job)
        try:
            with naming(self.path):
                _locks.acquire(lock)
            self.check_owner(job)
            return task()
        finally:
            _locks.release(lock)

    def has_tasks(self) -> bool:
        return any(map(_locks.is_held, self.path.glob("task-*.lock")))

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
                if stored["format_version"] <= _VERSION:
                    cut_for = int(stored.get("cut_for") or 0) or None
                    return Record(stored.get("job"), bool(stored.get("overwrite")), cut_for)
            raise ValueError("it was written by a newer dtvct: upgrade to resume it")

    def write_record(self, record: Record) -> None:
        stored = {"format": _FORMAT, "format_version": _VERSION, **record._asdict()}
        with atomic_output(self._record, overwrite=True) as file:
            file.write(json.dumps(stored).encode())

    def _in_use(self) -> ValueError:
        return ValueError(f"{self.path}: is in use by another run; wait for it, or stop it")
