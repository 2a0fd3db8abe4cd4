"""Bringing the air to 0 in every view, without mistaking a wide object for it."""

import itertools
from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polygrid2d, polyvander2d

from .._formats._result_format import Found
from .._scan import Scan, with_arrays
from .._support._batches import mapped
from .._support._checks import FloatArray, Indices, Mask
from ._lines import fade, median_of, running_median, trend_of
from ._shadow import (
    AIR_SHADED,
    LEAST_TILT,
    SHADOW_HAZE,
    Readings,
    SurveyedScan,
    air_at_sides,
    readings_of,
    side_levels,
    sides_of,
    slab_fit,
    top_of,
)

# Shares of the shadow's contrast, set on the eleven measured slices, the four measured discs, and
# simulated objects of 1.1 to 5 times the detector's width.
AIR_NEGLIGIBLE = (0.0005, 0.0015)
AIR_NEEDS_PROOF = (0.02, 0.04)  # A level this high is air only if it is no flank and no slab.
AIR_FALL = (0.018, 0.03)  # Outwards, over 1/32 of the detector.
AIR_MASS_CHANGE = 0.02  # Of the mass of a view: so much variation makes a fall count double.
AIR_WIDTH = (0.1, 0.2)  # Of the detector.
AIR_DIP = 0.15  # Air is the lowest reading, but for fringes and noise.
AIR_BRIGHTER = (0.05, 0.3)  # Line integrals this far below 0 are refused: if they move, or always.
_FLICKER_BANDS = 8
BEAM_NEGLIGIBLE = (0.03, 0.05)  # Of the contrast: over this range, its correction fades in.
BEAM_SMOOTH_WITHIN = 0.02  # Of the unevenness.
_QUADRATIC = np.add.outer(range(3), range(3)).ravel() < 3


def level_air(
    scan: Scan, *, refuses_negative: bool = False, threads: int = 1
) -> tuple[Scan, Found]:
    """The scan with its air at 0, and the sizes of what was subtracted.

    Air reads a level, a drift for each view, and a beam that is smoothly uneven over the detector.
    As far as the object covers the detector, only the flicker from view to view can be told.
    The scan carries the shadow that was found on the way, wherever that still holds.
    """
    if (whole := readings_of(scan, threads=threads)) is None:
        return scan, {}
    lit = _live_cells(scan, whole.cells)
    readings = replace(whole, values=whole.values[:, *lit])
    if readings.cells[-1] < _FLICKER_BANDS:
        return scan, {}
    places = [_places(n)[part] for n, part in zip(whole.cells, lit, strict=True)]
    beam = uneven_beam(readings.values, places)
    readings = replace(
        readings, values=readings.values - beam_at(beam, places).astype(whole.values.dtype)
    )
    rough = air_at_sides(readings.values, 1 / 32)
    above = readings.values - _per_view(rough, readings.values).astype(whole.values.dtype)
    contrast, level = top_of(above), float(np.median(rough))
    depth = _depth_below(above, contrast)
    if refuses_negative and depth and level - depth < -AIR_BRIGHTER[0]:
        raise ValueError(
            f"the line integrals are negative, {depth:.2g} below those at the detector's sides, "
            "which no attenuation gives: the flats were taken through a liquid or a holder, or the "
            "contrast is inverted. Give flats of the empty beam, or --without air to go on"
        )
    if contrast <= 0:
        return scan, {}
    high = float(fade(level / contrast, *AIR_NEEDS_PROOF))
    outside = _outside_shadow(survey := replace(readings, values=above))
    flank = high and high * _is_flank(above, outside)
    covered = 1 if depth else max(flank, _is_slab(readings, outside, contrast, high))
    measured = _air_in(readings, outside, above, rough, contrast) if covered < 1 else None
    seen = 0.0 if measured is None else 1 - covered
    air, changes = measured or (0.0, np.zeros(len(rough)))
    changes = seen * changes + ((1 - seen) * _flicker(readings) if seen < 1 else 0)
    drift = np.zeros(scan.geometry.views)
    swing = float(np.max(np.abs(changes))) / 2 / max(contrast, level)
    drift[readings.views] = changes * fade(swing, *AIR_NEGLIGIBLE)
    air *= seen * float(fade(seen * abs(air) / contrast, *AIR_NEGLIGIBLE))
    uneven = seen * beam_at(beam, [_places(n) for n in scan.sinogram.shape[1:]])
    sizes = {"air_level": air, "air_drift": np.ptp(drift), "air_unevenness": np.ptp(uneven)}
    found: Found = {name: float(size) for name, size in sizes.items() if size}
    if found:
        levels = _per_view(air + drift, scan.sinogram).astype(scan.sinogram.dtype)
        profile = uneven.astype(levels.dtype)
        values = mapped(lambda x, by: x - by - profile, scan.sinogram, levels, threads=threads)
        scan = with_arrays(scan, values, scan.weights)
    # The survey took the sides for air. Where the object covers them, it has cut the shadow short.
    misses = rough - air - drift[readings.views]
    allowed = SHADOW_HAZE * contrast + 4 * np.median(np.abs(misses - np.roll(misses, 1)))
    holds = seen == 1 and above.shape == whole.values.shape and np.abs(misses).max() <= allowed
    return SurveyedScan.of(scan, survey) if holds else scan, found


