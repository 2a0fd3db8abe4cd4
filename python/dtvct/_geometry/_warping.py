"""Resampling a picture by an affine map."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._support._checks import FloatArray


def warped(picture: NDArray[Any], to_stored: ArrayLike, shape: tuple[int, ...]) -> FloatArray:
    """The picture of `shape` whose pixel [i, j] is that of `picture` at `to_stored @ (i, j, 1)`.

    It interpolates linearly. Pixels that fall outside `picture`, or next to a NaN, are NaN.
    """
    mapping, values = np.eye(3, 4), picture.astype(np.result_type(picture.dtype, np.float32))
    mapping[1:, 1:] = to_stored
    sums, shares = (
        _core.resample(np.ascontiguousarray(x[None]), mapping.tolist(), (1, *shape))[0]
        for x in (values, np.ones_like(values))
    )
    return np.asarray(sums / np.where(shares > 0.499, shares, np.nan))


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
