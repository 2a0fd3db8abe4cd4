"""Three orthogonal slices of a volume, as one picture."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support._viewing import cuts_through_object

_GAP = 4


def orthogonal_slices(volume: NDArray[Any], spacing: tuple[float, ...]) -> NDArray[np.float64]:
    """The slices [y, x], [z, x] and [z, y] through the object, side by side, with NaN around them.

    Voxels are repeated until they are square, so that all three have one scale.
    """
    from scipy.ndimage import zoom

    scales, parts = np.divide(spacing, min(spacing)), []
    height = round((scales * volume.shape)[:2].max())
    for axis, cut in enumerate(cuts_through_object(volume)):
        part = volume.take(cut, axis).astype(np.float64)
        part = zoom(part, np.delete(scales, axis), order=0, mode="nearest", grid_mode=True)
        top = (height - len(part)) // 2
        parts.append(
            np.pad(part, [(top, height - len(part) - top), (0, _GAP)], constant_values=np.nan)
        )
    return np.hstack(parts)[:, :-_GAP]
