"""What became of a scan: as a value, as JSON and in the log. docs/servers.md gives the keys."""

import json
import logging
import math
import os
import sys
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from .._constraints import Constraint, given_bounds
from .._core import __version__
from .._support._files import error_line, naming
from .._support._notes import warn
from .._support._progress import Report
from ._result_format import Findings

_FORMAT, _VERSION = "dtvct log", 2
# Between two lines on a scan's progress lie at least this time and this share of its work.
_QUIET_SECONDS, _QUIET_SHARE = 1.0, 0.01
_PEEK_BYTES = 1024


@dataclass
class Summary:
    """What became of one scan.

    Attributes:
        status: "written"; "kept", if `resume` found it finished; "failed"; or "unfinished".
        shape: That of the image. Like the next four, it is known only if this call solved the scan.
        bounds: Those that were given; for a stack, one for each row.
        description: The views, and in words what was found from them, such as the axis.
        findings: All that was chosen or corrected, as in `Result.findings`. Of an image that was
            kept, those that its file holds.
        warnings: The first of each kind.
    """

    scan: Path
    output: Path
    status: Literal["written", "kept", "failed", "unfinished"] = "unfinished"
    shape: tuple[int, ...] | None = None
    bounds: Constraint | tuple[Constraint, ...] | None = None
    converged: bool | None = None
    iterations: int | None = None
    description: str = ""
    is_volume: bool = field(default=False, repr=False)
    warnings: list[str] = field(default_factory=list)
    error: Exception | None = None
    findings: Findings = field(default_factory=dict)


def fields_of(summary: Summary) -> dict[str, Any]:
    told = "scan output status error shape converged iterations bounds findings warnings"
    return {name: getattr(summary, name) for name in told.split()}


def as_json(form: str, version: int, fields: Mapping[str, Any]) -> str:
    """One line, which opens with the name and the version of its format."""
    header = {"format": form, "format_version": version, "dtvct_version": __version__}
    return json.dumps(_plain({**header, **fields}))


def _plain(value: Any) -> Any:
    if isinstance(value, Constraint):
        return given_bounds(value)
    if isinstance(value, Mapping):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, Exception):
        return error_line(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None  # JSON has no word for it
    return str(value) if isinstance(value, Path) else value


class _Appender(logging.FileHandler):
    has_failed = False

    def handleError(self, record: logging.LogRecord) -> None:
        """A failure is only a warning, since the images matter more."""
        if not self.has_failed:
            self.has_failed = True
            warn(f"lines are missing from the log {self.baseFilename}: {sys.exception()}")


class Log:
    """A line of JSON as each scan starts, progresses and ends; with no `path`, nothing.

    Lines are appended whole, so runs may share a file.
    """

    def __init__(self, path: Path | None = None, *, only_a_log: bool = False) -> None:
        """With `only_a_log`, it appends to no other text."""
        self._started: dict[Path, float] = {}  # of the scans that have not ended
        self._lines: logging.Handler = logging.NullHandler()
        if path is None:
            return
        with naming(path):
            if path.is_file() and path.stat().st_size:
                with path.open("r+b") as file:
                    head = file.read(_PEEK_BYTES)
                    if b"\0" in head or (
                        only_a_log and not head.startswith(b'{"format": "dtvct log')
                    ):
                        raise ValueError("holds something else; choose another name for the log")
                    file.seek(-1, os.SEEK_END)
                    file.write(b"\n" * (file.read() != b"\n"))  # A stop may have torn a line.
            self._lines = _Appender(path, encoding="utf-8")

    def start(self, summary: Summary) -> None:
        if summary.scan not in self._started:
            self._started[summary.scan] = time.monotonic()
            self._write("start", summary)

    def following(self, summary: Summary, report: Report) -> Report:
        """A report of one scan's progress, which is logged now and then, and passed on."""
        due_at, due_share = 0.0, 0.0

        def logged(share: float, note: str) -> None:
            nonlocal due_at, due_share
            if share >= due_share and time.monotonic() >= due_at:
                due_at, due_share = time.monotonic() + _QUIET_SECONDS, share + _QUIET_SHARE
                self._write("progress", summary, done=round(share, 4), warnings=summary.warnings)
            report(share, note)

        return logged

    def end(self, summary: Summary) -> None:
        self.start(summary)  # a scan may fail before its turn
        self._write("end", summary, **fields_of(summary))
        del self._started[summary.scan]

    def close(self, summaries: Iterable[Summary]) -> None:
        """Those that have started and not ended are logged as unfinished."""
        for summary in summaries:
            if summary.scan in self._started:
                self.end(summary)
        with suppress(OSError):
            self._lines.close()

    def _write(self, event: str, summary: Summary, /, **more: Any) -> None:
        if (started := self._started.get(summary.scan)) is not None:
            now = datetime.now(UTC).isoformat(timespec="milliseconds")
            fields = {"time": now, "event": event, "scan": summary.scan, "output": summary.output}
            fields |= {"seconds": round(time.monotonic() - started, 3), **more}
            self._lines.handle(logging.makeLogRecord({"msg": as_json(_FORMAT, _VERSION, fields)}))
