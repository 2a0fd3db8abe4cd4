"""Readings that repeat themselves, as no measured ones do: stuck pixels, gaps, padding, clipping.

Arrays are [view, row, bin].
"""

import numpy as np

from .._support._checks import FloatArray, Mask
from ._lines import Runs, mirrored
from ._noise import Levels
from ._shade import OUTLYING

_CHANCE = 7  # Noise does not repeat itself so often.
_STUCK_LINE_SHARE = 0.1  # If this much of a steady line is stuck, so is its part in the air.


def stuck_pixels(values: FloatArray, steady: Mask, levels: Levels) -> Mask:
    """[row, bin]: the `steady` pixels that break with the changing ones on both sides."""
    stuck, is_panel = np.zeros_like(steady), len(steady) > 1
    ways = [(values, steady, stuck), (values.swapaxes(1, 2), steady.T, stuck.T)]
    for lines, mask, marks in ways[: 1 + is_panel]:
        runs = Runs.of(mask)
        breaks, at_end, like_air = _borders(lines, runs, levels)
        breaks |= ~like_air & (levels.is_noisy and len(values) > _CHANCE)
        # At the detector's end, steady air may border on a steady outline.
        breaks &= ~(at_end & like_air) & (runs.widths <= mask.shape[1] // 2)
        marks |= runs.where(breaks).mask(mask.shape)
    for _, mask, marks in ways if is_panel else ():
        marks[mask.all(axis=1) & (marks.mean(axis=1) > _STUCK_LINE_SHARE)] = True
    return stuck


def plateaus(values: FloatArray, levels: Levels, top: float) -> Mask:
    """Runs of one value in noisy views: clipped at the `top`, or padding at the detector's ends."""
    lines = values.reshape(1, -1, values.shape[-1])
    ends = lines[..., [0, -1]] == lines[..., [_CHANCE - 1, -_CHANCE]]
    some = np.flatnonzero(ends.any(axis=2) | (lines.max(axis=2) >= top))  # few, in most scans
    runs = Runs.of(np.diff(lines[0, some]) == 0)
    runs = Runs(some[runs.line], runs.before, runs.after + 1).where(runs.widths + 1 >= _CHANCE)
    if not len(runs.line):
        return np.zeros(values.shape, bool)
    breaks, at_end, like_air = _borders(lines, runs, levels)
    # Zeros are air that was masked, unless they cut the object off wherever they meet it.
    partial = at_end & like_air & (runs.widths < lines.shape[2])
    padding = (at_end & ~like_air) | (partial & (np.sum(breaks[partial]) > 0.8 * partial.sum()))
    return runs.where(padding | (lines[0, runs.line, runs.after - 1] == top)).mask(values.shape)


def _borders(values: FloatArray, runs: Runs, levels: Levels) -> tuple[Mask, Mask, Mask]:
    """Whether each run breaks with both its neighbours, ends a line, and reads like air."""
    length, borders = values.shape[2], np.array([runs.before, runs.after])
    own, near, far = (
        values[:, runs.line, mirrored(borders + step * np.array([[-1], [1]]), length)]
        for step in (-1, 0, 1)
    )
    jump, slope = (np.median(np.abs(x - near), axis=0) for x in (own, far))
    is_end = (borders < 0) | (borders == length)
    breaks = is_end | (jump > np.maximum(OUTLYING * slope, levels.least(2, 0.005)))
    outermost = np.where(is_end[0], own[0, 0], own[0, 1])
    like_air = abs(outermost - levels.air) <= levels.least(4, 0.01)
    return breaks.all(axis=0), is_end.any(axis=0), like_air
