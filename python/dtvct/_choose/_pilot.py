"""The pilot: something guesses the object, a short fit corrects the guess by the data, and so on.

python/training runs this very class, so that the network learns from the states that it will meet.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import _tuning as tuning
from .._grid import zoom
from .._objective import Objective
from .._solve import Fit, Level
from .._support._checks import FloatArray
from ._guide import Guide
from ._hardening import fit_hardening, greatest_hardening, undo_hardening
from ._penalties import PenaltyRule, add_proximal_term

_FAINTEST = 0.3  # Of a typical value. A slice of mere noise must not look like an object.


@dataclass(eq=False)
class Pilot:
    fit: Fit
    rule: PenaltyRule
    one_material: bool
    origin: FloatArray  # The share of the last guess that is free of penalty, on the fit's grid.
    first: FloatArray  # The first fit, there too.
    measured: Objective  # The data of the last fit, as they were given.
    hardening: float | None  # The k that goes with the last guess; None if there can be none.
    rounds: int = 0

    @classmethod
    def begin(cls, level: Level, guide: Guide, iterations: int, threads: int) -> "Pilot":
        data, rule = level.objective, replace(guide.rule, is_isotropic=False)
        fit = Fit.on(level, threads)
        fit.run(replace(data, penalty=rule.rounded(data.grid)), iterations)
        images = tuning.FREE_SHARE * fit.image, fit.image
        return cls(fit, rule, guide.one_material, *images, data, 0.0 if guide.may_harden else None)

    def describe(
        self, plane: tuple[int, ...] = (0, 1), part: tuple[slice, ...] = ()
    ) -> tuple[list[FloatArray], list[float], FloatArray]:
        """What the network is told of a `part`: three images, six numbers, and the images' unit.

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
            5 * (self.hardening or 0) * scales.line_integral,
        ]
        return images, numbers, unit

    def follow(self, guess: FloatArray, level: Level) -> None:
        """Fit the data of `level`, near a `guess` >= 0 on the last fit's grid. It is used up."""
        fit, data = self.fit, level.objective
        if self.hardening is not None and self.rounds < tuning.HARDENING_ROUNDS:
            suggested = fit_hardening(self.measured, guess, fit.threads)[1]
            greatest = greatest_hardening(self.rule, self.measured.sinogram)
            if self.rounds == tuning.HARDENING_ROUNDS - 1 and suggested:  # Breiman's garrote.
                drift = greatest * tuning.DRIFTED_LOSS / tuning.GREATEST_LOSS
                suggested = max(suggested - drift**2 / suggested, 0)
            self.hardening = min(suggested, greatest)
        self.measured, hardening = data, self.hardening or 0
        data = undo_hardening(data, hardening, fit.threads)[0]
        guess = zoom(guess, fit.grid, data.grid, threads=fit.threads)
        self.first = zoom(self.first, fit.grid, data.grid, threads=fit.threads)
        self.origin, fit.level, self.rounds = tuning.FREE_SHARE * guess, level, self.rounds + 1
        penalty = replace(self.rule.rounded(data.grid), origin=self.origin)
        objective = add_proximal_term(data, penalty, guess, tuning.PROXIMAL_SHARE, fit.threads)
        fit.run(objective, tuning.ROUND_ITERATIONS, start=guess)
