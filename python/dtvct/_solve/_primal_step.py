"""The primal step for an objective that a user has built."""

import math
from dataclasses import replace

from .._objective import Objective, Penalty, check_values
from .._tuning import STEP_LIMITS, STEP_PER_ROOT
from ._scales import Scales, face_areas

# The most of a departure from its centre that a proximal term may take back in one step.
_MOST_PULL = 0.1
_NEGLIGIBLE = 1e-12  # A relative penalty. The solver measures its steps by one, so it needs some.


def with_primal_step(objective: Objective) -> Objective:
    """Checked; and with a step if it lacks one, and has a penalty or a proximal term."""
    check_values(objective)
    penalty, costs = objective.penalty, objective.pixel_costs
    pull = costs.proximal_weight if costs else 0.0
    if objective.bounds is not None or (penalty.primal_step if penalty else not pull):
        return objective
    scales, areas = Scales.of(objective), face_areas(objective.grid)
    penalty = penalty or Penalty(tuple(_NEGLIGIBLE * scales.penalty * areas))
    relative = max(penalty.strengths / areas) / scales.penalty
    step = scales.value * min(STEP_PER_ROOT * math.sqrt(relative), STEP_LIMITS[1])
    if pull:
        step = min(step, _MOST_PULL * max(penalty.strengths) / pull)
    return replace(objective, penalty=replace(penalty, primal_step=step))
