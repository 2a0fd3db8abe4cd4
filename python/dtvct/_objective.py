"""A whole problem to minimise: data, terms and a box."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._constraints import DTV, ITV, Constraint, bounds_of, given_bounds
from ._geometry import Geometry
from ._grid import Grid, axis_names
from ._support._checks import FloatArray, check_shape, one_of

_MISFITS = {"l2": "sum w (Hf - g)^2 / 2", "kl": "sum w KL(g, Hf)", "l1": "sum w |Hf - g|"}
DATA_TERMS = tuple(_MISFITS)
# The byte that stands for a weight of 1 on a pixel's variation. The greatest weight is 2.
UNIT_WEIGHT = 127.5


class _Frozen:
    """Its arrays are read-only, in a copy from a pickle too."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                vars(self)[name] = view = value.view()
                view.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, **state)


@dataclass(frozen=True, eq=False)
class Penalty(_Frozen):
    """The sum over the pixels of v (t |d|_1 + (1 - t) |d|_2). With t = v = 1 it is the paper's DTV.

    Attributes:
        strengths: d holds the differences along each axis of the array, times these.
        directional: t, from 0 to 1.
        primal_step: A hint for the solver: how far the largest strength moves a pixel in one step.
        weights: v as bytes, in units of 1 / 127.5; None for 1.
        origin: The differences are those of the image less this; None for 0.
    """

    strengths: tuple[float, ...]
    directional: float
    primal_step: float
    weights: NDArray[np.uint8] | None = None
    origin: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class PixelCosts(_Frozen):
    """The sum over the pixels of proximal_weight f^2 / 2 + linear f + slope max(f - knee, 0).

    The first two make a proximal term, proximal_weight |f - centre|^2 / 2, but for a constant.
    """

    linear: FloatArray
    proximal_weight: float = 0.0
    knee: float = 0.0
    slope: float = 0.0

    @property
    def centre(self) -> FloatArray:
        return self.linear / -self.proximal_weight


@dataclass(frozen=True, eq=False, repr=False)
class Objective(_Frozen):
    """The problem that a solve has solved, complete. `dtvct.minimise` takes it as it is.

    Attributes:
        sinogram: The data g, after all corrections.
        weights: w, for each ray; None for 1.
        geometry: With `grid`, it gives the projector H.
        grid: Where the unknowns f lie.
        window: The grid of the result. It shares pixels with `grid`, and is 0 where it has others.
        constraint: Bounds on the variations. Under a `penalty` it has none, and says which
            variations the result reports.
        data_term: "l2", "kl" or "l1".
        upper: f lies between 0 and this, a number or an array.
        support: f is 0 where this is false; None for nowhere.
        penalty: Added to the misfit, in place of bounds.
        pixel_costs: Added too.
    """

    sinogram: FloatArray
    weights: FloatArray | None
    geometry: Geometry
    grid: Grid
    window: Grid
    constraint: Constraint = field(default_factory=DTV)
    data_term: str = "l2"
    upper: float | FloatArray = math.inf
    support: NDArray[np.bool_] | None = None
    penalty: Penalty | None = None
    pixel_costs: PixelCosts | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.constraint, Constraint):
            raise TypeError(f"constraint must be a DTV or an ITV, not {self.constraint!r}")
        one_of("data_term", self.data_term, DATA_TERMS)
        for name, rays in (("sinogram", self.sinogram), ("weights", self.weights)):
            if rays is not None and rays.shape != self.geometry.shape:
                raise ValueError(f"{name} has shape {rays.shape}, unlike its geometry")
        images = {"upper": self.upper, "support": self.support}
        for term in filter(None, (self.penalty, self.pixel_costs)):
            images |= vars(term)
        for name, image in images.items():
            if isinstance(image, np.ndarray):
                check_shape(name, image, self.grid.shape, axis_names(self.grid))
        if self.penalty and len(self.penalty.strengths) != self.grid.ndim:
            raise ValueError("strengths must hold one number for each axis of the grid")
        if self.penalty and not 0 <= self.penalty.directional <= 1:
            raise ValueError(f"directional must be from 0 to 1, not {self.penalty.directional}")

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.sinogram.dtype

    @property
    def bounds(self) -> list[float] | None:
        """In the order of the array's axes; None if there are none."""
        return bounds_of(self.constraint, self.grid.ndim)

    def __repr__(self) -> str:
        shape, window = (" x ".join(map(str, grid.shape)) for grid in (self.grid, self.window))
        lines = [
            formula(self),
            f"f on {shape} pixels" + (f", shown on {window}" * (shape != window)),
        ]
        lines.append(f"g from {self.geometry.views} views; w " + _span(self.weights, "= 1"))
        if penalty := self.penalty:
            strengths = zip(axis_names(self.grid), penalty.strengths, strict=True)
            image = "f" if penalty.origin is None else "(f - prior_image)"
            parts = ", ".join(f"{x:.4g} D{axis} {image}" for axis, x in sorted(strengths))
            weights = _span(penalty.weights, "= 1", 1 / UNIT_WEIGHT)
            lines.append(f"d = ({parts}); t = {penalty.directional:.3g}; v {weights}")
        if (costs := self.pixel_costs) and costs.proximal_weight:
            lines.append(f"m = {costs.proximal_weight:.4g}; f0 {_span(costs.centre, '')}")
        return "Objective(" + "\n          ".join(lines) + ")"


def formula(objective: Objective) -> str:
    """What is minimised, in one line."""
    terms, upper, costs = [_MISFITS[objective.data_term]], objective.upper, objective.pixel_costs
    if objective.penalty:
        terms.append("sum v (t |d|_1 + (1 - t) |d|_2)")
    if costs:
        terms.append("m |f - f0|^2 / 2" if costs.proximal_weight else "sum c f")
    if costs and costs.slope:
        terms.append(f"{costs.slope:.4g} sum max(f - {costs.knee:.4g}, 0)")
    limits = [
        f"TV{'' if isinstance(objective.constraint, ITV) else axis}(f) <= {bound:.6g}"
        for axis, bound in given_bounds(objective.constraint).items()
    ]
    ceiling = " <= upper" if np.ndim(upper) else f" <= {upper:.6g}" if upper < math.inf else ""
    limits.append(f"0 <= f{ceiling}")
    if objective.support is not None:
        limits.append("f = 0 outside the support")
    return f"minimise {' + '.join(terms)} with {', '.join(limits)}"


def _span(values: NDArray[Any] | None, otherwise: str, unit: float = 1.0) -> str:
    if values is None:
        return otherwise
    return f"from {unit * values.min() + 0:.3g} to {unit * values.max():.3g}"
