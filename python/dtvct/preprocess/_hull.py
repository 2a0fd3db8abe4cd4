"""The pixels that lie within the object's shadow in every view."""

import itertools

import numpy as np

from .._grid import Grid, corners_of, to_world
from .._support._batches import in_batches, mapped
from .._support._checks import FloatArray
from ._lines import Mask
from ._shadow import Readings, overhang
from ._tracks import matrices_on

_VIEWS = 24  # more would hardly tighten the hull
_MARGIN_CELLS, _MARGIN_SHARE = 1.0, 0.005  # and a share of the shadow's width
_SLACK_CELLS, _MOST_ENDS = 2.0, 10_000


def hull_of(readings: Readings, grid: Grid, threads: int) -> Mask | None:
    """None if the shadow bounds nothing, or if no one object can have cast it."""
    if not len(planes := _half_spaces(readings, grid)):
        return None
    # Each line of pixels along x meets the hull in one stretch.
    lines = np.moveaxis(np.indices(grid.shape[:-1]), 0, -1) + 0.5
    first, last = np.zeros(grid.shape[:-1]), np.full(grid.shape[:-1], float(grid.shape[-1]))
    across, along, offsets = planes[:, :-2].T, planes[:, -2], planes[:, -1]
    offsets = offsets - np.abs(planes[:, :-1]).sum(axis=1) / 2  # For any part of a pixel.
    is_first, along = along < 0, np.where(along == 0, 1e-30, along)

    def cut(part: slice) -> None:
        places = -(offsets + lines[part] @ across) / along
        first[part] = places[..., is_first].max(axis=-1, initial=0)
        last[part] = places[..., ~is_first].min(axis=-1, initial=grid.shape[-1])

    in_batches(cut, np.broadcast_to(0, (*first.shape, len(planes))), threads)
    start, stop = np.ceil(first - 0.5), np.floor(last + 0.5)
    if not (met := start < stop).any():
        return None

    # A part that some views miss, or a wrong geometry, leaves shadows that the hull cannot cast.
    ends = np.concatenate([np.column_stack([lines[met], end[met]]) for end in (first, last)])
    ends = ends[:: len(ends) // _MOST_ENDS | 1]
    reach = 2 if grid.ndim == 3 else 6  # The farthest points in these directions stand for it.
    ways = np.array(list(itertools.product(range(-reach, reach + 1), repeat=grid.ndim)))
    ways = ways[np.abs(ways).max(axis=1) == reach] * grid.spacing
    cast = readings.outline(to_world(grid, ends[[np.argmax(ends @ way) for way in ways]]))
    pixel = readings.outline(corners_of(Grid([1] * grid.ndim, grid.spacing, grid.centre)))
    slack = _SLACK_CELLS + np.ptp(pixel, axis=-1, keepdims=True) + 0.02 * np.diff(cast)
    if (overhang(readings.shadow.firm, cast) > slack).any(axis=(1, 2)).mean() > 0.05:
        return None
    x = np.arange(grid.shape[-1], dtype=np.int32)
    start, stop = (np.clip(end, 0, len(x)).astype(np.int32)[..., None] for end in (start, stop))
    ranges = np.broadcast_arrays(x, start, stop)
    return mapped(
        lambda at, low, high: (at >= low) & (at < high), *ranges, threads=threads, dtype=bool
    )


def _half_spaces(readings: Readings, grid: Grid) -> FloatArray:
    """Planes such that plane . (p, 1) <= 0 inside the object, for p in array coordinates."""
    from scipy.ndimage import maximum_filter1d

    outwards = np.nan_to_num(readings.shadow.faint * (-1, 1), nan=np.inf)
    if readings.is_dense:  # Noise may hide a faint part in one view, but hardly in three.
        outwards = maximum_filter1d(outwards, 3, axis=0)
    outwards += _MARGIN_CELLS + _MARGIN_SHARE * outwards.sum(axis=-1, keepdims=True)
    borders = outwards * (-1, 1)
    usable = (borders > 0) & (borders < readings.cells[:, None])
    # What leaves the detector in some views may lie beyond clear air in the others.
    usable &= ~readings.covered_sides.any(axis=0)

    matrices, planes = matrices_on(readings.geometry, grid), []
    for axis, end in np.argwhere(usable.any(axis=0)):
        views = np.flatnonzero(usable[:, axis, end])
        views = views[np.unique(np.linspace(0, len(views) - 1, _VIEWS).round().astype(int))]
        pixels = borders[views, axis, end, None] * readings.pixels_per_cell[axis] - 0.5
        planes += list((2 * end - 1) * (matrices[views, axis] - pixels * matrices[views, -1]))
    return np.array(planes)
