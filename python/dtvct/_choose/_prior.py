"""One family of priors, whose weights follow the noise and the model's error."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .. import _tuning as tuning
from .._grid import Grid, zoom
from .._objective import UNIT_WEIGHT, Penalty, PixelCosts
from .._solve import Scales, face_areas
from .._support._checks import FloatArray
from ..preprocess._filters import fade
from ._drawing import Drawing


@dataclass(frozen=True)
class Prior:
    """All that the data choose, in terms that hold on any grid."""

    scales: Scales
    is_isotropic: bool
    noise: float  # Of one ray.
    error: float = tuning.FIRST_ERROR  # The model's, beyond that noise.
    # These are from 0 to 1: how far each is assumed.
    directional: float = 0.0  # The paper's DTV.
    edges: float = 1.0  # Flat regions with steps between them.
    material: float = 0.0  # Only air, and the value `knee`.
    outline: float = 0.0  # Nothing outside a disc.
    air: float = 1.0  # The level that preparation took for air.
    drawn: float = 0.0  # The edges of `drawing`.
    drawing: Drawing | None = None  # In its place, and in the image's unit.
    level: float = 0.0  # The value at a typical part of the image's mass; 0 before there is one.
    knee: float = math.inf
    hardening: float = 0.0  # k, where a line integral p is measured as p - k p^2.

    @property
    def signal_to_noise(self) -> float:
        """With the model's error counted as noise."""
        return 1 / math.hypot(self.relative_noise, tuning.ERROR_AS_NOISE * self.error)

    @property
    def relative_noise(self) -> float:
        return max(self.noise / self.scales.line_integral, tuning.LEAST_ERROR)

    @property
    def sharpness(self) -> float:
        return self.edges * (1 - self.directional) * self.credibility

    @property
    def credibility(self) -> float:
        """How far the edges of a fit are believed. A large error of the model draws false ones."""
        return 1 - float(fade(self.error, *tuning.DOUBTFUL_ERROR))

    def per_area(self, grid: Grid, *, is_last: bool = False) -> float:
        """The penalty on a unit step that the views see, per area of edge.

        An edge is worth keeping if the data pull on it harder than noise and error do.
        """
        scales, side = self.scales, math.prod(grid.spacing) ** (1 / grid.ndim)
        noise = scales.line_integral * self.relative_noise
        of_noise = noise * math.sqrt(scales.rays_per_area * side ** (3 - grid.ndim))
        of_error = tuning.PENALTY_PER_ERROR * min(self.error, tuning.MOST_ERROR) * scales.penalty
        if not is_last:
            return float(math.hypot(of_noise, of_error) * tuning.MATERIAL_PENALTY**self.material)
        of_error *= tuning.FINAL_ERROR ** (1 - self.directional)
        return float(math.hypot(of_noise, of_error) * tuning.DRAWING_PENALTY**self.drawn)

    def per_pixel(self, grid: Grid) -> float:
        """That penalty, spread over a layer of a hundredth of the object's width."""
        return self.per_area(grid) * math.prod(grid.spacing) / (self.scales.width / 100)

    def origin(self, grid: Grid) -> FloatArray | None:
        """What the image may hold free of any penalty."""
        if self.drawing is None or self.drawn == 0:
            return None
        return zoom(self.drawing.image, self.drawing.grid, grid, self.drawn)

    def penalty(self, grid: Grid, image: FloatArray | None, *, is_last: bool = False) -> Penalty:
        """The edges of `image` are cheap, which makes it the logarithm of the slope near there."""
        share, unseen = self.directional, np.array(self.scales.unseen_deg)
        papers = np.clip(tuning.RATIO_PER_SNR * self.signal_to_noise, *tuning.RATIO_LIMITS)
        # A larger ratio would let the image pile up along the rays to explain what is only error.
        usual = np.clip(tuning.RATIO_TIMES_ERROR / max(self.error, 1e-9), *tuning.UNSEEN_RATIO)
        ratios = usual ** ((1 - share) * np.minimum(unseen / tuning.UNSEEN_DEG, 1))
        ratios *= papers ** (share * np.minimum(unseen / tuning.DIRECTIONAL_DEG, 1))
        per_area = self.per_area(grid, is_last=is_last)
        strengths = per_area * face_areas(grid) / ratios
        if self.is_isotropic:  # One strength has to suit the unseen edges too.
            strengths[:] = strengths.max() / min(math.sqrt(ratios.max()), 4)
        step = tuning.STEP_PER_ROOT * math.sqrt(per_area / self.scales.penalty)
        step = np.clip(step * tuning.DIRECTIONAL_STEP**share, *tuning.STEP_LIMITS)
        # An image of mere noise is far fainter than its data, and needs steps as much shorter.
        value = min(self.scales.value, 2 * self.level or math.inf)
        corners = 0.0 if self.is_isotropic else share
        penalty = Penalty(tuple(strengths.tolist()), corners, float(step) * value)
        if (origin := self.origin(grid)) is not None:
            penalty = replace(penalty, origin=origin)
            image = None if image is None else image - origin
        if image is None or self.sharpness == 0 or self.level == 0:
            return penalty
        halving = tuning.EDGE_SLOPE * tuning.MATERIAL_EDGE_SLOPE**self.material * self.level
        gains = self.hundredth(grid) / halving
        # Edges that are finer than the arc resolves are guesses, which must not feed on themselves.
        blurred = self.blurred(image, grid, tuning.EDGE_BLUR, self.scales.elongation)
        weights = _core.edge_weights(blurred, gains.tolist())
        sharpness = self.sharpness * tuning.FINAL_SHARPNESS**is_last
        weights *= UNIT_WEIGHT * sharpness
        weights += UNIT_WEIGHT * (1 - sharpness) + 0.5
        return replace(penalty, weights=weights.astype(np.uint8))

    def value_costs(self, grid: Grid, image: FloatArray, progress: float) -> PixelCosts:
        """Concave costs of the values, linearised at `image`. They grow with the `progress`."""
        unit, linear = self.per_pixel(grid), np.zeros_like(image)
        if (weight := self.sharpness * (1 - self.material)) and self.level:
            linear += _entropy_slopes(image, self.level, unit * weight * tuning.ENTROPY)
        if self.material == 0 or not 0 < self.knee < math.inf:
            return PixelCosts(linear)
        # f (knee - f) is 0 only at the two values.
        first, last = tuning.TWO_VALUES_COST
        cost = unit * self.material * first * (last / first) ** progress
        linear += cost * (1 - 2 * np.minimum(image / self.knee, 1))
        return PixelCosts(
            linear,
            knee=self.knee,
            slope=unit * self.material * tuning.EXCESS_COST,
        )

    def hundredth(self, grid: Grid) -> FloatArray:
        """A hundredth of the object's width, in pixels along each axis."""
        return np.asarray(self.scales.width / 100 / np.array(grid.spacing))

    def blurred(
        self, image: FloatArray, grid: Grid, hundredths: float, stretch: FloatArray | float = 1.0
    ) -> FloatArray:
        pixels = hundredths * self.hundredth(grid)
        # The finest pixels set the least blur that can be told from none.
        pixels *= max(1, 0.7 * hundredths / pixels.max())
        return _core.blur(image, (stretch * pixels).tolist())


