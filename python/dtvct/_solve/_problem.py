"""One slice's or volume's problem, checked and in the form that the core takes."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._constraints import DTV, Constraint, bounds_of
from .._geometry import Geometry
from .._grid import Grid, axis_names
from .._projector import Projector
from .._result import Result
from .._scan import Scan
from .._solvers import Accelerated, Solver
from .._support._checks import (
    FloatArray,
    ceiling,
    check_finite,
    check_shape,
    clean_array,
    count,
    non_negative,
    one_of,
    precision_of,
)
from .._support._digest import digest
from ._choices import checked_materials, checked_parts, penalties_by_axis
from ._penalty import Penalty, Steering
from ._whole import Whole

DATA_TERMS = ("l2", "kl", "l1")
# What a solve does unasked when the data choose its bounds. `without` turns parts off.
AUTOMATIC_PARTS = (
    "bad-rays",
    "rings",
    "air",
    "widening",
    "outline",
    "model-error",
    "edges",
    "upper",
    "hardening",
    "tie",
)
DEFAULT_TOL = 5e-3
DEFAULT_MAX_ITERATIONS = 20_000


@dataclass(frozen=True, eq=False)
class Problem:
    """The data, the grid, what is known and how to solve. It pickles, so any worker can solve it.

    The arrays are clean, and of one precision; `of` makes them so.
    """

    sinogram: FloatArray
    weights: FloatArray | None
    geometry: Geometry
    grid: Grid
    constraint: Constraint = field(default_factory=DTV)
    solver: Solver = field(default_factory=Accelerated)
    data_term: str = "l2"
    upper: float = math.inf
    support: NDArray[np.bool_] | None = None
    initial: FloatArray | Result | None = None
    reference: FloatArray | None = None
    tol: float = DEFAULT_TOL
    max_iterations: int | None = None
    history_interval: int = 100
    # These three are for bounds that the data choose. Penalties are multiples of the variations, in
    # the order of the array's axes, that are added to the misfit.
    materials: int | None = None
    without: frozenset[str] = frozenset()
    penalties: tuple[float, ...] | None = None
    round_outline: bool = False  # Whether `support` is a disc that was fitted to the object's rim.
    # Those of the three above that the user set, for `identity`. A solve may fill in the others.
    by_hand: tuple[tuple[str, object], ...] = ()
    penalty: Penalty | None = None  # In place of bounds, once the data have chosen.
    steering: Steering | None = None  # Once given bounds have gone to the subset solver.
    whole: Whole | None = None  # If this is a slab or a coarse level of a volume in slabs.

    def __post_init__(self) -> None:
        if not isinstance(self.constraint, Constraint):
            raise TypeError(f"constraint must be a DTV or an ITV, not {self.constraint!r}")
        if not isinstance(self.solver, Solver):
            raise TypeError(f"solver must be Accelerated() or ChambollePock(), not {self.solver!r}")
        one_of("data_term", self.data_term, DATA_TERMS)
        vars(self).update(
            upper=ceiling("upper", self.upper),
            tol=non_negative("tol", self.tol),
            history_interval=count("history_interval", self.history_interval),
        )
        if self.max_iterations is not None:
            vars(self).update(max_iterations=count("max_iterations", self.max_iterations))

    @classmethod
    def of(cls, scan: Scan, grid: Grid, dtype: DTypeLike | None = None, **given: Any) -> "Problem":
        """`given` are fields, as a user gives them to `reconstruct`. None takes the default."""
        given = {name: value for name, value in given.items() if value is not None}
        precision = precision_of(scan.sinogram, dtype)
        if "support" in given:
            given["support"] = _checked_support(given["support"], grid)
        if "reference" in given:
            given["reference"] = checked_image("reference", given["reference"], grid, precision)
        if not isinstance(given.get("initial"), Result | None):
            given["initial"] = checked_image("initial", given["initial"], grid, precision)
        sinogram, weights = scan.sinogram, scan.weights
        if one_of("data_term", given.get("data_term", "l2"), DATA_TERMS) == "kl":
            sinogram, weights = _within_divergence_domain(scan, grid, given.get("support"))
        # A dead ray in one row gives a stack weights, which must change no bit of the other rows.
        if weights is not None and (weights == 1).all():
            weights = None
        if weights is not None:
            # A wild value in a dead ray would swamp its neighbours in the solver's filter.
            sinogram = np.where(weights > 0, sinogram, 0)
            weights = clean_array("weights", weights, precision)
        sinogram = clean_array("sinogram", sinogram, precision)
        choices = (given.pop(name, None) for name in ("materials", "without", "penalties"))
        materials, without, penalties = choices
        problem = cls(sinogram, weights, scan.geometry, grid, **given)
        return _with_choices(problem, materials, without, penalties)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.sinogram.dtype

    @property
    def whole_size(self) -> int:
        """The pixels of the grid; for a part of a volume in slabs, those of that volume."""
        return self.grid.size if self.whole is None else self.whole.voxels

    @property
    def is_guided(self) -> bool:
        """Whether it is a slab that starts from a coarse solve of its volume."""
        return self.whole is not None and bool(self.whole.guide)

    @property
    def bounds(self) -> list[float] | None:
        """In the order of the array's axes; None if the data are to choose them."""
        return bounds_of(self.constraint, self.grid.ndim)

    @cached_property
    def identity(self) -> str:
        """A digest that is equal only for the same solve. Checkpoints hold it, so it must stay."""
        placing = self.geometry.poses, self.geometry.parallel, self.grid
        data = digest(
            *placing, self.sinogram, self.weights, self.data_term, self.upper, self.support
        )
        bounds = type(self.constraint).__name__, vars(self.constraint)
        return digest(data, *bounds, self.solver, *self.by_hand)


