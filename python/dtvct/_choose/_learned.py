"""The pilot: a network guesses the object, a short fit corrects it by the data, and so on."""

import math
from dataclasses import replace

import numpy as np

from .._grid import zoom
from .._solve import Fit, Level
from .._support._checks import FloatArray
from ._estimates import level_of
from ._penalties import Rule, about

FIRST_ITERATIONS, ROUND_ITERATIONS = 24, 4


class Pilot:
    def __init__(self, level: Level, rule: Rule, one_material: bool, threads: int) -> None:
        data = level.objective
        self.rule, self.one_material, self.rounds = rule, one_material, 0
        self.fit = Fit(level, threads, {}, data.grid)
        self.fit.run(replace(data, penalty=rule.penalty(data.grid)), FIRST_ITERATIONS)
        self.guess = self.first = self.fit.image.copy()

    def inputs(self) -> tuple[FloatArray, list[float], float]:
        image, grid, scales = self.fit.image, self.fit.grid, self.rule.scales
        unit = level_of(image) or 1.0
        planes = np.stack([image, 4 * (image - self.guess), self.first - image]) / unit
        numbers = [
            math.log(max(180 - 2 * max(scales.unseen_deg), 15) / 60),
            min(self.rounds, 8) / 4 - 1,
            math.log10(math.hypot(self.rule.of_noise(grid), 1e-6)) + 5,
            math.log2(max(scales.width / grid.spacing[-1], 25) / 100),
            float(self.one_material),
        ]
        return planes, numbers, unit

    def follow(self, guess: FloatArray, level: Level) -> None:
        fit, data = self.fit, level.objective
        self.guess = zoom(np.maximum(guess, 0), fit.grid, data.grid)
        self.first = zoom(self.first, fit.grid, data.grid)
        fit.level, self.rounds = level, self.rounds + 1
        objective = about(data, self.rule.penalty(data.grid), self.guess)
        fit.run(objective, ROUND_ITERATIONS, start=self.guess)
