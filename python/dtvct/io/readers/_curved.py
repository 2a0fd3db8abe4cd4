"""A detector that is bent about a cylinder, resampled to the flat one that touches it.

They touch where the flat one's normal through the origin meets it, as in RTK. Lengths count from
there, in bins: x along the flat detector, and the depth towards the source.
"""

from functools import partial

import numpy as np

from ..._geometry import moved_detector
from ..._support._checks import FloatArray, Indices, positive
from .._resampling import resampled
from .._source import Source

_WIDEST_DEG = 75  # from the middle ray; a flat detector would need ever more bins


def flattened(source: Source, detector_radius: float) -> Source:
    if (geometry := source.geometry).parallel:
        raise ValueError("detector_radius cannot be used with a parallel beam")
    # The source and the origin, each as its bin, its row and its depth from the detector's middle.
    first, centres, steps = geometry.poses[:, 0], geometry.poses[:, 1], geometry.poses[:, 2:]
    points = np.stack([first - centres, -centres], axis=1)
    feet, sizes = points @ np.linalg.pinv(steps), np.linalg.norm(steps[:, 0], axis=1)
    depth = np.linalg.norm(points - feet @ steps, axis=2)[:, 0] / sizes
    touch, radius = feet[:, 1, 0], positive("detector_radius", detector_radius) / sizes
    x, half = feet[:, 0, 0] - touch, (geometry.bins - 1) / 2
    # Where the rays to the detector's two ends meet the flat one.
    turns = (np.array([[-half], [half]]) - touch) / radius
    slants = np.arctan2(radius * np.sin(turns) - x, depth - radius * (1 - np.cos(turns)))
    if abs(turns).max() > np.pi / 2 or np.degrees(abs(slants).max()) > _WIDEST_DEG:
        raise ValueError(
            f"with detector_radius = {detector_radius:g}, the detector reaches over {_WIDEST_DEG} "
            "degrees from its middle; bin_size and the distances must be in the same unit"
        )
    ends = touch + x + depth * np.tan(slants)
    bins, shift = round(np.ptp(ends)) + 1, (ends.min() + ends.max()) / 2
    level = feet[:, 0, 1] + (source.rows - 1) / 2 if geometry.ndim == 3 else np.nan * x
    views = np.transpose([shift - (bins - 1) / 2 - touch, half + touch, x, depth, level, radius])
    flat = moved_detector(geometry, (0, shift)[3 - geometry.ndim :], (*geometry.shape[1:-1], bins))
    return resampled(source, flat, partial(_places, views))


def _places(
    views: FloatArray, view: int, rows: Indices, bins: Indices
) -> tuple[FloatArray | Indices, FloatArray]:
    """`level` is the source's row, unless the rows are slices."""
    first_x, touching_bin, x, depth, level, radius = views[view]
    run = first_x + bins - x
    # The ray (x + t run, depth - t depth) meets the circle about (0, radius) at the larger t.
    a, b = run**2 + depth**2, x * run - (depth - radius) * depth
    c = x**2 + depth * (depth - 2 * radius)
    t = (np.sqrt(np.maximum(b**2 - a * c, 0)) - b) / a
    across = touching_bin + radius * np.arctan2(x + t * run, radius - depth + t * depth)
    return rows if np.isnan(level) else level + t * (rows - level), across
