"""What the coarse levels find out about an object, and the penalty that follows from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._grid import Grid, with_shape, zoom
from .._objective import Penalty
from .._solve import Fit
from .._support._checks import FloatArray
from ._penalties import PenaltyRule, split_residual, typical_value

Watch = Callable[[Fit], None]

_SPREAD_PIXELS = {2: 128, 3: 64}


class Picture(NamedTuple):
    image: FloatArray
    grid: Grid

    def on(self, grid: Grid, gain: float = 1.0, threads: int = 1) -> FloatArray:
        return zoom(self.image, self.grid, grid, gain, threads=threads)


@dataclass(frozen=True, eq=False)
class Guide:
    """All that finer levels need of the coarse ones. The slabs of a volume share one."""

    rule: PenaltyRule
    prior: str = "tv"  # Or "dtv", "learned" or "own".
    one_material: bool = False
    may_harden: bool = False  # Whether the data may hold a hardening that has not been undone.
    is_trial: bool = False  # Then it only has to show which prior wins, and takes fewer iterations.
    picture: Picture | None = None  # The pilot's last fit.
    spread: Picture | None = None  # The likely error of a learned guess.
    drawing: Picture | None = None
    likeness: float = 0.0  # From 0 to 1, how far the drawing takes the place of the guess.
    hardening: float = 0.0  # k, where a line integral p is measured as p - k p^2.
    gain: float = 1.0  # On the data, after their hardening is undone.
    attenuation: float = math.inf  # That of the one material.

    def origin_on(self, grid: Grid, threads: int = 1) -> FloatArray | None:
        """What the image may hold free of any penalty: the drawing, as far as it counts."""
        drawing, share = self.drawing, self.likeness
        return drawing.on(grid, share, threads) if drawing and share else None

    def pose(self, fit: Fit, edge_discount: float = 1.0) -> tuple[Penalty, FloatArray]:
        """The penalty for the fit's next level, and the fit's image there."""
        grid, rule, threads = fit.level.objective.grid, self.rule, fit.threads
        origin, start = self.origin_on(grid, threads), Picture(fit.image, fit.grid)
        if origin is None:
            edges = image = start.on(grid, threads=threads)
        else:  # A drawing has finer detail than any fit, and its edges are free already.
            rest = np.subtract(fit.image, np.asarray(self.origin_on(fit.grid)))
            edges = zoom(rest, fit.grid, grid, threads=threads)
            image = np.maximum(edges + origin, 0)
        if self.prior == "dtv":
            return replace(rule.directional(grid), origin=origin), image
        weights = rule.edge_weights(
            edges, grid, typical_value(fit.image, threads), edge_discount, threads
        )
        return replace(rule.rounded(grid), weights=weights, origin=origin), image

    def estimated_error(self, window: Grid) -> float:
        """The nRMSE to expect within `window`."""
        assert self.spread is not None and self.picture is not None
        grid, cover = self.spread.grid, coarse_cover(window)
        inside = zoom(np.ones(cover.shape), cover, grid)
        error, size = (np.sum(inside * x.on(grid) ** 2) for x in (self.spread, self.picture))
        return math.sqrt(error / size) if size else 0.0

    def with_error_of(self, fit: Fit) -> "Guide":
        # The paper's DTV is for data that hold nothing but white noise, so that is no error to it.
        is_papers = self.prior == "dtv"
        error = split_residual(fit, self.rule.scales, is_papers * self.rule.relative_noise)[1]
        return replace(self, rule=replace(self.rule, error=error))


def pilot_pixel(wanted: float, least: float) -> float:
    """In quarter octaves, so that the slices of a stack can share their projectors."""
    octaves = round(4 * math.log2(wanted / least)) / 4
    return float(least * 2**octaves if octaves > 0.25 else least)


def coarse_cover(grid: Grid) -> Grid:
    """With the same extent, and few enough pixels to store a spread on."""
    return with_shape(grid, np.minimum(grid.shape, _SPREAD_PIXELS[grid.ndim]))


def shrink_spread(spread: FloatArray, grid: Grid) -> Picture:
    """The network's, calibrated. Means of its squares keep its norm."""
    squares = zoom(spread * spread, grid, cover := coarse_cover(grid))
    return Picture(tuning.ERROR_PER_SPREAD * np.sqrt(squares), cover)


def coarse_spread(spread: Picture, window: Grid) -> FloatArray:
    """On the `coarse_cover` of a result's grid, which may be turned against the pilot's."""
    return spread.on(coarse_cover(window)).astype(np.float32)


def fit_level(fit: Fit, guide: Guide, iterations: int) -> None:
    penalty, image = guide.pose(fit)
    fit.run(replace(fit.level.objective, penalty=penalty), iterations, start=image)
