"""The one value with which an aligner fills what its moves left empty in a view."""

from collections import Counter

import numpy as np

from ..._support._checks import Indices
from .._frames import Frames, Pixels, one_by_one

_SIDE = 128  # pixels along a side of the sample in which a fill is sought
_FEWEST_PIXELS = 8
# Depths inside the measured part. At the first, a shadow that rises from a constant vacuum has
# less than this share of its value at the second, even if it rises as steeply as a cylinder's.
_NEAR, _FAR, _STEP = 2, 5, 0.75


def without_fill(frames: Frames, probes: Indices) -> Frames:
    """Frames with NaN for their fill. All are searched only if one of `probes` has some."""
    from scipy import ndimage

    if all(np.isnan(_fill_of(frames, view)) for view in probes):
        return frames
    fills = np.array([_fill_of(frames, view) for view in range(frames.shape[0])])
    found = fills[~np.isnan(fills)]
    if 3 * len(found) < len(fills):
        return frames  # as when a box is seen along its sides
    usual, count = Counter(found.tolist()).most_common(1)[0]
    if 2 * count > len(found):
        fills[np.isnan(fills)] = usual

    def unfilled(view: int, rows: slice) -> Pixels:
        wanted = np.arange(frames.shape[1])[rows]
        band = slice(max(int(wanted[0]) - 1, 0), int(wanted[-1]) + 2)
        stored = frames.picture(view, band)
        # Interpolation has blended the fill into the pixels next to it.
        filled = ndimage.binary_dilation(_margin(stored == fills[view]))
        return np.where(filled, np.nan, stored)[wanted - band.start].astype(np.float32)

    return one_by_one(frames.shape, unfilled)


def _fill_of(frames: Frames, view: int) -> float:
    """A corner's value, if it covers a margin which ends in a step; otherwise NaN."""
    from scipy import ndimage

    down, across = (-(-side // _SIDE) for side in frames.shape[1:])
    with np.errstate(all="ignore"):
        picture = frames.picture(view, slice(None, None, down))[:, ::across].astype(np.float64)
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


def _margin(marked: Pixels) -> Pixels:
    """The marked pixels at both ends of each row. What a view measured is convex."""
    run = np.logical_and.accumulate
    return np.asarray(run(marked, axis=-1) | run(marked[:, ::-1], axis=-1)[:, ::-1])
