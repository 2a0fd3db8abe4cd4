"""The pixels to solve for: all that the object may fill, and few others."""

from typing import NamedTuple

import numpy as np

from .._formats._result_format import Setting
from .._geometry import pitches_at_axis
from .._grid import Grid, to_array
from .._scan import Scan
from .._support._words import sides
from ._disc import Disc
from ._hull import hull_of
from ._lines import Indices, Mask
from ._shadow import readings_of
from ._widening import misses_grid, part_of, widening_for

_CROP_STEP = 16  # pixels; neighbouring slices of a stack then mostly share one grid
_LEAST_SAVING = 0.1


class Region(NamedTuple):
    """Where to solve, in place of the grid that was asked for."""

    grid: Grid  # A box of the asked grid's lattice.
    support: Mask | None  # The pixels of `grid` that may hold material; None for all.
    width: float  # The object's typical width across the rays, as a length.
    findings: dict[str, Setting]


def region_for(
    scan: Scan, grid: Grid, *, support: Mask | None = None, widen: bool = True, threads: int = 1
) -> Region:
    """For a slice or a volume whose air is level, on the `grid` that was asked for.

    The region never reaches past a `support` on that grid, and grows past the grid only to `widen`.
    """
    readings = readings_of(scan, threads=threads)
    if readings is None or np.isnan(readings.shadow.firm).all():
        return Region(grid, support, grid.shape[-1] * grid.spacing[-1], {})

    found: dict[str, Setting] = {}
    widening = widening_for(readings, grid) if widen and support is None else None
    box = grid if widening is None else part_of(grid, widening.start, widening.stop)
    mask, cells = (
        _both(support, hull_of(readings, box, threads)),
        np.diff(readings.shadow.firm[:, -1]),
    )
    width = float(
        np.nanmean(cells) * readings.pixels_per_cell[-1] * pitches_at_axis(scan.geometry)[0]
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
        part = map(slice, start := _start_of(solved, box), start + solved.shape)
        mask = None if mask.all() else np.ascontiguousarray(mask[*part])
    if solved != grid:
        found["solved_shape"] = sides(solved.shape)
    return Region(solved, mask, width, found)


def around(window: Grid, grid: Grid, margin: float) -> Grid:
    """The part of `grid` within `margin` of `window`, with which it shares its lattice."""
    start, pixels = _start_of(window, grid), np.ceil(np.divide(margin, grid.spacing)).astype(int)
    stop = np.clip(start + window.shape + pixels, 1, grid.shape)
    return part_of(grid, np.clip(start - pixels, 0, stop - 1), stop)


def exceeds(scan: Scan, grid: Grid) -> bool:
    """Whether rays that surely pass through material miss the grid."""
    return (readings := readings_of(scan)) is not None and misses_grid(readings, grid)


def _both(known: Mask | None, found: Mask | None) -> Mask | None:
    """Their common pixels; if there are none, what is `known` holds."""
    if known is None or found is None:
        return found if known is None else known
    common = known & found
    return common if common.any() else known


def _start_of(part: Grid, grid: Grid) -> Indices:
    """The first pixel of `part` on the lattice of `grid`."""
    start = to_array(grid, np.array(part.centre)) - np.divide(part.shape, 2)
    return np.asarray(np.rint(start), np.intp)


def _cropped(asked: Grid, box: Grid, mask: Mask) -> Grid:
    """`box` cut down to the mask and the empty pixel around it that its variation counts."""
    if not mask.any():
        return box
    axes = range(mask.ndim)
    used = [np.flatnonzero(mask.any(axis=tuple(set(axes) - {axis}))) for axis in axes]
    origin = _start_of(box, asked)
    start = origin + np.maximum([line[0] - 1 for line in used], 0)
    stop = origin + np.minimum([line[-1] + 2 for line in used], box.shape)
    start = np.minimum(start, np.maximum(start // _CROP_STEP * _CROP_STEP, 0))
    stop = np.maximum(stop, np.minimum(-(-stop // _CROP_STEP) * _CROP_STEP, asked.shape))
    inside = (start >= 0).all() and (stop <= asked.shape).all()
    if inside and np.prod(stop - start) > (1 - _LEAST_SAVING) * asked.size:
        return asked
    return part_of(asked, start, stop)
