"""Where to cut a volume, and in which greys to show it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_GAP = 4


def grey_window(values: NDArray[Any]) -> tuple[float, float]:
    """The values for black and white, which a few outliers and NaN do not move."""
    if np.isnan(sample := _sample(values)).all():
        return 0.0, 1.0
    low, high = np.nanquantile(sample, [0.002, 0.998])
    if low == high:  # A small object in empty space.
        low, high = np.nanmin(values), np.nanmax(values)
    return float(low), float(high if high > low else low + 1)


def cuts_through_object(volume: NDArray[Any]) -> list[int]:
    """By axis, of the cuts that hold much of the object, the one nearest to its middle.

    The middle of the grid may be air, and so may that of the object, as between two layers.
    """
    usual, (low, high) = np.median(_sample(volume)), grey_window(volume)
    through_z, through_y, through_x = np.zeros(len(volume)), 0, 0
    for z, plane in enumerate(volume):
        contrast = np.square(np.clip((plane - usual) / (high - low), -1, 1), dtype=np.float64)
        through_z[z] = contrast.sum()
        through_y, through_x = through_y + contrast.sum(axis=1), through_x + contrast.sum(axis=0)
    cuts = []
    for held in (through_z + 1e-9, through_y + 1e-9, through_x + 1e-9):
        rich = np.flatnonzero(held >= np.average(held, weights=held) / 2)
        middle = np.average(np.arange(np.size(held)), weights=held)
        cuts.append(int(rich[np.abs(rich - middle - 0.01).argmin()]))
    return cuts


def _sample(values: NDArray[Any]) -> NDArray[np.float64]:
    """At random places, as a regular step could fall on the same few columns."""
    places = np.random.default_rng(0).integers(values.size, size=50_000)
    return np.asarray(values.flat[places] if values.size > len(places) else values, np.float64)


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
