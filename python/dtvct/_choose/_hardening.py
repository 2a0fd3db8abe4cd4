"""Beam hardening: a line integral p is measured as p - k p^2."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from .. import _tuning as tuning
from .._fbp import fbp
from .._geometry import ParallelBeam, bin_size_at_axis
from .._grid import Grid, zoom
from .._objective import Objective
from .._projector import Projector
from .._scan import scan_around, weights_of
from .._solve import Fit, Level, project
from .._support._batches import in_batches, mapped, summed
from .._support._checks import FloatArray
from .._support._notes import ignore, noting, warn
from ._guide import Picture, coarse_cover, pilot_pixel
from ._penalties import PenaltyRule, blurred_residual

_CUPPING_VIEWS, _GREATEST_BEND = 60, 0.35


def undo_hardening(
    data: Objective, hardening: float, threads: int, gain: float | None = None
) -> tuple[Objective, float]:
    """The corrected data times `gain`, and that gain. By default it gives them their old mean."""

    def undone(rays: FloatArray) -> FloatArray:
        return np.asarray(2 * rays / (1 + np.sqrt(np.maximum(1 - 4 * hardening * rays, 0.1))))

    if not hardening:
        return data, 1.0
    paths, weights = mapped(undone, data.sinogram, threads=threads), weights_of(data)
    if gain is None:
        before, after = (
            summed(np.multiply, weights, x, threads=threads) for x in (data.sinogram, paths)
        )
        gain = before / after if min(before, after) > 0 else 1.0
    paths *= gain
    return replace(data, sinogram=paths), gain


def greatest_hardening(rule: PenaltyRule, sinogram: FloatArray) -> float:
    return tuning.GREATEST_LOSS / max(float(sinogram.max()), rule.scales.line_integral)


def fit_hardening(rays: Objective, image: FloatArray, threads: int) -> tuple[float, float, float]:
    """The a and k >= 0 that take its paths p nearest the data as ap - k(ap)^2, and their misfit."""
    paths, weights = project(rays, image, threads), weights_of(rays)

    def products_of(views: slice) -> FloatArray:
        own, roots = paths[views].ravel(), np.sqrt(weights[views].ravel(), dtype=float)
        terms = np.stack([own, -(own**2), rays.sinogram[views].ravel()]) * roots
        return np.asarray(np.einsum("ir,jr", terms, terms))

    products = np.sum(in_batches(products_of, paths, threads), axis=0)
    slope, bend = found = np.linalg.lstsq(products[:2, :2], products[2, :2], rcond=None)[0]
    left = math.sqrt(max(1 - found @ products[2, :2] / (products[2, 2] or 1), 0))
    return float(slope), float(bend / slope**2) if min(slope, bend) > 0 else 0.0, left


def cupping_of(
    guess: Picture, axes: tuple[int, ...], hardening: float, gain: float, threads: int
) -> FloatArray:
    """What this hardening adds to the image of a half turn, in the planes of the last two `axes`.

    `gain` is the one with which it was undone.
    """
    cover = coarse_cover(guess.grid)
    slices = guess.on(cover).transpose(axes)
    plane = Grid(slices.shape[-2:], np.take(cover.spacing, axes[-2:]).tolist())
    pitch = max(plane.spacing)
    bins = math.ceil(math.hypot(*np.multiply(plane.shape, plane.spacing)) / pitch)
    beam = ParallelBeam(np.linspace(0, 180, _CUPPING_VIEWS, endpoint=False), bins, pitch)
    forward = Projector(beam, plane, threads).forward
    paths = np.stack([forward(one) for one in slices.reshape(-1, *plane.shape)], axis=1)
    # Paths that no view measures may be far longer than any that one does.
    change = paths * ((1 - np.minimum(hardening * paths / gain, _GREATEST_BEND)) / gain - 1)
    with noting(ignore):
        added = fbp(scan_around(change, beam, None), plane, cutoff=1, threads=threads)
    added = added.reshape(slices.shape).transpose(np.argsort(axes))
    return zoom(added, cover, guess.grid, threads=threads)


def prove_hardening(data: Objective, rule: PenaltyRule, threads: int) -> float:
    """The k that explains most of what no image can; 0 if none does.

    An image absorbs much of the hardening, and all of that of a round object. So only what fits
    leave over is compared: the change in it when the data are bent.
    """
    scales, coarsest = rule.scales, tuning.HARDENING_PIXELS[data.grid.ndim]
    level = Level.of(data, pilot_pixel(scales.width / coarsest, min(data.grid.spacing)), threads)
    # A fit that has not settled may leave a likeness of hardening, so a longer one must agree.
    short, long = tuning.HARDENING_ITERATIONS
    fitted = partial(_hardening_in_residuals, level, rule, threads=threads)
    return fitted(short) and fitted(long)


def _hardening_in_residuals(
    level: Level, rule: PenaltyRule, iterations: int, threads: int
) -> float:
    rays, residuals = level.objective, []
    bins = rule.scales.width / bin_size_at_axis(rays.geometry)
    trial = greatest_hardening(rule, rays.sinogram) / 2
    for hardening in (0, trial):
        bent = undo_hardening(rays, hardening, threads)[0]
        fit = Fit.on(level, threads)
        fit.run(replace(bent, penalty=rule.rounded(rays.grid)), iterations)
        blur = [0.0] + [tuning.HARDENING_BLUR * bins] * (rays.grid.ndim - 1)
        residuals.append(blurred_residual(fit.residual(), rays, blur).astype(float).ravel())
    left, change = residuals[0], residuals[1] - residuals[0]
    overlap, size = -float(np.sum(left * change)), float(np.sum(change**2))
    if overlap**2 <= tuning.PROVEN_HARDENING * size * np.sum(left**2):
        return 0.0
    # Far more than a beam can harden has some other cause.
    return trial * min(overlap / size, 2) if 0 < overlap / size < 3 else 0.0


def measure_material(fit: Fit, may_harden: bool) -> tuple[float, float]:
    """The attenuation of a thin layer, and k, from the fit's image made one of two values."""
    rays, values = fit.level.objective, np.sort(fit.image[fit.image > 0])
    if not values.size:
        return np.inf, 0.0
    mass = np.cumsum(values, dtype=float)
    usual = float(values[np.searchsorted(mass, mass[-1] / 2)])
    two_valued = np.clip(2 * fit.image / usual - 0.5, 0, 1)
    attenuation, hardening, misfit = fit_hardening(rays, two_valued, fit.threads)
    if misfit > tuning.TWO_VALUES_MISFIT:
        warn(
            "the data speak against one material: two values fit them poorly; "
            "compare with an image made without materials=1 (--materials 1)"
        )
    return (attenuation, hardening) if hardening and may_harden else (usual, 0.0)
