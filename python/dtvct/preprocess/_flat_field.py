"""From detector counts to line integrals."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support._checks import FloatArray, clean_array
from .._support._notes import warn


def line_integrals(
    counts: ArrayLike, flats: ArrayLike, darks: ArrayLike | None = None
) -> tuple[FloatArray, FloatArray | None]:
    """The line integrals -log((counts - dark) / (flat - dark)), and the rays' weights.

    A ray is dead if its count or its flat is not above the dark level, or is not finite. It gets
    the value 0 and the weight 0, and a warning counts such rays. A transmission above 1 is noise
    like any other, and gives a negative value.

    Args:
        counts: Intensities, [view, bin] or [view, row, bin].
        flats: The open beam: one number, one frame, or frames [frame, ...] to be averaged.
        darks: What the detector reads with the beam off, in the same forms. By default 0.

    Returns:
        The sinogram, and weights of 0 and 1 in its shape, or None if no ray is dead.
    """
    sinogram, weights = logarithms(counts, flats, darks)
    if weights is not None:
        warn_of_dead_rays(int(np.sum(weights == 0)), weights.size)
    return sinogram, weights


def logarithms(
    counts: ArrayLike, flats: ArrayLike, darks: ArrayLike | None = None
) -> tuple[FloatArray, FloatArray | None]:
    """`line_integrals` without the warning, for a scan that is read in parts."""
    values = clean_array("counts", counts)
    if values.ndim not in (2, 3) or values.size == 0:
        raise ValueError(f"counts must be [view, bin] or [view, row, bin], not {values.shape}")
    dark = _mean_frame("darks", 0 if darks is None else darks, values)
    with np.errstate(all="ignore"):
        sinogram = values - dark
        np.log(sinogram, out=sinogram)
        np.subtract(np.log(_mean_frame("flats", flats, values) - dark), sinogram, out=sinogram)
    alive = np.isfinite(sinogram)
    if alive.all():
        return sinogram, None
    sinogram[~alive] = 0
    return sinogram, alive.astype(sinogram.dtype)


def warn_of_dead_rays(dead: int, rays: int) -> None:
    warn(
        f"{dead} of {rays} rays are dead (their count or flat is not above the dark level, "
        "or not finite) and get weight 0"
    )


def _mean_frame(name: str, frames: ArrayLike, counts: FloatArray) -> NDArray[Any]:
    values, frame_shape = clean_array(name, frames), counts.shape[1:]
    if values.shape[1:] == frame_shape and values.size > 0:
        with np.errstate(all="ignore"):
            return np.asarray(values.mean(axis=0, dtype=np.float64), counts.dtype)
    if values.shape not in ((), frame_shape):
        raise ValueError(
            f"{name} must be one number, or one or more frames of shape {frame_shape}, "
            f"but has shape {values.shape}"
        )
    return values.astype(counts.dtype)
