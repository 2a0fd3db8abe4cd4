"""The rows, grids and memory of an image, worked out before its projections are read."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._geometry import (
    ConeBeam,
    Geometry,
    default_grid,
    grid_turn_deg,
    has_fixed_detector,
    is_steep,
    seen_arcs,
    shadows_of,
)
from .._grid import Grid, corners_of, turned_cover
from .._solve import solve_bytes
from .._solvers import Accelerated
from ..io._selection import READING_BYTES, chosen_rows
from ..io._source import Source
from ._options import Options, Region

# The scan with its weights lies beside a solve. The output is resampled once that has let go.
_SCAN_SINOGRAMS, _OUTPUT_VOLUMES = 2, 3
# FDK holds less than the steps that prepare its scan.
_FDK_SINOGRAMS = 6
_HARMLESS_SKEW_DEG = 10.0


class Layout(NamedTuple):
    """The detector's rows that are read, and the grids."""

    rows: slice
    upright: Grid  # Of an output file.
    window: Grid  # Of a result.
    grid: Grid  # That is solved for, unless the solve chooses its own region.


def lay_out(source: Source, options: Options) -> Layout:
    rows = chosen_rows(source, options.rows)
    geometry = source.geometry_of(rows, options.bin)
    upright, turned = choose_grids(geometry, source.grid, options)
    if geometry.ndim == 2:
        return Layout(rows, upright, turned, turned)
    slab = options.region is not None and any(options.region[2:])
    if slab:
        if (seeing := rows_that_see(geometry, upright, rows, options.bin)) is None:
            raise ValueError("--region lies outside every view")
        rows = seeing
        geometry = source.geometry_of(rows, options.bin)
    # Along the axis the object goes on, and every ray must be explained from end to end.
    circular, cut = isinstance(geometry, ConeBeam), slab or options.rows is not None
    level = circular or has_fixed_detector(geometry) or (options.coupled and geometry.parallel)
    grows = (circular and source.grid is None) or (cut and level)
    return Layout(rows, upright, turned, as_high_as_the_rays(turned, geometry) if grows else turned)


def bytes_needed(source: Source, layout: Layout, options: Options) -> float:
    """The most that a slice, a volume or a slab holds, from its rays to its output."""
    rows, upright, _, turned = layout
    geometry = source.geometry_of(rows, options.bin)
    if geometry.ndim == 2:
        # As much again for the rows that were read, the projector and the output.
        return 2 * solve_bytes(turned, geometry, options.dtype.itemsize)
    rays = math.prod(geometry.shape)
    itemsize, reading = options.dtype.itemsize, min(READING_BYTES, 32 * rays * options.bin**2)
    need = (_OUTPUT_VOLUMES * upright.size + _FDK_SINOGRAMS * rays) * itemsize + reading
    if options.method == "fbp":
        return float(need)
    is_plain = options.data_term in (None, "l2") and options.solver in (None, Accelerated())
    solve = solve_bytes(turned, geometry, itemsize, is_default=options.chooses_bounds and is_plain)
    return float(max(need, solve + _SCAN_SINOGRAMS * rays * itemsize))


def rows_that_see(binned: Geometry, grid: Grid, rows: slice, binning: int) -> slice | None:
    """Those of the file's `rows` on which `grid` casts its shadow, in whole runs of `binning`."""
    shadow = shadows_of(binned, corners_of(grid))[..., 0]
    if np.isnan(shadow).any():
        return rows
    # FDK interpolates, and filters along level lines, which cross the rows of a rolled panel.
    margin = 1.0
    if isinstance(binned, ConeBeam):
        rise = binned.bins * binned.bin_size * math.tan(math.radians(binned.roll_deg))
        margin += abs(rise) / binned.row_size
    first = max(math.floor(shadow.min() - margin), 0)
    stop = min(math.ceil(shadow.max() + margin) + 1, binned.shape[1])
    if first >= stop:
        return None
    kept = range(rows.start, rows.stop, rows.step)[first * binning : stop * binning]
    return slice(kept.start, kept.stop, kept.step)


def as_high_as_the_rays(grid: Grid, geometry: Geometry) -> Grid:
    """`grid` with as many slices added as keep every ray from leaving by its top or bottom."""
    poses, parallel = geometry.poses, geometry.parallel
    sources, towards = (
        poses[:, 1::-1].swapaxes(0, 1) if parallel else (poses[:, 0], poses[:, 1] - poses[:, 0])
    )
    normals = np.cross(poses[:, 2], poses[:, 3])
    depths = np.einsum("vcx,vx->vc", corners_of(grid) - sources[:, None], normals)
    depths /= np.sum(towards * normals, axis=1, keepdims=True)
    depths = depths if parallel else np.maximum(depths, 0)
    reach = np.abs(poses[:, 2:, 2]) @ (np.array(geometry.shape[:0:-1]) - 1) / 2
    spread = reach[:, None] * (1 if parallel else depths)
    heights = [sources[:, 2:] + depths * towards[:, 2:] + side * spread for side in (-1, 1)]
    thickness, middle = grid.spacing[0], grid.centre[2]
    below, above = (
        max(math.ceil(distance / thickness - grid.shape[0] / 2), 0)
        for distance in (middle - np.min(heights), np.max(heights) - middle)
    )
    return replace(
        grid,
        shape=(grid.shape[0] + below + above, *grid.shape[1:]),
        centre=(*grid.centre[:2], middle + (above - below) * thickness / 2),
    )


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
