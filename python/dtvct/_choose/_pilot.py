"""The pilot: something guesses the object, a short fit corrects the guess by the data, and so on.

python/training runs this very class, so that the network learns from the states that it will meet.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import _tuning as tuning
from .._grid import zoom
from .._solve import Fit, Level
from .._support._checks import FloatArray
from ._penalties import PenaltyRule, add_proximal_term

_FAINTEST = 0.3  # Of a typical value. A slice of mere noise must not look like an object.


@dataclass(eq=False)
class Pilot:
    fit: Fit
    rule: PenaltyRule
    one_material: bool
    origin: FloatArray  # The share of the last guess that is free of penalty, on the fit's grid.
    first: FloatArray  # The first fit, there too.
    rounds: int = 0

    @classmethod
    def begin(cls, level: Level, rule: PenaltyRule, one_material: bool, threads: int) -> "Pilot":
        data = level.objective
        fit = Fit(level, threads, {}, data.grid)
        fit.run(replace(data, penalty=rule.rounded(data.grid)), tuning.FIRST_ITERATIONS)
        return cls(fit, rule, one_material, tuning.FREE_SHARE * fit.image, fit.image)

    def describe(
        self, plane: tuple[int, ...] = (0, 1), part: tuple[slice, ...] = ()
    ) -> tuple[list[FloatArray], list[float], FloatArray]:
        """What the network is told of a `part`: three images, five numbers, and the images' unit.

        The images are the last fit, what it changed of the guess, and how the first fit differed.
        Each slice, with the axes `plane`, has its own unit, so that it fares alike in any slab.
        """
        image, grid, scales = self.fit.image[part], self.fit.grid, self.rule.scales
        squares, mass = (np.sum(x, plane, float, keepdims=True) for x in (image * image, image))
        unit = squares / np.where(mass > 0, mass, 1)
        unit = np.maximum(unit, _FAINTEST * scales.value).astype(image.dtype)
        change, earlier = image - self.origin[part] / tuning.FREE_SHARE, self.first[part] - image
        images = [image / unit, change * (4 / unit), earlier / unit]
        numbers = [
            math.log(max(180 - 2 * max(scales.unseen_deg), 15) / 60),
            min(self.rounds, 8) / 4 - 1,
            min(math.log10(math.hypot(self.rule.pull_of_noise(grid), 1e-6)) + 5, 2),
            math.log2(np.clip(scales.width / max(grid.spacing), 25, 250) / 100),
            float(self.one_material),
        ]
        return images, numbers, unit

    def follow(self, guess: FloatArray, level: Level) -> None:
        """Fit the data of `level`, near a `guess` on the grid of the last fit. It is used up."""
        fit, data = self.fit, level.objective
        guess = zoom(np.maximum(guess, 0, out=guess), fit.grid, data.grid, threads=fit.threads)
        self.first = zoom(self.first, fit.grid, data.grid, threads=fit.threads)
        self.origin, fit.level, self.rounds = tuning.FREE_SHARE * guess, level, self.rounds + 1
        penalty = replace(self.rule.rounded(data.grid), origin=self.origin)
        objective = add_proximal_term(data, penalty, guess, tuning.PROXIMAL_SHARE, fit.threads)
        fit.run(objective, tuning.ROUND_ITERATIONS, start=guess)
