"""A scan's output: its name, whether it may be made, kept or replaced, and how it is published."""

import errno
import math
import os
from collections import Counter
from contextlib import suppress
from pathlib import Path

from .._formats._result_format import Findings
from .._formats._unfinished import Record, Unfinished
from .._reconstruct import Options
from .._support._checks import OptionError
from .._support._files import check_writable, naming, publish
from .._support._notes import warn
from ..io.images._images import IMAGE_SUFFIXES, check_image_output
from ..io.images._outputs import read_notes
from ._reporting import REPORT_SUFFIXES, view_output

_START_AFRESH = "--overwrite without --resume starts afresh"
# A job's fingerprint begins with it, which keeps readers of TIFF from taking that for a number.
JOB_LETTER = "k"


def outputs_of(scans: list[Path], out: str, image_format: str | None) -> list[Path]:
    """Each scan's output. `out` is an image or a folder, which is made."""
    if not scans:
        raise ValueError("there is no scan to reconstruct")
    path = Path(out)
    if not out.endswith(("/", os.sep)):
        names_an_image = path.suffix.lower() in IMAGE_SUFFIXES
        if names_an_image and len(scans) > 1:
            raise OptionError("out", f"{len(scans)} scans need a folder, not the image {out}")
        if names_an_image and image_format is not None:
            raise OptionError("format", f"it is for a folder; {out} names its own format")
        if names_an_image or (len(scans) == 1 and path.suffix and not path.is_dir()):
            return [path]
    return _in_folder("out", path, scans, f".{image_format or 'tif'}")


def reports_of(scans: list[Path], report: Path | None) -> list[Path | None]:
    """Each scan's page. `report` is a page or a folder, which is made."""
    if report is None:
        return [None] * len(scans)
    if report.suffix and not report.is_dir():
        if report.suffix.lower() not in REPORT_SUFFIXES:
            raise OptionError("report", f"must be a .png, a .html or a folder, not {report}")
        if len(scans) > 1:
            raise OptionError("report", f"{len(scans)} scans need a folder, not the page {report}")
        return [report]
    return [*_in_folder("report", report, scans, "-report.png")]


def _in_folder(option: str, folder: Path, scans: list[Path], ending: str) -> list[Path]:
    if folder.exists() and not folder.is_dir():
        raise OptionError(option, f"{folder} must be a folder, but is a file")
    names = _distinct_names(scans)
    folder.mkdir(parents=True, exist_ok=True)
    return [folder / (name + ending) for name in names]


def _distinct_names(scans: list[Path]) -> list[str]:
    """Each scan's stem. Where two are alike, their folders tell them apart, or their endings."""
    paths = [Path(os.path.abspath(scan)) for scan in scans]  # noqa: PTH100 (links keep their names)
    names = [path.name if path.is_dir() else path.stem for path in paths]
    for with_ending in (False, True):
        counts = Counter(name.casefold() for name in names)
        alike = [at for at, name in enumerate(names) if counts[name.casefold()] > 1]
        root = os.path.commonpath([paths[at].parent for at in alike]) if alike else ""
        for at in alike:
            parts = [*paths[at].parent.relative_to(root).parts, paths[at].stem]
            names[at] = "-".join([*parts, paths[at].suffix[1:]] if with_ending else parts)
    name, count = Counter(name.casefold() for name in names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} of the scans would be written under the one name {name}")
    return names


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
        notes = None
        with suppress(ValueError):
            notes = read_notes(self.path)
        if notes and notes.job == job:
            return notes.findings
        if notes and notes.job[:1] not in ("", JOB_LETTER) and not self._overwrite:
            aside = self._target.with_stem(f"{self._target.stem}-earlier")
            with naming(aside):
                publish(self._target, aside, overwrite=False)
            warn(f"{self.path}: is from an earlier release, so it is made again; {aside} keeps it")
            self._overwrite = True
        if self._overwrite:
            return None
        raise OSError(errno.EEXIST, "exists, but is from other data or settings", str(self.path))
