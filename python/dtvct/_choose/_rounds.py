"""The rounds of short fits on coarse grids, with a guess between them or with none."""

import math
from dataclasses import replace

import numpy as np

from .. import _tuning as tuning
from .._grid import checked_image
from .._objective import Objective
from .._solve import Fit, Level
from ._checks import Denoiser
from ._guide import Guide, Picture, Watch, fit_level, shrink_spread
from ._network import Planes
from ._pilot import Pilot


def pilot_pixel(wanted: float, least: float) -> float:
    """In quarter octaves, so that the slices of a stack can share their projectors."""
    octaves = round(4 * math.log2(wanted / least)) / 4
    return float(least * 2**octaves if octaves > 0.25 else least)


def guess_in_turns(
    data: Objective, guide: Guide, guesser: Planes | Denoiser, threads: int, watch: Watch
) -> tuple[Guide, Fit]:
    """With the network, in these planes, or with the user's own function."""
    spacing, rule = np.array(data.grid.spacing), replace(guide.rule, is_isotropic=False)
    # The network knows only square pixels.
    least = spacing[list(guesser.axes[-2:])].max() if isinstance(guesser, Planes) else spacing.min()
    steps = _levels_to_come(data, guide, least, tuning.GUESSED_ROUNDS, threads)
    if not steps:
        return guide, _fit_from(guide, Level.finest(data), threads)
    rounds = sum(tuning.GUESSED_ROUNDS[data.grid.ndim].values())
    if guide.guess is None or guide.first is None or len(steps) == rounds:
        pilot = Pilot.begin(steps[0], rule, guide.one_material, threads)
    else:
        fit, done = _fit_from(guide, steps[0], threads), rounds - len(steps)
        pilot = Pilot(fit, rule, guide.one_material, guide.guess.image, guide.first.image, done - 1)
        pilot.follow(pilot.origin / tuning.FREE_SHARE, steps[0])
    fit = pilot.fit
    for level in [*steps[1:], steps[-1]]:
        if isinstance(guesser, Planes):
            guess, spread = guesser.guess(pilot)
            guide = replace(guide, prior="learned", spread=shrink_spread(spread, fit.grid))
            del spread
        else:
            given = guesser(fit.image.copy(), fit.grid)
            guess = checked_image("prior's image", given, fit.grid, fit.image.dtype).copy()
            guide = replace(guide, prior="own")
        pilot.follow(guess if fit.image.any() else fit.image, level)
        watch(fit)
    last, kept, first = (Picture(x, fit.grid) for x in (fit.image, pilot.origin, pilot.first))
    return replace(guide, picture=last, guess=kept, first=first).with_error_of(fit), fit


def reweight(data: Objective, guide: Guide, threads: int, watch: Watch) -> tuple[Guide, Fit]:
    """With no guess: rounds of fits, whose penalty follows their image and their residual."""
    steps = _levels_to_come(data, guide, min(data.grid.spacing), tuning.REWEIGHTED_ROUNDS, threads)
    fit = _fit_from(guide, steps[0] if steps else Level.finest(data), threads)
    for fit.level in steps:
        is_first = fit.last is None
        fit_level(fit, guide, tuning.REWEIGHTED_ITERATIONS + is_first * tuning.FIRST_ITERATIONS)
        # A new penalty stirs the residual up, so the error follows only halfway.
        error = (guide.rule.error + guide.with_error_of(fit).rule.error) / 2
        guide = replace(guide, rule=replace(guide.rule, error=error))
        watch(fit)
    return replace(guide, picture=Picture(fit.image, fit.grid)), fit


def _levels_to_come(
    data: Objective,
    guide: Guide,
    least_pixel: float,
    rounds: dict[int, dict[int, int]],
    threads: int,
) -> list[Level]:
    """One for each round. A slab has those left that the whole's memory did not allow."""
    done = math.inf if guide.picture is None else min(guide.picture.grid.spacing)
    levels: dict[float, Level] = {}
    steps: list[Level] = []
    for across, count in rounds[data.grid.ndim].items():
        if (pixel := pilot_pixel(guide.rule.scales.width / across, least_pixel)) < done / 1.3:
            steps += count * [
                levels.get(pixel) or levels.setdefault(pixel, Level.of(data, pixel, threads))
            ]
    return steps


def _fit_from(guide: Guide, level: Level, threads: int) -> Fit:
    """It starts from the guide's last fit, or else from what is free of any penalty."""
    grid, dtype = level.objective.grid, level.objective.dtype
    if guide.picture is not None:
        image, grid = guide.picture
    elif (origin := guide.origin(grid)) is not None:
        image = origin
    else:
        image = np.zeros(grid.shape)
    return Fit(level, threads, {"image": image.astype(dtype)}, grid)
