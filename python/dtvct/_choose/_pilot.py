"""The pilot: rounds of short fits on coarse grids, between which the prior follows the image."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._grid import Grid, to_array
from .._objective import Objective, PixelCosts
from .._solve import Fit, Level, Scales
from .._support._checks import FloatArray
from ..preprocess._disc import Disc
from . import _estimates
from ._prior import Prior


class Guide(NamedTuple):
    """Where a pilot has ended: all that finer levels need of it."""

    prior: Prior
    air: float  # To add back to the prepared data.
    gain: float  # On the data, after their hardening is undone.
    grid: Grid
    image: FloatArray

    def described(self) -> dict[str, Any]:
        """All but the image, as plain values."""
        plain = {"prior": asdict(self.prior), "grid": asdict(self.grid)}
        return {"air": self.air, "gain": self.gain} | plain

    @classmethod
    def of(cls, described: dict[str, Any], image: FloatArray) -> "Guide":
        prior, scales = described["prior"], described["prior"]["scales"]
        scales = Scales(**scales | {"unseen_deg": tuple(scales["unseen_deg"])})
        prior, grid = Prior(**prior | {"scales": scales}), Grid(**described["grid"])
        return cls(prior, described["air"], described["gain"], grid, image)


@dataclass(eq=False)
class Pilot:
    """What its flights share. Each starts afresh, so that they can be compared."""

    data: Objective
    without: frozenset[str]
    disc: Disc | None
    air_level: float  # What preparation has subtracted.
    threads: int
    watch: Callable[[Fit], None]
    _levels: dict[float, Level] = field(default_factory=dict)

    def fly(
        self, prior: Prior, rounds: Sequence[int], *, held_out: bool = False
    ) -> tuple[Prior, Fit]:
        """So many `rounds` on each level. If `held_out`, it does not see the ends of the arc."""
        levels = [
            self._level(prior, pixels) for pixels in tuning.PIXELS_ACROSS[self.data.grid.ndim]
        ]
        fit, done = Fit(levels[0], self.threads, {}, levels[0].objective.grid), 0
        fit.origin = prior.origin
        if (origin := prior.origin(fit.grid)) is not None:
            fit.state = {"image": origin.copy()}
        if prior.drawing and prior.drawn == 1:
            prior = replace(prior, hardening=prior.drawing.hardening)
        elif prior.material and "hardening" not in self.without:
            greatest = _estimates.greatest_hardening(prior, levels[0].objective.sinogram)
            first = min(tuning.FIRST_LOSS / prior.scales.line_integral, greatest)
            prior = replace(prior, hardening=prior.material * first)
        for stage, (fit.level, count) in enumerate(zip(levels, rounds, strict=False)):
            data = fit.level.objective
            grid, outside = data.grid, self._outside(prior, data.grid)
            if held_out:
                data = replace(data, weights=data.weights * ~left_out(fit.level))
            if stage == 0:
                costs = PixelCosts(prior.per_pixel(grid) * outside)
                posed = replace(data, penalty=prior.penalty(grid, None), pixel_costs=costs)
                fit.run(self.corrected(posed, prior)[0], tuning.FIRST_ITERATIONS)
                knee = _estimates.mass_quantile(fit.image, tuning.KNEE_START)
                knee = min(knee, float(np.max(data.upper)))
                prior = replace(prior, knee=knee, level=_estimates.level_of(fit.image))
            for _ in range(count):
                image, progress = fit.image_on_level(), done / max(sum(rounds) - 1, 1)
                costs = prior.value_costs(grid, image, progress)
                if prior.outline:
                    costs = replace(costs, linear=costs.linear + prior.per_pixel(grid) * outside)
                posed = replace(data, penalty=prior.penalty(grid, image), pixel_costs=costs)
                fit.run(posed := self.corrected(posed, prior)[0], tuning.ROUND_ITERATIONS)
                prior, done = self._following(prior, posed, fit, stage), done + 1
                self.watch(fit)
        return prior, fit

    def corrected(self, data: Objective, prior: Prior) -> tuple[Objective, float]:
        """With the air and the hardening that `prior` says, and a gain that keeps the mean."""
        measured = data.sinogram
        if prior.air < 1:
            measured = measured + (1 - prior.air) * self.air_level
        if prior.hardening == 0:
            return replace(data, sinogram=measured), 1.0
        lines, weights = _estimates.softened(measured, prior.hardening), data.weights
        assert weights is not None
        before, after = (float(np.sum(weights * x, dtype=float)) for x in (measured, lines))
        gain = before / after if min(before, after) > 0 else 1.0
        return replace(data, sinogram=gain * lines), gain

    def _following(self, prior: Prior, posed: Objective, fit: Fit, stage: int) -> Prior:
        if not fit.image.any():
            return prior
        residual = fit.residual()
        # A new penalty stirs the residual up, so the error follows only halfway.
        error = (prior.error + _estimates.errors(prior, posed, residual)[1]) / 2
        prior = replace(prior, error=error, level=_estimates.level_of(fit.image))
        if prior.material:
            knee = _estimates.moved_knee(prior.knee, fit.image, 0.4 if stage else 1)
            prior = replace(prior, knee=min(knee, float(np.max(posed.upper))))
        if "hardening" not in self.without and prior.directional < 1:
            hardening = _estimates.moved_hardening(prior, posed, residual, fit.image)
            prior = replace(prior, hardening=(1 - prior.directional) * hardening)
        return prior

    def _level(self, prior: Prior, pixels_across: int) -> Level:
        finest = min(self.data.grid.spacing)
        # In steps of a quarter octave, so that the slices of a stack can share their projectors.
        octaves = round(4 * math.log2(prior.scales.width / pixels_across / finest)) / 4
        if (pixel := finest * 2 ** max(octaves, 0)) not in self._levels:
            self._levels[pixel] = Level.of(self.data, pixel)
        return self._levels[pixel]

    def _outside(self, prior: Prior, grid: Grid) -> FloatArray:
        """A cost that rises from 0 at the rim of the disc."""
        if self.disc is None or prior.outline == 0:
            return np.zeros(grid.shape, self.data.dtype)
        middle = to_array(grid, np.array(self.disc.centre))
        y, x = ((np.arange(grid.shape[k]) + 0.5 - middle[k]) * grid.spacing[k] for k in range(2))
        beyond = np.hypot(x, y[:, None]) - self.disc.radius - min(grid.spacing) / 2
        ramp = np.clip(beyond / (tuning.OUTSIDE_RAMP * self.disc.radius / 50), 0, 1)
        return np.asarray(prior.outline * tuning.OUTSIDE_COST * ramp, self.data.dtype)


def left_out(level: Level) -> np.ndarray:
    """True on the views at both ends of the arc, with an axis for each of the sinogram's."""
    shape = level.objective.sinogram.shape
    places = (np.arange(shape[0]) + 0.5) / shape[0]
    is_end = np.minimum(places, 1 - places) < tuning.LEFT_OUT
    return np.asarray(is_end).reshape(-1, *[1] * (len(shape) - 1))
