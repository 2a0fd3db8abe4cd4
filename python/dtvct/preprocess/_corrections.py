"""Corrections of the line integrals, and of how much each counts."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._scan import Scan, weights_of
from .._support._checks import check_finite, clean_array, instance
from ._lines import fill
from ._shadow import air_at_sides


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
    if not weights_of(scan).any():
        raise ValueError("scan has no ray of positive weight")
    return weigh_by_transmission(scan)


def weigh_by_transmission(scan: Scan, usual: float | None = None) -> Scan:
    """Over the `usual` `log_transmission`, by default its own. It may have no live ray."""
    weights = weights_of(scan).copy()
    if (live := weights > 0).any():
        usual = log_transmission(scan) if usual is None else usual
        weights[live] *= np.exp(-scan.sinogram[live].astype(np.float64) - usual)
    return replace(scan, weights=weights)


def log_transmission(scan: Scan) -> float:
    """The logarithm of the mean transmission of the live rays."""
    from scipy.special import logsumexp

    integrals = scan.sinogram[weights_of(scan) > 0].astype(np.float64)
    return float(logsumexp(-integrals, b=1 / len(integrals)))
