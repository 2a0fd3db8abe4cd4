"""Drives one solver of the core: its start, its state and its history."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _core
from .._constraints import ITV, Constraint, bounds_of, core_variation
from .._formats._result_format import RESIDUAL, Found, Setting, SolverState
from .._grid import axis_names, checked_image, resample, zoom
from .._objective import Objective, formula
from .._result import Result
from .._solvers import ChambollePock
from .._support._batches import in_batches
from .._support._checks import FloatArray
from .._support._digest import digest
from ._controls import Controls
from ._cores import Method, State, core_solver, projector_of, takes_subsets
from ._lockstep import advance

# The core hands control back about this often, for progress and signals.
_SECONDS_PER_CALL = 0.1
# The state that describes a run rather than a point; a warm start leaves it behind.
_OF_THE_RUN = {"progress", "window_image", "penalties", "variations", "checks", RESIDUAL}
# The iterations that a start counts for in the stopping rule, whose windows grow with them.
_AGE_OF_AN_IMAGE, _AGE_OF_A_PILOT, _GREATEST_AGE = 200.0, 10.0, 2000.0


class Label(NamedTuple):
    """What a run's results say of their origin."""

    identity: str  # A solve with the same one goes on exactly where they stopped.
    findings: Mapping[str, Setting] = {}


