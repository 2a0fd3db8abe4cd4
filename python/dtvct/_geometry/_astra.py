"""To and from the vector geometries of the ASTRA toolbox, whose frame is ours."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support._checks import FloatArray, check_shape, clean_array, count, instance
from ._vectors import cross

# Each type's number of axes, and whether its rays are parallel.
_TYPES = {
    "fanflat_vec": (2, False),
    "parallel_vec": (2, True),
    "cone_vec": (3, False),
    "parallel3d_vec": (3, True),
}
Poses: TypeAlias = tuple[FloatArray, tuple[int, ...], bool]  # The arguments of `from_poses`.
_COUNTS = {2: ("DetectorCount",), 3: ("DetectorRowCount", "DetectorColCount")}


def to_astra(poses: FloatArray, parallel: bool, detector: tuple[int, ...]) -> dict[str, Any]:
    ndim, names = poses.shape[-1], {kind: name for name, kind in _TYPES.items()}
    return {
        "type": names[ndim, parallel],
        **dict(zip(_COUNTS[ndim], detector, strict=True)),
        "Vectors": poses.reshape(len(poses), -1).copy(),
    }


def read_astra(projection_geometry: Mapping[str, Any]) -> Poses:
    """The inverse of `to_astra`."""
    instance("projection_geometry", projection_geometry, Mapping)
    name = projection_geometry.get("type")
    if name not in _TYPES:
        raise ValueError(
            f"projection_geometry must be of type {', '.join(_TYPES)}, not {name!r}; "
            "astra.geom_2vec converts the others"
        )
    ndim, parallel = _TYPES[name]
    for key in (*_COUNTS[ndim], "Vectors"):
        if key not in projection_geometry:
            raise ValueError(f"projection_geometry of type {name} lacks {key!r}")
    detector = tuple(count(key, projection_geometry[key]) for key in _COUNTS[ndim])
    return read_vectors(projection_geometry["Vectors"], detector, parallel)


def read_vectors(given: ArrayLike, detector: tuple[int, ...], parallel: bool) -> Poses:
    vectors, ndim = np.atleast_2d(clean_array("Vectors", given, np.float64)), len(detector) + 1
    check_shape("Vectors", vectors, (len(vectors), (ndim + 1) * ndim), ("view", "component"))
    poses = vectors.reshape(-1, ndim + 1, ndim).copy()
    if parallel:
        # ASTRA's rays run against ours along the same lines, which would add 180 to each angle.
        poses[cross(poses[:, 2], poses[:, 0]) < 0, 0] *= -1
    return poses, detector, parallel
