"""How to minimise: all that a user may say of a solve, but for its objective."""

from dataclasses import dataclass, field
from typing import Any

from .._grid import Grid, checked_image
from .._objective import Objective
from .._result import Result
from .._solvers import Accelerated, Solver
from .._support._checks import FloatArray, count, non_negative
from .._support._digest import digest

DEFAULT_TOL = 5e-3
# Of a problem that was chosen from the data, whose own error is far larger.
CHOSEN_TOL = 0.01
_DEFAULT_MAX_ITERATIONS = 20_000


@dataclass(frozen=True, eq=False)
class Controls:
    """`initial` and `reference` lie on the objective's window."""

    solver: Solver = field(default_factory=Accelerated)
    initial: FloatArray | Result | None = None
    reference: FloatArray | None = None
    tol: float = DEFAULT_TOL
    max_iterations: int | None = None
    history_interval: int = 100

    def __post_init__(self) -> None:
        if not isinstance(self.solver, Solver):
            raise TypeError(f"solver must be Accelerated() or ChambollePock(), not {self.solver!r}")
        vars(self).update(
            tol=non_negative("tol", self.tol),
            history_interval=count("history_interval", self.history_interval),
        )
        if self.max_iterations is not None:
            vars(self).update(max_iterations=count("max_iterations", self.max_iterations))

    @classmethod
    def of(cls, window: Grid, dtype: Any, **given: Any) -> "Controls":
        """`given` are fields, as a user gives them. None takes the default."""
        given = {name: value for name, value in given.items() if value is not None}
        for name in given.keys() & {"initial", "reference"}:
            if name == "reference" or not isinstance(given[name], Result):
                given[name] = checked_image(name, given[name], window, dtype)
        return cls(**given)

    @property
    def limit(self) -> int:
        return self.max_iterations or _DEFAULT_MAX_ITERATIONS


def identity_of(objective: Objective, solver: Solver, threads: int, *more: object) -> str:
    """A digest that is equal only for the same solve. Checkpoints hold it, so it must stay."""
    placing = objective.geometry.poses, objective.geometry.parallel, objective.grid
    rays = objective.sinogram, objective.weights, objective.data_term
    data = digest(*placing, *rays, objective.upper, objective.support, threads=threads)
    bounds = type(objective.constraint).__name__, vars(objective.constraint)
    terms = [term for term in (objective.penalty, objective.pixel_costs) if term]
    values = (x for term in terms for x in vars(term).values())
    return digest(data, *bounds, solver, *values, *more, threads=threads)
