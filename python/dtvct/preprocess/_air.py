"""Bringing the air to 0 in every view, without mistaking a wide object for it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._formats._result_format import Setting
from .._geometry import is_steep
from .._scan import Scan, with_arrays
from .._support._checks import FloatArray
from ._filters import running_median
from ._shadow import Readings, readings_of, shadow_of, side_levels, sides_of, slab_fit, top_of

# Shares of the contrast between the object and the detector's lowest side.
_NEGLIGIBLE = 0.001
_PLAUSIBLE = 0.03  # a level up to this needs no proof that it is air
_SHADED = 0.05  # a side or a view that much above the others may lie behind the object
_TEXTURE = 0.01

_SIGNIFICANT = 4.0  # standard errors
_FALL_SHARE = 0.01  # of the level: a profile that falls outwards by more is an object's
_FLICKER_BANDS = 8


@dataclass(frozen=True, eq=False)
class Air:
    """What a ray through nothing reads: `level + drift[view]`."""

    level: float  # an assumption: that the detector's lowest side sees past the object
    drift: FloatArray  # [view]; no object explains it


def level_air(scan: Scan) -> tuple[Scan, dict[str, Setting]]:
    """The scan with its air at 0, and the level and the range of the drift that were subtracted."""
    air = measure_air(scan)
    sizes = {"air_level": air.level, "air_drift": float(np.ptp(air.drift))}
    found: dict[str, Setting] = {name: size for name, size in sizes.items() if size}
    if not found:
        return scan, {}
    levels = (air.level + air.drift).astype(scan.sinogram.dtype)
    return with_arrays(scan, scan.sinogram - _per_view(levels, scan.sinogram), scan.weights), found


def measure_air(scan: Scan) -> Air:
    """If the object covers the detector, only the flicker from view to view can be told."""
    readings, drift = readings_of(scan), np.zeros(scan.geometry.views)
    if readings is None or readings.geometry.bins < 8:
        return Air(0.0, drift)
    sides = side_levels(readings.values)
    lowest = sides.min(axis=1)
    contrast = top_of(readings.values - _per_view(lowest, readings.values))
    if contrast <= 0:
        return Air(0.0, drift)
    measured = None if _is_covered(readings, sides, contrast) else _air(readings, sides, contrast)
    level, changes = measured or (0.0, _flicker(readings))
    if np.abs(changes).max() > 2 * _NEGLIGIBLE * max(contrast, float(np.median(lowest))):
        drift[readings.views] = changes
    return Air(level if abs(level) > _NEGLIGIBLE * contrast else 0.0, drift)


def _per_view(numbers: FloatArray, like: FloatArray) -> FloatArray:
    return numbers.reshape(-1, *[1] * (like.ndim - 1))


def _off_a_line(turns: FloatArray, numbers: FloatArray) -> float:
    """The squares that the best straight line leaves."""
    line = np.stack([np.ones(len(turns)), turns], axis=1)
    return float(np.sum((numbers - line @ np.linalg.lstsq(line, numbers, rcond=None)[0]) ** 2))


def _is_covered(readings: Readings, sides: FloatArray, contrast: float) -> bool:
    """Whether even the detector's lowest side may lie behind material."""
    views, side = np.arange(len(sides)), int(np.argmin(sides.mean(axis=0)))
    levels = sides[:, side]
    level = float(np.median(sides.min(axis=1)))
    if level <= _NEGLIGIBLE * contrast:
        return False

    # A slab thickens towards the ends of the arc in a way that a drift does not.
    # Only steep rays can cross one that lies flat, and that would explain any constant level.
    rays = readings.side_rays()[1][:, side, : 3 if is_steep(readings.geometry) else 2]
    slab = slab_fit(levels, rays)[1]
    drift = _off_a_line(readings.turns_deg, levels)
    if level <= _PLAUSIBLE * contrast:
        return len(views) > 4 and slab < drift / 4
    if len(views) < 4 or slab <= drift * (1 + _SIGNIFICANT**2 / len(views)):
        return True

    falls = (side_levels(readings.values, depth=1) - sides)[views, sides.argmin(axis=1)]
    strip = sides_of(readings.values)[side].reshape(len(views), -1)
    # Stripes are the same in every view, so only more cells average them out.
    stripes = np.median(np.abs(np.diff(readings.values.mean(axis=0), 2))) / (0.6745 * np.sqrt(6))
    error = np.sqrt(np.var(falls) / len(views) + 2 * stripes**2 / strip.shape[1])
    if np.median(falls) > _FALL_SHARE * level + _SIGNIFICANT * error:
        return True

    # Noise is new in every view and stripes are the same in all; material drifts past.
    strip = strip - np.median(strip, axis=1, keepdims=True)
    strip = strip - np.median(strip, axis=0)
    shared = float(np.median(np.mean(strip[1:] * strip[:-1], axis=1)))
    return shared > max((_TEXTURE * contrast) ** 2, 0.25 * float(np.mean(strip**2)))


