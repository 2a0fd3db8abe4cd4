"""An output file: whether it may be made, kept or replaced, and how it takes its name."""

import errno
import math
import os
from contextlib import suppress
from pathlib import Path

from .._formats._result_format import Findings
from .._formats._unfinished import Record, Unfinished
from .._reconstruct import Options
from .._support._files import check_writable, naming, publish
from ..io.images._images import check_image_output
from ..io.images._outputs import read_notes
from ._reporting import view_output

_START_AFRESH = "--overwrite without --resume starts afresh"
# A job's fingerprint begins with it, which keeps readers of TIFF from taking that for a number.
JOB_LETTER = "k"


class Destination:
    """Where one scan's image goes. Until that is whole, the work lies in `folder`."""

    def __init__(self, path: Path, options: Options) -> None:
        """Raise now what can be known to fail before the scan is read."""
        self.path, self.report = path, options.report
        self._overwrite, self._resume = options.overwrite, options.resume
        self._target, self.spread = Path(os.path.realpath(path)), None
        if options.estimate_error:
            self.spread = self._target.with_name(f"{path.stem}-spread{path.suffix}")
        if self.report and Path(os.path.realpath(self.report)) in (self._target, self.spread):
            raise ValueError(
                f"{self.report}: is the output too; choose another name for the report"
            )
        self.folder = Unfinished(self._target, path.suffix.lower())
        self._check_unused()
        self.folder.check_unused()

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.path, self.spread, self.report) if path is not None]

    def claim(self, job: str) -> Findings | None:
        """Make the owned folder ready for `job`. If that is finished, give its findings."""
        folder = self.folder
        self._check_unused()  # Another run may have come and gone since the batch began.
        record = folder.record() if self._resume else None
        goes_on = record is not None and record.job == job
        if record is not None and record.job in (job, None):
            self._overwrite = self._overwrite or record.overwrite
        elif record is not None and folder.holds_work():
            raise ValueError(
                f"{folder.path}: this checkpoint is from other data or settings; {_START_AFRESH}"
            )
        if self._resume and self.path.exists() and (found := self._findings_of(job)) is not None:
            if self.spread is None or self.spread.exists():
                folder.clear()
                if self.report is not None and not self.report.exists():
                    view_output(self.path, self.report, overwrite=False)
                return found
            self._overwrite = True  # The same image is made again, with its spread.
        if not (goes_on and folder.finished.exists()):  # Only then may they be this job's.
            for path in self.files[1:]:
                check_writable(path, overwrite=self._overwrite)
        if not goes_on:
            if folder.has_tasks():
                cure = "wait for them, or restart the workers"
                raise ValueError(f"{folder.path}: is in use by tasks of a stopped run; {cure}")
            folder.clear()
        self.record(job, record.cut_for if record and goes_on else None)
        return None

    def earlier_cut(self) -> float | None:
        """The memory for which the work that is there was cut; infinite if it is whole."""
        record = self.folder.record()
        return record.cut_for or math.inf if record and self.folder.holds_work() else None

    def record(self, job: str, cut_for: int | None) -> None:
        if self.folder.record() != (record := Record(job, self._overwrite, cut_for)):
            self.folder.write_record(record)

    def publish(self, job: str) -> None:
        self.folder.check_owner(job)
        with naming(self.path):
            publish(self.folder.finished, self._target, overwrite=self._overwrite)
        self.folder.clear()

    def _check_unused(self) -> None:
        may_exist = self._overwrite or self._resume
        check_image_output(self.path, overwrite=may_exist)
        for path in self.files[1:]:
            check_writable(path, overwrite=may_exist)
        if not may_exist and self.folder.holds_work():
            self.folder.check_unused()
            cures = f"--resume goes on, and {_START_AFRESH}"
            raise ValueError(f"{self.folder.path}: holds earlier work; {cures}")

    def _findings_of(self, job: str) -> Findings | None:
        """Those in the output, if `job` made it. None if it is to be replaced."""
        origin = "other data or settings"
        with suppress(ValueError):
            if (notes := read_notes(self.path)) and notes.job == job:
                return notes.findings
            if notes and not notes.job.startswith(JOB_LETTER):
                origin += ", or from an earlier release"
        if self._overwrite:
            return None
        raise OSError(errno.EEXIST, f"exists, but is from {origin}", str(self.path))
