"""The pixels that lie within the object's shadow in every view."""

import itertools

import numpy as np
from numpy.typing import NDArray

from .._grid import Grid, corners_of, to_array, to_world, vectors_to_array
from .._support._checks import FloatArray
from ._filters import windows
from ._shadow import Readings, Shadow

_VIEWS = 24  # more would hardly tighten the hull
_MARGIN_CELLS = 1.0
_MARGIN_SHARE = 0.005  # of the shadow's width
_SLACK_CELLS = 2.0


def outline_of(readings: Readings, points: FloatArray) -> FloatArray:
    """[view, axis, first and last border]: the shadow that `points` cast."""
    cells = readings.cells(points)
    return np.stack([cells.min(axis=1), cells.max(axis=1)], axis=-1)


def overhang(outline: FloatArray, other: FloatArray) -> FloatArray:
    """How many cells each border of `outline` lies outside `other`."""
    return np.asarray((outline - other) * (-1, 1))


def runs_off(readings: Readings, outline: FloatArray) -> NDArray[np.bool_]:
    """Which borders lie on the detector's edge."""
    return np.asarray(outline == np.outer(readings.values.shape[1:], (0, 1)))


def hull_of(readings: Readings, shadow: Shadow, grid: Grid) -> NDArray[np.bool_] | None:
    """None if the shadow bounds nothing, or if no one object can have cast it."""
    normals, limits = _half_spaces(readings, shadow, grid)
    if not len(limits):
        return None
    # Each line of pixels along x meets the hull in one stretch.
    lines = np.moveaxis(np.indices(grid.shape[:-1]), 0, -1) + 0.5
    first, last = np.zeros(grid.shape[:-1]), np.full(grid.shape[:-1], float(grid.shape[-1]))
    for normal, limit in zip(normals, limits, strict=True):
        room = limit + np.abs(normal).sum() / 2 - lines @ normal[:-1]  # for any part of a pixel
        if normal[-1] < 0:
            first = np.maximum(first, room / normal[-1])
        else:
            last = np.minimum(last, room / max(normal[-1], 1e-12))
    x = np.arange(grid.shape[-1], dtype=np.float32) + 0.5
    hull = x >= first[..., None].astype(np.float32)
    np.less_equal(x, last[..., None].astype(np.float32), out=hull, where=hull)
    met = hull.any(axis=-1)
    if not met.any():
        return None

    # A part that some views miss, or a wrong geometry, leaves shadows that the hull cannot cast.
    ends = np.concatenate([np.column_stack([lines[met], end[met]]) for end in (first, last)])
    ends = ends[np.unique([np.argmax(ends @ way) for way in _directions(grid)])]
    cast = outline_of(readings, to_world(grid, ends))
    pixel = outline_of(readings, corners_of(Grid([1] * grid.ndim, grid.spacing, grid.centre)))
    slack = _SLACK_CELLS + np.ptp(pixel, axis=-1, keepdims=True) + 0.02 * np.diff(cast)
    lost = (overhang(shadow.firm, cast) > slack).any(axis=(1, 2))
    return None if lost.mean() > 0.05 else np.asarray(hull)


def _directions(grid: Grid) -> FloatArray:
    """Enough directions that the points farthest along them stand for a convex body."""
    reach = 2 if grid.ndim == 3 else 6
    steps = np.array(list(itertools.product(range(-reach, reach + 1), repeat=grid.ndim)))
    return np.asarray(steps[np.abs(steps).max(axis=1) == reach] * grid.spacing)


def _half_spaces(readings: Readings, shadow: Shadow, grid: Grid) -> tuple[FloatArray, FloatArray]:
    """Normals n and limits d, such that n . p <= d inside the object, in array coordinates."""
    size = np.array(readings.values.shape[1:])
    outwards = np.nan_to_num(shadow.faint * (-1, 1), nan=np.inf)
    if readings.is_dense:  # noise may hide a faint part in one view, but hardly in three
        outwards = windows(outwards, 3, 0, "edge").max(axis=0)
    outwards += _MARGIN_CELLS + _MARGIN_SHARE * outwards.sum(axis=-1, keepdims=True)
    borders = outwards * (-1, 1)
    usable = (borders > 0) & (borders < size[:, None])
    # What leaves the detector in some views may lie beyond clear air in the others.
    usable &= ~runs_off(readings, shadow.firm).any(axis=0)

    normals: list[FloatArray] = [np.empty((0, grid.ndim))]
    limits = [np.empty(0)]
    for axis, end in np.argwhere(usable.any(axis=0)):
        views = np.flatnonzero(usable[:, axis, end])
        views = views[np.unique(np.linspace(0, len(views) - 1, _VIEWS).round().astype(int))]
        # The border's own ray, the next one outwards, and on a panel one further along the border.
        cells = np.tile(size / 2, (len(borders), grid.ndim, 1))
        cells[views, :, axis] = borders[views, axis, end, None]
        cells[:, 1, axis] += 2 * end - 1
        cells[:, 2:, axis - 1] += 1
        points, rays = (part[views] for part in readings.rays(cells))
        points, along = to_array(grid, points), vectors_to_array(grid, rays[:, 0])
        if grid.ndim == 2:
            normal = along[:, ::-1] * (1, -1)
        else:
            normal = np.cross(along, points[:, 2] - points[:, 0])
        normal *= np.sign(np.sum(normal * (points[:, 1] - points[:, 0]), axis=1, keepdims=True))
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        normals.append(normal)
        limits.append(np.sum(normal * points[:, 0], axis=1))
    return np.concatenate(normals), np.concatenate(limits)
