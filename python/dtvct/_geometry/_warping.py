"""Resampling a picture by an affine map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._support._checks import FloatArray


def mapped_planes(
    planes: FloatArray, to_stored: ArrayLike, shape: Sequence[int], threads: int = 1
) -> FloatArray:
    """Pictures of `shape`, whose pixel [i, j] is that of `planes` at `to_stored @ (i, j, 1)`.

    It interpolates linearly, and gives 0 outside them.
    """
    mapping, stack = np.eye(3, 4), np.ascontiguousarray(planes).reshape(-1, *planes.shape[-2:])
    mapping[1:, 1:] = to_stored
    moved = _core.resample(stack, mapping.tolist(), (len(stack), *shape), threads)
    return moved.reshape(*planes.shape[:-2], *shape)


def warped(picture: NDArray[Any], to_stored: ArrayLike, shape: Sequence[int]) -> FloatArray:
    """As `mapped_planes`, but pixels that fall outside `picture`, or next to a NaN, are NaN."""
    values = picture.astype(np.result_type(picture.dtype, np.float32))
    sums, shares = mapped_planes(np.stack([values, np.ones_like(values)]), to_stored, shape)
    return np.asarray(sums / np.where(shares > 0.499, shares, np.nan))


def between_panels(
    stored_pose: FloatArray, pose: FloatArray, stored: Sequence[int], shape: Sequence[int]
) -> FloatArray:
    """`to_stored` from a panel to another in its plane and about its middle, with these shapes."""
    matrix = np.linalg.pinv(stored_pose[:1:-1].T) @ pose[:1:-1].T
    old_middle, middle = (np.subtract(sides, 1) / 2 for sides in (stored, shape))
    return np.column_stack([matrix, old_middle - matrix @ middle])


def band_for(
    to_stored: FloatArray, rows: range, bins: int, stored: int
) -> tuple[slice, FloatArray]:
    """Those of the `stored` rows that some `rows` need, and the maps [..., 2, 3] between them."""
    maps = to_stored @ [[rows.step, 0, rows.start], [0, 1, 0], [0, 0, 1]]
    corners = np.array([(i, j, 1) for i in (0, len(rows) - 1) for j in (0, bins - 1)]).T
    reach = np.clip(maps[..., 0, :] @ corners, 0, stored - 1)
    maps[..., 0, 2] -= (start := int(reach.min()))
    return slice(start, min(int(reach.max()) + 2, stored), 1), maps


def about_middles(
    matrices: ArrayLike, shifts: ArrayLike, stored: tuple[int, ...], shape: tuple[int, ...]
) -> FloatArray:
    """`to_stored` [..., 2, 3] for moving each point p, from the middle, to `matrix @ p + shift`.

    Points are (bin, row), and the pictures have the shapes `stored` before and `shape` after.
    """
    inverse = np.linalg.inv(np.asarray(matrices, np.float64))[..., ::-1, ::-1]
    moved = np.subtract(shape, 1) / 2 + np.asarray(shifts)[..., ::-1]
    starts = np.subtract(stored, 1)[:, None] / 2 - inverse @ moved[..., None]
    return np.concatenate([np.broadcast_to(inverse, (*starts.shape[:-1], 2)), starts], axis=-1)
