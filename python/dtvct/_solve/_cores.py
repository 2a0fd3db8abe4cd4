"""From an objective to the solver of the core that takes it."""

import math
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from .. import _core
from .._constraints import core_variation
from .._geometry import Geometry, bin_size_at_axis, view_order
from .._grid import Grid
from .._objective import Objective, Penalty
from .._projector import Subsets, core_projector
from .._solvers import ChambollePock, Solver, step_ratio
from .._support._batches import in_batches, summed
from .._support._checks import FloatArray
from .._support._resources import require_memory
from ._scales import chord

# What a solver carries between iterations. Only the core knows its parts, but for the "image".
State: TypeAlias = dict[str, FloatArray]

# A subset costs a pass over the image, which is worth about this many views.
_VIEWS_IN_A_SUBSET = 6
_FEW_SUBSETS, _MANY_SUBSETS, _MOST_SUBSETS = 8, 16, 32
_DENSE_DEG = 3.5  # More than many pay only under penalties, and if each has a view this often.
_SAMPLED_ROWS = 16
_GOLDEN = (math.sqrt(5) - 1) / 2
# What a solve holds at most, in images (by the number of axes) and in sinograms.
_IMAGES = {2: 14, 3: 16}
_IMAGES_OVER_SUBSETS = 12
_SINOGRAMS = 7
# The default also holds the network, and leaves gaps in the heap. A small solve fits into them.
_LEAST_COUNTED, _MOST_EXTRA = 26 << 20, 24 << 20


class Steering(NamedTuple):
    """How the subset solver steps under given bounds, whose penalties it finds as it goes."""

    primal_step: float
    full_penalty: float  # Smaller ones take a shorter step.


Method: TypeAlias = Solver | Steering


