"""The one test of all that the user did not state: to predict views that the fit has not seen.

Those are the ends of the arc, since reaching into the missing wedge is what an assumption is for.
"""

import math
import warnings
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from .. import _core
from .. import _tuning as tuning
from .._geometry import bin_size_at_axis
from .._objective import Objective
from .._scan import scan_around
from .._solve import Fit
from .._support._checks import FloatArray
from ..preprocess._filters import fade
from ..preprocess._noise import noise_and_roughness
from . import _estimates
from ._pilot import Pilot, left_out
from ._prior import Prior


class _Trial(NamedTuple):
    """What a fit without the ends of the arc makes of them."""

    ended: Prior
    greyness: float
    left_out: Objective  # Its weights are 0 on the views that the fit has seen.
    residual: FloatArray

    @classmethod
    def of(cls, ended: Prior, fit: Fit) -> "_Trial":
        rays = fit.level.objective
        weights = rays.weights * left_out(fit.level)
        greyness = _estimates.greyness(fit.image, ended.knee)
        return cls(ended, greyness, replace(rays, weights=weights), fit.residual() * (weights > 0))

    def error(self, hundredths: float, *, of_noise: bool = False) -> float:
        """As a share of the data, under a blur along the detector; or that of their noise alone."""
        rays, residual = self.left_out, self.residual
        weights = np.asarray(rays.weights)
        if of_noise:  # Differences between neighbouring rays leave little else.
            residual = np.diff(residual, 2, prepend=residual[..., :1], append=residual[..., -1:])
            residual /= math.sqrt(6)
        bins = hundredths * self.ended.scales.width / 100 / bin_size_at_axis(rays.geometry)
        residual = _core.blur(residual, [0.0] + [bins] * (residual.ndim - 1))
        missed, whole = (
            np.sum(weights * x**2, dtype=float) + 1e-300 for x in (residual, rays.sinogram)
        )
        return math.sqrt(missed / whole)


def judged(pilot: Pilot, prior: Prior, roundness: float, steps: float) -> Prior:
    """`prior` with each assumption as far as it has earned its place.

    `roundness` is 1 if the outermost rays surely show a disc, and negative if they speak against
    one. `steps`, from 0 to 1, says how far the edges that the views see are sharp.
    """
    rounds, without = tuning.TRIAL_ROUNDS[pilot.data.grid.ndim], pilot.without

    @cache
    def trial(assumed: Prior, levels: int) -> _Trial:
        return _Trial.of(*pilot.fly(assumed, rounds[:levels], held_out=True))

    def gain(one: Prior, other: Prior, levels: int, blur: float = tuning.TRIAL_BLUR) -> float:
        return math.log(trial(other, levels).error(blur) / trial(one, levels).error(blur))

    if abs(pilot.air_level) > tuning.DOUBTFUL_AIR * prior.scales.line_integral:
        prior = replace(prior, air=_faded(gain(prior, replace(prior, air=0), 1), tuning.AIR_GAIN))
    if pilot.disc is not None:
        evidence = gain(replace(prior, outline=1), prior, 1) + roundness * tuning.ROUND_GAIN
        prior = replace(prior, outline=_faded(evidence, tuning.OUTLINE_GAIN))

    def with_drawing(best: Prior) -> Prior:
        """It comes last, as it must beat all that can be had without it."""
        if best.drawing is None:
            return best
        outline = best.outline * max(roundness, 0)  # A doubtful disc could only cut the drawing.
        drawn = replace(best, drawn=1, directional=prior.directional, outline=outline)
        evidence = gain(drawn, best, 2) + best.drawing.likeness * tuning.LIKENESS_GAIN
        # Another part's outline alone may help, but must not bring in its insides unnoticed.
        share = min(_faded(evidence, tuning.DRAWING_GAIN), 0.25 + best.drawing.likeness)
        if share < 1:
            warnings.warn(
                "the data speak against the prior image, so it "
                + (f"counts only {share:.0%}" if share else "is not used")
                + "; check that it shows this object, the same way round and roughly in place",
                stacklevel=1,
            )
        directional = best.directional + share * (prior.directional - best.directional)
        outline = best.outline + share * (outline - best.outline)
        return replace(best, drawn=share, directional=directional, outline=outline)

    if prior.material or prior.directional:  # The user has said which.
        return with_drawing(prior)

    # These two concern single pixels and sharp edges, so they need a finer level.
    steps, odds = min(2 * steps, 1), _odds_of_the_paper(pilot, prior)
    if steps == 0 or odds - tuning.MOST_LOSS > tuning.DIRECTIONAL_GAIN[1]:
        return with_drawing(replace(prior, directional=steps))
    material, rival, of_roundness = 0.0, 0.0, max(roundness, 0) * tuning.ROUND_GAIN
    if "upper" not in without:
        two_valued = replace(prior, material=1, edges=float("edges" not in without))
        greyness = trial(two_valued, 2).greyness
        crispness, hold = (1 - _faded(greyness, ends) for ends in (tuning.CRISP, tuning.GREY))
        rival = gain(two_valued, prior, 2)
        hold *= trial(prior, 2).ended.credibility
        material = steps * hold * _faded(rival + crispness * of_roundness, tuning.MATERIAL_GAIN)
    papers = replace(prior, directional=1)
    missed, noise = (trial(papers, 2).error(tuning.TRIAL_BLUR, of_noise=x) for x in (False, True))
    unclean = math.log(max(missed / math.hypot(tuning.CLEAN_ERROR, noise), 1))
    against = max(rival, 0) + of_roundness + tuning.UNCLEAN_LOSS * unclean**2
    evidence = odds + max(gain(papers, prior, 2, tuning.BULK_BLUR) - against, -tuning.MOST_LOSS)
    directional = steps * _faded(evidence, tuning.DIRECTIONAL_GAIN)
    material *= 1 - directional
    return with_drawing(replace(prior, directional=directional, material=material))


def _odds_of_the_paper(pilot: Pilot, prior: Prior) -> float:
    """The gain that the data are worth for being like the paper's: unblurred and narrow."""
    data = pilot.data
    noise, roughness = noise_and_roughness(scan_around(data.sinogram, data.geometry, data.weights))
    usual = tuning.USUAL_ROUGHNESS * max(noise, tuning.LEAST_ERROR * prior.scales.line_integral)
    narrow = 1 - _faded(data.geometry.arc_deg, tuning.NARROW_DEG)
    return tuning.UNBLURRED_GAIN * math.log(max(roughness / usual, 1)) + tuning.NARROW_GAIN * narrow


def _faded(value: float, ends: tuple[float, float]) -> float:
    return float(fade(value, *ends))
