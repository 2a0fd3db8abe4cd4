"""From pixels to rays and back. A pixel is (bin) or (row, bin), like the detector."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .._grid import Grid, to_world, unit_axes
from .._support._checks import FloatArray, Indices
from ._base import Geometry
from ._vectors import unit


def rays_through(geometry: Geometry, pixels: FloatArray | Indices) -> tuple[FloatArray, FloatArray]:
    """[view, n, xyz]: the point on the detector, and the direction, of the rays at `pixels`."""
    first, centres, steps = np.split(geometry.poses, [1, 2], axis=1)
    points = centres + (pixels - np.subtract(geometry.shape[1:], 1) / 2)[..., ::-1] @ steps
    return points, np.broadcast_to(
        unit(first if geometry.parallel else points - first), points.shape
    )


@lru_cache(maxsize=4)
def projection_matrices(geometry: Geometry) -> FloatArray:
    """For each view, the matrix that takes a point (xyz, 1) to its pixel (row, bin, 1) x depth."""
    first, centres, steps = np.split(geometry.poses, [1, 2], axis=1)
    start, along = (centres, first) if geometry.parallel else (first, centres - first)
    inverse = np.linalg.inv(np.concatenate([steps[:, ::-1], along], axis=1))
    matrices = np.concatenate([inverse, -start @ inverse], axis=1).swapaxes(1, 2)
    if geometry.parallel:
        matrices[:, -1] = np.eye(geometry.ndim + 1)[-1]
    matrices[:, :-1] += np.subtract(geometry.shape[1:], 1)[:, None] / 2 * matrices[:, -1:]
    return matrices


def matrices_on(geometry: Geometry, grid: Grid, corner: float = 0.0) -> FloatArray:
    """`projection_matrices` for array coordinates, less `corner`."""
    to_points = np.eye(grid.ndim + 1)
    to_points[:-1, :-1] = unit_axes(grid).T * grid.spacing
    to_points[:-1, -1] = to_world(grid, np.full(grid.ndim, corner))
    return projection_matrices(geometry) @ to_points


def shadows_of(geometry: Geometry, points: ArrayLike, behind: float = np.nan) -> FloatArray:
    """[view, n, axis]: the pixels of `points` [n, xyz]. Those behind a source have that depth."""
    matrices = projection_matrices(geometry).swapaxes(1, 2)
    parts = np.atleast_2d(points) @ matrices[:, :-1] + matrices[:, -1:]
    return np.asarray(parts[..., :-1] / np.where(parts[..., -1:] > 0, parts[..., -1:], behind))


def origin_pixel(geometry: Geometry) -> FloatArray:
    """[view, axis]: where the origin casts its shadow."""
    return shadows_of(geometry, np.zeros(geometry.ndim))[:, 0]


def nearest_point(points: FloatArray, directions: FloatArray) -> FloatArray:
    """To the lines through `points` [line, ..., xyz] along unit `directions`, in squares."""
    across = np.eye(points.shape[-1]) - directions[..., None] * directions[..., None, :]
    pulls = (across @ points[..., None]).sum(axis=0)
    return np.asarray(np.linalg.pinv(across.sum(axis=0), 1e-9) @ pulls)[..., 0]


def least_wander(geometry: Geometry, pixels: Indices, share: float) -> FloatArray:
    """How many pixels the steadiest shadow on each pixel moves, over that share of the views."""
    if not geometry.parallel and np.allclose(geometry.poses[:, 1:], geometry.poses[0, 1:]):
        return np.full(len(pixels), np.inf)  # Only what lies on a fixed detector stays.
    views = np.rint((0.5 + share * np.linspace(-0.5, 0.5, 5)) * (geometry.views - 1)).astype(int)
    points, along = rays_through(some := geometry.select(views), pixels)
    steadiest = nearest_point(points, along)
    return np.asarray(np.ptp(shadows_of(some, steadiest, 1e-9), axis=0).max(axis=-1))