def _places(cells: int) -> FloatArray:
    """The middles of the cells on a detector that reaches from -1 to 1."""
    return (2 * np.arange(cells) + 1) / cells - 1


def _depth_below(above: FloatArray, contrast: float) -> float:
    """How far the readings plainly dip below the sides, which then see no air; or else 0."""
    from scipy.ndimage import uniform_filter

    some = above[:: 1 + len(above) // 24]
    broad = uniform_filter(some, (1, *[5] * (above.ndim - 1))).reshape(len(some), -1)
    depth = -float(np.median(broad.min(axis=1)))
    if depth < max(AIR_DIP * contrast, 3 * np.median(np.abs(np.diff(some)))):
        return 0.0
    # A shallow dip that stays in its place is a flaw of the flats.
    moving = -np.median((broad - np.minimum(np.quantile(broad, 0.9, axis=0), 0)).min(axis=1))
    return depth if moving > depth / 3 or depth > AIR_BRIGHTER[1] else 0.0


def _per_view(numbers: FloatArray, like: FloatArray) -> FloatArray:
    return numbers.reshape(-1, *[1] * (like.ndim - 1))


def _live_cells(scan: Scan, cells: Indices) -> list[slice]:
    """Within any dead border. What was filled in there is even, and would pass for air."""
    if scan.weights is None:
        return [slice(None)] * len(cells)
    places = zip(np.nonzero(scan.weights.any(axis=0)), cells, scan.weights.shape[1:], strict=True)
    return [slice(x.min() * n // pixels, x.max() * n // pixels + 1) for x, n, pixels in places]


def _off_a_line(turns: FloatArray, numbers: FloatArray) -> float:
    """The squares that the best straight line leaves."""
    return float(np.sum((numbers - trend_of(numbers, 1, turns)) ** 2))


def _is_flank(above: FloatArray, outside: Mask) -> float:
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
    is_narrow = 1 - fade(outside.mean(), *AIR_WIDTH)  # too narrow to show any slope
    sloping = fade(fall * (1 + unsteady / AIR_MASS_CHANGE), *AIR_FALL)
    return float(max(sloping, is_narrow * fade(unsteady / AIR_MASS_CHANGE, 2, 4)))


def _is_slab(readings: Readings, outside: Mask, contrast: float, high: float) -> float:
    """From 0 to 1: whether the lowest side thickens towards the ends of the arc, as a slab does.

    A low level is air unless a slab fits far better than a drift, and a `high` one unless worse.
    """
    sides = side_levels(readings.values)
    side = int(np.argmin(sides.mean(axis=0)))
    strip, clear = (sides_of(x, 1 / 8)[side] for x in (readings.values, outside))
    levels = (np.sum(strip * clear, axis=(1, 2)) + sides[:, side]) / (clear.sum(axis=(1, 2)) + 1)
    if len(levels) <= 4:  # too few to tell
        return high
    present = fade(np.quantile(levels, 0.1) / contrast, *AIR_NEGLIGIBLE)
    if not present:
        return 0.0
    # Only slanting rays can cross a slab that lies flat, and that would explain any constant level.
    rays = readings.side_rays()[1][:, side, : 3 if readings.elevation > LEAST_TILT else 2]
    rounding = 1e-12 * float(np.sum(levels**2))
    as_slab = slab_fit(levels, rays)[1] + rounding
    as_drift = _off_a_line(readings.turns_deg, levels) + rounding
    even = 0.2 + high * (0.8 + 16 / len(levels))
    return float(present * (1 - fade(as_slab / as_drift, even, 1.25 * even)))


def _outside_shadow(above: Readings) -> Mask:
    outside = np.zeros(above.values.shape, bool)
    for axis, cells in enumerate(np.ix_(*map(np.arange, above.cells))):
        first, last = (_per_view(border, above.values) for border in above.shadow.faint[:, axis].T)
        outside |= ~((cells + 1.5 > first) & (cells - 0.5 < last))
    return outside


def _air_in(
    readings: Readings, outside: Mask, above: FloatArray, rough: FloatArray, contrast: float
) -> tuple[float, FloatArray] | None:
    """The significant part of the air's level and of each view's change; None if none is seen."""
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
    bands -= trend_of(bands, 6)
    jumps = bands - running_median(bands.T, 9).T
    shared = np.median(jumps, axis=1)
    if not shared.any():
        return np.zeros(views)
    # The object's own changes pass for flicker in none but a few neighbouring views.
    smooth = fade(np.sum(shared[1:] * shared[:-1]) / np.sum(shared**2), 0.1, 0.3)
    error = max(np.std(jumps - shared[:, None]) / 2, 1e-6 * np.std(shared))
    return np.asarray((1 - smooth) * _shrunk(shared, np.full(views, error)))


def beam_at(terms: FloatArray, places: list[FloatArray]) -> FloatArray:
    """The line integrals of `uneven_beam` at `places` along each axis of the detector."""
    down, across = [np.zeros(1), *places][-2:]
    return np.reshape(polygrid2d(down, across, terms), [len(x) for x in places])


def uneven_beam(values: FloatArray, places: list[FloatArray]) -> FloatArray:
    """The terms of a quadratic that opposite sides of all views follow; 0 if there is none.

    A beam fades outwards and stays, whereas an object that covers the sides thins out and turns.
    """
    parts = np.stack([part.mean(axis=0) for part in np.array_split(values, min(4, len(values)))])
    mean, noise = parts.mean(axis=0), float(median_of(np.abs(np.diff(parts, 2)).ravel())) / 1.65
    down, across = np.meshgrid(*[np.zeros(1), *places][-2:], indexing="ij")
    basis = polyvander2d(down, across, (2, 2)).reshape(*mean.shape, 9) * _QUADRATIC
    choices = [(0,)] if mean.ndim == 1 else [(0, 1), (1,), (0,)]
    for axes, width in itertools.product(choices, (1 / 16, 1 / 40)):
        air = sides = np.zeros(mean.shape, bool)
        for axis in axes:
            for strip in sides_of(sides[None], width)[2 * axis : 2 * axis + 2]:
                strip[...] = True
        for _ in range(4):
            terms = np.linalg.lstsq(basis[air], mean[air], rcond=None)[0]
            if (concave := np.isin(range(9), (2, 6)) & (terms < 0)).any():
                terms = np.linalg.lstsq(basis[air] * ~concave, mean[air], rcond=None)[0]
            size = float(np.ptp(beam := basis @ terms))
            if size < BEAM_NEGLIGIBLE[0] / 3 * np.ptp(mean):
                return np.zeros((3, 3))
            tolerance = max(3 * noise, BEAM_SMOOTH_WITHIN * size)
            air = sides | (mean - beam < tolerance)
        rest = (parts - beam)[:, air]
        misfit = float(np.std(rest - rest.mean(axis=1, keepdims=True))) + 1e-30
        share = fade(size / (np.max(mean - beam) + 1e-30), *BEAM_NEGLIGIBLE) * fade(
            size / misfit, 5, 8
        )
        # Two even sides at different levels have no slope to match.
        slopes, seen = (
            np.concatenate(
                [np.diff(np.where(air, x, np.nan), axis=k).ravel() for k in range(x.ndim)]
            )
            for x in (beam, mean)
        )
        if misfit < tolerance / 2 and np.nansum(slopes * seen) > np.nansum(slopes**2) / 2:
            terms[0] -= beam.min()
            return np.asarray(share * terms.reshape(3, 3))
    return np.zeros((3, 3))
