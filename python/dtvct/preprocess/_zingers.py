"""Spikes in one view that no small part of the object explains."""

import numpy as np

from .._geometry import Geometry, turns_deg
from .._support._checks import FloatArray
from ._filters import median_of, running_median
from ._lines import Indices, Mask, batches, mirrored
from ._spoilt import Levels
from ._tracks import track_ends

# Bad rays and lone stripes. Simulated wires, tubes and the paper's phantoms must be left alone,
# and simulated faults found, on arcs of 20 to 180 degrees with 7 to 120 views.
ZINGER_NOISES = 6.0  # Deviations of the noise.
ZINGER_SHARE = 0.02  # Of the contrast.
ZINGER_ECHO = 0.3  # Of a spike: a part that casts it shows at least this in other views.
FLASHING_DEG = 10.0  # A crack does not stay on one pixel for so long.

_WITNESSES = 4  # the nearest views; two of them must show it
_FLANK = np.array([-6, -5, -4, -3, -2, 2, 3, 4, 5, 6])
_AT_ONCE = 1000


def zingers(
    values: FloatArray, geometry: Geometry, levels: Levels, *, dense: bool
) -> tuple[Indices, Indices]:
    """[n, (view, row, bin)]: the spikes of one or two rays, and those of pixels that flash."""
    found = []
    for views in batches(values):
        excess = values[views] - running_median(values[views], 5)
        places = np.flatnonzero(np.abs(excess) > levels.least(ZINGER_NOISES, ZINGER_SHARE))
        rays = np.stack(np.unravel_index(places, excess.shape), axis=1)
        heights = excess.reshape(-1)[places]
        flanks = excess[rays[:, :1], rays[:, 1:2], mirrored(rays[:, 2:] + _FLANK, geometry.bins)]
        rays[:, 0] += views.start
        lone = np.sort(np.abs(flanks), axis=1)[:, -2] < ZINGER_ECHO * np.abs(heights)
        found.append((rays[lone], heights[lone]))
    rays, heights = (np.concatenate(parts) for parts in zip(*found, strict=True))

    view, row, column = rays.T
    keep = np.abs(heights) > 2 * _bend(values, view, row, column)
    if values.shape[1] >= 5:  # a line is a wire or a wall
        around = [values[view, mirrored(row + k, values.shape[1]), column] for k in range(-2, 3)]
        keep &= (around[2] - median_of(around)) / heights > 0.5
    rays, heights = rays[keep], heights[keep]
    flashes = rays[_is_flashing(values, geometry, levels, rays, heights)]
    keep = np.ones(len(rays), bool)
    for start in range(0, len(rays), _AT_ONCE):
        some = slice(start, start + _AT_ONCE)
        keep[some] = ~_is_echoed(values, geometry, rays[some], heights[some])
    rays, heights = rays[keep], heights[keep]
    if values.shape[1] < 5 and len(rays):
        rays = rays[~_may_be_wall(values, rays[:, 0], heights, dense=dense)]
    return rays, flashes


def _is_flashing(
    values: FloatArray, geometry: Geometry, levels: Levels, rays: Indices, heights: FloatArray
) -> Mask:
    """A pixel that is far too bright in some views: a crack that deep would not stay on it."""
    material = values[tuple(rays.T)] - heights - levels.air
    bright = -heights > ZINGER_ECHO * material
    view, row, column = rays.T
    for side in (-1, 1):  # the gap between two bodies has sloping sides
        near, far = (values[view, row, mirrored(column + side * k, geometry.bins)] for k in (2, 4))
        bright &= np.abs(far - near) < -ZINGER_ECHO * heights
    pixels = rays[:, 1] * geometry.bins + rays[:, 2]
    pixel = np.unique(pixels, return_inverse=True)[1]
    counts = np.bincount(pixel, bright)[pixel]
    step = np.median(np.diff(turns_deg(geometry)))
    return np.asarray(bright & (counts >= 4) & (counts * step >= FLASHING_DEG))


def _bend(values: FloatArray, view: Indices, row: Indices, column: Indices) -> FloatArray:
    """How far the profile's two sides miss each other, as they do at the peak of an edge."""
    far_left, left, right, far_right = (
        values[view, row, mirrored(column + k, values.shape[2])] for k in (-3, -2, 2, 3)
    )
    return np.asarray(np.abs(right - left - 2 * (left - far_left + far_right - right)) / 2)


def _is_echoed(values: FloatArray, geometry: Geometry, rays: Indices, heights: FloatArray) -> Mask:
    """Whether the nearest views have a like spike where they see the same ray."""
    views, rows, bins = values.shape
    count = min(_WITNESSES + 1, views)
    first = np.clip(rays[:, 0] - count // 2, 0, views - count)
    echoes = np.zeros(len(rays), int)
    witnesses = first + np.arange(count - 1)[:, None]
    witnesses += witnesses >= rays[:, 0]
    tracks = track_ends(geometry, rays, witnesses[:, None])
    tracks = np.clip(tracks, -max(rows, bins), 2 * max(rows, bins))
    for others, ends in zip(witnesses, tracks, strict=True):
        steps = np.linspace(0, 1, int(np.abs(ends[1] - ends[0]).max()) + 2)[:, None, None]
        track = np.rint(ends[0] + steps * (ends[1] - ends[0])).astype(np.intp)
        column = np.clip(track[..., 1], 0, bins - 1)
        echo = np.zeros(len(rays), bool)
        for shift in (-1, 0, 1) if rows > 1 else (0,):
            line = (others * rows + np.clip(track[..., 0] + shift, 0, rows - 1)) * bins
            near = [values.take(line + np.clip(column + k, 0, bins - 1)) for k in range(-3, 4)]
            near = [np.sign(heights) * part for part in near]
            peak = np.maximum.reduce(near[2:5]) - median_of(near)
            slope = np.abs(near[0] - near[6]) / 6
            echo |= (peak - slope).max(axis=0) > ZINGER_ECHO * np.abs(heights)
        echoes += echo
    return echoes >= min(2, count // 2)


def _may_be_wall(values: FloatArray, view: Indices, heights: FloatArray, *, dense: bool) -> Mask:
    """A wall or a crack seen edge-on is a lone spike too, but leaves the view's sum as it was."""
    sums = values.sum(axis=(1, 2), dtype=np.float64)
    claimed = np.bincount(view, heights, len(values))
    surplus = sums - running_median(sums - claimed, 5)
    scatter = np.median(np.abs(np.diff(sums - claimed)))
    telling = np.abs(claimed) > 4 * scatter
    confirmed = np.abs(surplus - claimed) < 0.7 * np.abs(claimed)
    # Radiation only brightens, and between few views nothing else tells a dark ray from a wall.
    return np.where(telling[view], ~confirmed[view], (heights > 0) & (not dense))
