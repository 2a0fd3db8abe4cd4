"""The pixels to solve for: all that the object may fill, and few others."""

import itertools
from typing import NamedTuple

import numpy as np

from .._formats._result_format import Found
from .._geometry import bin_size_at_axis, matrices_on
from .._grid import Grid, corners_of, part_of, start_in, to_world
from .._scan import Scan
from .._support._batches import in_batches, mapped
from .._support._checks import FloatArray, Mask
from .._support._words import sides
from ._disc import Disc
from ._shadow import Readings, overhang, readings_of
from ._widening import widening_for

_CROP_STEP = 16  # pixels; neighbouring slices of a stack then mostly share one grid
_LEAST_SAVING = 0.1
_HULL_VIEWS = 24  # More would hardly tighten it.
_MARGIN_CELLS, _MARGIN_SHARE = 1.0, 0.005  # and a share of the shadow's width
_SLACK_CELLS, _MOST_ENDS = 2.0, 10_000


class Region(NamedTuple):
    """Where to solve, in place of the grid that was asked for."""

    grid: Grid  # A box of the asked grid's lattice.
    support: Mask | None  # The pixels of `grid` that may hold material; None for all.
    width: float  # The object's typical width across the rays, as a length.
    findings: Found


def region_for(
    scan: Scan, grid: Grid, *, support: Mask | None = None, widen: bool = True, threads: int = 1
) -> Region:
    """For a slice or a volume whose air is level, on the `grid` that was asked for.

    The region never reaches past a `support` on that grid, and grows past the grid only to `widen`.
    """
    readings = readings_of(scan, threads=threads)
    if readings is None or np.isnan(readings.shadow.firm).all():
        return Region(grid, support, grid.shape[-1] * grid.spacing[-1], {})

    found: Found = {}
    widening = widening_for(readings, grid) if widen and support is None else None
    box = grid if widening is None else part_of(grid, widening.start, widening.stop)
    mask = _both(support, hull_of(readings, box, threads))
    cells = np.diff(readings.shadow.firm[:, -1])
    width = float(
        np.nanmean(cells) * readings.pixels_per_cell[-1] * bin_size_at_axis(scan.geometry)
    )
    if widening is not None:
        found["widened"] = widening.cause
        if widening.radius is not None:
            disc, start = Disc((0.0, 0.0), widening.radius).mask(box), -widening.start
            disc[*map(slice, start, start + grid.shape)] = True  # All that was asked for stays.
            mask = _both(mask, disc)
            if np.mean(cells == readings.cells[-1]) > 0.5:  # an interior scan
                width = max(width, 2 * widening.radius)

    solved = box if mask is None else _cropped(grid, box, mask)
    if mask is not None:
        part = map(slice, start := start_in(solved, box), start + solved.shape)
        mask = None if mask.all() else np.ascontiguousarray(mask[*part])
    if solved != grid:
        found["solved_shape"] = sides(solved.shape)
    return Region(solved, mask, width, found)


def _both(known: Mask | None, found: Mask | None) -> Mask | None:
    """Their common pixels; if there are none, what is `known` holds."""
    if known is None or found is None:
        return found if known is None else known
    common = known & found
    return common if common.any() else known


def _cropped(asked: Grid, box: Grid, mask: Mask) -> Grid:
    """`box` cut down to the mask and the empty pixel around it that its variation counts."""
    if not mask.any():
        return box
    axes = range(mask.ndim)
    used = [np.flatnonzero(mask.any(axis=tuple(set(axes) - {axis}))) for axis in axes]
    origin = start_in(box, asked)
    start = origin + np.maximum([line[0] - 1 for line in used], 0)
    stop = origin + np.minimum([line[-1] + 2 for line in used], box.shape)
    start = np.minimum(start, np.maximum(start // _CROP_STEP * _CROP_STEP, 0))
    stop = np.maximum(stop, np.minimum(-(-stop // _CROP_STEP) * _CROP_STEP, asked.shape))
    inside = (start >= 0).all() and (stop <= asked.shape).all()
    if inside and np.prod(stop - start) > (1 - _LEAST_SAVING) * asked.size:
        return asked
    return part_of(asked, start, stop)


def hull_of(readings: Readings, grid: Grid, threads: int) -> Mask | None:
    """The pixels that lie within the object's shadow in every view.

    None if the shadow bounds nothing, or if no one object can have cast it.
    """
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
        views = views[np.unique(np.linspace(0, len(views) - 1, _HULL_VIEWS).round().astype(int))]
        pixels = borders[views, axis, end, None] * readings.pixels_per_cell[axis] - 0.5
        planes += list((2 * end - 1) * (matrices[views, axis] - pixels * matrices[views, -1]))
    return np.array(planes)
