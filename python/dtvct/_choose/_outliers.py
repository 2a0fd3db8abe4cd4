"""Under the data term l1, weights by which the pilot's least squares pass over outliers too."""

from dataclasses import replace

import numpy as np

from .._objective import Objective
from .._solve import Fit, Level
from ._penalties import PenaltyRule

_ROUNDS, _ITERATIONS = 6, 4
_USUAL_RESIDUALS = 4.0  # Times the median one. A ray that misses by less keeps its weight.


def discount_outliers(data: Objective, rule: PenaltyRule, threads: int) -> Objective:
    """Reweighted least squares: a ray's weight falls in inverse proportion to its residual."""
    given = np.ones_like(data.sinogram) if data.weights is None else data.weights
    posed = replace(data, data_term="l2", penalty=rule.rounded(data.grid))
    fit, weights = Fit(Level.finest(data), threads, {}, data.grid), given
    # The air's rays may be fitted exactly, and so say nothing of the object's.
    counted = (given > 0) & (data.sinogram > 0)
    for _ in range(_ROUNDS if counted.any() else 0):
        fit.run(replace(posed, weights=weights), _ITERATIONS)
        misses = np.abs(fit.residual())
        least = rule.relative_noise * rule.scales.line_integral / 2
        limit = _USUAL_RESIDUALS * max(float(np.median(misses[counted])), least)
        weights = given * limit / np.maximum(misses, limit)
    return replace(data, weights=weights)
