"""The file of `--log`: a line of JSON as each scan starts, progresses and ends."""

import os
import threading
import time
import warnings
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from .._support._files import naming
from .._support._progress import Report
from ._summary import Summary, as_json, fields_of

_FORMAT, _VERSION = "dtvct log", 1
# Between two lines on a scan's progress lie at least this time and this share of its work.
_QUIET_SECONDS, _QUIET_SHARE = 1.0, 0.01
_PEEK_BYTES = 1024


class Log:
    """Lines are appended whole, so runs may share a file. With no `path`, nothing is written."""

    def __init__(self, path: Path | None, others: Iterable[Path | None] = ()) -> None:
        """`others` are the files that the run reads and writes."""
        self._path, self._lock = path, threading.Lock()
        self._started: dict[Path, float] = {}  # of the scans that have not ended
        self._has_failed = self._is_torn = False
        if path is None:
            return
        with naming(path):
            if os.path.realpath(path) in map(os.path.realpath, filter(None, others)):
                raise ValueError("is a scan or an output too; choose another name for the log")
            if path.is_file():
                with path.open("rb") as file:
                    if b"\0" in (head := file.read(_PEEK_BYTES)):
                        raise ValueError("holds no text; choose another name for the log")
                    file.seek(-len(head[:1]), os.SEEK_END)
                    self._is_torn = file.read() not in (b"", b"\n")
            path.open("ab").close()

    def start(self, summary: Summary) -> None:
        if summary.scan not in self._started:
            self._started[summary.scan] = time.monotonic()
            self._write("start", summary)

    def following(self, summary: Summary, report: Report) -> Report:
        """A report of one scan's progress, which is logged now and then, and passed on."""
        due_at, due_share = 0.0, 0.0

        def logging(share: float, note: str) -> None:
            nonlocal due_at, due_share
            if share >= due_share and time.monotonic() >= due_at:
                due_at, due_share = time.monotonic() + _QUIET_SECONDS, share + _QUIET_SHARE
                self._write("progress", summary, done=round(share, 4), warnings=summary.warnings)
            report(share, note)

        return logging

    def end(self, summary: Summary) -> None:
        self.start(summary)  # a scan may fail before its turn
        self._write("end", summary, **fields_of(summary))

    def end_unfinished(self, summaries: Iterable[Summary]) -> None:
        for summary in summaries:
            if summary.scan in self._started:
                self.end(summary)

    def _write(self, event: str, summary: Summary, /, **more: Any) -> None:
        """A failure is only a warning, since the images matter more."""
        with self._lock:
            if self._path is None or summary.scan not in self._started:
                return
            fields = {
                "time": datetime.now(UTC).isoformat(timespec="milliseconds"),
                "event": event,
                "scan": summary.scan,
                "output": summary.output,
                "seconds": round(time.monotonic() - self._started[summary.scan], 3),
            }
            if event == "end":
                del self._started[summary.scan]
            line = "\n" * self._is_torn + as_json(_FORMAT, _VERSION, fields | more) + "\n"
            try:
                with self._path.open("ab") as file:
                    file.write(line.encode())
                self._is_torn = False
            except OSError as error:
                if not self._has_failed:
                    note = f"lines are missing from the log {self._path}: {error.strerror}"
                    warnings.warn(note, stacklevel=1)
                self._has_failed = self._is_torn = True