def _air(readings: Readings, sides: FloatArray, contrast: float) -> tuple[float, FloatArray] | None:
    """The significant part of the air's level and of each view's change; None if none is seen."""
    clear = sides <= sides.min(axis=1, keepdims=True) + _SHADED * contrast
    rough = np.mean(sides, axis=1, where=clear)
    values = readings.values - _per_view(rough, readings.values)
    outline = shadow_of(values, readings.is_dense).faint
    outside: NDArray[np.bool_] = np.zeros(values.shape, bool)
    for axis, length in enumerate(values.shape[1:]):
        cells = np.arange(length) + 0.5
        within = (cells > outline[:, axis, :1] - 1) & (cells < outline[:, axis, 1:] + 1)
        np.moveaxis(outside, axis + 1, -1)[...] |= np.expand_dims(
            ~within, tuple(range(1, values.ndim - 1))
        )
    values, outside = values.reshape(len(values), -1), outside.reshape(len(values), -1)
    counts = outside.sum(axis=1)
    masses = values.mean(axis=1)
    seen = (counts >= 2) & _keeps_its_mass(masses, rough, contrast)
    if seen.mean() < 0.1:
        return None

    values, outside, counts = values[seen], outside[seen], counts[seen]
    reach = 2 * _SIGNIFICANT * np.quantile(np.abs(values[outside]), 0.68)
    values = np.clip(values, -reach, reach)
    means = np.mean(values, axis=1, where=outside)
    noise = float(np.std((values - means[:, None])[outside]))
    levels, errors = rough[seen] + means, noise / np.sqrt(counts)
    level = float(np.average(levels, weights=counts))
    changes = _shrunk(levels - level, errors)
    # A drift lifts the whole view. Taking off what only passes its ends would unsettle its mean.
    turns, totals = readings.turns_deg[seen], (masses + rough)[seen]
    slack = np.sum(4 * errors**2 + (_NEGLIGIBLE * contrast) ** 2)
    if _off_a_line(turns, totals - changes) > 2 * _off_a_line(turns, totals) + slack:
        level, changes = float(np.quantile(levels, 0.1)), np.zeros_like(changes)
    # Stripes are the same in every view, so more views do not make the level much surer.
    if abs(level) <= _SIGNIFICANT / 2 * noise / np.sqrt(counts.mean()):
        level = 0.0
    return level, np.interp(np.arange(len(seen)), np.flatnonzero(seen), changes)


def _keeps_its_mass(masses: FloatArray, levels: FloatArray, contrast: float) -> NDArray[np.bool_]:
    """False for a raised view that would lose part of the object along with its level."""
    rises = levels - np.quantile(levels, 0.1)
    low = rises <= _SHADED * contrast
    losses = np.median(masses[low]) - masses
    return np.asarray(low | (losses < rises / 2))


def _shrunk(changes: FloatArray, errors: FloatArray) -> FloatArray:
    """What is left of `changes` once their standard errors are allowed for."""
    power, noise = float(np.mean(changes**2)), float(np.mean(errors**2))
    if power > noise * (2 + _SIGNIFICANT * np.sqrt(2 / len(changes))):
        signal = power - noise
        changes_kept = changes * signal / (signal + errors**2)
    else:
        changes_kept = np.zeros_like(changes)
    return np.where(np.abs(changes) > 1.5 * _SIGNIFICANT * errors, changes, changes_kept)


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
    # The object's own changes pass for flicker in none but a few neighbouring views.
    if np.sum(shared[1:] * shared[:-1]) > 0.3 * np.sum(shared**2):
        return np.zeros(views)
    return _shrunk(shared, np.full(views, np.std(jumps - shared[:, None]) / 2))
