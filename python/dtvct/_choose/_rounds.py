"""Rounds of short fits, with a guess or a reweighting between them, and then on finer levels."""

import math
from dataclasses import replace

import numpy as np

from .. import _tuning as tuning
from .._grid import around, checked_image
from .._objective import Objective
from .._scan import weights_of
from .._solve import Fit, Level, cropped
from .._solve._cores import State, require_memory_for
from .._support._checks import FloatArray
from ._guide import Guide, Picture, Watch, fit_level, pilot_pixel, shrink_spread
from ._hardening import cupping_of, undo_hardening
from ._network import Planes
from ._penalties import PenaltyRule, add_proximal_term, split_residual
from ._pilot import Pilot
from ._request import Denoiser

_OUTLIER_ROUNDS, _OUTLIER_ITERATIONS = 6, 4
_USUAL_RESIDUALS = 4.0  # Times the median one. A ray that misses by less keeps its weight.


def guess_in_turns(
    data: Objective, guide: Guide, guesser: Planes | Denoiser, threads: int, watch: Watch
) -> tuple[Guide, Fit]:
    """With the network, in these planes, or with the user's own function."""
    spacing = np.array(data.grid.spacing)
    # The network knows only square pixels.
    least = spacing[list(guesser.axes[-2:])].max() if isinstance(guesser, Planes) else spacing.min()
    pixels = _pixels_of_rounds(data, guide, least, tuning.GUESSED_ROUNDS)
    if guide.picture is not None and not _is_finer(pixels[-1], guide):
        return guide, _fit_from(guide, Level.finest(data), threads)
    first, *later = _levels(data, pixels, threads)
    known = replace(guide, may_harden=guide.may_harden and isinstance(guesser, Planes))
    pilot = Pilot.begin(first, known, tuning.FIRST_GUESSED_ITERATIONS, threads)
    for level in later:
        pilot.follow(_next_guess(pilot, guesser)[0], level)
        watch(pilot.fit)
    (guess, errors), fit = _next_guess(pilot, guesser), pilot.fit
    spread = None if errors is None else shrink_spread(errors, fit.grid)
    del errors
    # The data have not proved it, so they stay as they are, and the guess has to suit them.
    if pilot.hardening and isinstance(guesser, Planes) and not guide.one_material:
        gain = undo_hardening(pilot.measured, pilot.hardening, threads)[1]
        guess += cupping_of(Picture(guess, fit.grid), guesser.axes, pilot.hardening, gain, threads)
    del pilot
    guide = replace(guide.with_error_of(fit), spread=spread)
    _sharpen(guess, guide, fit)
    watch(fit)
    prior = "own" if spread is None else "learned"
    return replace(guide, prior=prior, picture=Picture(fit.image, fit.grid)), fit


def _next_guess(pilot: Pilot, guesser: Planes | Denoiser) -> tuple[FloatArray, FloatArray | None]:
    """And its likely error, if the network makes it. Data that show nothing get nothing."""
    image, grid, errors = pilot.fit.image, pilot.fit.grid, None
    if isinstance(guesser, Planes):
        guess, errors = guesser.guess(pilot)
    else:
        guess = checked_image("prior's image", guesser(image.copy(), grid), grid, image.dtype)
    return np.maximum(guess if image.any() else image, 0), errors


def _sharpen(guess: FloatArray, guide: Guide, fit: Fit) -> None:
    """A fit in which none of the guess is free, lest its streaks and soft edges stay for good."""
    np.maximum(guess, 0, out=fit.image)
    penalty, image = guide.pose(fit)
    iterations, share = tuning.SHARPENING[image.ndim]
    objective = add_proximal_term(fit.level.objective, penalty, image, share, fit.threads)
    fit.run(objective, iterations, start=image)


def reweight(data: Objective, guide: Guide, threads: int, watch: Watch) -> tuple[Guide, Fit]:
    """With no guess: rounds of fits, whose penalty follows their image and their residual."""
    pixels = _pixels_of_rounds(data, guide, min(data.grid.spacing), tuning.REWEIGHTED_ROUNDS)
    steps = _levels(data, [x for x in pixels if _is_finer(x, guide)], threads)
    fit = _fit_from(guide, steps[0] if steps else Level.finest(data), threads)
    for fit.level in steps:
        is_first = fit.last is None
        fit_level(fit, guide, tuning.REWEIGHTED_ITERATIONS + is_first * tuning.FIRST_ITERATIONS)
        # A new penalty stirs the residual up, so the error follows only halfway.
        error = (guide.rule.error + guide.with_error_of(fit).rule.error) / 2
        guide = replace(guide, rule=replace(guide.rule, error=error))
        watch(fit)
    return replace(guide, picture=Picture(fit.image, fit.grid)), fit