def _with_choices(problem: Problem, materials: Any, without: Any, penalties: Any) -> Problem:
    parts = checked_parts("without", () if without is None else without, AUTOMATIC_PARTS)
    if materials is not None:
        materials = checked_materials("materials", materials)
        if problem.data_term != "l2":
            raise ValueError(f"materials needs the data term l2, not {problem.data_term}")
    if penalties is not None:
        penalties = penalties_by_axis(penalties, problem.constraint, problem.grid.ndim)
    if problem.bounds is not None:
        for name, value in (("materials", materials), ("penalties", penalties)):
            if value is not None:
                raise ValueError(f"{name} cannot go with given bounds; leave out one of them")
        return problem  # which has no automatic part to turn off
    choices = {"materials": materials, "without": tuple(sorted(parts)), "penalties": penalties}
    by_hand = tuple((name, value) for name, value in choices.items() if value)
    return replace(
        problem, materials=materials, without=parts, penalties=penalties, by_hand=by_hand
    )


def checked_image(name: str, image: ArrayLike, grid: Grid, dtype: DTypeLike | None) -> FloatArray:
    values = clean_array(name, image, dtype)
    check_shape(name, values, grid.shape, axis_names(grid))
    check_finite(name, values)
    return values


def _checked_support(support: ArrayLike, grid: Grid) -> NDArray[np.bool_]:
    values = checked_image("support", support, grid, None)
    if not values.any():
        raise ValueError("support is empty: it must be true where the object may lie")
    return values.astype(np.bool_)


def _within_divergence_domain(
    scan: Scan, grid: Grid, support: NDArray[np.bool_] | None
) -> tuple[FloatArray, FloatArray]:
    """Kullback-Leibler takes no negative data, and is infinite on a ray that no pixel can feed."""
    allowed = np.ones(grid.shape) if support is None else support.astype(np.float64)
    fed = Projector(scan.geometry, grid).forward(allowed) > 1e-6 * min(grid.spacing)
    weights = np.ones_like(scan.sinogram) if scan.weights is None else scan.weights
    return np.maximum(scan.sinogram, 0), weights * fed
