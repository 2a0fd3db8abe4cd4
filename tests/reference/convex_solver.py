"""The reconstruction problem as it is defined, handed to CVXPY's interior-point solver."""

import math

import cvxpy as cp
import numpy as np

from .algorithm1 import difference_matrix

# Each ray's misfit between the model r and the measured g.
MISFITS = {
    "l2": lambda r, g: cp.square(r - g) / 2,
    "kl": lambda r, g: cp.kl_div(g, r),
    "l1": lambda r, g: cp.abs(r - g),
}


def minimiser(H, g, shape, bounds, *, weights=None, upper=None, support=None, data_term="l2"):
    """The non-negative image of least weighted misfit, and that misfit.

    `bounds` is (t_x, t_y) or (t_x, t_y, t_z) for DTV, and one number for ITV. Pixels outside
    `support` are 0. Rays of weight 0 may hold anything.
    """
    f = cp.Variable(math.prod(shape), nonneg=True)
    by_axis = [difference_matrix(shape, axis) @ f for axis in reversed(range(len(shape)))]
    if np.ndim(bounds) == 0:
        constraints = [cp.sum(cp.norm(cp.vstack(by_axis), 2, axis=0)) <= bounds]
    else:
        constraints = [cp.norm1(d) <= t for d, t in zip(by_axis, bounds, strict=True)]
    least = _least(_misfit(H, f, g, weights, data_term), constraints + _box(f, upper, support))
    return f.value.reshape(shape), least


def penalised_minimiser(
    H,
    g,
    shape,
    strengths,
    *,
    edges=None,
    costs=None,
    weights=None,
    upper=None,
    support=None,
    misfit="l2",
):
    """The non-negative image of least weighted misfit plus penalties.

    `strengths` multiply the differences along the array's axes. Their sizes are summed, or, given
    `edges`, each pixel pays that multiple of their length. `costs` has the keywords of
    `_core.PixelCosts`.
    """
    f = cp.Variable(math.prod(shape), nonneg=True)
    slopes = cp.vstack([s * (difference_matrix(shape, a) @ f) for a, s in enumerate(strengths)])
    objective = _misfit(H, f, g, weights, misfit)
    if edges is None:
        objective += cp.sum(cp.abs(slopes))
    else:
        objective += np.ravel(edges) @ cp.norm(slopes, 2, axis=0)
    if costs:
        objective += (
            np.ravel(costs["linear"]) @ f + costs["proximal_weight"] * cp.sum_squares(f) / 2
        )
    _least(objective, _box(f, upper, support))
    return f.value.reshape(shape)


def minimum_of(objective, H):
    """The minimiser and least value of the formula in a penalised `Objective`'s docstrings."""
    penalty, costs, shape = objective.penalty, objective.pixel_costs, objective.grid.shape
    f = cp.Variable(math.prod(shape), nonneg=True)
    change = f if penalty.origin is None else f - penalty.origin.ravel()
    d = cp.vstack(
        [s * (difference_matrix(shape, a) @ change) for a, s in enumerate(penalty.strengths)]
    )
    v = np.ones(f.size) if penalty.weights is None else penalty.weights.ravel() / 127.5
    t = penalty.directional
    total = _misfit(H, f, objective.sinogram, objective.weights, objective.data_term)
    total += v @ (t * cp.sum(cp.abs(d), axis=0) + (1 - t) * cp.norm(d, 2, axis=0))
    if costs:
        total += costs.proximal_weight * cp.sum_squares(f - costs.centre.ravel()) / 2
    upper = np.ravel(objective.upper) if np.max(objective.upper) < np.inf else None
    least = _least(total, _box(f, upper, objective.support))
    return f.value.reshape(shape), least


def _misfit(H, f, g, weights, data_term):
    g = np.ravel(g)
    weights = np.ones(g.size) if weights is None else np.ravel(weights)
    rays = np.flatnonzero(weights)
    return weights[rays] @ MISFITS[data_term](H.tocsr()[rays] @ f, g[rays])


def _box(f, upper, support):
    constraints = [] if upper is None else [f <= upper]
    if support is not None and not np.all(support):
        constraints.append(f[np.flatnonzero(np.logical_not(support))] == 0)
    return constraints


def _least(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(cp.CLARABEL)
    if problem.status != cp.OPTIMAL:
        raise RuntimeError(f"CVXPY ended with the status {problem.status}")
    return problem.value
