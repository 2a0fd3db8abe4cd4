"""Tells the user when no image fits the data, and what is likely to be wrong.

A fit hides much of a wrong geometry, so that its misfit may be no larger than that of an ordinary
measured scan. Where lines were measured from both sides, they decide without any image.
"""

import math
import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .. import _core
from .._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam, has_fixed_detector, view_order
from .._scan import Scan
from .._support._checks import FloatArray
from ..preprocess._binning import bin_detector
from ..preprocess._middle_fan import middle_fan
from ..preprocess._opposed_rays import OpposedRays
from ..preprocess._profiles import profiles

_SAMPLED_ROWS = 16
_COARSE_BINS = 64  # over which the errors of pixels and of the prior at sharp edges cancel
# Misfits beyond the noise, as shares of the data. Measured scans reach about half of the second.
_SUSPECT, _GROSS = 0.005, 0.1
_NOISE_MULTIPLE = 3.0
_COMPARED_BINS = 128
# Another geometry must leave at most this share of the opposed rays' mismatch, and gain this much.
_MISMATCH_LEFT, _LEAST_GAIN = 0.5, 2e-4
_AGREEING = 0.05
_HARMLESS_BINS = 0.75  # of the compared bins
# Shifts explain up to 0.1 of the change on measured slices, and from 0.7 once they are shaken.
_VIEWS_FOR_JITTER, _HARMLESS_JITTER, _EXPLAINED = 8, 0.4, 0.4

_ALIGN = "--align (dtvct.preprocess.align) moves them back"
_REVERSED = "a reversed rotation (change angle_sign, or negate the angles)"
_AXIS = "a wrong rotation axis (see --center)"
_ANGLES = "wrong angles, or a wrong unit for them"
_DISTANCE = "a wrong distance or bin size"
_MOTION = "an object that moved (see --align)"
_KNOWLEDGE = "a support or an upper bound that is too tight"


def warn_of_misfit(scan: Scan, residual: FloatArray, noise: float) -> dict[str, str | int | float]:
    """The findings: `misfit`, the root mean square of `residual` over that of the data.

    `residual` is the model less the data, and `noise` the deviation of the noise on those rays.
    """
    data, weights = _sampled(scan.sinogram), scan.weights
    live = np.ones_like(data) if weights is None else _sampled(weights)
    size = float(np.sum(live * data**2))
    if size == 0:
        return {}
    residual = np.where(live > 0, _sampled(residual), 0)
    misfit = math.sqrt(np.sum(live * residual**2) / size)
    noise_share = noise * math.sqrt(live.sum() / size)
    broad = math.sqrt(_broad_squares(residual, live) / size)

    start = f"the image misses the data by {misfit:.1%}"
    if (jitter := _jitter(scan.geometry, data, residual, live)) > _HARMLESS_JITTER:
        sign = f"its views seem shifted against each other, by {jitter:.1f} bins or more"
        warnings.warn(f"{start}, and {sign}; {_ALIGN}", stacklevel=2)
    elif misfit**2 - noise_share**2 > _SUSPECT**2 and (cause := _shown_by_opposed_rays(scan)):
        message = f"{start}, and lines that were measured from both sides point to {cause}"
        warnings.warn(message, stacklevel=2)
    elif broad > _GROSS and misfit > _NOISE_MULTIPLE * noise_share:
        causes = "; ".join(_likely_causes(scan.geometry))
        warnings.warn(f"{start}, far more than their noise. Likely causes: {causes}", stacklevel=2)
    return {"misfit": misfit}


