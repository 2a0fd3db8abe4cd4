"""How an aligner moves each view of a tilt series: IMOD's .xf and AreTomo's .aln files."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._geometry._warping import about_middles
from ..._grid import cos_sin
from ..._support._checks import FloatArray, Indices
from ..._support._files import naming_part
from ..._support._notes import warn
from .._frames import Frames, Shape, moved
from ._tables import parse_table
from ._text import read_text

_ALN_COLUMNS = 10
_LOCAL_ALIGNMENT = re.compile(r"#[ \t]*+local alignment", re.IGNORECASE)
_SECTION, _ROTATION, _MAGNIFICATION, _SHIFT, _TILT = 0, 1, 2, slice(3, 5), 9
_MOST_MAGNIFICATION = 2.0


class Transforms(NamedTuple):
    """For these sections, a point p, as (x, y) from the middle, moves to `matrix @ p + shift`.

    The tilt axis then runs along y, through the middle.
    """

    sections: Indices
    matrices: FloatArray
    shifts: FloatArray
    angles_deg: FloatArray | None = None

    def apply(self, stored: Frames) -> Frames:
        views, rows, bins = stored.shape
        cos, sin = np.median(abs(self.matrices[:, 0]), axis=0)
        sides, maps = (bins, rows) if sin > cos else (rows, bins), np.zeros((views, 2, 3))
        maps[self.sections] = about_middles(self.matrices, self.shifts, (rows, bins), sides)
        return moved(stored, maps, sides)


def upright(axis_deg: ArrayLike) -> FloatArray:
    """The matrices that turn onto y an axis which lies so far counter-clockwise from it."""
    cos, sin = cos_sin(np.asarray(axis_deg, np.float64))
    return np.stack([np.stack([cos, sin], -1), np.stack([-sin, cos], -1)], -2)


def read_transforms(path: Path, shape: Shape) -> Transforms:
    with naming_part(path), np.errstate(all="ignore"):
        found = (_read_aln if path.suffix.lower() == ".aln" else _read_xf)(path, shape)
        lengths = np.linalg.norm(found.matrices, axis=1)
        areas = np.linalg.det(found.matrices)
        sound = (lengths.max(axis=1) < _MOST_MAGNIFICATION) & (areas > _MOST_MAGNIFICATION**-2)
        for faulty, problem in (
            (~sound, "mirrors it, or changes its size by a factor of 2 or more"),
            (~(np.hypot(*found.shifts.T) < max(shape[1:])), "moves it out of the picture"),
        ):
            if faulty.any():
                raise ValueError(f"the transform of view {found.sections[faulty][0]} {problem}")
    return found


def _read_xf(path: Path, shape: Shape) -> Transforms:
    table = parse_table(read_text(path), (6,))
    if len(table) != shape[0]:
        raise ValueError(f"there are {len(table)} transforms for {shape[0]} views")
    kept = np.arange(len(table))
    if np.median(table[:, 0]) < 0.9:
        # Among views that are turned far, one that stays was left out of the alignment.
        kept = np.flatnonzero((table != (1, 0, 0, 1, 0, 0)).any(axis=1))
    return Transforms(kept, table[kept, :4].reshape(-1, 2, 2), table[kept, 4:])


def angles_in_aln(text: str) -> FloatArray:
    """Of the views that were aligned, in the order of the stack."""
    return _aln_table(_LOCAL_ALIGNMENT.split(text)[0])[:, _TILT]


def _aln_table(text: str) -> FloatArray:
    return np.array(sorted(parse_table(text, (_ALN_COLUMNS,)).tolist()))


def _read_aln(path: Path, shape: Shape) -> Transforms:
    text, *local = _LOCAL_ALIGNMENT.split(read_text(path).lower(), maxsplit=1)
    table = _aln_table(text)
    if local and local[0].strip():
        warn(f"{path}: the alignment of patches is not applied")
    darks = np.array(re.findall(r"darkframe *+= *+(\d{1,9}) ++(\d{1,9})", text), int).reshape(-1, 2)
    size = re.search(r"rawsize *+= *+([1-9]\d{0,8}) ++(\d{1,9}) ++(\d{1,9})", text)
    bins, rows, views = map(int, size.groups()) if size else shape[::-1]
    if abs(rows * shape[2] / bins - shape[1]) > 1 or shape[0] not in (views, len(table)):
        raise ValueError(
            f"it is for {views} views of {bins} x {rows} pixels, "
            f"but there are {shape[0]} of {shape[2]} x {shape[1]}"
        )
    matrices = upright(table[:, _ROTATION]) * table[:, _MAGNIFICATION, None, None]
    shifts = -(matrices @ table[:, _SHIFT, None])[..., 0] * shape[2] / bins
    return Transforms(
        _sections(table[:, _SECTION], darks, shape[0]), matrices, shifts, table[:, _TILT]
    )


def _sections(numbers: FloatArray, darks: Indices, views: int) -> Indices:
    """AreTomo's versions count from 0 or from 1. A dark frame has its rank by tilt, then that."""
    every = np.arange(views)
    if len(np.unique(numbers)) == len(numbers):
        if len(numbers) == views:
            return every
        named = np.append(numbers, darks[:, 1])
        fitting = [first for first in (0, 1) if np.isin(named - first, every).all()]
        for first in fitting:
            kept = (numbers - first).astype(np.intp)
            certain = len(fitting) == 1 or len(darks) + len(kept) == views
            if certain and not np.isin(darks[:, 1] - first, kept).any():
                return kept
        kept = np.setdiff1d(every, darks[:, 0])
        if len(kept) == len(numbers):  # a stack in the order of its tilts
            return kept
    raise ValueError(
        f"its {len(numbers)} transforms and {len(darks)} dark frames do not tell which of the "
        f"{views} views they are for"
    )
