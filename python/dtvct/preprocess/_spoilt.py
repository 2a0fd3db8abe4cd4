"""Readings that say nothing of the object: spoilt views, stuck pixels and values out of range.

Arrays are [view, row, bin], with the views in the order of their angles.
"""

from dataclasses import dataclass

import numpy as np

from .._support._checks import FloatArray
from ._filters import running_median
from ._lines import Indices, Mask, Runs, mirrored

# Line integrals, set on simulated scans of 2e4 photons with a closed shutter, with blades that pass
# 0.1 to 20%, and with metal pins behind which 3 to 300 scattered photons arrive.
NO_BEAM = 1.0  # The least by which a view without a beam is darker than the usual one.

# Bad rays and lone stripes. Simulated wires, tubes and the paper's phantoms must be left alone,
# and simulated faults found, on arcs of 20 to 180 degrees with 7 to 120 views.
OUTLYING = 4.0  # Times what the neighbours show.
SPOILT_VIEW_SHARE = 0.15  # Of a view's contrast: the least by which a spoilt view is off.
STUCK_LINE_SHARE = 0.1  # If this much of a steady line is stuck, so is its part in the air.
NOISY_SHARE = 1e-3  # Of the contrast: noise beyond this never repeats itself by chance.

_FEWEST_VIEWS = 5
_JUMP_VIEWS = 16  # a sample of views shows a jump that is in all
_HUGE = 1000.0  # more than a sheet gains when it is seen edge-on
_CLIPPED_BINS = 7
_CHANCE_VIEWS = 8  # noise does not repeat itself this often


@dataclass(frozen=True)
class Levels:
    """What air reads, how much more the object does in a typical view, and the noise."""

    air: float
    contrast: float
    noise: float
    roughness: float  # the noise together with the finest detail

    @property
    def is_noisy(self) -> bool:
        return self.noise > NOISY_SHARE * self.contrast

    def least(self, noises: float, share: float) -> float:
        """The least difference that counts: so many deviations, and that share of the contrast."""
        return max(noises * self.roughness, share * self.contrast)


def spoilt_views(sample: FloatArray, turns_deg: FloatArray) -> Mask:
    """The views that show no shadow, or not that of their neighbours; always fewer than half."""
    views = len(sample)
    if views < _FEWEST_VIEWS:
        return np.zeros(views, bool)
    lines = running_median(sample.reshape(views, -1), 3)[:, 1::3].astype(np.float64)
    means = lines.mean(axis=1)
    lines -= means[:, None]  # a level alone is the air's
    spoilt = _without_shadow(lines, means)
    if 2 * spoilt.sum() >= views:
        spoilt[:] = False
    rest = np.flatnonzero(~spoilt)
    unlike = rest[_unlike_their_neighbours(lines[rest], turns_deg[rest])]
    spoilt[unlike] = 2 * (len(unlike) + spoilt.sum()) < views
    return spoilt


def _without_shadow(lines: FloatArray, means: FloatArray) -> Mask:
    """Runs of blank views or of views with no beam, of any length, that begin and end abruptly."""
    contrasts = np.abs(lines).mean(axis=1)
    usual = np.median(contrasts)
    # A plate that turns edge-on darkens too, but gradually.
    jumps, steps = np.abs(np.diff(means)), np.abs(np.diff(lines, axis=0)).mean(axis=1)
    beside = np.pad(jumps, 1, "reflect")
    breaks = (steps > usual / 2) & (jumps > OUTLYING * np.minimum(beside[:-2], beside[2:]))
    if not breaks.any():
        return np.zeros(len(lines), bool)
    dark = np.quantile(lines, 0.1, axis=1) + means > np.median(means) + max(4 * usual, NO_BEAM)
    # A narrow shadow can slip between the rays, but leaves no view blank that others fill.
    blank = (contrasts < usual / OUTLYING) & (np.median(np.median(np.abs(lines), 1)) > usual / 2)
    run = np.append(0, np.cumsum(breaks))
    return np.asarray(np.bincount(run, ~(dark | blank))[run] == 0)


