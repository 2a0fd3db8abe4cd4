"""Geometries and grids together: poses in a grid, and the grid that a geometry suggests."""

import itertools
import math
from typing import Any

import numpy as np

from .._grid import Grid, to_array, turned_cover, vectors_to_array
from .._support._checks import count, instance, positive
from ._base import Geometry
from ._traits import (
    bin_size_at_axis,
    detector_at_axis,
    grid_turn_deg,
    has_fixed_detector,
    pitches_at_axis,
    steps_across_beam,
)
from ._vectors import cross, detector_normals, refuse_views

# The least thickness of a volume on a fixed detector, as a share of the detector's longer side.
_LEAST_THICKNESS = 0.25
# A detector shifted by less than this share of its width counts as centred, so that a small error
# in the axis does not change the size of the image.
_MISALIGNMENT = 0.1


def check_grid(name: str, grid: Grid, geometry: Geometry) -> None:
    instance("geometry", geometry, Geometry)
    if instance(name, grid, Grid).ndim != geometry.ndim:
        raise ValueError(f"{name} is {grid.ndim}D but geometry is {geometry.ndim}D")


def poses_in_grid(geometry: Geometry, grid: Grid) -> np.ndarray[Any, np.dtype[np.float64]]:
    """The poses [view, vector, array axis] in the array coordinates that the core works in."""
    check_grid("grid", grid, geometry)
    world = geometry.poses
    poses = vectors_to_array(grid, world)
    poses[:, 1] = to_array(grid, world[:, 1])
    if not geometry.parallel:
        poses[:, 0] = sources = to_array(grid, world[:, 0])
        extent = " x ".join(f"{length:g}" for length in np.multiply(grid.shape, grid.spacing))
        refuse_views(
            np.all((sources > 0) & (sources < grid.shape), axis=1),
            f"grid measures {extent}, too much for source_to_origin: the source is inside the grid",
        )
    return np.ascontiguousarray(poses, np.float64)


def default_grid(
    geometry: Geometry,
    size: int | None = None,
    pixel_size: float | None = None,
    turned: bool = False,
    suggested: Grid | None = None,
) -> Grid:
    """A grid of `size` pixels square about the axis, upright or `turned` to the middle of the arc.

    Unless given, the pixel is a bin as seen at the axis, and the grid is as wide as the detector
    is there, or out to the farther end of one that is shifted by over a tenth of its width; but it
    stops short of the source. A volume is as high as the detector is at the axis. In tomosynthesis
    it rests on the detector instead. A scan's `suggested` grid goes before all of this, unless
    `size` or `pixel_size` is given.
    """
    instance("geometry", geometry, Geometry)
    size = None if size is None else count("size", size)
    pixel_size = None if pixel_size is None else positive("pixel_size", pixel_size)
    rotation_deg = grid_turn_deg(geometry) if turned else 0.0
    if suggested is not None and size is None and pixel_size is None:
        return turned_cover(suggested, rotation_deg)
    if geometry.ndim == 3 and has_fixed_detector(geometry):
        return turned_cover(_volume_on_detector(geometry, size, pixel_size), rotation_deg)

    pixel = pixel_size or bin_size_at_axis(geometry)
    size = size or _pixels_across(geometry, pixel)
    if geometry.ndim == 2:
        return Grid((size, size), pixel, rotation_deg=rotation_deg)
    heights = detector_at_axis(geometry)[..., 2]
    # A detector that lies level has no height, but the slanting beam that it catches has.
    rises = np.maximum(np.abs(heights[:, 1:]), np.abs(steps_across_beam(geometry)[..., 2]))
    reach = (rises * geometry.shape[:0:-1]).max(axis=1) / 2
    low, high = (heights[:, 0] - reach).min(), (heights[:, 0] + reach).max()
    thickness = pixel_size or pitches_at_axis(geometry)[1]
    return Grid(
        (_pixels_in(high - low, thickness), size, size),
        (thickness, pixel, pixel),
        (0.0, 0.0, round((low + high) / 2 / thickness, 9) * thickness + 0.0),
        rotation_deg,
    )


def _pixels_across(geometry: Geometry, pixel: float) -> int:
    # The detector's side that lies more nearly level spans the field, unless the other reaches
    # further in some view, as under an axis that is not z.
    steps = geometry.poses[:, 2:]
    levelness = np.linalg.norm(steps[..., :2], axis=-1) / np.linalg.norm(steps, axis=-1)
    side = int(np.argmax(levelness.mean(axis=0)))
    first, centres = geometry.poses[:, 0, :2], geometry.poses[:, 1, :2]
    pitches = np.abs(cross(steps[:, side], first))
    offsets = np.abs(cross(centres, first)) / np.where(pitches > 0, pitches, np.inf)
    bins, offset = geometry.shape[-1 - side], int(np.median(offsets) + 1e-9)
    if offset > _MISALIGNMENT * bins:
        bins += 2 * offset
    spans = levelness.max(axis=0) * geometry.shape[:0:-1]
    spans[side] = bins
    size = _pixels_in(max(spans * pitches_at_axis(geometry)), pixel)
    if geometry.parallel:
        return size
    nearest = np.linalg.norm(geometry.poses[:, 0], axis=1).min()
    return min(size, max(int(np.sqrt(2) * nearest / pixel), 1))


def _volume_on_detector(geometry: Geometry, size: int | None, pixel_size: float | None) -> Grid:
    """A box on a fixed detector, with the origin halfway up unless that leaves it very thin."""
    poses = geometry.poses
    centre, steps, up = poses[0, 1], poses[0, 2:], detector_normals(poses)[0]
    up = up * np.sign((poses[0, 0] - centre) @ up)
    sides = steps * np.array(geometry.shape[:0:-1])[:, None]
    origin, source = max(-centre @ up, 0), ((poses[:, 0] - centre) @ up).min()
    thickness = max(2 * origin, _LEAST_THICKNESS * np.linalg.norm(sides, axis=1).max())
    thickness = min(thickness, (min(origin, source) + source) / 2)
    pixel = pixel_size or float(np.linalg.norm(steps, axis=1).min())
    thickness = _pixels_in(thickness, pixel) * pixel
    signs = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
    extent = np.ptp(signs @ np.vstack([sides, thickness * up]), axis=0)
    nx, ny, nz = (_pixels_in(length, pixel) for length in extent)
    return Grid((nz, ny, size or nx), pixel, tuple(centre + thickness / 2 * up))


def _pixels_in(length: float, pixel: float) -> int:
    return max(math.ceil(length / pixel * (1 - 1e-9)), 1)


def holds_a_source(grid: Grid, geometry: Geometry) -> bool:
    sources = to_array(grid, geometry.poses[:, 0])
    inside = ((sources >= 0) & (sources <= grid.shape)).all(axis=1)
    return not geometry.parallel and bool(inside.any())
