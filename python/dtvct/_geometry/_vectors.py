"""Arithmetic on the vectors of poses."""

from typing import Any

import numpy as np

from .._grid import cos_sin
from .._support._checks import FloatArray


def cross(first: FloatArray, second: FloatArray) -> FloatArray:
    """The z component of the cross product of vectors [..., xy]."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def direction_deg(rays: FloatArray) -> FloatArray:
    """The view angle at which the middle ray runs along each of `rays` [..., xy]."""
    return np.asarray(np.degrees(np.arctan2(-rays[..., 0], rays[..., 1])))


def view_axes(angles_deg: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Unit vectors along each view's middle ray and its detector; exact at right angles."""
    cos, sin = cos_sin(angles_deg)
    return np.stack([-sin, cos], axis=1), np.stack([cos, sin], axis=1)


def unit(vectors: FloatArray) -> FloatArray:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def detector_normals(poses: FloatArray) -> FloatArray:
    """[view, axis]: a unit vector at right angles to each detector, to either side."""
    if poses.shape[-1] == 2:
        return unit(poses[:, 2, ::-1] * (-1, 1))
    return unit(np.cross(poses[:, 2], poses[:, 3]))


def refuse_views(faulty: Any, problem: str) -> None:
    if faulty.any():
        raise ValueError(f"{problem} in view {np.argmax(faulty)}")
