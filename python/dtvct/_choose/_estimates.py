"""What a fit tells of the object and the data."""

import math

import numpy as np

from .. import _core
from .. import _tuning as tuning
from .._geometry import bin_size_at_axis
from .._grid import Grid
from .._objective import Objective
from .._solve._scales import SHADED
from .._support._checks import FloatArray
from ..preprocess._filters import fade
from ._prior import Prior

_SAMPLED_RAYS = 500_000


def errors(prior: Prior, rays: Objective, residual: FloatArray) -> tuple[float, float]:
    """The noise that `residual` shows, and the model's error beyond that.

    The error is smooth, so it adds up along the detector where noise cancels.
    """
    typical, step = prior.scales.line_integral, residual.size // _SAMPLED_RAYS + 1
    assert rays.weights is not None
    lines, data, weights = (
        x.reshape(-1, x.shape[-1])[::step] for x in (residual, rays.sinogram, rays.weights)
    )
    counted = weights * (data > SHADED * typical)
    if not (total := counted.sum(dtype=np.float64)) or lines.shape[-1] < 3:
        return prior.noise, prior.error
    lines = lines * (weights > 0)
    bins = tuning.ERROR_BLUR * prior.scales.width / 100 / bin_size_at_axis(rays.geometry)
    smooth = np.sum(counted * _core.blur(lines, [0, bins]) ** 2, dtype=np.float64) / total
    white = np.sum(counted[:, 1:-1] * np.diff(lines, 2) ** 2, dtype=np.float64) / (6 * total)
    # The paper's DTV is for data that hold nothing but white noise, so that is no error to it.
    of_noise = min(white, prior.noise**2)
    smooth -= prior.directional * of_noise / math.sqrt(1 + 4 * math.pi * bins**2)
    return math.sqrt(white), math.sqrt(max(smooth, 0)) / typical


def sharpness(prior: Prior, image: FloatArray, grid: Grid) -> float:
    """1 if the edges that the views see best are steps, and 0 if the object is smooth."""
    axis = grid.ndim - 1 - int(np.argmin(prior.scales.unseen_deg[::-1]))
    narrow, wide = (
        np.sum(np.diff(prior.blurred(image, grid, by), axis=axis) ** 2) for by in (1, 3)
    )
    # On few pixels a step cannot be told from a slope.
    unresolved = 1 - fade(prior.scales.width / min(grid.spacing), *tuning.RESOLVED)
    return float(max(fade(narrow / wide, *tuning.SHARPNESS), unresolved)) if wide else 0.0


def moved_knee(knee: float, image: FloatArray, pace: float) -> float:
    """Towards the least value that the data leave the image under, but for a small share."""
    excess = np.count_nonzero(image > 1.001 * knee) * knee / image.sum(dtype=np.float64)
    return knee * (1 + pace * tuning.KNEE_STEP * min(float(excess) / tuning.EXCESS_SHARE - 1, 1))


def moved_hardening(
    prior: Prior, rays: Objective, residual: FloatArray, image: FloatArray
) -> float:
    """Down the slope of the objective. A curve of the line integrals suits only one material."""
    typical, data = prior.scales.line_integral, rays.sinogram
    assert rays.weights is not None
    weights = rays.weights * (data > tuning.SHORT_PATH * typical)
    if not weights.any():
        return prior.hardening

    def inner(one: FloatArray, other: FloatArray) -> float:
        return float(np.sum(weights * one * other, dtype=np.float64))

    bend = data * data / typical
    bend -= data * (inner(bend, data) / inner(data, data))
    step = tuning.LOSS_GAIN * inner(bend, residual) / (inner(bend, bend) or math.inf)
    loss = prior.hardening * typical + min(max(step, -tuning.LOSS_STEP), tuning.LOSS_STEP)
    if loss <= 0:
        return 0.0
    near = np.abs(image / mass_quantile(image, 0.5) - 1) < 0.2
    alone = max(prior.material, float(fade(image[near].sum() / image.sum(), *tuning.ONE_MATERIAL)))
    return min(loss / typical, alone * greatest_hardening(prior, data))


def greatest_hardening(prior: Prior, sinogram: FloatArray) -> float:
    return tuning.GREATEST_LOSS / max(float(sinogram.max()), prior.scales.line_integral)


def softened(measured: FloatArray, hardening: float) -> FloatArray:
    """The line integrals p that are measured as p - hardening * p^2."""
    return np.asarray(2 * measured / (1 + np.sqrt(np.maximum(1 - 4 * hardening * measured, 0.1))))


def level_of(image: FloatArray) -> float:
    """The value at a typical part of its mass."""
    return float(np.sum(np.square(image), dtype=float) / (np.sum(image, dtype=float) or 1))


def greyness(image: FloatArray, knee: float) -> float:
    """0 for an image of two values; 1/2 for one that lies halfway between them."""
    shares = np.minimum(image / knee, 1)
    return float(np.sum(shares * (1 - shares)) / max(np.sum(shares), 1))


def mass_quantile(image: FloatArray, share: float) -> float:
    """The value below which lies this share of the image's mass."""
    values = np.sort(image[image > 0])
    mass = np.cumsum(values, dtype=np.float64)
    return float(values[np.searchsorted(mass, share * mass[-1])]) if len(mass) else math.inf
