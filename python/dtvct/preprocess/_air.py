"""Bringing the air to 0 in every view, without mistaking a wide object for it."""

from dataclasses import dataclass, replace

import numpy as np

from .._formats._result_format import Setting
from .._geometry import is_steep
from .._scan import Scan, with_arrays
from .._support._checks import FloatArray
from ._filters import fade, median_of, running_median
from ._lines import Mask
from ._profiles import AIR_SHADED, air_at_sides
from ._shadow import Readings, readings_of, shadow_of, side_levels, sides_of, slab_fit, top_of

# Shares of the shadow's contrast, set on the eleven measured slices, the four measured discs, and
# simulated objects of 1.1 to 5 times the detector's width.
AIR_NEGLIGIBLE = (0.0005, 0.0015)
AIR_NEEDS_PROOF = (0.02, 0.04)  # A level this high is air only if it is no flank and no slab.
AIR_FALL = (0.018, 0.03)  # Outwards, over 1/32 of the detector.
AIR_MASS_CHANGE = 0.02  # Of the mass of a view: so much variation makes a fall count double.

_FLICKER_BANDS = 8


@dataclass(frozen=True, eq=False)
class Air:
    """What a ray through nothing reads: `level + drift[view]`."""

    level: float  # an assumption: that the detector's lowest side sees past the object
    drift: FloatArray  # [view]; no object explains it


