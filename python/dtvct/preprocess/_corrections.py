"""Corrections of the line integrals, and of how much each counts."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._formats._result_format import Found
from .._scan import Scan, weights_of, with_arrays
from .._support._batches import mapped, summed
from .._support._checks import FloatArray, check_finite, clean_array, instance
from ._lines import fade, fill
from ._shadow import air_at_sides

# Line integrals, set on simulated scans of 2e4 photons with a closed shutter, with blades that pass
# 0.1 to 20%, and with metal pins behind which 3 to 300 scattered photons arrive.
STARVED_FLOOR = (3.0, 4.0)  # What the scatter reads.
STARVED_BELOW = (0.8, 1.8)  # So far below that, a ray regains its weight.
STARVED_NOISE = (0.025, 0.045)  # From one dark ray to the next.
STARVED_SPREAD = (0.11, 0.15)  # Between the dark rays' quartiles, over their median.
STARVED_SHARE = (0.3, 0.5)  # Of the rays through the object.
_DARKEST = 15.0  # no detector counts enough to read more, so such data are no logarithms of counts


def subtract_air(scan: Scan) -> Scan:
    """Make air read 0 in each view and row, going by the outermost 1/64 of the bins at each end.

    At least one end of the detector must see past the object.
    """
    instance("scan", scan, Scan)
    values = scan.sinogram.astype(np.float64, order="C")
    if scan.weights is not None:
        fill(values, scan.weights == 0)
    levels = air_at_sides(values.reshape(-1, scan.geometry.bins))
    levels = levels.reshape(*scan.sinogram.shape[:-1], 1).astype(scan.sinogram.dtype)
    return replace(scan, sinogram=scan.sinogram - levels)


def correct_beam_hardening(scan: Scan, coefficients: ArrayLike) -> Scan:
    """Replace each line integral g by c1 g + c2 g^2 + ..., for `coefficients` c1, c2, ..."""
    instance("scan", scan, Scan)
    factors = clean_array("coefficients", coefficients, np.float64)
    check_finite("coefficients", factors)
    if factors.ndim != 1 or not factors.any():
        raise ValueError(f"coefficients must list those of g, g^2, ..., not all 0; got {factors}")
    corrected = np.polyval([*factors[::-1], 0.0], scan.sinogram.astype(np.float64))
    return replace(scan, sinogram=clean_array("the corrected scan", corrected, scan.sinogram.dtype))


def weigh_by_counts(scan: Scan) -> Scan:
    """Weigh each ray by its transmission, to which the inverse of its variance is proportional.

    The factors average 1 over the live rays, and multiply the weights that the scan has. Use this
    before `correct_beam_hardening`, while the line integrals still tell the counts.
    """
    instance("scan", scan, Scan)
    if scan.weights is not None and not scan.weights.any():
        raise ValueError("scan has no ray of positive weight")
    return weigh_by_transmission(scan)


def weigh_by_transmission(scan: Scan, usual: float | None = None) -> Scan:
    """Over the `usual` `log_transmission`, by default its own. It may have no live ray."""
    usual = log_transmission(scan) if usual is None else usual
    rays = scan.sinogram, weights_of(scan)
    weights = mapped(lambda x, w: w * _transmissions(x, w, usual), *rays, threads=1)
    return with_arrays(scan, scan.sinogram, weights)


def log_transmission(scan: Scan) -> float:
    """The logarithm of the mean transmission of the live rays; 0 if there are none."""
    weights = weights_of(scan)
    if not (live := np.count_nonzero(weights)):
        return 0.0
    most = -float(scan.sinogram.min(where=weights > 0, initial=np.inf))  # Lest the sum overflow.
    total = summed(partial(_transmissions, usual=most), scan.sinogram, weights, threads=1)
    return most + math.log(total / live)


def _transmissions(integrals: FloatArray, weights: FloatArray, usual: float) -> FloatArray:
    return np.asarray(np.exp(np.where(weights > 0, -usual - integrals.astype(float), -np.inf)))


def weigh_down_starved(scan: Scan) -> tuple[Scan, Found]:
    """Less or no weight on the rays near a floor of scatter, which would carve cracks into metal.

    Such a floor shows as a minority of very dark rays, which read alike however much metal they
    cross, and are as noisy as few photons are.
    """
    values = scan.sinogram
    live = True if scan.weights is None else scan.weights > 0
    tops = values.max(axis=tuple(range(1, values.ndim)), where=live, initial=0)
    top = float(np.sort(tops)[int(0.9 * len(tops))])
    if not STARVED_FLOOR[0] < top < _DARKEST:
        return scan, {}
    dark = live & (values > 0.6 * top)
    pairs = dark[..., 1:] & dark[..., :-1]
    if not pairs.any():
        return scan, {}
    low, floor, high = map(float, np.quantile(values[dark], (0.25, 0.5, 0.75)))
    noise = np.median(np.abs(values[..., 1:][pairs] - values[..., :-1][pairs]))
    share = np.count_nonzero(dark) / np.count_nonzero(live & (values > 0.02 * top))
    sure = float(
        fade(floor, *STARVED_FLOOR)
        * fade(noise, *STARVED_NOISE)
        * (1 - fade((high - low) / floor, *STARVED_SPREAD))
        * (1 - fade(share, *STARVED_SHARE))
    )
    if not sure:
        return scan, {}
    kept = 1 - sure * (1 - fade(floor - values, *STARVED_BELOW))
    weights = kept if scan.weights is None else kept * scan.weights
    starved = int(np.count_nonzero(live & (kept < 1)))
    return with_arrays(scan, values, weights.astype(values.dtype)), {"starved_rays": starved}
