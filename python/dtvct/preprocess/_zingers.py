"""Spikes in one view that no small part of the object explains. Arrays are [view, row, bin]."""

import numpy as np

from .._geometry import Geometry, turns_deg
from .._geometry._vectors import unit
from .._support._batches import in_batches
from .._support._checks import FloatArray, Indices, Mask
from ._lines import median_of, mirrored, running_median
from ._noise import Levels, has_dense_views

# Simulated wires, tubes and the paper's phantoms must be left alone, and simulated faults found,
# on arcs of 20 to 180 degrees with 7 to 120 views.
_LEAST = (6.0, 0.02)  # Deviations of the noise, and a share of the contrast.
_ECHO = 0.3  # Of a spike: a part that casts it shows at least this in other views.
_FLASHING_DEG = 10.0  # A crack does not stay on one pixel for so long.
_WITNESSES = 4  # The nearest views; two of them must show it.


def zingers(
    values: FloatArray, geometry: Geometry, levels: Levels, threads: int
) -> tuple[Indices, Indices]:
    """[(view, row, bin), n]: the spikes of one or two rays, and those of pixels that flash."""
    _, rows, bins = values.shape
    offsets = np.r_[-6:-1, 2:7][:, None]

    def lone_spikes(views: slice) -> FloatArray:
        excess = values[views] - running_median(values[views], 5)
        places = np.flatnonzero(abs(excess) > levels.least(*_LEAST))
        view, row, column = np.unravel_index(places, excess.shape)
        flanks = np.sort(abs(excess[view, row, mirrored(column + offsets, bins)]), axis=0)
        heights = excess[view, row, column]
        found = np.array([view + views.start, row, column, heights])
        return found[:, flanks[-2] < _ECHO * abs(heights)]

    found = np.hstack(in_batches(lone_spikes, values, threads))
    view, row, column = rays = found[:3].astype(np.intp)
    heights, sides = found[3], values[view, row, mirrored(column + offsets, bins)]
    # At the peak of an edge the profile's two sides miss each other.
    keep = abs(heights) > abs(3 * (sides[5] - sides[4]) - 2 * (sides[6] - sides[3]))
    if rows >= 5:  # A line is a wire or a wall.
        around = values[view, mirrored(row + np.arange(-2, 3)[:, None], rows), column]
        keep &= (around[2] - median_of(around)) / heights > 0.5

    # The gap between two bodies is as bright as a pixel that flashes, but has sloping sides.
    slopes = np.maximum(abs(sides[2] - sides[4]), abs(sides[7] - sides[5]))
    bright = keep & (
        -heights > np.maximum(_ECHO * (values[*rays] - heights - levels.air), slopes / _ECHO)
    )
    counts = np.bincount(pixels := row * bins + column, bright)[pixels]
    step = np.median(np.diff(turns_deg(geometry)))
    flashes = rays[:, bright & (counts >= 4) & (counts * step >= _FLASHING_DEG)]

    keep[keep] = ~_is_echoed(values, geometry, rays[:, keep], heights[keep], threads)
    if rows < 5:
        keep[keep] = ~_may_be_wall(values, geometry, view[keep], heights[keep])
    return rays[:, keep], flashes


def _is_echoed(
    values: FloatArray, geometry: Geometry, rays: Indices, heights: FloatArray, threads: int
) -> Mask:
    """Whether the nearest views have a like spike, as near as a part in the field would cast it."""
    (views, rows, bins), (view, row, column) = values.shape, rays
    count, beams = min(_WITNESSES + 1, views), unit(geometry.poses[:, 0])
    others = np.clip(view - count // 2, 0, views - count) + np.arange(count)[:, None]
    reach = np.linalg.norm(beams[others] - beams[view], axis=-1, keepdims=True) * bins / 2 + 0.5
    wide = int(reach.max(initial=0))
    high = (rows > 1) + int(wide * abs(beams[:, 2:]).max(initial=0))  # under a slanting beam
    down, across = np.ogrid[-high : high + 1, -wide - 3 : wide + 4]

    def echoes(some: slice) -> Indices:
        lines = np.clip(row[some, None, None] + down, 0, rows - 1)
        places = np.clip(column[some, None, None] + across, 0, bins - 1)
        near = values[others[:, some, None, None], lines, places] / heights[some, None, None]
        peaks = np.maximum.reduce([near[..., 2:-4], near[..., 3:-3], near[..., 4:-2]])
        peaks -= running_median(near, 7)[..., 3:-3] + abs(near[..., :-6] - near[..., 6:]) / 6
        seen = (peaks.max(axis=2) > _ECHO) & (abs(across[0, 3:-3]) <= reach[:, some])
        return np.asarray(np.sum(seen.any(axis=2) & (others[:, some] != view[some]), axis=0))

    work = np.broadcast_to(0, (len(view), count * down.size * across.size))
    return np.concatenate([[], *in_batches(echoes, work, threads)]) >= min(2, count // 2)


def _may_be_wall(
    values: FloatArray, geometry: Geometry, view: Indices, heights: FloatArray
) -> Mask:
    """A wall or a crack seen edge-on is a lone spike too, but leaves the view's sum as it was."""
    sums = values.sum(axis=(1, 2), dtype=np.float64)
    claimed = np.bincount(view, heights, len(values))
    surplus = sums - running_median(sums - claimed, 5)
    telling = np.abs(claimed) > 4 * np.median(np.abs(np.diff(sums - claimed)))
    confirmed = np.abs(surplus - claimed) < 0.7 * np.abs(claimed)
    # Radiation only brightens, and between few views nothing else tells a dark ray from a wall.
    return np.where(
        telling[view], ~confirmed[view], (heights > 0) & (not has_dense_views(geometry))
    )
