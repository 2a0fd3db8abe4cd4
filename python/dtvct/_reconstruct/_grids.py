"""The upright grid of an output, and the turned one that it solves on."""

import math
from dataclasses import replace

from .._geometry import (
    Geometry,
    default_grid,
    grid_turn_deg,
    has_fixed_detector,
    is_steep,
    seen_arcs,
)
from .._grid import Grid, turned_cover
from ._options import Options, Region

_HARMLESS_SKEW_DEG = 10.0


def skew_deg(geometry: Geometry, grid: Grid) -> float:
    """How far the grid's axes lie off the middle of the arc; 0 if that does no harm."""
    skew = abs((grid_turn_deg(geometry) - grid.rotation_deg + 45) % 90 - 45)
    # A steep beam misses the edges across z, and the grid has an axis along z however it turns.
    has_a_wedge = bool(seen_arcs(geometry)) and not is_steep(geometry)
    return skew if has_a_wedge and skew > _HARMLESS_SKEW_DEG else 0.0


def choose_grids(geometry: Geometry, suggested: Grid | None, options: Options) -> tuple[Grid, Grid]:
    """The upright grid and the turned one."""
    asked = geometry, options.size, options.pixel_size
    upright, turned = (default_grid(*asked, turned, suggested) for turned in (False, True))
    if options.size is not None and not (geometry.ndim == 3 and has_fixed_detector(geometry)):
        turned = turned_for(geometry, upright)
    if options.region is None:
        return upright, turned
    part = _region_of(upright, options.region)
    if not any(options.region[:2]):  # a slab, which is no wider for being turned
        centre = (*turned.centre[:2], *part.centre[2:])
        return part, replace(turned, shape=(*part.shape[:-2], *turned.shape[-2:]), centre=centre)
    return part, turned_cover(part, grid_turn_deg(geometry))


def _region_of(grid: Grid, region: Region) -> Grid:
    """The pixels of an upright grid, carried on past its ends, whose centres are in `region`."""
    if len(region) > grid.ndim:
        raise ValueError("--region has a range for z, but the scan has slices; see --rows")
    shape, centre = list(grid.shape), list(grid.centre)
    for axis, ends in enumerate(region):
        if ends is not None:
            pixel, middle = grid.spacing[-1 - axis], (shape[-1 - axis] - 1) / 2
            low, high = ((end - centre[axis]) / pixel + middle for end in ends)
            first = math.ceil(low - 1e-9)
            last = max(math.floor(high + 1e-9), first)
            shape[-1 - axis] = last - first + 1
            centre[axis] += ((first + last) / 2 - middle) * pixel
    return replace(grid, shape=tuple(shape), centre=tuple(centre))


def turned_for(geometry: Geometry, grid: Grid) -> Grid:
    """The grid to solve on: turned to the arc, and grown to hold the corners of `grid`.

    About the axis, it does not grow past the field of view, where few rays cross a pixel.
    """
    cover = turned_cover(grid, grid_turn_deg(geometry))
    size = grid.shape[-1]
    if grid.shape[-2] != size or any(grid.centre[:2]) or len(set(grid.spacing[-2:])) > 1:
        return cover
    field_of_view = default_grid(geometry, pixel_size=grid.spacing[-1]).shape[-1]
    # The same margin on each side keeps the two grids' pixels in step under a small turn.
    margin = max(min(cover.shape[-1] - size, field_of_view - size) // 2, 0)
    return replace(cover, shape=(*grid.shape[:-2], size + 2 * margin, size + 2 * margin))