def _unlike_their_neighbours(lines: FloatArray, turns_deg: FloatArray) -> Mask:
    """Up to three views in a row that are far less like the others than those are like theirs."""
    odd = np.abs(lines - running_median(lines.T, 7).T).mean(axis=1)
    gaps = np.diff(turns_deg)
    gaps = np.maximum(gaps / max(float(np.median(gaps)), 1e-9), 1)
    steps = running_median(np.abs(np.diff(lines, axis=0)).mean(axis=1) / gaps, 11) * gaps
    step = np.maximum(np.append(steps, 0), np.append(0, steps))
    step[[0, 1, -2, -1]] *= 1.5  # the median lags at the ends
    usual = running_median(np.abs(lines).mean(axis=1), 9)
    return np.asarray((odd > OUTLYING * step) & (odd > SPOILT_VIEW_SHARE * usual))


def steady_pixels(values: FloatArray, views: Indices) -> Mask:
    """[row, bin]: the pixels that read the same in all of these views."""
    steady = np.full(values.shape[1:], len(views) >= 3)
    for view in views[1:]:
        steady &= values[view] == values[views[0]]
    return steady


def stuck_pixels(values: FloatArray, views: Indices, steady: Mask, levels: Levels) -> Mask:
    """The steady pixels that break with the changing ones on both sides, in any width."""
    views = views[:: 1 + len(views) // _JUMP_VIEWS]
    stuck = _stuck_along(values, views, steady, levels)
    if len(steady) > 1:
        stuck |= _stuck_along(values.transpose(0, 2, 1), views, steady.T, levels).T
        for mask, marks in ((steady, stuck), (steady.T, stuck.T)):
            marks[mask.all(axis=1) & (marks.mean(axis=1) > STUCK_LINE_SHARE)] = True
            runs = Runs.of(mask & ~marks)  # where two gaps cross
            runs = runs.where((runs.before >= 0) & (runs.after < mask.shape[1]))
            between = marks[runs.line, runs.before] & marks[runs.line, runs.after]
            marks[...] |= runs.where(between).mask(mask.shape)
    return stuck


def _stuck_along(values: FloatArray, views: Indices, steady: Mask, levels: Levels) -> Mask:
    length = steady.shape[1]
    runs = Runs.of(steady)
    runs = runs.where(runs.widths <= length // 2)
    breaks, at_end = np.ones(len(runs.line), bool), np.zeros(len(runs.line), bool)
    for border, outwards in ((runs.before, -1), (runs.after, 1)):
        own, near, far = (
            values[views[:, None], runs.line, mirrored(border + outwards * step, length)]
            for step in (-1, 0, 1)
        )
        jump = np.abs(own.astype(np.float64) - near)
        slope = np.abs(far.astype(np.float64) - near)
        clear = np.median(jump, axis=0) > np.maximum(
            OUTLYING * np.median(slope, axis=0), levels.least(2, 0.005)
        )
        is_end = (border < 0) | (border == length)
        breaks &= is_end | clear
        at_end |= is_end
    # At the detector's end, steady air may border on a steady outline.
    first = values[views[0], runs.line, np.where(runs.before < 0, 0, runs.after - 1)]
    like_air = np.abs(first - levels.air) <= levels.least(4, 0.01)
    if levels.is_noisy and len(views) >= _CHANCE_VIEWS:
        breaks |= ~like_air
    return runs.where(breaks & ~(at_end & like_air)).mask(steady.shape)


def out_of_range(values: FloatArray, levels: Levels, top: float) -> Mask:
    """Rays far brighter than air, or far darker than `top`, the most that a typical view reads."""
    darkest = levels.air + _HUGE * max(top - levels.air, levels.contrast)
    return np.asarray((values < levels.air - levels.least(10, 0.5)) | (values > darkest))


def clipped(values: FloatArray, ceiling: float) -> Mask:
    """Wide plateaus at the highest reading, which noise would not leave flat."""
    flat = values == ceiling
    if np.count_nonzero(flat) < _CLIPPED_BINS:  # as in nearly all scans
        return np.zeros(values.shape, bool)
    runs = Runs.of(flat.reshape(-1, values.shape[-1]))
    return runs.where(runs.widths >= _CLIPPED_BINS).mask(values.shape)
