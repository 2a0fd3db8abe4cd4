"""The sizes of a problem, by which every constant and every step is free of units."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._geometry import Geometry, pitches_at_axis, view_order
from .._grid import Grid, unit_axes
from .._objective import Objective, Penalty, check_values
from .._support._checks import FloatArray
from .._tuning import MOST_ELONGATION, STEP_LIMITS, STEP_PER_ROOT

SHADED = 0.1  # A ray that reads this share of a typical one passes through the object.
# The most of a departure from its centre that a proximal term may take back in one step.
_MOST_PULL = 0.1
_NEGLIGIBLE = 1e-12  # A relative penalty. The solver measures its steps by one, so it needs some.


@dataclass(frozen=True)
class Scales:
    line_integral: float  # Typical of a ray through the object.
    width: float  # Of the object, across the rays.
    value: float  # A typical attenuation.
    # The penalty per area of edge at which edges as large as the object cost as much as its data.
    penalty: float
    rays_per_area: float  # Over all views, each by its weight squared, as their noise adds up.
    unseen_deg: tuple[float, ...]  # By axis: how far the views are from seeing an edge across it.

    @property
    def elongation(self) -> FloatArray:
        """By axis: how many times worse than across the rays the arc resolves an edge."""
        return np.asarray(1 / np.maximum(np.cos(np.radians(self.unseen_deg)), 1 / MOST_ELONGATION))

    @classmethod
    def of(cls, objective: Objective, width: float = math.inf) -> "Scales":
        geometry, grid = objective.geometry, objective.grid
        sample = np.s_[:: objective.sinogram.size // 50_000 * 2 + 1]
        values = objective.sinogram.ravel()[sample].astype(np.float64)
        shaded = values > SHADED * max(np.quantile(values, 0.999), 0)
        typical = math.sqrt(np.mean(values[shaded] ** 2)) if shaded.any() else 1.0
        weight = squared = 1.0
        if objective.weights is not None and shaded.any():
            weights = objective.weights.ravel()[sample][shaded]
            weight = float(weights.mean()) or 1.0
            squared = float(np.square(weights, dtype=np.float64).mean()) or 1.0
        depth = min(width, chord(geometry, grid))
        density = geometry.views / math.prod(pitches_at_axis(geometry))
        along = ray_directions(geometry, grid)[view_order(geometry)]
        # Between neighbouring views, and not between opposite arcs.
        products = along[1:] * along[:-1]
        crosses_zero = np.any((products < 0) & (products.sum(axis=1) > 0)[:, None], axis=0)
        nearest = np.degrees(np.arcsin(np.minimum(np.abs(along).min(axis=0), 1)))
        unseen = tuple(np.where(crosses_zero, 0.0, nearest).tolist())
        width = depth if width == math.inf else width
        penalty = weight * density * typical * depth
        return cls(typical, width, typical / depth, penalty, squared * density, unseen)


def face_areas(grid: Grid) -> FloatArray:
    """Of a pixel's face across each axis."""
    return np.asarray(math.prod(grid.spacing) / np.array(grid.spacing))


def ray_directions(geometry: Geometry, grid: Grid) -> FloatArray:
    """[view, array axis]: the unit vector along each view's ray through the middle of `grid`."""
    rays = geometry.poses[:, 0]
    if not geometry.parallel:
        rays = np.subtract(grid.centre, rays)
    return np.asarray(rays @ unit_axes(grid).T / np.linalg.norm(rays, axis=1, keepdims=True))


def chord(geometry: Geometry, grid: Grid) -> float:
    """The typical length of those rays within `grid`."""
    extent = np.multiply(grid.shape, grid.spacing)
    return float(np.median(1 / np.max(np.abs(ray_directions(geometry, grid)) / extent, axis=1)))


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
