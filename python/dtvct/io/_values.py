"""What the stored values are, as a geometry file declares it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support._notes import warn
from ._frames import Frames, Indices, Shape
from ._source import Source
from .sidecars._geometry_file import GeometryFile

KINDS = ("line_integrals", "transmission", "counts", "unsigned_counts")
_WRAP = 2**16
_BRIGHT_PERCENTILE = 99.9
_MOST_TRANSMISSION = 2


@dataclass(frozen=True, eq=False)
class _Converted(Frames):
    shape: Shape
    stored: Frames
    scale: float
    offset: float
    unsigned: bool

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        stored = self.stored.read(frames, rows)
        values = stored.astype(np.result_type(stored.dtype, np.float32))
        if self.unsigned:
            values[values < 0] += _WRAP
        with np.errstate(all="ignore"):
            values *= self.scale
            values += self.offset
        return values


def converted(
    source: Source, scale: float = 1, offset: float = 0, *, unsigned: bool = False
) -> Source:
    """The source whose frames read `scale * stored + offset`, if `unsigned` from 16 such bits."""
    if (scale, offset, unsigned) == (1, 0, False):
        return source
    return source.with_frames(
        lambda frames: _Converted(frames.shape, frames, scale, offset, unsigned)
    )


def declared(file: GeometryFile, source: Source) -> Source:
    """The source as the keys `values`, `value_scale` and `value_offset` describe it."""
    kind = file.choice("values", KINDS) if "values" in file else None
    if (scale := file.number("value_scale", 1)) == 0:
        raise ValueError("value_scale must not be 0")
    offset = file.number("value_offset", 0)
    source = converted(source, scale, offset, unsigned=kind == "unsigned_counts")
    if kind in ("line_integrals", "transmission"):
        file.refuse(("flats",), f'with values = "{kind}"')
    if kind == "line_integrals":
        file.refuse(("open_beam",), f'with values = "{kind}"')
    elif source.flats is None:
        if kind == "transmission":
            source = replace(source, flats=1.0)
        elif kind is not None:
            raise ValueError(f'values = "{kind}" needs flats or open_beam')
        elif source.projections.whole_numbers:
            raise ValueError(
                "the projections are whole numbers, so counts: give flats or open_beam; if they "
                'are line integrals, give values = "line_integrals" and their value_scale'
            )
    return replace(source, values_known=kind is not None)


def brightest_level(path: Path, frames: Frames, geometry_file: str) -> float:
    """A stand-in for the open beam, from the middle view."""
    middle = frames.read(np.array([frames.shape[0] // 2]), slice(None))
    lit = middle[np.isfinite(middle) & (middle > 0)]
    level = float(np.percentile(lit, _BRIGHT_PERCENTILE)) if lit.size else 1.0
    if not frames.whole_numbers and level < _MOST_TRANSMISSION:
        return 1.0  # the scanner has divided by the reference
    warn(
        f"{path} has no reference image, so its brightest level, {level:.4g}, is taken for the "
        f"open beam; give open_beam in {geometry_file} if you know it"
    )
    return level
