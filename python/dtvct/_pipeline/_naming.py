"""The names of a batch's outputs."""

import os
from collections import Counter
from pathlib import Path

from .._support._checks import OptionError
from ..io.images._images import IMAGE_SUFFIXES
from ._reporting import REPORT_SUFFIXES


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
