"""Three orthogonal slices of a volume, as one picture."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_GAP = 4


def orthogonal_slices(volume: NDArray[Any], spacing: tuple[float, ...]) -> NDArray[np.float64]:
    """The middle slices [y, x], [z, x] and [z, y] side by side, with NaN around them.

    Voxels are repeated until they are square, so that all three have one scale.
    """
    lengths = np.multiply(volume.shape, spacing)
    counts = np.rint(lengths / min(spacing)).astype(int)
    stretched = [
        ((np.arange(count) + 0.5) * extent / count).astype(int)
        for count, extent in zip(counts, volume.shape, strict=True)
    ]
    slices = [
        volume.take(volume.shape[axis] // 2, axis)[
            np.ix_(*stretched[:axis], *stretched[axis + 1 :])
        ]
        for axis in range(3)
    ]
    height = max(len(part) for part in slices)
    picture = np.full((height, sum(part.shape[1] + _GAP for part in slices) - _GAP), np.nan)
    left = 0
    for part in slices:
        top = (height - len(part)) // 2
        picture[top : top + len(part), left : left + part.shape[1]] = part
        left += part.shape[1] + _GAP
    return picture
