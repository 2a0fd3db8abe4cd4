"""From pixels to rays and back, and how the shadow of a small part can move between views.

A pixel is (bin) or (row, bin), like the detector. `poses` broadcast with the pixels or points.
"""

import numpy as np

from .._geometry import Geometry
from .._geometry._vectors import unit
from .._support._checks import FloatArray
from ._lines import Indices


def rays_through(
    geometry: Geometry, pixels: FloatArray | Indices, poses: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The point on the detector, and the direction, of the ray through each pixel."""
    offsets = (pixels - np.subtract(geometry.shape[1:], 1) / 2)[..., ::-1]
    points = poses[..., 1, :] + np.einsum("...i,...ij->...j", offsets, poses[..., 2:, :])
    along = poses[..., 0, :] if geometry.parallel else points - poses[..., 0, :]
    return points, np.broadcast_to(unit(along), points.shape)


def shadows_of(
    geometry: Geometry, points: FloatArray, poses: FloatArray, behind: float = 1e-9
) -> FloatArray:
    """The pixel on which each point casts its shadow. One behind the source has depth `behind`."""
    first, centres = poses[..., 0, :], poses[..., 1, :]
    start, along = (centres, first) if geometry.parallel else (first, centres - first)
    basis = np.linalg.inv(np.concatenate([along[..., None, :], poses[..., 2:, :]], axis=-2))
    parts = np.einsum("...i,...ij->...j", points - start, basis)
    offsets = parts[..., :0:-1]
    if not geometry.parallel:
        offsets = offsets / np.where(parts[..., :1] > 0, parts[..., :1], behind)
    return np.asarray(offsets + np.subtract(geometry.shape[1:], 1) / 2)


def track_ends(geometry: Geometry, rays: Indices, others: Indices) -> FloatArray:
    """[..., end, n, (row, bin)]: the stretch of the views `others` on which each ray is seen.

    `rays` are [n, (view, row, bin)], where the row of a slice is 0.
    """
    poses = geometry.poses[rays[:, 0]]
    points, along = rays_through(geometry, rays[:, 1 - geometry.ndim :], poses)
    nearest = points - along * np.sum(points * along, axis=-1, keepdims=True)
    reach = np.linalg.norm(poses[:, 2], axis=-1) * geometry.bins / 2
    if not geometry.parallel:
        reach *= np.linalg.norm(nearest - poses[:, 0], axis=-1)
        reach /= np.linalg.norm(points - poses[:, 0], axis=-1)
    ends = nearest + np.array([-1, 1])[:, None, None] * reach[:, None] * along
    pixels = shadows_of(geometry, ends, geometry.poses[others])
    return pixels if geometry.ndim == 3 else pixels * np.array([0, 1])


def least_wander(geometry: Geometry, pixels: Indices, share: float) -> FloatArray:
    """How many pixels the steadiest shadow on each pixel moves, over that share of the views."""
    poses = geometry.poses
    if not geometry.parallel and np.allclose(poses[:, 1:], poses[0, 1:]):
        return np.full(len(pixels), np.inf)  # only what lies on a fixed detector stays
    views = np.rint((0.5 + share * np.linspace(-0.5, 0.5, 5)) * (len(poses) - 1)).astype(int)
    points, along = rays_through(geometry, pixels, poses[views, None])
    across = np.eye(geometry.ndim) - along[..., None] * along[..., None, :]
    normal = across.sum(axis=0) + 1e-9 * np.eye(geometry.ndim)
    steadiest = np.linalg.solve(normal, (across @ points[..., None]).sum(axis=0))[..., 0]
    shadows = shadows_of(geometry, steadiest, poses[views, None])
    return np.asarray(np.ptp(shadows, axis=0).max(axis=-1))
