"""The pixels that are not lit: those that a mask leaves out, and those in the flats' shade."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._frames import Derived, Frames, Indices
from ._judging import judged, sample_of
from ._source import Source

# Shares of the lit level: shade is darker than the first, and its edge reaches to the second.
_SHADE, _EDGE = 0.05, 0.5
_LIT_PERCENTILE = 99
_LEAST_SHADE = 0.01  # as a share of the pixels; fewer are faults of the detector


def masked(source: Source, mask: Frames) -> Source:
    """With gaps where the mask, which is one frame or one for each view, is 0."""
    views, *sides = source.projections.shape
    if mask.shape not in ((1, *sides), (views, *sides)):
        raise ValueError(
            f"the mask has [view, row, bin] = {mask.shape}, but the projections have "
            f"{source.projections.shape}"
        )
    if source.flats is not None:  # whether counts wrapped shows only in their stored type
        source = judged(source, np.arange(views), slice(0, source.rows, 1))
    return replace(source, projections=_Masked(source.projections, mask), has_gaps=True)


@dataclass(frozen=True, eq=False)
class _Masked(Derived):
    mask: Frames

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        lit = self.mask.read(frames if self.mask.shape[0] > 1 else np.arange(1), rows) > 0
        values = self.stored.read(frames, rows)
        return np.where(lit, values.astype(np.result_type(values.dtype, np.float32)), np.nan)


def shade_level(source: Source, rows: slice) -> float | None:
    """What the flats, less the darks, stay under in the shade of a collimator, if they show one.

    Shade ends in an edge. A beam that only fades, as behind a bow-tie filter, still measures.
    """
    if isinstance(source.flats, Frames) and "shade" not in source.verdicts:
        flat, dark = (
            sample_of(levels, np.arange(1), rows) if isinstance(levels, Frames) else levels or 0
            for levels in (source.flats, source.darks)
        )
        with np.errstate(all="ignore"):
            beam = np.nan_to_num(np.subtract(flat, dark))
            lit = float(np.percentile(beam, _LIT_PERCENTILE))
        shade, dim = (float(np.mean(beam < share * lit)) for share in (_SHADE, _EDGE))
        found = lit > 0 and shade > max(dim - shade, _LEAST_SHADE)
        source.verdicts["shade"] = _SHADE * lit if found else None
    return source.verdicts.get("shade")
