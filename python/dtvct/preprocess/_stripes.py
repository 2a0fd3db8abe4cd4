"""Offsets of single detector pixels, which draw rings. Arrays are [view, row, bin]."""

import numpy as np

from .._geometry import Geometry, least_wander
from .._support._batches import in_batches
from .._support._checks import FloatArray, Indices, Mask
from ._lines import Runs, fade, median_of, mirrored, running_median, trend_of
from ._noise import MEDIAN_DEVIATE, Levels, sample_rows

# The offsets of all pixels, set on the measured slices and discs, and on simulated boxes and
# textures with and without offsets. A pair is the range over which the correction fades in.
RINGS_NEGLIGIBLE = (1e-4, 3e-4)  # Of the contrast.
RINGS_AGREEMENT = (2.7, 4.0)  # Standard errors, by which the thirds of the arc agree on signs.
RINGS_IN_AIR = (0.1, 0.3)  # Of their size over the whole detector.
RINGS_CLIP = 4.0  # Deviations of the common offsets: all that a true stripe can lose.
# Lone stripes. Simulated wires, tubes and the paper's phantoms must be left alone.
STRIPE_ERRORS, STRIPE_SHARE = 5.0, 0.003  # Standard errors, and a share of the contrast.
STRIPE_ISOLATION = 6.0  # Times the roughness beside it.
STRIPE_ERRATIC = 3.0  # Times the scatter of its neighbours: no offset mends such a pixel.
PORE_SHARE = 0.1  # Of a ray's material: no small pore takes more.

_PARTS = 9  # of the arc; the object's own detail is in few of them at any pixel
_WINDOW, _WIDEST, _FEWEST_VIEWS = 9, 4, 5
_AIR_SHARE = 0.03  # of the contrast


def subtract_stripes(
    values: FloatArray, mended: FloatArray | None, geometry: Geometry, levels: Levels, threads: int
) -> tuple[float, Mask, Mask]:
    """Take the stripes of `values` out of `mended`.

    It gives their root mean square, the pixels that stand out alone, and those of them that no
    offset mends.
    """
    views, (lone, erratic) = len(values), np.zeros((2, *values.shape[1:]), bool)
    if views < _FEWEST_VIEWS:
        return 0.0, lone, erratic
    count = min(_PARTS, views - 1 + views % 2)
    borders = np.arange(count + 1) * views // count
    spread = _common_spread(_parts(values[:, sample_rows(values)], borders), levels)
    detail = max(levels.roughness**2 - levels.noise**2, 0) ** 0.5  # More views do not lessen it.
    least = levels.least(STRIPE_ERRORS / views**0.5, STRIPE_SHARE)
    least = max(least, RINGS_CLIP * max(spread, detail))

    def mend(band: slice) -> float:
        parts = _parts(values[:, band], borders)
        details = _details(parts)
        offsets = median_of(details)
        errors = 2 / count**0.5 * _mean_of_five(median_of(np.abs(details - offsets)))
        common = offsets * (spread and spread**2 / (spread**2 + errors**2))
        common = np.clip(common, -RINGS_CLIP * spread, RINGS_CLIP * spread)
        runs = Runs.of((np.abs(offsets) > least) & (np.abs(offsets) > 2 * errors))
        runs = _isolated(runs.where(runs.widths <= _WIDEST), parts, common, offsets)
        runs = runs._replace(line=runs.line + band.start)
        rows, bins, own, is_erratic = _lone(values, geometry, levels, runs, borders)
        lone[rows, bins], erratic[rows, bins] = True, is_erratic
        common[lone[band]] = own[:, is_erratic] = 0
        if mended is None or not (spread or own.size):
            return 0.0
        mended[:, rows, bins] -= own
        mended[:, band] -= common
        return float(np.sum(own**2) / views + np.sum(common**2, dtype=np.float64))

    squares = in_batches(mend, values[:_PARTS].swapaxes(0, 1), threads)
    return float(np.sqrt(sum(squares) / lone.size)), lone, erratic


def _mean_of_five(lines: FloatArray) -> FloatArray:
    from scipy.ndimage import uniform_filter1d

    return np.asarray(uniform_filter1d(lines, 5, mode="mirror"))


def _parts(values: FloatArray, borders: Indices) -> FloatArray:
    """[part, row, bin]: the mean profile of each part of the arc."""
    return np.stack([part.mean(axis=0) for part in np.split(values, borders[1:-1])])


def _details(parts: FloatArray) -> FloatArray:
    """What stands out from each profile. A median alone would miss it on a slope."""
    rest = parts - _mean_of_five(running_median(parts, 5))
    return rest - running_median(rest, _WINDOW)


