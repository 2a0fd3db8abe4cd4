"""The runs of a solve with given bounds.

`Accelerated` begins, as it is the faster on data that some image fits. If the misfit levels off
well above 0, the subset solver takes over, from what it finds on coarser grids.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .. import _core
from .._constraints import ITV
from .._objective import Objective
from .._solvers import Accelerated
from .._support._checks import FloatArray
from ._controls import Controls
from ._cores import State, Steering, misfit, residual_of
from ._pyramid import Fit, Level
from ._run import Label, Run, start_of
from ._scales import Scales, face_areas

# The iterations at which the misfit is compared with that of half as many. Data that take longer to
# show their noise have too little of it for the subset solver to gain.
_CHECKS = (40, 48, 56, 68, 80, 96, 112, 136, 160, 192, 224, 272, 320, 640)
# Exact data can pause too, but at a relative misfit of no more than about 0.3 / iteration.
_LEVEL, _LEAST_MISFIT_TIMES_ITERATION = 0.9, 0.5
_COARSEST_PIXELS = {2: 3200, 3: 30_000}
_ITERATIONS_OF_A_LEVEL = 80
# As a share of a typical pixel, the primal step grows with the root of the penalty, up to a limit.
_STEP_PER_ROOT, _LONGEST_STEP = 8.0, 0.15
_FIRST_PENALTY = 1e-6  # Of `Scales.penalty`, as is typical of measured data.
_KEPT = ("progress", "window_image")


def bounded_runs(
    objective: Objective, controls: Controls, label: Label, threads: int, counted: int
) -> Iterator[Run]:
    """Each must have ended before the next is asked for."""
    if 0 in (objective.bounds or ()):
        # Differences end against 0, so only the zero image meets such a bound.
        objective, controls = replace(objective, upper=0.0), replace(controls, solver=Accelerated())
    shared = objective, controls, label, threads
    state, history = start_of(objective, controls, label.identity)
    if not _may_take_subsets(objective, controls):
        yield Run(*shared, state, history, counted)
        return
    if "first_thresholds" not in state:
        opening = _Opening(*shared, state, history, counted)
        yield opening
        if not opening.gives_way:
            return
        opening.release()
        history, counted = dict(opening.result(final=False).history), opening.iterations
        # This is all that it needs to give way again, if it is resumed from here.
        for name in state.keys() - {*_KEPT, "image", "scalars", "checks"}:
            del state[name]
        state = _from_coarse_levels(objective, threads) | {n: state[n].copy() for n in _KEPT}
        del opening
    yield Run(*shared, state, history, counted, _steering(objective, Scales.of(objective)))


class _Opening(Run):
    """`Accelerated`, which keeps its relative misfit at each of the checks in its state."""

    @property
    def gives_way(self) -> bool:
        if super().has_ended or self.core.iteration not in _CHECKS:
            return False
        now, misfits = self.core.iteration, dict(zip(_CHECKS, self._arrays["checks"], strict=True))
        is_level = misfits[now] > _LEVEL * misfits.get(now // 2, math.inf)
        is_high = misfits[now] * now > _LEAST_MISFIT_TIMES_ITERATION
        return bool(is_level and is_high and any(_core.thresholds(self._arrays)))

    @property
    def has_ended(self) -> bool:
        self._note_misfit()
        return super().has_ended or self.gives_way

    def _next_pause(self) -> float:
        return next((check for check in _CHECKS if check > self.core.iteration), math.inf)

    def _note_misfit(self) -> None:
        if self.core.iteration not in _CHECKS:
            return
        misfits = self._arrays.setdefault("checks", np.full(len(_CHECKS), np.nan))
        if np.isnan(misfits[check := _CHECKS.index(self.core.iteration)]):
            residual = residual_of(self.objective, self.image, self._threads)
            misfits[check] = misfit(self.objective, residual)


def _may_take_subsets(objective: Objective, controls: Controls) -> bool:
    is_plain = isinstance(controls.solver, Accelerated) and objective.data_term == "l2"
    is_large = objective.grid.size > _COARSEST_PIXELS[objective.grid.ndim]
    return is_plain and is_large and all(objective.bounds or ())


def _steering(level: Objective, scales: Scales) -> Steering:
    full = scales.penalty * face_areas(level.grid).max() * (_LONGEST_STEP / _STEP_PER_ROOT) ** 2
    return Steering(_LONGEST_STEP * scales.value, float(full))


def _from_coarse_levels(objective: Objective, threads: int) -> State:
    """A start for the subset solver. Bounds times the areas of faces hold on any level."""
    grid, scales, levels = objective.grid, Scales.of(objective), [Level.finest(objective)]
    pixel = min(grid.spacing)
    while levels[-1].objective.grid.size > _COARSEST_PIXELS[grid.ndim] and pixel < scales.width:
        levels.append(Level.of(objective, pixel := 2 * pixel))
    totals = np.multiply(objective.bounds or (), _areas(objective))
    per_area, fit = _FIRST_PENALTY * scales.penalty, Fit.on(levels[-1], threads)
    for fit.level in levels[:0:-1]:
        areas = _areas(level := fit.level.objective)
        level = replace(level, constraint=type(level.constraint)(*(totals / areas)[::-1].tolist()))
        start = fit.start_for(level) | {"first_thresholds": per_area * areas}
        fit = Fit(fit.level, threads, start, level.grid)
        fit.run(level, _ITERATIONS_OF_A_LEVEL, _steering(level, scales))
        per_area = np.array(_core.thresholds(fit.state)[: len(areas)]) / areas
    fit.level = levels[0]
    return fit.start_for(objective) | {"first_thresholds": per_area * _areas(objective)}


def _areas(level: Objective) -> FloatArray:
    """For each bound, the area of the face across which it takes differences."""
    areas = face_areas(level.grid)
    return areas.mean(keepdims=True) if isinstance(level.constraint, ITV) else areas
