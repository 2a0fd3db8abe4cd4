"""How strongly to penalise an image's variation, on any grid, for the data's noise and error."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._grid import Grid
from .._objective import Objective, Penalty, PixelCosts
from .._solve import Scales, face_areas
from .._support._checks import FloatArray


@dataclass(frozen=True)
class Rule:
    scales: Scales
    noise: float
    error: float = 2e-3

    def of_noise(self, grid: Grid) -> float:
        scales, side = self.scales, math.prod(grid.spacing) ** (1 / grid.ndim)
        pull = self.noise * math.sqrt(scales.rays_per_area * side ** (3 - grid.ndim))
        return float(pull / scales.penalty)

    def penalty(self, grid: Grid) -> Penalty:
        scales = self.scales
        share = math.hypot(self.of_noise(grid), 2e-3 * self.error)
        ratios = 2.5 ** np.minimum(np.array(scales.unseen_deg) / 50, 1)
        strengths = share * scales.penalty * face_areas(grid) / ratios
        step = min(max(16 * math.sqrt(share), 0.015), 0.15)
        return Penalty(tuple(strengths.tolist()), 0.0, float(step * scales.value))


def about(data: Objective, penalty: Penalty, guess: FloatArray) -> Objective:
    penalty = replace(penalty, origin=0.8 * guess)
    weight = 0.03 * max(penalty.strengths) / penalty.primal_step
    return replace(data, penalty=penalty, pixel_costs=PixelCosts(-weight * guess, weight))


def trust(sinogram: FloatArray, scales: Scales) -> FloatArray:
    return 2 / (1 + (np.maximum(sinogram, 0) / scales.line_integral) ** 2)
