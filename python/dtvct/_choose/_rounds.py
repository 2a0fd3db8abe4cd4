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
    pixels = _pixels_of_rounds(data, guide, least, tuning.GUESSED_ROUNDS)
    if guide.picture is not None and not _is_finer(pixels[-1], guide):
        return guide, _fit_from(guide, Level.finest(data), threads)
    first, *later = _levels(data, pixels, threads)
    pilot = Pilot.begin(first, rule, guide.one_material, threads)
    fit, spread = pilot.fit, None
    for level in [*later, later[-1]]:
        if isinstance(guesser, Planes):
            guess, errors = guesser.guess(pilot)
            spread = shrink_spread(errors, fit.grid)
            del errors
        else:
            given = guesser(fit.image.copy(), fit.grid)
            guess = checked_image("prior's image", given, fit.grid, fit.image.dtype).copy()
        pilot.follow(guess if fit.image.any() else fit.image, level)
        watch(fit)
    guide = replace(
        guide,
        prior="own" if spread is None else "learned",
        picture=Picture(fit.image, fit.grid),
        origin=Picture(pilot.origin, fit.grid),
        spread=spread,
    )
    return guide.with_error_of(fit), fit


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