class Run:
    """A solver of the core, in progress on an objective that has bounds or a penalty."""

    def __init__(
        self,
        objective: Objective,
        controls: Controls,
        label: Label,
        threads: int,
        state: State,
        history: dict[str, FloatArray],
        counted: int,
        method: Method | None = None,
    ) -> None:
        """It goes on from `state` and `history`, whose last `counted` iterations are its own."""
        self.objective, self._controls = objective, replace(controls, initial=None)
        self._label, self._method = label, method or controls.solver
        self._arrays, self._earlier_history, self._threads = state, history, threads
        self._shared = None if objective.penalty else projector_of(objective, method, threads)
        if (reference := controls.reference) is not None:
            reference = zoom(reference, objective.window, objective.grid)
        self.core = core_solver(objective, self._method, state, threads, reference)
        self._first, self._batch = self.core.iteration - counted, 1

    @property
    def image(self) -> FloatArray:
        """The solver's own, on the objective's grid, until it goes on."""
        return self._arrays["image"]

    @property
    def iterations(self) -> int:
        """How many this run has made, not counting those of a result that it resumed."""
        return self.core.iteration - self._first

    @property
    def converged(self) -> bool:
        return self.core.distance <= self._controls.tol > 0

    @property
    def has_ended(self) -> bool:
        return self.iterations >= self._controls.limit or self.converged

    @property
    def is_at_interval(self) -> bool:
        return self.core.iteration % self._controls.history_interval == 0

    @property
    def progress(self) -> tuple[float, str]:
        """A guess at the share that is done, by iterations or by decades gained, and a note."""
        tol, distance = self._controls.tol, self.core.distance
        gained = math.log(distance, tol) if 0 < tol < distance < 1 else 0.0
        share = 1.0 if self.converged else max(self.iterations / self._controls.limit, gained)
        return share, f"{self.iterations} iterations"

    def advance(self) -> None:
        """Iterate for a moment, and at most to the end of the history interval."""
        now, last = self.core.iteration, self._first + self._controls.limit
        interval = self._controls.history_interval
        until = int(
            min(now + self._batch, last, (now // interval + 1) * interval, self._next_pause())
        )
        schedule = until, self._controls.tol, interval, last
        seconds = advance(self.core, self._shared, schedule)
        pace = (seconds + 1e-6) / (until - now)
        self._batch = max(1, min(8 * self._batch, int(_SECONDS_PER_CALL / pace)))

    def release(self) -> None:
        """Free the solver's working memory. The run cannot go on, but still gives its result."""
        self.core.release()

    def result(self, *, final: bool = True) -> Result:
        """The result so far. A final one shares the arrays, and is spoilt if the run goes on."""
        objective, controls = self.objective, self._controls
        arrays, image = self._arrays, self.image
        if not all(in_batches(lambda part: np.isfinite(image[part]).all(), image, self._threads)):
            raise OverflowError(
                f"the solve left the range of {image.dtype}: rescale the sinogram or the lengths"
            )
        boxed = np.min(objective.upper) < math.inf or objective.support is not None
        if boxed and isinstance(self._method, ChambollePock):
            # Algorithm 1 meets the box only in the limit; what the user stated holds at once.
            image = np.clip(image, 0, objective.upper)
            if objective.support is not None:
                image *= objective.support
        image = zoom(image, objective.grid, objective.window, threads=self._threads)
        constraint = objective.constraint
        if objective.penalty is not None:
            variations = core_variation(constraint).of(image, self._threads)
            constraint = type(constraint)(*variations[::-1])
            arrays = {**arrays, "variations": self._variations()}
        settings: Found = {
            "method": type(constraint).__name__.lower(),
            "problem": formula(objective),
            "solver": repr(controls.solver),
            "algorithm": self._algorithm(),
            "dtype": objective.dtype.name,
            "data_term": objective.data_term,
            "upper": float(np.max(objective.upper)),
            "kernel": _core.kernel(),
            "dtvct_version": _core.__version__,
            "tol": controls.tol,
            "max_iterations": controls.limit,
        }
        state = SolverState(arrays, _layout(objective, controls), self._label.identity)
        return Result(
            image if final else image.copy(),
            objective.window,
            self.converged,
            self.iterations,
            self._history(constraint),
            constraint,
            geometry=objective.geometry,
            settings=settings,
            findings=self._label.findings,
            objective=objective,
            _state=state if final else None,
        )

    def _next_pause(self) -> float:
        """An iteration at which `advance` must return."""
        return math.inf

    def _algorithm(self) -> str:
        if takes_subsets(self.objective, self._method):
            return "primal-dual over subsets of the views"
        is_papers = isinstance(self._method, ChambollePock)
        return "Algorithm 1 of the paper" if is_papers else "restarted primal-dual"

    def _history(self, constraint: Constraint) -> dict[str, FloatArray]:
        iteration, misfit_change, *by_block, change, gap, t, s, misfit, error = (
            self.core.history().T
        )
        isotropic = isinstance(constraint, ITV)
        axes = [""] if isotropic else axis_names(self.objective.grid)
        history = {
            "iteration": iteration.astype(np.int64),
            "dDg": misfit_change,
            **{f"D_TV{axis}": by_block[axes.index(axis)] for axis in sorted(axes)},
            "dDf": change,
            "cPD": gap,
            "T": t,
            "S": s,
            "Dg": misfit,
            **({"nRMSE": error} if self._controls.reference is not None else {}),
        }
        if self._earlier_history:
            unknown = np.full(len(self._earlier_history["iteration"]), np.nan)
            history = {
                name: np.concatenate([self._earlier_history.get(name, unknown), values])
                for name, values in history.items()
            }
        if self.objective.penalty is not None:
            bounds = bounds_of(constraint, self.objective.grid.ndim) or []
            for axis, bound, variation in zip(axes, bounds, self._variations().T, strict=False):
                history[f"D_TV{axis}"] = abs(variation - bound) / (bound or 1)
        return history

    def _variations(self) -> FloatArray:
        """[row, block] of the history. With no bounds to compare to, the core's D_TV are these."""
        earlier = self._arrays.get("variations", np.empty((0, 3)))
        return np.concatenate([earlier, self.core.history()[:, 2:5]])


def start_of(
    objective: Objective, controls: Controls, identity: str, pilot: State | None = None
) -> tuple[State, dict[str, FloatArray]]:
    """The state and the history to begin with: from `controls.initial`, or else from `pilot`."""
    initial, window, grid = controls.initial, objective.window, objective.grid
    is_penalised = objective.penalty is not None
    if isinstance(initial, Result):
        state = initial._state
        if state is not None and state.layout == _layout(objective, controls):
            if state.problem == identity:
                return _own_arrays(state, state.arrays.keys() - {RESIDUAL}), dict(initial.history)
            if not is_penalised:
                # Other bounds begin with `Accelerated`, which cannot use the subset solver's duals.
                is_steered = "first_thresholds" in state.arrays
                names = {"image"} if is_steered else state.arrays.keys() - _OF_THE_RUN
                age = min(state.arrays["progress"][0], _GREATEST_AGE)
                return _own_arrays(state, names) | {"age": np.array([age])}, {}
        initial = resample(initial.image, initial.grid, window)
    start = dict(pilot or {})
    if initial is not None:
        image = zoom(checked_image("initial", initial, window, objective.dtype), window, grid)
        if pilot and window != grid:  # It knows what lies outside the window.
            image += start["image"] * (1 - zoom(np.ones(window.shape, image.dtype), window, grid))
        start["image"] = image.copy()
    if start:
        start["age"] = np.array([_AGE_OF_A_PILOT if is_penalised else _AGE_OF_AN_IMAGE])
    return start, {}


def _own_arrays(state: SolverState, names: Iterable[str]) -> State:
    """Those of a stored state, for a solver to overwrite."""
    return {
        name: state.arrays[name] if state.spare else state.arrays[name].copy() for name in names
    }


def _layout(objective: Objective, controls: Controls) -> str:
    """A digest that is equal for solves whose states mean the same."""
    solver = "Penalised" if objective.penalty else type(controls.solver).__name__
    kind, geometry = (solver, isinstance(objective.constraint, ITV)), objective.geometry
    return digest(*kind, geometry.poses, geometry.shape, objective.grid, objective.dtype)
