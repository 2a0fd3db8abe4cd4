"""A whole problem to minimise: data, terms and a box."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._constraints import DTV, ITV, Constraint, bounds_of, given_bounds
from ._geometry import Geometry, check_grid, sinogram_axes
from ._grid import Grid, axis_names, checked_image, resample
from ._projector import Projector
from ._support._checks import (
    FloatArray,
    Mask,
    check_shape,
    clean_array,
    finite,
    instance,
    non_negative,
    one_of,
    precision_of,
    read_only,
)
from ._support._words import sides

_MISFITS = {"l2": "sum w (Hf - g)^2 / 2", "kl": "sum w KL(g, Hf)", "l1": "sum w |Hf - g|"}
DATA_TERMS = tuple(_MISFITS)
# The byte that stands for a weight of 1 on a pixel's variation. The greatest weight is 2.
UNIT_WEIGHT = 127.5


class _Frozen:
    """Its arrays are read-only, in a copy from a pickle too."""

    def _keep(self, name: str, dtype: DTypeLike | None = None) -> Any:
        """That field, which is from now on a read-only array, unless it is None."""
        if (value := vars(self)[name]) is not None:
            is_real = dtype not in (bool, np.uint8)
            value = clean_array(name, value, dtype) if is_real else np.require(value, dtype, "C")
            vars(self)[name] = value = read_only(value)
        return value

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier releases stored further fields, which were 0.
        type(self).__init__(self, **{x: state[x] for x in state if x in type(self).__annotations__})


@dataclass(frozen=True, eq=False)
class Penalty(_Frozen):
    """The sum over the pixels of v (t |d|_1 + (1 - t) |d|_2). With t = v = 1 it is the paper's DTV.

    Attributes:
        strengths: d holds the differences along each axis of the array, times these.
        directional: t, from 0 to 1.
        primal_step: A hint for the solver: how far the largest strength moves a pixel in one step.
            For 0, `minimise` chooses one.
        weights: v, from 0 to 2; None for 1. It is kept as bytes, in units of 1 / 127.5.
        origin: The differences are those of the image less this; None for 0.
    """

    strengths: tuple[float, ...]
    directional: float = 1.0
    primal_step: float = 0.0
    weights: NDArray[Any] | None = None
    origin: FloatArray | None = None

    def __post_init__(self) -> None:
        strengths = tuple(non_negative("strengths", x) for x in np.ravel(self.strengths))
        if not any(strengths):
            raise ValueError(f"strengths must not all be 0, but are {strengths}")
        if not 0 <= finite("directional", self.directional) <= 1:
            raise ValueError(f"directional must be from 0 to 1, not {self.directional}")
        non_negative("primal_step", self.primal_step)
        vars(self).update(strengths=strengths)
        if self.weights is not None and np.asarray(self.weights).dtype != np.uint8:
            _check_range("weights", weights := clean_array("weights", self.weights), 0, 2)
            vars(self).update(weights=np.rint(UNIT_WEIGHT * weights))
        self._keep("weights", np.uint8)
        self._keep("origin")

    def value(self, image: FloatArray) -> float:
        change = image if self.origin is None else image - self.origin
        d = [x * np.diff(change, axis=axis, append=0) for axis, x in enumerate(self.strengths)]
        t, v = self.directional, 1 if self.weights is None else self.weights / UNIT_WEIGHT
        return float(np.sum(v * (t * np.abs(d).sum(axis=0) + (1 - t) * np.linalg.norm(d, axis=0))))


@dataclass(frozen=True, eq=False)
class PixelCosts(_Frozen):
    """The sum over the pixels of proximal_weight f^2 / 2 + linear f.

    That is a proximal term, proximal_weight |f - centre|^2 / 2, but for a constant.
    """

    linear: FloatArray
    proximal_weight: float = 0.0

    def __post_init__(self) -> None:
        non_negative("proximal_weight", self.proximal_weight)
        self._keep("linear")

    @classmethod
    def towards(cls, centre: ArrayLike, weight: float) -> "PixelCosts":
        """The proximal term weight |f - centre|^2 / 2."""
        return cls(-non_negative("weight", weight) * clean_array("centre", centre), weight)

    @property
    def centre(self) -> FloatArray:
        return self.linear / -self.proximal_weight

    def value(self, image: FloatArray) -> float:
        """With the constant of a proximal term, so that this is 0 at its centre."""
        weight = self.proximal_weight
        costs = weight * (image - self.centre) ** 2 / 2 if weight else self.linear * image
        return float(np.sum(costs))


@dataclass(frozen=True, eq=False, repr=False)
class Objective(_Frozen):
    """A whole problem, which `dtvct.minimise` takes as it is. `dataclasses.replace` changes it.

    Attributes:
        sinogram: The data g, after all corrections. The other arrays take its precision.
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
    support: Mask | None = None
    penalty: Penalty | None = None
    pixel_costs: PixelCosts | None = None

    def __post_init__(self) -> None:
        check_grid("grid", self.grid, self.geometry)
        check_grid("window", self.window, self.geometry)
        if not isinstance(self.constraint, Constraint):
            raise TypeError(f"constraint must be a DTV or an ITV, not {self.constraint!r}")
        one_of("data_term", self.data_term, DATA_TERMS)
        for name in ("sinogram", "weights"):
            if (rays := self._keep(name, precision_of(self.sinogram))) is not None:
                check_shape(name, rays, self.geometry.shape, sinogram_axes(self.geometry))
        images = {"support": self._keep("support", bool)}
        if np.ndim(self.upper):
            images["upper"] = self._keep("upper", self.dtype)
        if (penalty := self.penalty) is not None:
            instance("penalty", penalty, Penalty)
            if self.bounds is not None:
                raise ValueError(
                    f"penalty takes the place of bounds, but there is {self.constraint}"
                )
            if len(penalty.strengths) != self.grid.ndim:
                raise ValueError("strengths must hold one number for each axis of the grid")
            images |= {"the penalty's weights": penalty.weights, "origin": penalty.origin}
            if penalty.origin is not None and penalty.origin.dtype != self.dtype:
                vars(self).update(
                    penalty=replace(penalty, origin=penalty.origin.astype(self.dtype))
                )
        if (costs := self.pixel_costs) is not None:
            instance("pixel_costs", costs, PixelCosts)
            images["linear"] = linear = costs.linear.astype(self.dtype, copy=False)
            vars(self).update(pixel_costs=replace(costs, linear=linear))
        for name, image in images.items():
            if image is not None:
                check_shape(name, image, self.grid.shape, axis_names(self.grid))

    def value(self, image: ArrayLike) -> float:
        """What is minimised, in double precision. The bounds, box and support are not checked.

        `image` lies on `window`, as a result's does, and is 0 beyond it; or else on `grid`.
        """
        check_values(self)
        place = self.window if np.shape(image) == self.window.shape else self.grid
        f = resample(checked_image("image", image, place, np.float64), place, self.grid)
        model, data = Projector(self.geometry, self.grid).forward(f), self.sinogram
        if self.data_term == "kl":
            from scipy.special import kl_div

            misfits = kl_div(data, model)
        else:
            misfits = np.abs(model - data) if self.data_term == "l1" else (model - data) ** 2 / 2
        weights = np.ones_like(data) if self.weights is None else self.weights
        terms = (term.value(f) for term in (self.penalty, self.pixel_costs) if term)
        return float(weights[weights > 0] @ misfits[weights > 0]) + sum(terms)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.sinogram.dtype

    @property
    def bounds(self) -> list[float] | None:
        """In the order of the array's axes; None if there are none."""
        return bounds_of(self.constraint, self.grid.ndim)

    def __repr__(self) -> str:
        shape, window = (sides(grid.shape) for grid in (self.grid, self.window))
        lines = [
            formula(self),
            f"f on {shape} pixels" + (f", shown on {window}" * (shape != window)),
        ]
        lines.append(f"g from {self.geometry.views} views; w " + _span(self.weights, "= 1"))
        if penalty := self.penalty:
            strengths = zip(axis_names(self.grid), penalty.strengths, strict=True)
            image = "f" if penalty.origin is None else "(f - origin)"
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


def check_values(objective: Objective) -> None:
    """Refuse what is no problem. This reads every array, so it is not done for each objective."""
    most, penalty, costs = np.finfo(objective.dtype).max, objective.penalty, objective.pixel_costs
    _check_range("sinogram", objective.sinogram, 0 if objective.data_term == "kl" else -most, most)
    _check_range("weights", objective.weights, 0, most)
    _check_range("upper", clean_array("upper", objective.upper), 0, math.inf)
    _check_range("origin", penalty.origin if penalty else None, -most, most)
    _check_range("linear", costs.linear if costs else None, -most, most)


def _check_range(name: str, values: FloatArray | None, low: Any, high: Any) -> None:
    if values is not None and not low <= values.min() <= values.max() <= high:  # False for NaN
        raise ValueError(f"{name} must lie between {low:g} and {high:g}, not {_span(values, '')}")