def with_proximal_term(
    penalty: Penalty, centre: FloatArray, share: float = 1.0
) -> tuple[Penalty, PixelCosts]:
    """It settles what the data leave open, and gives way to what they show."""
    penalty = replace(
        penalty, primal_step=penalty.primal_step * tuning.PROXIMAL_STEP[centre.ndim] ** share
    )
    weight = (
        share * tuning.PROXIMAL_SHARE[centre.ndim] * max(penalty.strengths) / penalty.primal_step
    )
    return penalty, PixelCosts(-weight * centre, weight)


def trust(sinogram: FloatArray, scales: Scales) -> FloatArray:
    """Weights on the rays: noise, scatter and beam hardening all grow with the attenuation."""
    weights = np.maximum(sinogram, 0) / scales.line_integral
    weights *= tuning.DISTRUST * weights
    weights += 1
    return np.divide(1 + tuning.DISTRUST, weights, out=weights)


def _entropy_slopes(image: FloatArray, level: float, gain: float) -> FloatArray:
    """Those of the entropy of the histogram, which draw each pixel to the nearest common value."""
    per_level, bins = 40, 160
    places = np.minimum(image * (per_level / level), bins - 1).astype(np.intp)
    counts = np.bincount(places.ravel(), minlength=bins).astype(np.float64)
    blur = per_level * tuning.ENTROPY_BLUR
    density = _core.blur(np.append(counts[::-1], counts)[None], [0, blur])[0, bins:]
    density += tuning.ENTROPY_FLOOR * density[per_level // 4 :].max()
    slopes = -gain * blur * np.gradient(np.log(density))
    slopes[: int(blur)] = slopes[int(blur)]  # Air lies at the bound, not at a flat summit.
    return np.asarray(slopes.astype(image.dtype)[places])