def _pixels_of_rounds(
    data: Objective, guide: Guide, least: float, rounds: dict[int, dict[int, int]]
) -> list[float]:
    width, counts = guide.rule.scales.width, rounds[data.grid.ndim]
    return [pilot_pixel(width / across, least) for across in counts for _ in range(counts[across])]


def _is_finer(pixel: float, guide: Guide) -> bool:
    """A slab makes up for those levels that the memory did not allow its whole volume."""
    return guide.picture is None or pixel < min(guide.picture.grid.spacing) / 1.3


def _levels(data: Objective, pixels: list[float], threads: int) -> list[Level]:
    levels = {pixel: Level.of(data, pixel, threads) for pixel in set(pixels)}
    return [levels[pixel] for pixel in pixels]


def _fit_from(guide: Guide, level: Level, threads: int) -> Fit:
    """It starts from the guide's last fit, or else from what is free of any penalty."""
    grid, dtype = level.objective.grid, level.objective.dtype
    if guide.picture is not None:
        image, grid = guide.picture
    elif (origin := guide.origin_on(grid)) is not None:
        image = origin
    else:
        image = np.zeros(grid.shape)
    return Fit(level, threads, {"image": image.astype(dtype)}, grid)


def discount_outliers(data: Objective, rule: PenaltyRule, threads: int) -> Objective:
    """Under the data term l1, weights by which the pilot's least squares pass over outliers too.

    A ray's weight falls in inverse proportion to its residual.
    """
    given = weights_of(data)
    posed = replace(data, data_term="l2", penalty=rule.rounded(data.grid))
    fit, weights = Fit.on(Level.finest(data), threads), given
    # The air's rays may be fitted exactly, and so say nothing of the object's.
    counted = (given > 0) & (data.sinogram > 0)
    for _ in range(_OUTLIER_ROUNDS if counted.any() else 0):
        fit.run(replace(posed, weights=weights), _OUTLIER_ITERATIONS)
        misses = np.abs(fit.residual())
        least = rule.relative_noise * rule.scales.line_integral / 2
        limit = _USUAL_RESIDUALS * max(float(np.median(misses[counted])), least)
        weights = given * limit / np.maximum(misses, limit)
    return replace(data, weights=weights)


def refine(data: Objective, guide: Guide, fit: Fit, watch: Watch) -> tuple[Objective, State]:
    pixel, finest = min(fit.grid.spacing), min(data.grid.spacing)
    for octaves in range(math.ceil(math.log2(pixel / finest) - 1.25), 0, -1):
        fit.level = Level.of(data, finest * 2**octaves, fit.threads)
        fit_level(fit, guide, tuning.LEVEL_ITERATIONS[guide.prior == "dtv"])
        watch(fit)

    part = around(data.window, data.grid, tuning.MARGIN * guide.rule.scales.width)
    fit.level = Level.finest(data := cropped(data, part, fit.image, fit.grid, fit.threads))
    require_memory_for(data)
    if guide.prior == "dtv":
        guide = _deepen(guide, fit, watch)
    penalty, image = guide.pose(fit, tuning.EDGE_DISCOUNT)
    factor = tuning.DRAWING_PENALTY**guide.likeness
    if guide.prior != "dtv":  # Cleaner data and a wider arc measure finer detail.
        clean = tuning.CLEAN_STRENGTH / float(guide.rule.scales.elongation.max())
        factor *= min(guide.rule.strength(data.grid) / clean, 1)
    strengths, step = tuple(factor * x for x in penalty.strengths), penalty.primal_step
    penalty = replace(
        penalty, strengths=strengths, primal_step=step * tuning.LAST_STEP[data.grid.ndim]
    )
    share = tuning.LAST_PROXIMAL_SHARE[data.grid.ndim]
    objective = add_proximal_term(data, penalty, image, share, fit.threads)
    return objective, fit.start_for(objective, image)


def _deepen(guide: Guide, fit: Fit, watch: Watch) -> Guide:
    """The paper's DTV finds depth only on the finest grid. Clean data take longer to fit."""
    rule, data = guide.rule, fit.level.objective
    wanted = min(
        tuning.ITERATIONS_PER_SNR * rule.signal_to_noise, tuning.DIRECTIONAL_WORK / data.grid.size
    )
    iterations = np.clip(wanted, *tuning.DIRECTIONAL_ITERATIONS) * rule.scales.elongation.max()
    if guide.is_trial:
        iterations = min(iterations, tuning.TRIAL_WORK / data.grid.size)
    for _ in range(tuning.DIRECTIONAL_ROUNDS):
        fit_level(fit, guide, math.ceil(iterations / tuning.DIRECTIONAL_ROUNDS))
        # Differences between rays overrate the noise, as they hold the object's texture too,
        # and what a fit leaves over does not.
        white, error = split_residual(fit, rule.scales, rule.relative_noise)
        noise = min(white, rule.relative_noise) * rule.scales.line_integral
        guide = replace(guide, rule=replace(rule, noise=noise, error=error))
        watch(fit)
    return guide
