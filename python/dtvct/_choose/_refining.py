"""From a guide, over ever finer levels, to the last objective and its start."""

import math
from dataclasses import replace

import numpy as np

from .. import _tuning as tuning
from .._grid import around
from .._objective import Objective
from .._solve import Fit, Level, cropped
from .._solve._cores import State, require_memory_for
from ._guide import Guide, Watch, fit_level
from ._penalties import add_proximal_term, split_residual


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