def solve_bytes(grid: Grid, geometry: Geometry, itemsize: int, *, is_default: bool = False) -> int:
    """The most memory that a solve of one slice or volume holds.

    It `is_default` if it has penalties, not bounds.
    """
    images = _IMAGES_OVER_SUBSETS if is_default else _IMAGES[grid.ndim]
    arrays = (images * grid.size + _SINOGRAMS * math.prod(geometry.shape)) * itemsize
    return arrays + is_default * min(max(arrays - _LEAST_COUNTED, 0) // 2, _MOST_EXTRA)


def require_memory_for(objective: Objective) -> None:
    grid, is_default = objective.grid, objective.bounds is None
    need = solve_bytes(grid, objective.geometry, objective.dtype.itemsize, is_default=is_default)
    require_memory(need, f"a solve on a grid {grid.shape}")


def takes_subsets(objective: Objective, method: Method | None = None) -> bool:
    return isinstance(method, Steering) or objective.bounds is None


def projector_of(
    objective: Objective, method: Method | None = None, threads: int = 1
) -> _core.Projector:
    geometry, is_penalised = objective.geometry, objective.bounds is None
    subsets = view_subsets(geometry, is_penalised) if takes_subsets(objective, method) else ()
    return core_projector(geometry, objective.grid, objective.dtype, subsets, threads)


def project(objective: Objective, image: FloatArray, threads: int) -> FloatArray:
    return projector_of(objective, None, threads).forward(image, threads)


def residual_of(objective: Objective, image: FloatArray, threads: int) -> FloatArray:
    """The model less the data."""
    model, data = project(objective, image, threads), objective.sinogram
    in_batches(lambda views: np.subtract(model[views], data[views], model[views]), model, threads)
    return model


def misfit(data: Objective, residual: FloatArray) -> float:
    """The weighted root mean square of `residual` over that of the data."""
    rays, misses, weights = sampled_rays(data, residual)
    return math.sqrt(squares(misses, weights) / (squares(rays, weights) or math.inf))


def squares(rays: FloatArray, weights: FloatArray) -> float:
    return summed(lambda x, w: w * np.square(x, dtype=float), rays, weights, threads=1)


def sampled_rays(data: Objective, residual: FloatArray) -> tuple[FloatArray, ...]:
    """The data, the residual and the weights; of a panel, in some of its rows."""
    step = math.ceil(residual.shape[1] / _SAMPLED_ROWS) if residual.ndim == 3 else 1
    weights = np.broadcast_to(1 if data.weights is None else data.weights, residual.shape)
    rays, misses, live = (x[:, step // 2 :: step] for x in (data.sinogram, residual, weights))
    return rays, np.where(live > 0, misses, 0), live


def core_solver(
    objective: Objective,
    method: Method,
    state: State,
    threads: int,
    reference: FloatArray | None = None,
) -> _core.Solver:
    variation, penalty = core_variation(objective.constraint), objective.penalty
    costs = objective.pixel_costs
    posed = _core.Problem(
        projector=projector_of(objective, method, threads),
        data=_core.DataTerm(
            misfit=objective.data_term, sinogram=objective.sinogram, weights=objective.weights
        ),
        prior=_prior(penalty)
        if penalty
        else _core.Prior.bounded(variation, bounds=objective.bounds or []),
        box=_box(objective),
        pixel_costs=_core.PixelCosts(**vars(costs)) if costs else _core.PixelCosts(),
        reference=reference,
        reported=variation if penalty else None,
    )
    if takes_subsets(objective, method):
        subsets = view_subsets(objective.geometry, objective.bounds is None)
        band = _band(objective.geometry, objective.grid, len(subsets))
        if penalty:
            largest = max(dual_sizes(penalty)) / max(penalty.strengths)
            method = Steering(penalty.primal_step * largest, 0.0)
        assert isinstance(method, Steering)
        return _core.SubsetSolver(
            posed, state=state, threads=threads, band=band, **method._asdict()
        )
    if isinstance(method, ChambollePock):
        b = step_ratio(method, objective.geometry.arc_deg)
        return _core.ChambollePock(posed, state=state, threads=threads, b=b)
    return _core.Accelerated(posed, state=state, threads=threads)


def dual_sizes(penalty: Penalty) -> list[float]:
    """By axis, the limit of the core's dual variable."""
    if _is_separable(penalty):
        return list(penalty.strengths)
    heaviest = 1 if penalty.weights is None else 2
    return [heaviest * max(penalty.strengths)] * len(penalty.strengths)


@lru_cache(maxsize=128)
def view_subsets(geometry: Geometry, is_penalised: bool) -> Subsets:
    """Each spans the arc, and lies far from the one before it."""
    views, count = view_order(geometry).tolist(), _subset_count(geometry, is_penalised)
    turns = sorted(range(count), key=lambda turn: turn * _GOLDEN % 1)
    return tuple(tuple(views[turn::count]) for turn in turns)


def _is_separable(penalty: Penalty) -> bool:
    """Then each axis has a step of its own, which is much faster if their strengths differ."""
    return penalty.directional == 1 and penalty.weights is None and penalty.origin is None


def _prior(penalty: Penalty) -> _core.Prior:
    sizes = dual_sizes(penalty)
    if _is_separable(penalty):
        return _core.Prior.penalised(_core.Variation.directional(), penalties=sizes)
    variation = _core.Variation.elliptic(
        scales=[strength / max(penalty.strengths) for strength in penalty.strengths],
        weights=penalty.weights,
        corners=penalty.directional,
        origin=penalty.origin,
    )
    return _core.Prior.penalised(variation, penalties=sizes[:1])


def _box(objective: Objective) -> _core.Box:
    upper, support = objective.upper, objective.support
    if isinstance(upper, np.ndarray):
        return _core.Box(ceiling=upper if support is None else upper * support)
    return _core.Box(upper=upper, support=support)


def _subset_count(geometry: Geometry, is_penalised: bool) -> int:
    views, dense = geometry.views, geometry.views * _DENSE_DEG / max(geometry.arc_deg, _DENSE_DEG)
    wanted = max(views // _VIEWS_IN_A_SUBSET, min(views // 3, _FEW_SUBSETS), 1)
    return min(wanted, max(int(dense) * is_penalised, _MANY_SUBSETS), _MOST_SUBSETS)


@lru_cache(maxsize=128)
def _band(geometry: Geometry, grid: Grid, subsets: int) -> tuple[float, float]:
    """The frequencies, in radians per bin, between which the views of a subset overlap."""
    bins = max(chord(geometry, grid) / bin_size_at_axis(geometry), 16)
    apart = math.radians(geometry.arc_deg) / geometry.views * subsets
    low = 8 / bins
    return low, max(min(4 / (bins * apart + 1e-9), 0.7), 1.5 * low)
