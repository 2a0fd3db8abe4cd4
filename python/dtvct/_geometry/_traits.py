"""What follows from a geometry's poses."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .._support._checks import FloatArray
from ._base import Geometry
from ._circular import FanBeam, ParallelBeam
from ._cone import ConeBeam
from ._vectors import detector_normals, unit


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
    steps = detector_at_axis(geometry)[:, 1:]
    rays = unit(geometry.poses[:, :1])
    across = steps - np.sum(steps * rays, axis=-1, keepdims=True) * rays
    return tuple(np.median(np.linalg.norm(across, axis=-1), axis=0).tolist())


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


def grid_turn_deg(geometry: Geometry) -> float:
    """The turn about z that lays a grid's y axis along the middle of the arc."""
    # A steep beam already runs along an axis, z. A half circle sees every edge, so a turned grid
    # would gain nothing, and resampling it upright would blur the image.
    return 0.0 if is_steep(geometry) or geometry.arc_deg >= 175 else geometry.arc_centre_deg


def has_fixed_detector(geometry: Geometry) -> bool:
    """Whether a source moves over a detector that stays, as in tomosynthesis."""
    moves = np.ptp(geometry.poses, axis=0).any(axis=1)
    return bool(not geometry.parallel and moves[0] and not moves[1:].any())


def turns_deg(geometry: Geometry) -> FloatArray:
    """Each view's angle from the middle of the arc."""
    return np.asarray((geometry.angles_deg - geometry.arc_centre_deg + 180) % 360 - 180)


def view_order(geometry: Geometry) -> NDArray[np.intp]:
    """The views from one end of the arc to the other."""
    return np.argsort(turns_deg(geometry), kind="stable")
