"""The files that lie beside a tilt series, and the angles and exclusions that they give."""

import re
from pathlib import Path

import numpy as np

from ..._support._checks import FloatArray
from ..._support._files import naming_part
from .._folders import files_in, first_named
from ..containers._microscope import Record
from . import _mdoc
from ._angle_lists import matched, read_angles
from ._geometry_file import GeometryFile
from ._text import read_text

_STAGE = re.compile(r"_(pre)?ali$")
_SAME_ANGLE_DEG = 1.0


def beside(path: Path, *endings: str) -> Path | None:
    """The first file with the stack's name and one of these endings. Alignment adds _ali to it."""
    stems = (path.stem, path.name, _STAGE.sub("", path.stem.lower()))
    return first_named(
        files_in(path.parent, *endings), (one + end for one in stems for end in endings)
    )


def listed_angles(path: Path, file: GeometryFile, record: Record, views: int) -> FloatArray | None:
    """From the key, or else the list that alignment refined (.tlt), the raw one, or the header."""
    if "angles_deg" in file:
        return matched(file.numbers("angles_deg", read_angles), views)
    if (found := beside(path, ".tlt", ".rawtlt")) is None:
        return record.angles_deg
    with naming_part(found):
        angles = matched(read_angles(found), views)
        if record.angles_deg is not None and _is_shuffled(angles, record.angles_deg):
            raise ValueError(
                "it lists the angles in another order than the stack's header; remove it, "
                f"or give angles_deg in {file.path.name}"
            )
    return angles


def _is_shuffled(listed: FloatArray, recorded: FloatArray) -> bool:
    """As when a sorted list lies beside a stack in dose-symmetric order."""
    in_step = abs(np.corrcoef(listed, recorded)[0, 1]) > 0.99 if np.ptp(listed) else True
    return not in_step and bool(np.std(np.sort(listed) - np.sort(recorded)) < _SAME_ANGLE_DEG)


def mdoc_of(path: Path, angles_deg: FloatArray | None, views: int) -> _mdoc.Mdoc | None:
    """With no sections if the stack has been sorted or cut since, as its known angles show."""
    if (found := beside(path, ".mdoc")) is None:
        return None
    with naming_part(found):
        mdoc = _mdoc.parse(read_text(found))
        listed = len(mdoc.sections)
        if listed == views:
            mdoc = mdoc._replace(sections=np.arange(views))
        within = mdoc.sections[-1] < views
        if angles_deg is not None:
            if within and np.ptp(angles_deg[mdoc.sections] - mdoc.angles_deg) < 2 * _SAME_ANGLE_DEG:
                return mdoc
            return mdoc._replace(sections=mdoc.sections[:0], exposures=None)
        # Gaps in the numbers show which sections were struck out. A short count does not.
        if listed != views and not (within and mdoc.sections[-1] >= listed):
            raise ValueError(f"it lists {listed} sections for {views} views")
    return mdoc


def excluded_by_imod(path: Path, views: int) -> set[int]:
    """The views, counted from 0, that a tilt.com for this series leaves out."""
    series, excluded = _STAGE.sub("", path.stem.lower()), set[int]()
    for script in files_in(path.parent, ".com"):
        if script.stem.lower() not in ("tilt", "tilta", "tiltb"):
            continue
        with naming_part(script):
            text = read_text(script).lower()
            source = re.search(r"^inputprojections[ \t]+(\S+)", text, re.MULTILINE)
            if source is None or _STAGE.sub("", Path(source[1]).stem) != series:
                continue
            spans = " ".join(re.findall(r"^exclude(?:list2?)?[ \t](.*)", text, re.MULTILINE))
            for first, last in re.findall(r"(\d{1,9})(?:-(\d+))?", spans):
                low, high = sorted((int(first), int(last or first)))
                if low < 1 or high > views:
                    raise ValueError(
                        f"it excludes view {high if low else 0}, of views 1 to {views}"
                    )
                excluded.update(range(low - 1, high))
    return excluded
