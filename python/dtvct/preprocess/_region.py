"""The pixels to solve for: all that the object may fill, and few others."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .._geometry import pitches_at_axis
from .._grid import Grid, to_array, zoom
from .._scan import Scan
from ._disc import Disc
from ._hull import hull_of
from ._shadow import Readings, Shadow, readings_of, shadow_of
from ._widening import misses_grid, part_of, widening_for

_CROP_STEP = 16  # pixels; neighbouring slices of a stack then mostly share one grid
_LEAST_SAVING = 0.1


@dataclass(frozen=True, eq=False)
class Region:
    """Where to solve, in place of the grid that was asked for.

    Attributes:
        grid: A box of the asked grid's lattice.
        support: The pixels of `grid` that may hold material; None for all.
        width: The object's typical width across the rays, as a length.
        findings: What was done, by name.
    """

    grid: Grid
    support: NDArray[np.bool_] | None
    width: float
    findings: dict[str, str | int | float] = field(default_factory=dict)


def region_for(
    scan: Scan,
    grid: Grid,
    *,
    support: NDArray[np.bool_] | None = None,
    widen: bool = True,
) -> Region:
    """The region for a scan whose air is level.

    Args:
        scan: A slice or a volume.
        grid: The grid that was asked for.
        support: What the user knows, on `grid`. The region then never reaches past it.
        widen: Whether the region may grow past `grid`.
    """
    readings = readings_of(scan)
    shadow = None if readings is None else shadow_of(readings.values, readings.is_dense)
    if readings is None or shadow is None or np.isnan(shadow.firm).all():
        return Region(grid, support, grid.shape[-1] * grid.spacing[-1])

    found: dict[str, str | int | float] = {}
    widening = widening_for(readings, shadow, grid) if widen and support is None else None
    box = grid if widening is None else part_of(grid, widening.start, widening.stop)
    mask, width = _both(support, hull_of(readings, shadow, box)), _width(readings, shadow)
    if widening is not None:
        found["widened"] = widening.cause
        if widening.radius is not None:
            asked = _moved(np.ones(grid.shape, bool), grid, box)
            mask = _both(mask, Disc((0.0, 0.0), widening.radius).mask(box) | asked)
            width = max(width, 2 * widening.radius) if _is_interior(readings, shadow) else width

    solved = box if mask is None else _cropped(grid, box, mask)
    if mask is not None:
        mask = None if mask.all() else _moved(mask, box, solved)
    if solved != grid:
        found["solved_shape"] = " x ".join(map(str, solved.shape))
    return Region(solved, mask, width, found)


def around(window: Grid, grid: Grid, margin: float) -> Grid:
    """The part of `grid` within `margin` of `window`, with which it shares its lattice."""
    start, pixels = (
        _start_of(window, grid),
        np.ceil(margin / np.array(grid.spacing)).astype(np.intp),
    )
    stop = np.clip(start + window.shape + pixels, 1, grid.shape)
    return part_of(grid, np.clip(start - pixels, 0, stop - 1), stop)


def exceeds(scan: Scan, grid: Grid) -> bool:
    """Whether rays that surely pass through material miss the grid."""
    readings = readings_of(scan)
    if readings is None:
        return False
    return misses_grid(readings, shadow_of(readings.values, readings.is_dense), grid)


def _both(
    known: NDArray[np.bool_] | None, found: NDArray[np.bool_] | None
) -> NDArray[np.bool_] | None:
    """Their common pixels; if there are none, what is `known` holds."""
    if known is None or found is None:
        return found if known is None else known
    common = known & found
    return common if common.any() else known


def _width(readings: Readings, shadow: Shadow) -> float:
    cells = float(np.nanmean(np.diff(shadow.firm[:, -1])))
    bins = cells * readings.geometry.bins / readings.values.shape[-1]
    return float(bins * pitches_at_axis(readings.geometry)[0])


def _is_interior(readings: Readings, shadow: Shadow) -> bool:
    return bool(np.mean(np.diff(shadow.firm[:, -1]) == readings.values.shape[-1]) > 0.5)


def _start_of(part: Grid, grid: Grid) -> NDArray[np.intp]:
    """The first pixel of `part` on the lattice of `grid`."""
    start = to_array(grid, np.array(part.centre)) - np.divide(part.shape, 2)
    return np.asarray(np.rint(start), np.intp)


def _cropped(asked: Grid, box: Grid, mask: NDArray[np.bool_]) -> Grid:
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


def _moved(mask: NDArray[np.bool_], source: Grid, target: Grid) -> NDArray[np.bool_]:
    return mask if source == target else zoom(mask.astype(np.float32), source, target) > 0.5
