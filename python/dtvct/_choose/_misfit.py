"""Tells the user when no image fits the data, and what is likely to be wrong.

A fit hides much of a wrong geometry, so that its misfit may be no larger than that of an ordinary
measured scan. Where lines were measured from both sides, they decide without any image.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._formats._result_format import Found
from .._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam, has_fixed_detector
from .._objective import Objective
from .._scan import Scan, scan_of
from .._solve import misfit, sampled_rays, squares
from .._support._checks import FloatArray
from .._support._notes import warn
from ..preprocess._axis import OpposedRays
from ..preprocess._binning import bin_detector
from ..preprocess._panel import middle_fan
from ..preprocess._shadow import profiles_of

_COARSE_BINS = 64  # over which the errors of pixels and of the prior at sharp edges cancel
# Misfits beyond the noise, as shares of the data. Measured scans reach about half of the second.
_SUSPECT, _GROSS = 0.005, 0.1
_NOISE_MULTIPLE = 3.0
_COMPARED_BINS = 128
# Another geometry must leave at most this share of the opposed rays' mismatch, and gain this much.
_MISMATCH_LEFT, _LEAST_GAIN = 0.5, 2e-4
_AGREEING = 0.05
_HARMLESS_BINS = 0.75  # of the compared bins

_REVERSED = "a reversed rotation (change angle_sign, or negate the angles)"
_AXIS = "a wrong rotation axis (see --center)"
_ANGLES = "wrong angles, or a wrong unit for them"
_DISTANCE = "a wrong distance or bin size"
_MOTION = "an object that moved (see --align)"
_KNOWLEDGE = "a support or an upper bound that is too tight"


def warn_of_misfit(data: Objective, residual: FloatArray, noise: float) -> Found:
    """It gives the finding "misfit". `noise` is the deviation of the noise on the rays."""
    share = misfit(data, residual)
    rays, misses, live = sampled_rays(data, residual)
    if (size := squares(rays, live)) == 0:
        return {}
    noise_share = noise * math.sqrt(live.sum(dtype=float) / size)
    start, is_suspect = (
        f"the image misses the data by {share:.1%}",
        share > math.hypot(noise_share, _SUSPECT),
    )
    if is_suspect and (cause := _shown_by_opposed_rays(scan_of(data))):
        warn(f"{start}, and lines that were measured from both sides point to {cause}")
    elif (
        share > max(_GROSS, _NOISE_MULTIPLE * noise_share)
        and _broad(misses, live) > _GROSS**2 * size
    ):
        causes = "; ".join(_likely_causes(data.geometry))
        warn(f"{start}, far more than their noise. Likely causes: {causes}")
    return {"misfit": share}


def _broad(residual: FloatArray, weights: FloatArray) -> float:
    """The weighted sum of squares, with each run of bins replaced by its mean."""
    starts = np.arange(0, bins := residual.shape[-1], math.ceil(bins / _COARSE_BINS))
    sums, totals = (np.add.reduceat(x, starts, -1, float) for x in (weights * residual, weights))
    return float(np.sum(sums**2 / np.where(totals > 0, totals, 1)))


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
    readings = profiles_of(
        bin_detector(scan, max(scan.geometry.bins // _COMPARED_BINS, 1), threads=1)
    )
    geometry, lines = readings.geometry, readings.values
    assert isinstance(geometry, FanBeam | ParallelBeam)
    opposed = OpposedRays(geometry, lines)
    stated = (geometry.bins - 1) / 2 - geometry.detector_offset / geometry.bin_size
    mismatch = opposed.mismatch_at(stated) if opposed.exist else OpposedRays.UNCOMPARED
    if mismatch <= _LEAST_GAIN or mismatch == OpposedRays.UNCOMPARED:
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