def level_air(scan: Scan) -> tuple[Scan, dict[str, Setting]]:
    """The scan with its air at 0, and the level and the range of the drift that were subtracted."""
    if scan.sinogram.ndim > scan.geometry.ndim:  # Each slice of a stack has its own.
        rows = [np.s_[:, row] for row in range(scan.sinogram.shape[1])]
        weights = [None if scan.weights is None else scan.weights[row] for row in rows]
        done = [
            level_air(with_arrays(scan, scan.sinogram[r], w))
            for r, w in zip(rows, weights, strict=True)
        ]
        values = np.stack([one.sinogram for one, _ in done], axis=1)
        return with_arrays(scan, values, scan.weights), done[len(done) // 2][1]
    air = measure_air(scan)
    sizes = {"air_level": air.level, "air_drift": float(np.ptp(air.drift))}
    found: dict[str, Setting] = {name: size for name, size in sizes.items() if size}
    if not found:
        return scan, {}
    levels = (air.level + air.drift).astype(scan.sinogram.dtype)
    return with_arrays(scan, scan.sinogram - _per_view(levels, scan.sinogram), scan.weights), found


def measure_air(scan: Scan) -> Air:
    """As far as the object covers the detector, only the flicker from view to view can be told."""
    readings, drift = readings_of(scan), np.zeros(scan.geometry.views)
    if readings is not None and scan.weights is not None:
        readings = _without_dead_border(readings, np.asarray(scan.weights.any(axis=0)))
    if readings is None or readings.values.shape[-1] < _FLICKER_BANDS:
        return Air(0.0, drift)
    rough = air_at_sides(readings.values, 1 / 32)
    above = readings.values - _per_view(rough, readings.values)
    contrast = top_of(above)
    if contrast <= 0:
        return Air(0.0, drift)
    high = float(fade(np.median(rough) / contrast, *AIR_NEEDS_PROOF))
    covered = max(high and high * _is_flank(above), _is_slab(readings, contrast, high))
    measured = _outside_shadow(readings, above, rough, contrast) if covered < 1 else None
    if measured is None:
        level, changes = 0.0, _flicker(readings)
    else:
        level, changes = (1 - covered) * measured[0], (1 - covered) * measured[1]
        changes += covered * _flicker(readings) if covered else 0
    scale = max(contrast, float(np.median(rough)))
    drift[readings.views] = changes * fade(np.abs(changes).max() / 2 / scale, *AIR_NEGLIGIBLE)
    return Air(level * float(fade(abs(level) / contrast, *AIR_NEGLIGIBLE)), drift)


def _per_view(numbers: FloatArray, like: FloatArray) -> FloatArray:
    return numbers.reshape(-1, *[1] * (like.ndim - 1))


def _without_dead_border(readings: Readings, live: Mask) -> Readings:
    """What was filled in there is perfectly even, and would pass for air."""
    kept = [
        slice(places.min() * cells // pixels, places.max() * cells // pixels + 1)
        for places, cells, pixels in zip(
            live.nonzero(), readings.values.shape[1:], live.shape, strict=True
        )
    ]
    return replace(readings, values=readings.values[:, *kept])


def _off_a_line(turns: FloatArray, numbers: FloatArray) -> float:
    """The squares that the best straight line leaves."""
    line = np.stack([np.ones(len(turns)), turns], axis=1)
    return float(np.sum((numbers - line @ np.linalg.lstsq(line, numbers, rcond=None)[0]) ** 2))


def _is_flank(above: FloatArray) -> float:
    """From 0 to 1: whether the lowest side still slopes, as the inside of a wide object does.

    Real air is not quite even either, but the shadow above it keeps its mass from view to view.
    So the more that mass varies, the less of a slope it takes.
    """
    above = above.astype(np.float64, copy=False)
    masses = above.reshape(len(above), -1).mean(axis=1)
    height = np.sum(above**2) / np.abs(above).sum()  # by mass, so that a dense pin counts little
    sides = side_levels(above)
    inner = [strip[:, strip.shape[1] // 2 :] for strip in sides_of(above, 1 / 16)]
    falls = np.stack([np.median(strip, axis=(1, 2)) for strip in inner], axis=1) - sides
    shared = falls * np.roll(falls, 1, axis=0)  # the next view has the slope, but not the noise
    fall = np.sqrt(max(np.median(shared[np.arange(len(sides)), sides.argmin(axis=1)]), 0)) / height
    unsteady = np.std(masses) / max(np.mean(np.abs(masses)), 1e-9 * height)
    return float(fade(fall * (1 + unsteady / AIR_MASS_CHANGE), *AIR_FALL))


def _is_slab(readings: Readings, contrast: float, high: float) -> float:
    """From 0 to 1: whether the lowest side thickens towards the ends of the arc, as a slab does.

    A low level is air unless a slab fits far better than a drift, and a `high` one unless worse.
    """
    sides = side_levels(readings.values)
    side = int(np.argmin(sides.mean(axis=0)))
    levels = sides[:, side]
    if len(levels) <= 4:  # too few to tell
        return high
    present = fade(np.quantile(levels, 0.1) / contrast, *AIR_NEGLIGIBLE)
    if not present:
        return 0.0
    # Only steep rays can cross a slab that lies flat, and that would explain any constant level.
    rays = readings.side_rays()[1][:, side, : 3 if is_steep(readings.geometry) else 2]
    rounding = 1e-12 * float(np.sum(levels**2))
    as_slab = slab_fit(levels, rays)[1] + rounding
    as_drift = _off_a_line(readings.turns_deg, levels) + rounding
    even = 0.2 + high * (0.8 + 16 / len(levels))
    return float(present * (1 - fade(as_slab / as_drift, even, 1.25 * even)))


def _outside_shadow(
    readings: Readings, above: FloatArray, rough: FloatArray, contrast: float
) -> tuple[float, FloatArray] | None:
    """The significant part of the air's level and of each view's change; None if none is seen."""
    outline = shadow_of(above, readings.is_dense).faint
    outside: Mask = np.zeros(above.shape, bool)
    for axis, cells in enumerate(np.ix_(*map(np.arange, above.shape[1:]))):
        first, last = (_per_view(border, above) for border in outline[:, axis].T)
        outside |= ~((cells + 1.5 > first) & (cells - 0.5 < last))
    values, outside = above.reshape(len(above), -1), outside.reshape(len(above), -1)
    counts, masses = outside.sum(axis=1), values.mean(axis=1)
    seen = (counts >= 2) & _keeps_its_mass(masses, rough, contrast)
    if seen.mean() < 0.1:
        return None

    values, outside, counts = values[seen], outside[seen], counts[seen]
    reach = 12 * median_of(np.abs(values[outside]))  # eight deviations
    values = np.clip(values, -reach, reach)
    means = np.mean(values, axis=1, where=outside)
    noise = max(float(np.std((values - means[:, None])[outside])), 1e-9 * contrast)
    levels, errors = rough[seen] + means, noise / np.sqrt(counts)
    level = float(np.average(levels, weights=counts))
    changes = _shrunk(levels - level, errors)
    # A drift lifts the whole view. Taking off what only passes its ends would unsettle its mean.
    turns, totals = readings.turns_deg[seen], (masses + rough)[seen]
    allowed = _off_a_line(turns, totals) + np.sum(2 * errors**2 + (contrast / 1500) ** 2)
    passing = fade(_off_a_line(turns, totals - changes) / allowed, 1, 1.6)
    level += passing * (np.quantile(levels, 0.1) - level)
    # Stripes are the same in every view, so more views do not make the level much surer.
    level *= fade(abs(level) * np.sqrt(counts.mean()) / noise, 1, 3)
    changes = np.interp(np.arange(len(seen)), np.flatnonzero(seen), changes)
    return float(level), (1 - passing) * changes


def _keeps_its_mass(masses: FloatArray, levels: FloatArray, contrast: float) -> Mask:
    """False for a raised view that would lose part of the object along with its level."""
    rises = levels - np.quantile(levels, 0.1)
    low = rises <= AIR_SHADED * contrast
    losses = np.median(masses[low]) - masses
    return np.asarray(low | (losses < rises / 2))


def _shrunk(changes: FloatArray, errors: FloatArray) -> FloatArray:
    """What is left of `changes` once their standard errors are allowed for."""
    noise = float(np.mean(errors**2))
    signal = max(float(np.mean(changes**2)) - noise, 0)
    chance = 1 + 4 * np.sqrt(2 / len(changes))  # what noise alone may leave of the signal
    kept = fade(signal / noise, chance, 1.5 * chance) * signal / (signal + errors**2)
    return np.asarray(changes * np.maximum(kept, fade(np.abs(changes) / errors, 5, 7)))


def _flicker(readings: Readings) -> FloatArray:
    """The jumps from view to view that all parts of the detector share."""
    views = len(readings.views)
    if not readings.is_dense or views < 16:
        return np.zeros(views)
    parts = np.array_split(readings.values, _FLICKER_BANDS, axis=-1)
    bands = np.stack([part.reshape(views, -1).mean(axis=1) for part in parts], axis=1)
    trend = np.polynomial.legendre.legvander(np.linspace(-1, 1, views), 6)
    bands -= trend @ np.linalg.lstsq(trend, bands, rcond=None)[0]
    jumps = bands - running_median(bands.T, 9).T
    shared = np.median(jumps, axis=1)
    if not shared.any():
        return np.zeros(views)
    # The object's own changes pass for flicker in none but a few neighbouring views.
    smooth = fade(np.sum(shared[1:] * shared[:-1]) / np.sum(shared**2), 0.1, 0.3)
    error = max(np.std(jumps - shared[:, None]) / 2, 1e-6 * np.std(shared))
    return np.asarray((1 - smooth) * _shrunk(shared, np.full(views, error)))
