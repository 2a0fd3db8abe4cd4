"""An output file: whether it may be made, kept or replaced, and how it takes its name."""

import errno
import math
import os
import warnings
from contextlib import suppress
from pathlib import Path

from .._formats._result_format import Findings
from .._formats._unfinished import Record, Unfinished
from .._support._files import atomic_output, check_writable, naming, publish
from ..io.images._images import check_image_output
from ..io.images._outputs import read_notes

_START_AFRESH = "--overwrite without --resume starts afresh"


class Destination:
    """Where one scan's image goes. Until that is whole, the work lies in `folder`."""

    def __init__(
        self,
        path: Path,
        *,
        overwrite: bool,
        resume: bool,
        report: Path | None = None,
        spread: bool = False,
    ) -> None:
        """Raise now what can be known to fail before the scan is opened."""
        self.path, self._overwrite, self._resume, self._report = path, overwrite, resume, report
        self._target = Path(os.path.realpath(path))
        check_image_output(path, overwrite=overwrite or resume)
        self.spread = self._target.with_name(f"{path.stem}-spread{path.suffix}") if spread else None
        if self.spread is not None:
            check_writable(self.spread, overwrite=overwrite or resume)
        if report is not None:
            if Path(os.path.realpath(report)) in (self._target, self.spread):
                raise ValueError(f"{report}: is the output too; choose another name for the report")
            check_writable(report, overwrite=overwrite or resume)
        self.folder = Unfinished(self._target, path.suffix.lower())
        self.folder.check_unused()
        self._refuse_earlier_work()

    def earlier_cut(self) -> float | None:
        """The memory for which the work to be resumed was cut; infinite if it is whole."""
        record = self.folder.record() if self._resume and self.folder.holds_work() else None
        return None if record is None else record.cut_for or math.inf

    def claim(self, job: str, cut_for: int | None = None) -> Findings | None:
        """Make the acquired folder ready for `job`. If that is finished, give its findings."""
        folder = self.folder
        # Another run may have come and gone since the batch began.
        check_image_output(self.path, overwrite=self._overwrite or self._resume)
        self._refuse_earlier_work()
        record = folder.record() if self._resume else None
        goes_on = record is not None and record.job == job
        if record is not None and goes_on:
            self._overwrite = self._overwrite or record.overwrite
        elif record is not None and folder.holds_work():
            raise ValueError(
                f"{folder.path}: this checkpoint is from other data or settings; {_START_AFRESH}"
            )
        if self._resume and self.path.exists() and (found := self._findings_of(job)) is not None:
            folder.clear()
            if self._report is not None and not self._report.exists():
                note = f"{self.path} is finished, and a report needs the solve: {_START_AFRESH}"
                warnings.warn(note, stacklevel=1)
            return found
        if self._report is not None:
            check_writable(self._report, overwrite=self._overwrite)
        if self.spread is not None and not goes_on:
            check_writable(self.spread, overwrite=self._overwrite)
        if not (record and goes_on and record.cut_for == cut_for):
            if folder.has_tasks():
                cure = "wait for them, or restart the workers"
                raise ValueError(f"{folder.path}: is in use by tasks of a stopped run; {cure}")
            if not (goes_on and folder.holds_work()):
                folder.clear()
        folder.write_record(Record(job, self._overwrite, cut_for))
        return None

    def publish(self, job: str) -> None:
        self.folder.check_owner(job)
        with naming(self.path):
            if self.spread is not None and self.folder.spread.exists():
                publish(self.folder.spread, self.spread, overwrite=self._overwrite or self._resume)
            publish(self.folder.finished, self._target, overwrite=self._overwrite)
        try:
            if self._report is not None:  # It is copied, as it may lie on another disk.
                with atomic_output(self._report, overwrite=self._overwrite) as file:
                    file.write(self.folder.page.read_bytes())
        finally:
            self.folder.clear()

    def _refuse_earlier_work(self) -> None:
        if not (self._overwrite or self._resume) and self.folder.holds_work():
            cures = f"--resume goes on, and {_START_AFRESH}"
            raise ValueError(f"{self.folder.path}: holds earlier work; {cures}")

    def _findings_of(self, job: str) -> Findings | None:
        """Those in the output, if `job` made it. None if it is to be replaced."""
        with suppress(ValueError):
            notes = read_notes(self.path)
            # A .npy file cannot say what made it. Unless it is to be replaced, it is trusted.
            if notes and (notes.job == job or (notes.job is None and not self._overwrite)):
                return notes.findings
        if self._overwrite:
            return None
        raise OSError(errno.EEXIST, "exists, but is from other data or settings", str(self.path))