def _common_spread(parts: FloatArray, levels: Levels) -> float:
    """The deviation of the offsets that most pixels have, as far as the whole arc agrees."""
    thirds = [len(parts) // 3, -(len(parts) // 3)]
    first, middle, last = (part.mean(axis=0) for part in np.split(_details(parts), thirds))
    floor = RINGS_NEGLIGIBLE[0] * levels.contrast / 10
    spreads, sure = [], 1.0
    for one, other in ((first, middle), (middle, last), (first, last)):
        seen = (np.abs(one) > floor) & (np.abs(other) > floor)
        votes = np.sum(np.sign(one[seen] * other[seen])) / max(seen.sum(), 1) ** 0.5
        sure = min(sure, fade(votes, *RINGS_AGREEMENT), fade(seen.mean(), 0.2, 0.3))
        alike, unlike = (
            float(np.median(np.abs(x))) / MEDIAN_DEVIATE for x in (one + other, one - other)
        )
        spreads.append(max(alike**2 - unlike**2, 0) ** 0.5 / 2)
    spread = sure * float(np.median(spreads))

    # A detector's offsets show in the air too, unlike the steady detail of a centred object.
    # Only the nearest neighbours are compared there, since the object's edge leaks into `_details`.
    air = parts.max(axis=0) < levels.air + _AIR_SHARE * levels.contrast
    air = air[:, :-2] & air[:, 1:-1] & air[:, 2:]
    if air.sum() >= 2:
        in_air = np.mean(np.abs(np.diff(parts.mean(axis=0), 2)[air])) / 2  # about their deviation
        spread = min(spread, 1.5 * in_air) * fade(in_air / max(spread, floor), *RINGS_IN_AIR)
    return float(spread * fade(spread / levels.contrast, *RINGS_NEGLIGIBLE))


def _isolated(runs: Runs, parts: FloatArray, common: FloatArray, offsets: FloatArray) -> Runs:
    """The runs beside which the profile goes on as if they were not there, unlike a wall's."""
    length = common.shape[1]
    places = np.stack([runs.before - 1, runs.before, runs.after, runs.after + 1])
    at = runs.line, np.where((places < 0) | (places >= length), places[::-1], places) % length
    far_left, left, right, far_right = np.moveaxis(parts[:, *at] - common[at], 1, 0)
    across = (right - left) / (runs.widths + 1)
    misses = left - far_left - across, far_right - right - across
    rough = sum(np.abs(median_of(miss)) for miss in misses) * (runs.widths + 1) / 2
    run, place = runs.members()
    heights = np.zeros(len(rough))
    np.maximum.at(heights, run, np.abs(offsets[runs.line[run], place]))
    return runs.where(heights > STRIPE_ISOLATION * rough)


def _lone(
    values: FloatArray, geometry: Geometry, levels: Levels, runs: Runs, borders: Indices
) -> tuple[Indices, Indices, FloatArray, Mask]:
    """Those of the runs' pixels that no steady shadow explains, with their offsets."""
    views, _, length = values.shape
    run, bins = runs.members()
    rows, before, after = runs.line[run], runs.before[run], runs.after[run]
    if not len(run):
        return rows, bins, np.zeros((views, 0)), np.zeros(0, bool)
    left = values[:, rows, np.where(before < 0, after, before)]
    right = values[:, rows, np.where(after == length, before, after)]
    expected = left + (right - left) * (bins - before) / (after - before)
    excess = values[:, rows, bins] - expected
    by_part = np.stack([np.median(part, axis=0) for part in np.split(excess, borders[1:-1])])
    offset = np.median(by_part, axis=0)

    weakest = np.sort(by_part * np.sign(offset), axis=0)
    throughout = weakest[0] > np.abs(offset) / 2
    pixels = np.stack([rows, bins], axis=1)[:, 1 - geometry.ndim :]
    wander = np.where(throughout, *(least_wander(geometry, pixels, share) for share in (1, 0.5)))
    too_bright = -offset > PORE_SHARE * (np.median(expected, axis=0) - levels.air)
    faulty = too_bright | ((wander > after - before) & (weakest[1] > np.abs(offset) / 8))

    drift = trend_of(excess, min(views // 5, 4))
    outer = [values[:, rows, mirrored(place, length)] for place in (before - 1, after + 1)]
    usual = np.std(outer[0] - left + outer[1] - right, axis=0) * 0.6
    drift = np.where(np.std(drift, axis=0) > 4 * usual / views**0.5, drift, excess.mean(axis=0))
    most = np.maximum(STRIPE_ERRATIC * usual, levels.least(1, 1e-3))
    erratic = (np.std(excess - drift, axis=0) > most) | (np.abs(offset) > levels.contrast / 2)
    return rows[faulty], bins[faulty], drift[:, faulty], erratic[faulty]
