"""Geometries that are given as one pose per view."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._support._checks import (
    FloatArray,
    Indices,
    check_finite,
    check_shape,
    clean_array,
    count,
    frozen_copy,
)
from ._astra import read_astra
from ._base import Geometry
from ._vectors import direction_deg, refuse_views, unit


@dataclass(frozen=True, init=False, eq=False, repr=False)
class _Posed(Geometry):
    """A view's angle is that of its ray through the origin, seen from above.

    Give `angles_deg` for poses that come from another geometry or its file: working out the angles
    and the unit directions again would change their last bits.
    """

    angles_deg: FloatArray
    poses: FloatArray
    bins: int
    parallel: bool

    def __init__(
        self, poses: ArrayLike, bins: int, parallel: bool, angles_deg: ArrayLike | None = None
    ) -> None:
        given = clean_array("poses", poses, np.float64)
        if given.ndim != 3:
            raise ValueError(f"poses must be [view, vector, axis], not of shape {given.shape}")
        ndim = 3 if isinstance(self, PoseGeometry3D) else 2
        check_shape("poses", given, (len(given), ndim + 1, ndim), "view, vector, axis")
        placed = _stacked(list(given.transpose(1, 0, 2)), parallel)
        _check_detector(placed, parallel)
        if parallel:
            placed[:, 0] = unit(placed[:, 0])
        angles = np.unwrap(direction_deg(placed[:, 0] if parallel else -placed[:, 0]), period=360)
        angles = np.round(angles, 10) + 0.0
        if angles_deg is not None:
            stated = clean_array("angles_deg", angles_deg, np.float64)
            check_shape("angles_deg", stated, angles.shape, "view")
            check_finite("angles_deg", stated)
            if np.allclose(placed, given, rtol=1e-14, atol=0):
                placed, angles = given, stated
        vars(self).update(angles_deg=frozen_copy(angles), poses=frozen_copy(placed))
        vars(self).update(bins=count("bins", bins), parallel=parallel)

    @classmethod
    def of(cls, vectors: Sequence[ArrayLike], bins: int, parallel: bool, **rows: int) -> Self:
        """From the vectors of the poses. Each is [view, axis], or one vector for all views."""
        return cls(_stacked(vectors, parallel), bins, parallel, **rows)

    def _with_views(self, chosen: Indices) -> Self:
        return replace(self, poses=self.poses[chosen], angles_deg=self.angles_deg[chosen])


@dataclass(frozen=True, init=False, eq=False, repr=False)
class PoseGeometry(_Posed):
    """One pose per view in the plane, as made by `FanBeam.from_poses`."""


@dataclass(frozen=True, init=False, eq=False, repr=False)
class PoseGeometry3D(_Posed):
    """One pose per view in space, as made by `ConeBeam.from_poses`."""

    rows: int

    def __init__(
        self,
        poses: ArrayLike,
        bins: int,
        parallel: bool,
        angles_deg: ArrayLike | None = None,
        *,
        rows: int,
    ) -> None:
        vars(self).update(rows=count("rows", rows))
        super().__init__(poses, bins, parallel, angles_deg)


def from_poses(
    poses: ArrayLike, detector: Sequence[int], parallel: bool, angles_deg: ArrayLike | None = None
) -> Geometry:
    """In the plane or in space, as the `detector` is (bins) or (rows, bins)."""
    if len(detector) == 1:
        return PoseGeometry(poses, detector[0], parallel, angles_deg)
    return PoseGeometry3D(poses, detector[1], parallel, angles_deg, rows=detector[0])


def from_astra(projection_geometry: Mapping[str, Any]) -> Geometry:
    """The geometry with the rays of an ASTRA projection geometry, one of the `_vec` types.

    In 2D, ASTRA's arrays are laid out like ours. In 3D, its sinogram is our
    `sinogram.transpose(1, 0, 2)` and its volume is our `volume[::-1, ::-1]`.
    """
    return from_poses(*read_astra(projection_geometry))


def _names(ndim: int, parallel: bool) -> list[str]:
    """What `from_poses` calls the vectors of a pose."""
    first = "directions" if parallel else "sources"
    return [first, "detector_centres", "bin_steps", "row_steps"][: ndim + 1]


def _check_detector(poses: FloatArray, parallel: bool) -> None:
    ndim = poses.shape[-1]
    names = _names(ndim, parallel)
    for name, vectors in zip(names, poses.transpose(1, 0, 2), strict=True):
        if name != "detector_centres":
            refuse_views(~vectors.any(axis=1), f"{name} is {(0,) * ndim}")
    rays = poses[:, 0] if parallel else poses[:, 1] - poses[:, 0]
    frames = np.concatenate([rays[:, None], poses[:, 2:]], axis=1)
    refuse_views(
        np.abs(np.linalg.det(frames)) <= 1e-12 * np.linalg.norm(frames, axis=2).prod(axis=1),
        f"{', '.join(names[:-1])} and {names[-1]} put the detector edge-on",
    )


def _stacked(vectors: Sequence[ArrayLike], parallel: bool) -> FloatArray:
    """New poses [view, vector, axis], which have one vector more than axes."""
    ndim = len(vectors) - 1
    named = zip(_names(ndim, parallel), vectors, strict=True)
    arrays = {name: clean_array(name, value, np.float64) for name, value in named}
    views = next((len(array) for array in arrays.values() if array.ndim == 2), 1)
    for name, array in arrays.items():
        if array.shape != (ndim,):
            check_shape(name, array, (views, ndim), ("view", "xyz"[:ndim]))
        if array.size == 0:
            raise ValueError(f"{name} must hold at least one view")
        check_finite(name, array)
    return np.stack([np.broadcast_to(array, (views, ndim)) for array in arrays.values()], axis=1)
