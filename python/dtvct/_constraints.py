"""Bounds on an image's total variation.

A variation is the sum of the absolute differences between neighbouring pixels, with 0 beyond the
last row and column, as in the paper. It has the image's unit, whatever the pixel size.
"""

from dataclasses import dataclass
from typing import TypeAlias

from numpy.typing import ArrayLike

from . import _core
from ._support._checks import check_finite, clean_array, non_negative


@dataclass(frozen=True, repr=False)
class DTV:
    """Directional total variation: one bound along each axis of the grid."""

    x: float | None = None
    y: float | None = None
    z: float | None = None

    def __post_init__(self) -> None:
        given = given_bounds(self)
        vars(self).update({axis: non_negative(f"the bound {axis}", given[axis]) for axis in given})
        if given and not {"x", "y"} <= given.keys():
            raise ValueError(f"DTV needs bounds for both x and y, or none; got {', '.join(given)}")

    @classmethod
    def of(cls, image: ArrayLike) -> "DTV":
        """The bounds that `image` just meets."""
        return cls(*reversed(_measure(cls(), image)))

    def __repr__(self) -> str:
        bounds = (f"{axis}={bound:.6g}" for axis, bound in given_bounds(self).items())
        return f"DTV({', '.join(bounds)})"


@dataclass(frozen=True, repr=False)
class ITV:
    """Isotropic total variation, the paper's reference: one bound on the gradient's lengths."""

    bound: float | None = None

    def __post_init__(self) -> None:
        if self.bound is not None:
            vars(self).update(bound=non_negative("bound", self.bound))

    @classmethod
    def of(cls, image: ArrayLike) -> "ITV":
        """The bound that `image` just meets."""
        return cls(*_measure(cls(), image))

    def __repr__(self) -> str:
        return "ITV()" if self.bound is None else f"ITV({self.bound:.6g})"


Constraint: TypeAlias = DTV | ITV


def given_bounds(constraint: Constraint) -> dict[str, float]:
    """The bounds that are set, by name."""
    return {name: bound for name, bound in vars(constraint).items() if bound is not None}


def bounds_of(constraint: Constraint, ndim: int) -> list[float] | None:
    """The bounds in the order of the array's axes; None if the data are to choose them."""
    bounds = list(given_bounds(constraint).values())[::-1]
    if isinstance(constraint, DTV) and bounds and len(bounds) != ndim:
        needs = "x, y and z" if ndim == 3 else "x and y alone"
        raise ValueError(f"constraint is {constraint}, but a {ndim}D grid takes bounds for {needs}")
    return bounds or None


def core_variation(constraint: Constraint) -> _core.Variation:
    """What the constraint bounds, as the core takes it."""
    kinds = _core.Variation
    return kinds.isotropic() if isinstance(constraint, ITV) else kinds.directional()


def _measure(kind: Constraint, image: ArrayLike) -> list[float]:
    values = clean_array("image", image)
    if values.ndim not in (2, 3) or values.size == 0:
        raise ValueError(f"image must be [y, x] or [z, y, x], not of shape {values.shape}")
    check_finite("image", values)
    return core_variation(kind).of(values)
