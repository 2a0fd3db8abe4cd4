"""The one value with which an aligner fills what its moves left empty in a view."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support._checks import FloatArray
from .._frames import Derived, Frames, Indices

_SIDE = 128  # pixels along a side of the sample in which a fill is sought
_FEWEST_PIXELS = 8
# Depths inside the measured part. At the first, a shadow that rises from a constant vacuum has
# less than this share of its value at the second, even if it rises as steeply as a cylinder's.
_NEAR, _FAR, _STEP = 2, 5, 0.75


def without_fill(frames: Frames, probes: Indices) -> Frames:
    """Frames with NaN for their fill. All are searched only if one of `probes` has some."""
    if all(np.isnan(_fill_of(frames, view)) for view in probes):
        return frames
    fills = np.array([_fill_of(frames, view) for view in range(frames.shape[0])])
    found = fills[~np.isnan(fills)]
    if 3 * len(found) < len(fills):
        return frames  # as when a box is seen along its sides
    usual, count = Counter(found.tolist()).most_common(1)[0]
    if 2 * count > len(found):
        fills[np.isnan(fills)] = usual
    return _Unfilled(frames, fills)


def _fill_of(frames: Frames, view: int) -> float:
    """A corner's value, if it covers a margin which ends in a step; otherwise NaN."""
    from scipy import ndimage

    down, across = (-(-side // _SIDE) for side in frames.shape[1:])
    with np.errstate(all="ignore"):
        picture = frames.read(np.array([view]), slice(None, None, down))[0, :, ::across]
        picture = picture.astype(np.float64)
        for value in np.unique(picture[[0, 0, -1, -1], [0, -1, 0, -1]]):
            margin = _margin(picture == value) & _margin(value == picture.T).T
            if not _FEWEST_PIXELS <= margin.sum() <= margin.size / 2:
                continue
            depths = ndimage.distance_transform_cdt(~margin)
            if depths.max() >= _FAR:
                near, far = (np.median(abs(picture[depths == at] - value)) for at in (_NEAR, _FAR))
                if near > _STEP * far:
                    return float(value)
    return np.nan


def _margin(marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The marked pixels at both ends of each row. What a view measured is convex."""
    run = np.logical_and.accumulate
    return np.asarray(run(marked, axis=-1) | run(marked[:, ::-1], axis=-1)[:, ::-1])


@dataclass(frozen=True, eq=False)
class _Unfilled(Derived):
    fills: FloatArray

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        from scipy import ndimage

        wanted = np.arange(self.shape[1])[rows]
        band = slice(max(int(wanted[0]) - 1, 0), int(wanted[-1]) + 2)
        values = np.empty((len(frames), len(wanted), self.shape[2]), np.float32)
        for picture, frame in zip(values, frames[:, None], strict=True):
            stored = self.stored.read(frame, band)[0]
            # Interpolation has blended the fill into the pixels next to it.
            filled = ndimage.binary_dilation(_margin(stored == self.fills[frame[0]]))
            picture[:] = np.where(filled, np.nan, stored)[wanted - band.start]
        return values
