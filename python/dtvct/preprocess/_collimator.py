"""The lines at the ends of a detector that lie behind the blades of a collimator."""

import numpy as np

from .._support._checks import FloatArray
from ._lines import Mask

# Line integrals, set on simulated scans of 2e4 photons with a closed shutter, with blades that pass
# 0.1 to 20%, and with metal pins behind which 3 to 300 scattered photons arrive.
BLADE_DARKNESS = 1.0  # The least by which a blade is darker than the lines beside it.
BLADE_PENUMBRA = 1 / 16  # Of the detector. The wall of a tube slopes over more.

_SAMPLES = 32  # views, and places along each line


def shaded_pixels(values: FloatArray, dead: Mask) -> Mask:
    """[row, bin], of rays [view, row, bin]."""
    shaded = np.zeros(values.shape[1:], bool)
    for axes in ((2, 0, 1), (1, 0, 2)):
        lines = values.transpose(axes)
        if len(lines) < 16:
            continue
        sample = np.s_[:, :: 1 + lines.shape[1] // _SAMPLES, :: 1 + lines.shape[2] // _SAMPLES]
        live = ~dead.transpose(axes)[sample].reshape(len(lines), -1)
        ranked = np.sort(np.where(live, lines[sample].reshape(live.shape), np.nan))
        ranks = (live.sum(axis=1, keepdims=True) * (0.1, 0.5)).astype(int)
        low, usual = np.take_along_axis(ranked, ranks, axis=1).T
        known = np.flatnonzero(live.any(axis=1))
        marks = shaded.T if axes[0] == 2 else shaded
        if first := _blade_width(low[known], usual[known]):
            marks[: known[first]] = True
        if last := _blade_width(low[known[::-1]], usual[known[::-1]]):
            marks[known[-last - 1] + 1 :] = True
    return shaded


def _blade_width(low: FloatArray, usual: FloatArray) -> int:
    """How many of the first lines are shaded, given the lowest tenth and the median of each.

    A blade that the flat field lacks is dark in all views, and ends abruptly. One that the flat
    field shares leaves the ratio of two dark readings: loud noise that dips far below 0.
    """
    reach = len(low) // 3
    if reach < 4:
        return 0
    clear, top = float(usual[:reach].min()), float(usual[reach:-reach].max())
    step = float(low[:2].min()) - clear
    if step > max(BLADE_DARKNESS, (top - clear) / 2):
        begin = int(np.argmax(low < clear + 0.7 * step))
        end = int(np.argmax(usual < clear + 0.1 * step))
        if end - begin <= max(BLADE_PENUMBRA * len(low), 3):
            # The foot of the penumbra ends where the profile stops falling.
            foot = np.append(np.diff(usual[end:reach]) > -1e-3 * step, True)
            return end + min(int(foot.argmax()), 2 * (end - begin) + 1)

    spread = usual - low
    loud = spread > np.maximum(usual / 2, max(4 * np.quantile(spread, 0.25), top / 50))
    loud &= low < min(float(np.median(low)), 0) - spread / 2
    votes = np.cumsum(np.where(loud[:reach], 2, -1))
    return int(votes.argmax()) + 1 if votes.max() >= 4 else 0
