"""The rotation axis from less than half a turn of parallel rays, and how far off it may be.

Any point of the object follows a sinusoid about the axis. A short arc shows the middle of that
sinusoid only by its curvature, so a slight, smooth error in the point's track moves the axis far
and leaves no residual. Each track is therefore judged also by something that must stay constant:
the centre of mass by the mass, and the middle of a round shadow by its width.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support._checks import FloatArray, Indices
from ._lines import running_median
from ._noise import residual_noise
from ._shadow import Readings, air_at_sides, sides_of

_SHADOW_SHARE = 0.05  # of the highest line integral
_EDGE_SHARES = (0.03, 0.06, 0.12, 0.24)
_MEDIAN_BINS = 5
# Scatter and beam hardening flatten the highest line integrals; these shares are given back.
_BENDS = (0.0, 0.05, -0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.55, 0.7, 1.0, 1.4)
_PLAUSIBLE = 1.3  # times the least error
_DEVIATIONS = 2.5  # in a margin
_CAUTION = 1.5  # for flaws that leave no trace; measured scans need it
_MASS_LEVER = 0.5  # where stray mass lies, in deviations of the profile from its centre
_WIDTH_LEVER = 0.7
_MEDIAN_TO_DEVIATION = 2.5  # of white noise, from what its running median takes away


class Axis(NamedTuple):
    """The bin onto which the axis projects, give or take `margin` bins."""

    bin: float
    margin: float


def axis_of_short_arc(readings: Readings) -> Axis:
    geometry, sinusoid = readings.geometry, _Sinusoid(np.radians(readings.turns_deg))
    values = readings.values - air_at_sides(readings.values)[:, None]
    smooth = running_median(values, _MEDIAN_BINS)
    highest = float(smooth.max())
    shadow = smooth > _SHADOW_SHARE * highest
    ends = sides_of(smooth, 1 / 64)
    covered = np.min(ends, axis=2) > _SHADOW_SHARE * highest
    if highest <= 0 or not shadow.any(axis=1).all() or covered.any():
        raise ValueError(
            f"cannot find the rotation axis from {geometry.arc_deg:g} degrees: that takes the "
            "whole object in every view, or else views over 180"
        )
    slope = float(np.diff(np.median(ends, axis=(1, 2, 3)))[0]) / geometry.bins
    ramp = slope * (np.arange(geometry.bins) - (geometry.bins - 1) / 2)
    values, smooth = (values - ramp) / highest, (smooth - ramp) / highest
    # Leave out the air far from the object: its noise would pull hard on the centre of mass.
    first, last = np.flatnonzero(shadow.any(axis=0))[[0, -1]]
    near = max(geometry.bins // 32, 2)
    bins = np.arange(max(first - near, 0), min(last + near + 1, geometry.bins))
    # Whatever is the same in every view pulls the centre of mass without bending its track.
    stripes = np.median(values - smooth, axis=0)
    versions = (values - stripes)[:, bins], smooth[:, bins]
    by_mass = _consensus([a for lines in versions for a in _axes_by_mass(sinusoid, lines, bins)])
    pull = _background_pull(smooth, slope / highest, stripes, bins)
    by_mass = Axis(by_mass.bin, math.hypot(by_mass.margin, pull))
    by_edges = [_axis_by_edges(sinusoid, smooth, share) for share in _EDGE_SHARES]
    axis = _combined(by_mass, _consensus(by_edges))
    if not (0 <= axis.bin <= geometry.bins - 1 and np.isfinite(axis.margin)):
        raise ValueError(f"cannot find the rotation axis from only {geometry.arc_deg:g} degrees")
    return Axis(axis.bin, _CAUTION * axis.margin)


class _Sinusoid:
    def __init__(self, radians: FloatArray) -> None:
        self._design = np.stack([np.ones_like(radians), np.cos(radians), np.sin(radians)], axis=1)
        self._inverse = np.linalg.pinv(self._design)

    def middle(self, track: FloatArray, doubt: FloatArray) -> Axis:
        """`track` may be wrong by as much as `doubt` varies, in any shape. Both are in bins."""
        gain, views = float(np.linalg.norm(self._inverse[0])), len(track)
        residuals = track - self._design @ (self._inverse @ track)
        scatter = residual_noise(residuals) * np.sqrt(views / (views - 3))
        # What changes from one view to the next is noise, and has been counted in the scatter.
        steady = max(doubt.var() - np.mean(np.diff(doubt) ** 2) / 2, 0)
        error = gain * np.sqrt(scatter**2 + views * steady)
        return Axis(float(self._inverse[0] @ track), float(_DEVIATIONS * error))


def _axes_by_mass(sinusoid: _Sinusoid, lines: FloatArray, bins: Indices) -> list[Axis]:
    """One for each bend that leaves every view some mass."""
    middle = bins.mean()
    powers = (bins - middle)[:, None] ** np.arange(3)
    plain, squared = lines @ powers, np.maximum(lines, 0) ** 2 @ powers
    axes = []
    for bend in _BENDS:
        mass, first, second = (plain + bend * squared).T
        if mass.min() > 0:
            track = first / mass
            spread = np.sqrt(max(np.mean(second / mass - track**2), 0))
            axes.append(sinusoid.middle(middle + track, _MASS_LEVER * spread * mass / mass.mean()))
    return axes


def _background_pull(lines: FloatArray, slope: float, stripes: FloatArray, bins: Indices) -> float:
    """How far what is left of the air's slope and of the stripes may move a centre of mass."""
    mass = abs(float(lines[:, bins].sum(axis=1).mean()))
    levers = float(np.sum((bins - bins.mean()) ** 2))
    stripe = _MEDIAN_TO_DEVIATION * float(np.median(np.abs(stripes)))
    return _DEVIATIONS * math.hypot(slope * levers / 2, stripe * math.sqrt(levers)) / mass


def _axis_by_edges(sinusoid: _Sinusoid, lines: FloatArray, share: float) -> Axis:
    """From the middle of the shadow, whose edges are where the lines first pass `share`."""
    views, depths = np.arange(len(lines)), []
    for side in (lines, lines[:, ::-1]):
        inner = np.argmax(side > share, axis=1)
        if not inner.all():
            return Axis(0.0, np.inf)
        high, low = side[views, inner], side[views, inner - 1]
        depths.append(inner - (high - share) / (high - low))
    left, right = depths[0], lines.shape[1] - 1 - depths[1]
    return sinusoid.middle((left + right) / 2, _WIDTH_LEVER * (right - left))


def _consensus(axes: list[Axis]) -> Axis:
    """The best of several readings of one track, widened to cover those about as good."""
    best = min(axes, key=lambda axis: axis.margin, default=Axis(0.0, np.inf))
    rivals = [abs(axis.bin - best.bin) for axis in axes if axis.margin <= _PLAUSIBLE * best.margin]
    return Axis(best.bin, float(np.hypot(best.margin, max(rivals, default=0))))


def _combined(one: Axis, other: Axis) -> Axis:
    """The weighted mean of independent estimates, less sure if they disagree."""
    better, worse = sorted((one, other), key=lambda axis: axis.margin)
    if not 0 < worse.margin < np.inf:
        return better
    both, gap = float(np.hypot(better.margin, worse.margin)), worse.bin - better.bin
    margin = better.margin * worse.margin / both * max(_DEVIATIONS * abs(gap) / both, 1)
    return Axis(better.bin + gap * (better.margin / both) ** 2, margin)
