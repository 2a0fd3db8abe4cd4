"""Penalties on an image's variation that follow the data's noise and error, on any grid."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .. import _tuning as tuning
from .._geometry import bin_size_at_axis
from .._grid import Grid
from .._objective import Objective, Penalty, PixelCosts
from .._scan import weights_of
from .._solve import Fit, Scales, face_areas
from .._solve._scales import SHADED
from .._support._batches import mapped, summed
from .._support._checks import FloatArray

_LEAST_NOISE = 1e-5  # Of a typical line integral. Exact data still need some penalty.
_LEAST_BLUR = 0.7  # Pixels. A narrower one cannot be told from none.
_SAMPLED_RAYS = 500_000


@dataclass(frozen=True)
class PenaltyRule:
    """An edge is worth keeping if the data pull on it harder than noise and error do."""

    scales: Scales
    noise: float  # Of one ray.
    error: float = tuning.FIRST_ERROR  # The model's, as a share of a typical line integral.
    is_isotropic: bool = False

    @property
    def relative_noise(self) -> float:
        return max(self.noise / self.scales.line_integral, _LEAST_NOISE)

    @property
    def signal_to_noise(self) -> float:
        """The model's error counts twice, as it does not average out."""
        return 1 / math.hypot(self.relative_noise, 2 * self.error)

    def pull_of_noise(self, grid: Grid) -> float:
        """On an edge as large as a pixel, as a share of `Scales.penalty`."""
        scales, side = self.scales, math.prod(grid.spacing) ** (1 / grid.ndim)
        rays = scales.rays_per_area * side ** (3 - grid.ndim)
        return float(scales.line_integral * self.relative_noise * math.sqrt(rays) / scales.penalty)

    def strength(self, grid: Grid) -> float:
        """Of the penalty on the edges that the views see, as such a share."""
        of_error = tuning.PENALTY_PER_ERROR * min(self.error, tuning.MOST_ERROR)
        return math.hypot(self.pull_of_noise(grid), of_error)

    def rounded(self, grid: Grid) -> Penalty:
        """A mildly directional variation, which favours no boxes."""
        unseen = np.minimum(np.array(self.scales.unseen_deg) / tuning.UNSEEN_DEG, 1)
        return self._penalty(grid, tuning.UNSEEN_RATIO**unseen, directional=0.0)

    def directional(self, grid: Grid) -> Penalty:
        """The paper's. The cleaner the data, the better they tell the edges that no view sees."""
        ratio = np.clip(tuning.RATIO_PER_SNR * self.signal_to_noise, *tuning.RATIO_LIMITS)
        unseen = np.minimum(np.array(self.scales.unseen_deg) / tuning.DIRECTIONAL_DEG, 1)
        return self._penalty(grid, ratio**unseen, directional=1.0)

    def edge_weights(
        self, image: FloatArray, grid: Grid, value: float, discount: float, threads: int
    ) -> NDArray[np.uint8] | None:
        """Reweighting: edges as high as this `value` get cheap, and so keep their height."""
        if not value:
            return None
        across = self.scales.width / np.array(grid.spacing)
        # Edges that are finer than the arc resolves are guesses, which must not feed on themselves.
        blur = max(tuning.EDGE_BLUR, _LEAST_BLUR / across.max()) * across * self.scales.elongation
        blurred = _core.blur(image, blur.tolist(), threads=threads)
        gains = across / (tuning.EDGE_SLOPE * value)
        return _core.edge_weights(blurred, gains.tolist(), discount, threads=threads)

    def _penalty(self, grid: Grid, ratios: FloatArray, directional: float) -> Penalty:
        share = self.strength(grid)
        strengths = share * self.scales.penalty * face_areas(grid) / ratios
        if self.is_isotropic:  # One strength has to suit the unseen edges too.
            strengths[:] = strengths.max() / min(math.sqrt(ratios.max()), 4)
        step = tuning.STEP_PER_ROOT * math.sqrt(share) * tuning.DIRECTIONAL_STEP**directional
        step = np.clip(step, *tuning.STEP_LIMITS) * self.scales.value
        return Penalty(tuple(strengths.tolist()), directional * (not self.is_isotropic), step)


def add_proximal_term(
    data: Objective, penalty: Penalty, centre: FloatArray, share: float, threads: int
) -> Objective:
    """It settles what the data leave open, and gives way to what they show.

    Each step of the solver takes back this `share` of a pixel's departure from the `centre`.
    """
    weight = float(share * max(penalty.strengths) / penalty.primal_step)
    costs = PixelCosts(mapped(lambda x: -weight * x, centre, threads=threads), weight)
    return replace(data, penalty=penalty, pixel_costs=costs)


def weigh_rays(sinogram: FloatArray, scales: Scales) -> FloatArray:
    """Noise, scatter and beam hardening all grow with the attenuation. A typical ray gets 1."""
    return 2 / (1 + (np.maximum(sinogram, 0) / scales.line_integral) ** 2)


def typical_value(image: FloatArray, threads: int) -> float:
    """The mean over its mass."""
    return summed(np.square, image, threads=threads) / (
        summed(np.asarray, image, threads=threads) or 1
    )


def blurred_residual(residual: FloatArray, rays: Objective, blur: list[float]) -> FloatArray:
    """Weighted, and blurred by so many pixels along each axis."""
    return _core.blur(residual * np.sqrt(weights_of(rays)), blur)


def split_residual(fit: Fit, scales: Scales, noise: float) -> tuple[float, float]:
    """Its white and its smooth part on the object's rays, as shares of a typical line integral.

    The model's error is smooth, so it adds up along the detector where noise cancels. What remains
    there of white noise, up to the share `noise`, is left out.
    """
    rays, residual = fit.level.objective, fit.residual()
    lines, data, weights = (
        x.reshape(-1, x.shape[-1])[:: x.size // _SAMPLED_RAYS + 1]
        for x in (residual, rays.sinogram, weights_of(rays))
    )
    counted = weights * (data > SHADED * scales.line_integral)
    if not (total := counted.sum(dtype=np.float64)) or lines.shape[-1] < 3:
        return 0.0, tuning.FIRST_ERROR
    lines = lines * (weights > 0)
    bins = tuning.ERROR_BLUR * scales.width / bin_size_at_axis(rays.geometry)
    total *= scales.line_integral**2
    smooth = np.sum(counted * _core.blur(lines, [0, bins]) ** 2, dtype=np.float64) / total
    white = np.sum(counted[:, 1:-1] * np.diff(lines, 2) ** 2, dtype=np.float64) / (6 * total)
    smooth -= min(white, noise**2) / math.sqrt(1 + 4 * math.pi * bins**2)
    return math.sqrt(white), math.sqrt(max(smooth, 0))
