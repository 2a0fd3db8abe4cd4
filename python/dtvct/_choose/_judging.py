"""The one test of all that the user did not state: to predict views that the fit has not seen.

Those are the ends of the arc, since reaching into the missing wedge is what an assumption is for.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from .. import _core
from .. import _tuning as tuning
from ..preprocess._filters import fade
from . import _estimates
from ._pilot import Pilot, left_out
from ._prior import Prior


def judged(pilot: Pilot, prior: Prior, roundness: float, steps: float) -> Prior:
    """`prior` with each assumption as far as it has earned its place.

    From 0 to 1, `roundness` says how surely the outermost rays show a disc, and `steps` how far
    the edges that the views see are sharp.
    """
    rounds, without = tuning.TRIAL_ROUNDS[pilot.data.grid.ndim], pilot.without

    @cache
    def trial(assumed: Prior, levels: int) -> tuple[float, float]:
        """The logarithm of its error on the left-out views, and its greyness."""
        ended, fit = pilot.fly(assumed, rounds[:levels], held_out=True)
        weights = fit.level.objective.weights * left_out(fit.level)
        residual = fit.residual() * (weights > 0)
        # A blur takes out what is only the coarseness of the pixels.
        residual = _core.blur(residual, [0.0] + [0.75 * levels] * (residual.ndim - 1))
        squares = float(np.sum(weights * residual**2, dtype=np.float64))
        return math.log(squares + 1e-300) / 2, _estimates.greyness(fit.image, ended.knee)

    def gain(one: Prior, other: Prior, levels: int) -> float:
        return trial(other, levels)[0] - trial(one, levels)[0]

    if abs(pilot.air_level) > tuning.DOUBTFUL_AIR * prior.scales.line_integral:
        prior = replace(prior, air=_faded(gain(prior, replace(prior, air=0), 1), tuning.AIR_GAIN))
    if pilot.disc is not None:
        evidence = gain(replace(prior, outline=1), prior, 1) + roundness * tuning.ROUND_GAIN
        prior = replace(prior, outline=_faded(evidence, tuning.OUTLINE_GAIN))
    if prior.material or prior.directional:  # The user has said which.
        return prior

    # These two concern single pixels and sharp edges, so they need a finer level.
    best, directional, material = prior, 0.0, 0.0
    steps = min(2 * steps, 1)
    if steps:
        papers = replace(prior, directional=1)
        cleanness = tuning.CLEAN_GAIN * math.log(tuning.USUAL_NOISE / prior.relative_noise)
        directional = steps * _faded(gain(papers, prior, 2) + cleanness, tuning.DIRECTIONAL_GAIN)
        best = papers if directional > 0.5 else prior
    if steps and "upper" not in without:
        two_valued = replace(prior, material=1, edges=float("edges" not in without))
        crispness, hold = (
            1 - _faded(trial(two_valued, 2)[1], x) for x in (tuning.CRISP, tuning.GREY)
        )
        evidence = gain(two_valued, best, 2) + crispness * roundness * tuning.ROUND_GAIN
        material = steps * hold * _faded(evidence, tuning.MATERIAL_GAIN)
    return replace(prior, directional=directional * (1 - material), material=material)


def _faded(value: float, ends: tuple[float, float]) -> float:
    return float(fade(value, *ends))
