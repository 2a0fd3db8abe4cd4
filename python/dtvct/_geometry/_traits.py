"""What follows from a geometry's poses."""

from functools import lru_cache

import numpy as np

from .._support._checks import FloatArray, Indices
from ._angles import distinct_angles
from ._base import Geometry
from ._circular import FanBeam, ParallelBeam
from ._cone import ConeBeam
from ._vectors import detector_normals, unit

_HALF_TURN_DEG, _LEAST_WEDGE_DEG = 175.0, 20.0


def sinogram_axes(geometry: Geometry) -> tuple[str, ...]:
    return ("view", "bin") if geometry.ndim == 2 else ("view", "row", "bin")


def bin_size_at_axis(geometry: Geometry) -> float:
    """The distance between neighbouring rays at the rotation axis, in the median view."""
    return pitches_at_axis(geometry)[0]


@lru_cache(maxsize=16)  # Each round of a pilot asks for it.
def pitches_at_axis(geometry: Geometry) -> tuple[float, ...]:
    """The distance between rays at the rotation axis: from bin to bin and, in 3D, row to row."""
    # Circular scans have a closed form, free of the rounding in their poses.
    if isinstance(geometry, ParallelBeam):
        return (geometry.bin_size,)
    if isinstance(geometry, FanBeam | ConeBeam):
        shrink = geometry.source_to_origin / geometry.source_to_detector
        rows = (geometry.row_size * shrink,) if isinstance(geometry, ConeBeam) else ()
        return (geometry.bin_size * shrink, *rows)
    return tuple(np.median(np.linalg.norm(steps_across_beam(geometry), axis=-1), axis=0).tolist())


def steps_across_beam(geometry: Geometry) -> FloatArray:
    """[view, step, axis]: the steps from ray to ray at the origin, at right angles to the beam."""
    steps, rays = detector_at_axis(geometry)[:, 1:], unit(geometry.poses[:, :1])
    return np.asarray(steps - np.sum(steps * rays, axis=-1, keepdims=True) * rays)


def detector_at_axis(geometry: Geometry) -> FloatArray:
    """[view, vector, axis]: the detector's centre and steps, projected to the origin."""
    poses = geometry.poses
    first, centres, normals = poses[:, 0], poses[:, 1], detector_normals(poses)
    starts, rays = (centres, first) if geometry.parallel else (first, centres - first)
    shares = (-np.sum(starts * normals, axis=1) / np.sum(rays * normals, axis=1))[:, None]
    steps = poses[:, 2:] if geometry.parallel else poses[:, 2:] * shares[:, None]
    return np.concatenate([(starts + shares * rays)[:, None], steps], axis=1)


def is_steep(geometry: Geometry) -> bool:
    """Whether the beam runs more along z than across it, as it may in laminography."""
    return geometry.ndim == 3 and bool(np.mean(unit(geometry.poses[:, 0])[:, 2] ** 2) > 0.5)


def seen_arcs(geometry: Geometry) -> list[tuple[float, float]]:
    """The centre and length of each arc of directions, longest first; none if no wedge is missing.

    Opposite views see the same edges, so they count as one. Only the widest wedges part arcs.
    """
    doubled, gaps, _ = distinct_angles(2 * geometry.angles_deg)
    directions, gaps = doubled / 2, gaps / 2
    least = max(3 * np.quantile(gaps, 0.75, method="lower"), _LEAST_WEDGE_DEG, gaps.max() / 1.5)
    ends = np.flatnonzero(gaps > least)
    if geometry.arc_deg < _HALF_TURN_DEG and gaps[ends].sum() + geometry.arc_deg < 180.01:
        return [(geometry.arc_centre_deg, geometry.arc_deg)]
    starts = directions[(np.roll(ends, 1) + 1) % len(gaps)]
    lengths = (directions[ends] - starts) % 180
    centres = (starts + lengths / 2 + 90) % 180 - 90
    return sorted(zip(centres.tolist(), lengths.tolist(), strict=True), key=lambda arc: -arc[1])


def grid_turn_deg(geometry: Geometry) -> float:
    """The turn about z that lays a grid's y axis along the middle of the longest arc."""
    # A steep beam already runs along an axis, z. Where every edge is seen, a turned grid would gain
    # nothing, and resampling it upright would blur the image.
    arcs = [] if is_steep(geometry) else seen_arcs(geometry)
    return arcs[0][0] if arcs else 0.0


def has_fixed_detector(geometry: Geometry) -> bool:
    """Whether a source moves over a detector that stays, as in tomosynthesis."""
    moves = np.ptp(geometry.poses, axis=0).any(axis=1)
    return bool(not geometry.parallel and moves[0] and not moves[1:].any())


def turns_deg(geometry: Geometry) -> FloatArray:
    """Each view's angle from the middle of the arc."""
    return np.asarray((geometry.angles_deg - geometry.arc_centre_deg + 180) % 360 - 180)


def spread_views(geometry: Geometry, most: int) -> Indices:
    """At most so many, from one end of the arc to the other."""
    places = np.linspace(0, geometry.views - 1, min(geometry.views, most))
    return view_order(geometry)[places.round().astype(np.intp)]


def view_order(geometry: Geometry) -> Indices:
    """The views from one end of the arc to the other."""
    return np.argsort(turns_deg(geometry), kind="stable")
