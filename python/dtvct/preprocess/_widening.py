"""How far a grid must grow to hold an object that is wider than it, or than the detector."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._geometry import cross, default_grid, has_fixed_detector, holds_a_source
from .._geometry._vectors import unit
from .._grid import Grid, corners_of, part_of, to_array, to_world, vectors_to_array
from .._scan import Scan
from .._support._checks import FloatArray, Indices, Mask
from ._shadow import LEAST_TILT, Readings, overhang, readings_of, side_levels, slab_fit

# The width of an object that covers the detector, in fields of view. The least holds the corners
# of the default grid.
_LEAST_WIDTH, _MOST_WIDTH = 1.42, 2.5
_PROOF_SHARE = 0.03  # of the views
_SLACK_CELLS = 1.5
_ROOMY_SHARE = 0.1  # of the detector: a grid that reaches this far past it was chosen to
_CROWDED = 1.3  # times the typical attenuation


class Widening(NamedTuple):
    start: Indices  # in the pixels of the asked grid
    stop: Indices
    cause: str
    radius: float | None  # about the axis, of an object that is taken to be round


def exceeds(scan: Scan, grid: Grid) -> bool:
    """Whether rays that surely pass through material miss the grid."""
    readings = readings_of(scan)
    return readings is not None and bool(_views_missing(readings, grid).mean() > _PROOF_SHARE)


def _views_missing(readings: Readings, grid: Grid) -> Mask:
    beyond = overhang(readings.shadow.firm, readings.outline(corners_of(grid))) > _SLACK_CELLS
    return np.asarray(beyond.any(axis=(1, 2)))


def widening_for(readings: Readings, grid: Grid) -> Widening | None:
    """None unless the data prove that the object exceeds the grid."""
    geometry = readings.geometry
    is_fixed = geometry.ndim == 3 and has_fixed_detector(geometry)
    is_laminography = not is_fixed and readings.elevation > LEAST_TILT
    is_flat = is_fixed or is_laminography
    off = readings.covered_sides & (readings.covered_sides.mean(axis=0) > _PROOF_SHARE)
    held, cause, radius = [corners_of(grid)], "grid too small", None
    if (missing := _views_missing(readings, grid)).mean() > _PROOF_SHARE:
        turn = 0.0 if is_flat else grid.rotation_deg
        held.append(corners_of(replace(default_grid(geometry), rotation_deg=turn)))
    # Oblique rays miss any grid that is as thin as a slab. Only a window on it misses in all views.
    layer = np.concatenate(held if missing.all() else held[:1])

    if is_flat:
        if off.any() and (is_laminography or len(held) > 1 or _is_crowded(readings, grid, off)):
            depth = np.abs(vectors_to_array(grid, readings.side_rays()[1]) * grid.spacing)
            axis = int(np.argmax(depth.mean(axis=(0, 1))))
            widest = _MOST_WIDTH
            if is_laminography:  # The plate lies across the axis, and is as thick as the grid.
                axis, heights, widest = 0, held[0][:, 2], 2 / readings.elevation + 1
                layer[:, 2] = np.clip(layer[:, 2], heights.min(), heights.max())
            held = [layer, _through_slab(readings, grid, layer, axis, widest)]
            cause = "object wider than the detector"
    else:
        along_z = _axis_along_z(readings)
        sideways = off & ~along_z[:, None]
        room = overhang(readings.outline(corners_of(grid)), readings.shadow.firm)
        tight = room < _ROOMY_SHARE * readings.cells[:, None]
        if sideways.any() and ((sideways & tight).any() or _is_crowded(readings, grid, sideways)):
            cause = "object wider than the detector"
            if (normal := _slab_axis(readings, grid, sideways)) is not None:
                held = [layer, _through_slab(readings, grid, layer, normal)]
            else:
                radius = _radius(readings, sideways)
                square = Grid([1] * grid.ndim, 2 * radius, rotation_deg=grid.rotation_deg)
                corners = corners_of(square)
                corners[:, 2:] = grid.centre[2:]
                held.append(corners)
        lengthways = off & along_z[:, None]
        if lengthways.any() and (len(held) > 1 or _is_crowded(readings, grid, lengthways)):
            cause = cause if len(held) > 1 else "object longer than the detector"
            held.append(_heights(readings, grid, np.concatenate(held), lengthways))

    places = to_array(grid, np.concatenate(held))
    before = np.ceil(-places.min(axis=0) - 1e-6)
    after = np.ceil(places.max(axis=0) - grid.shape - 1e-6)
    while before.any() or after.any():
        start, stop = -before.astype(np.intp), after.astype(np.intp) + grid.shape
        if not holds_a_source(part_of(grid, start - 1, stop + 1), geometry):
            return Widening(start, stop, cause, radius)
        before, after = np.floor(0.9 * before), np.floor(0.9 * after)
    return None


def _axis_along_z(readings: Readings) -> Mask:
    """For each axis of the detector, whether it is the one that runs along the rotation axis."""
    rises = np.abs(unit(readings.geometry.poses[:, :1:-1])[..., 2:]).sum(axis=(0, 2))
    return np.asarray((np.arange(len(rises)) == np.argmax(rises)) & (len(rises) > 1))


def _lattice(readings: Readings) -> Indices:
    """[n, axis]: some cells all over the detector, its edges and corners included."""
    ticks = [np.unique(np.linspace(0, n - 1, 17).round()) for n in readings.cells]
    return np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, len(ticks)).astype(np.intp)


def _on_sides(readings: Readings, cells: Indices, sides: Mask) -> Mask:
    """[view, n]: whether each of `cells` lies on one of the `sides` [view, axis, end]."""
    edges = np.outer(readings.cells - 1, (0, 1))
    return np.asarray(((cells[..., None] == edges) & sides[:, None]).any(axis=(2, 3)))


def _is_crowded(readings: Readings, grid: Grid, sides: Mask) -> bool:
    """Whether the rays on these sides read too much for their short paths through the grid."""
    cells = _lattice(readings)
    points, rays = readings.rays(cells + 0.5)
    points, rays = to_array(grid, points), vectors_to_array(grid, rays)
    rays = np.where(rays == 0, 1e-12 / max(grid.spacing), rays)
    faces = np.stack([-points / rays, (grid.shape - points) / rays])
    paths = np.maximum(faces.max(axis=0).min(axis=-1) - faces.min(axis=0).max(axis=-1), 0)
    means = readings.values[:, *cells.T] / (paths + max(grid.spacing))
    outer = _on_sides(readings, cells, sides)
    inner = np.where(_on_sides(readings, cells, np.ones_like(sides)), 0, means).max(axis=1)
    crowded = np.where(outer, means, 0).max(axis=1) > _CROWDED * np.median(inner)
    return bool(crowded.mean() > _PROOF_SHARE)


def _slab_axis(readings: Readings, grid: Grid, sides: Mask) -> int | None:
    """The grid's axis across a slab, if the detector's ends read like one."""
    covered = sides.reshape(len(sides), -1)
    table = side_levels(readings.values)
    levels, rays = table[covered], readings.side_rays()[1][covered]
    if len(levels) < 6:
        return None
    # These rays run too level to cross a slab that lies flat.
    normal, misfit = slab_fit(levels, rays * (1, 1, 0)[: grid.ndim])
    across = np.abs(vectors_to_array(grid, normal) * grid.spacing)
    steady = np.sum(table, axis=0, where=covered) / np.maximum(covered.sum(axis=0), 1)
    is_slab = misfit < np.sum((table - steady)[covered] ** 2) / 3
    is_square_on = across.max() > 0.9 * np.linalg.norm(across)
    return int(np.argmax(across)) if is_slab and is_square_on else None


def _through_slab(
    readings: Readings, grid: Grid, held: FloatArray, axis: int, widest: float = _MOST_WIDTH
) -> FloatArray:
    """Where the rays enter and leave the layer that `held` spans along an axis of the grid."""
    points, rays = readings.rays(_lattice(readings) + 0.5)
    points, rays = to_array(grid, points), vectors_to_array(grid, rays)
    box = to_array(grid, held)
    low, high = box.min(axis=0), box.max(axis=0)
    steep = np.abs(rays[..., axis]) > 1e-6 * np.abs(rays).max()
    points, rays = points[steep], rays[steep] / rays[steep][:, axis, None]
    ends = [points + (face[axis] - points[:, axis, None]) * rays for face in (low, high)]
    most = (widest - 1) / 2 * (high - low)
    return to_world(grid, np.clip(np.concatenate(ends), low - most, high + most))


def _radius(readings: Readings, sides: Mask) -> float:
    """That of the uniform disc whose profile falls as much from the middle to the open sides."""
    points, rays = (part[..., :2] for part in readings.side_rays())
    reach = np.abs(cross(points, rays))
    reach = (reach / np.maximum(np.linalg.norm(rays, axis=-1), 1e-12)).T
    middle = readings.values[:, *(slice(n // 4, n - n // 4) for n in readings.cells)]
    centres = np.median(middle.reshape(len(middle), -1), axis=1)
    covered = sides.reshape(len(sides), -1).T
    radius = float(np.median(reach[np.repeat(sides.any(axis=(0, 2)), 2)], axis=1).max())
    table = side_levels(readings.values).T
    for views, levels, distances in zip(covered, table, reach, strict=True):
        if views.any():
            level, centre = float(np.mean(levels[views])), float(np.mean(centres[views]))
            fall = 1 - (level / centre) ** 2 if centre > abs(level) else 0.0
            width = max(max(fall, _MOST_WIDTH**-2) ** -0.5, _LEAST_WIDTH)
            radius = max(radius, width * float(np.median(distances[views])))
    return max(radius, np.finfo(np.float32).tiny.item())


def _heights(readings: Readings, grid: Grid, held: FloatArray, sides: Mask) -> FloatArray:
    """Points over the grid's centre, as high and low as the rays on these sides get in `held`."""
    cells = _lattice(readings)
    outer = _on_sides(readings, cells, sides)
    points, rays = (part[outer] for part in readings.rays(cells + 0.5))
    nearest = np.sum((grid.centre - points) * rays, axis=1)
    reach = np.linalg.norm((held - grid.centre)[:, :2], axis=1).max()
    z = points[:, 2] + (nearest + np.array([[-reach], [reach]])) * rays[:, 2]
    return np.array([[*grid.centre[:2], height] for height in (z.min(), z.max())])