def _sampled(values: FloatArray) -> FloatArray:
    if values.ndim == 3:
        step = math.ceil(values.shape[1] / _SAMPLED_ROWS)
        values = values[:, step // 2 :: step]
    return values.astype(np.float64)


def _broad_squares(residual: FloatArray, weights: FloatArray) -> float:
    """The weighted sum of squares, with each run of bins replaced by its mean."""
    bins = residual.shape[-1]
    starts = np.arange(0, bins, math.ceil(bins / _COARSE_BINS))
    sums, totals = (np.add.reduceat(v, starts, axis=-1) for v in (weights * residual, weights))
    return float(np.sum(sums**2 / np.where(totals > 0, totals, 1)))


def _jitter(geometry: Geometry, data: FloatArray, residual: FloatArray, live: FloatArray) -> float:
    """In bins, how far the views lie from the model, as far as their neighbours do not follow.

    It is 0 unless such shifts explain a good share of how the residual changes between views.
    """
    if geometry.views < _VIEWS_FOR_JITTER:
        return 0.0
    shape, order = (geometry.views, -1, geometry.bins), view_order(geometry)
    blur = [0, 0, max(geometry.bins / _COMPARED_BINS, 1)]
    model, error, live = (
        _core.blur(x.reshape(shape)[order], blur)
        for x in (data + residual, residual, 1.0 * (live > 0))
    )
    live = 1.0 * (sliding_window_view(live, 3, axis=0).min(axis=-1) > 0.99)
    slopes = np.diff(model[1:-1], append=model[1:-1, :, -1:]) * live
    error = np.diff(error, 2, axis=0) * live / math.sqrt(6)
    pulls, sizes = (np.sum(slopes * x, axis=(1, 2)) for x in (error, slopes))
    shifts = pulls / np.where(sizes > 0, sizes, 1)
    explained = np.median(shifts * pulls / (np.sum(error**2, axis=(1, 2)) + 1e-300))
    return 1.5 * float(np.median(abs(shifts))) if explained > _EXPLAINED else 0.0


def _likely_causes(geometry: Geometry) -> list[str]:
    if geometry.parallel:  # Reversing these only mirrors the image.
        return [_AXIS, _ANGLES, _MOTION, _KNOWLEDGE]
    if geometry.ndim == 3 and has_fixed_detector(geometry):
        return ["wrong positions of the source, or a flipped detector", _MOTION, _KNOWLEDGE]
    return [_REVERSED, _AXIS, _ANGLES, _DISTANCE, _MOTION, _KNOWLEDGE]


def _shown_by_opposed_rays(scan: Scan) -> str | None:
    """The change of geometry, if any, under which the two sides agree clearly better."""
    if isinstance(scan.geometry, ConeBeam):
        scan = middle_fan(scan)
    if not isinstance(scan.geometry, FanBeam | ParallelBeam) or scan.geometry.views < 4:
        return None
    if scan.weights is not None and not scan.weights.any():
        return None
    scan, lines = profiles(bin_detector(scan, max(scan.geometry.bins // _COMPARED_BINS, 1)))
    geometry = scan.geometry
    assert isinstance(geometry, FanBeam | ParallelBeam)
    opposed = OpposedRays(geometry, lines)
    stated = (geometry.bins - 1) / 2 - geometry.detector_offset / geometry.bin_size
    if not opposed.exist or (mismatch := opposed.mismatch_at(stated)) == OpposedRays.UNCOMPARED:
        return None

    if mismatch <= _LEAST_GAIN:
        return None

    cause = None
    trials: list[tuple[OpposedRays, list[str]]] = [(opposed, [])]
    if isinstance(geometry, FanBeam):
        backwards = replace(geometry, angles_deg=-geometry.angles_deg)
        trials.append((OpposedRays(backwards, lines), [_REVERSED]))
    for rays, changes in trials:
        with suppress(ValueError):  # They agree nowhere.
            center = rays.best_center(trials=24, within_bins=0.1)
            left = rays.mismatch_at(center)
            if left < min(_MISMATCH_LEFT * mismatch, mismatch - _LEAST_GAIN, _AGREEING):
                moved = [_AXIS] if abs(center - stated) > _HARMLESS_BINS else []
                mismatch, cause = left, " and ".join(changes + moved)
    return cause or None
