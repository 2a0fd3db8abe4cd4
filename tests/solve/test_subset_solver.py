"""The core's solver for penalties, against CVXPY."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from scipy import sparse

import dtvct
from dtvct import _core
from dtvct._projector import core_projector
from dtvct._solve._cores import view_subsets
from dtvct.metrics import nrmse
from reference.convex_solver import penalised_minimiser
from reference.tracer import system_matrix
from shapes import ball_volume, projected
from small_scans import small_scan

STRENGTHS = (0.004, 0.02, 0.01)
EVERYTHING = ("weights", "upper", "support", "costs")
VARIATIONS = ["directional", "elliptic", "elliptic with edges"]


@cache
def scene(ndim, large=False):
    """A noisy scan and its grid. A large one has work for several threads in each subset."""
    if ndim == 2 and not large:
        return small_scan(noise=0.03)[:2]
    if ndim == 2:
        grid = dtvct.Grid((200, 231), 0.02)
        geometry = dtvct.FanBeam(dtvct.arc(120, 1), 400, 0.03, 20, 40)
        return projected(np.full(grid.shape, 0.2), geometry, grid, 0.03), grid
    fine = 7 if large else 1
    grid = dtvct.Grid((4 * fine, 6 * fine, 7 * fine), 0.6 / fine)
    angles = dtvct.arc(90, 6)
    geometry = dtvct.ConeBeam(angles, 12 * fine, 0.9 / fine, 20, 40, rows=6 * fine)
    return projected(0.25 * ball_volume(grid, (0, 0.2, -0.3), 1.5), geometry, grid, 0.03), grid


def terms_for(scan, grid, variation, parts):
    """The keywords of `penalised_minimiser`."""
    random = np.random.default_rng(3)
    linear = random.uniform(-0.02, 0.02, grid.shape)
    terms = {
        "weights": np.maximum(random.uniform(-0.5, 3, scan.geometry.shape), 0),
        "upper": 0.23,
        "support": random.random(grid.shape) > 0.1,
        "costs": {"linear": linear, "proximal_weight": 0.1},
    }
    edges = {
        "directional": None,
        "elliptic": np.ones(grid.shape),
        "elliptic with edges": random.integers(0, 256, grid.shape) / 255,
    }
    return {"edges": edges[variation]} | {name: terms[name] for name in parts}


def solver_for(scan, grid, terms, dtype, state, threads=1, primal_step=5e-3, subsets=True):
    strengths, edges = STRENGTHS[: grid.ndim], terms["edges"]
    if edges is None:
        prior = _core.Prior.penalised(_core.Variation.directional(), penalties=strengths)
    else:
        variation = _core.Variation.elliptic(
            scales=np.divide(strengths, max(strengths)).tolist(),
            weights=None if edges.min() == 1 else np.rint(255 * edges).astype(np.uint8),
        )
        prior = _core.Prior.penalised(variation, penalties=[max(strengths)])
    costs = dict(terms.get("costs", {}))
    if costs:
        costs["linear"] = costs["linear"].astype(dtype)
    weights = terms["weights"].astype(dtype) if "weights" in terms else None
    views = view_subsets(scan.geometry, is_penalised=True) if subsets else ()
    problem = _core.Problem(
        projector=core_projector(scan.geometry, grid, dtype, views),
        data=_core.DataTerm(
            misfit=terms.get("misfit", "l2"), sinogram=scan.sinogram.astype(dtype), weights=weights
        ),
        prior=prior,
        box=_core.Box(upper=terms.get("upper", np.inf), support=terms.get("support")),
        pixel_costs=_core.PixelCosts(**costs),
    )
    return _core.SubsetSolver(
        problem, state=state, threads=threads, primal_step=primal_step, band=(0.3, 0.7)
    )


def advance(solver, until, tol=0.0, history_interval=0):
    _core.advance([(solver, until, tol, history_interval, 0)])


@cache
def matrix_of(ndim):
    scan, grid = scene(ndim)
    if ndim == 2:
        return system_matrix(scan.geometry, grid)
    # That tracer is planar. The projector of volumes has its own twin.
    projector = dtvct.Projector(scan.geometry, grid)
    return sparse.csr_matrix([projector.matvec(voxel) for voxel in np.eye(grid.size)]).T


@cache
def by_cvxpy(ndim, variation, parts):
    scan, grid = scene(ndim)
    terms = terms_for(scan, grid, variation, parts)
    strengths = STRENGTHS[:ndim]
    return penalised_minimiser(matrix_of(ndim), scan.sinogram, grid.shape, strengths, **terms)


def by_the_core(ndim, variation, parts, dtype, **steps):
    scan, grid = scene(ndim)
    state = {}
    terms = terms_for(scan, grid, variation, parts)
    advance(solver_for(scan, grid, terms, dtype, state, **steps), 1500)
    assert state["image"].dtype == dtype
    return state["image"]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("parts", [(), EVERYTHING], ids=["plain", "with everything"])
@pytest.mark.parametrize("variation", VARIATIONS)
@pytest.mark.parametrize("ndim", [2, 3])
def test_reaches_the_minimiser(ndim, variation, parts, dtype):
    image = by_the_core(ndim, variation, parts, dtype)
    assert nrmse(image, by_cvxpy(ndim, variation, parts)) < 5e-4


@pytest.mark.parametrize("misfit", ["l1", "kl"])
@pytest.mark.parametrize(("ndim", "parts", "dtype"), [(2, ("costs",), "f8"), (3, EVERYTHING, "f4")])
def test_reaches_the_minimiser_of_another_misfit(ndim, parts, dtype, misfit):
    scan, grid = scene(ndim)
    # Kullback-Leibler is infinite for a reading that no pixel can explain.
    allowed = terms_for(scan, grid, "elliptic", parts).get("support", np.ones(grid.shape))
    meets = (matrix_of(ndim) @ allowed.ravel() > 0).reshape(scan.geometry.shape)
    scan = dtvct.Scan(np.maximum(scan.sinogram, 0) * meets, scan.geometry)
    terms, state = terms_for(scan, grid, VARIATIONS[2], parts), {}
    minimiser = partial(penalised_minimiser, matrix_of(ndim), scan.sinogram, grid.shape)
    expected = minimiser(STRENGTHS[:ndim], **terms, misfit=misfit)
    advance(solver_for(scan, grid, terms | {"misfit": misfit}, dtype, state, 1, 1e-4), 4000)
    assert nrmse(minimiser(STRENGTHS[:ndim], **terms), expected) > 0.03
    assert nrmse(state["image"], expected) < 3e-3


@pytest.mark.parametrize("part", EVERYTHING)
@pytest.mark.parametrize("variation", VARIATIONS[::2])
def test_each_part_alone_moves_the_minimiser_as_it_should(variation, part):
    expected = by_cvxpy(2, variation, (part,))
    assert nrmse(by_cvxpy(2, variation, ()), expected) > 1e-2
    assert nrmse(by_the_core(2, variation, (part,), "f8"), expected) < 5e-4


@pytest.mark.parametrize("ndim", [2, 3])
def test_every_kernel_reaches_it(kernel, ndim):
    image = by_the_core(ndim, VARIATIONS[2], EVERYTHING, "f4")
    assert nrmse(image, by_cvxpy(ndim, VARIATIONS[2], EVERYTHING)) < 5e-4


@pytest.mark.parametrize("primal_step", [0.002, 0.02])
def test_the_primal_step_does_not_move_it(primal_step):
    image = by_the_core(2, VARIATIONS[2], EVERYTHING, "f8", primal_step=primal_step)
    assert nrmse(image, by_cvxpy(2, VARIATIONS[2], EVERYTHING)) < 5e-4


@pytest.mark.parametrize("variation", VARIATIONS)
@pytest.mark.parametrize("ndim", [2, 3])
def test_it_stops_within_its_tolerance_and_the_box(ndim, variation):
    scan, grid = scene(ndim)
    terms, state = terms_for(scan, grid, variation, EVERYTHING), {}
    advance(solver := solver_for(scan, grid, terms, "f4", state), 1500, tol=5e-3)
    image = state["image"]
    assert solver.iteration < 1500
    assert nrmse(image, by_cvxpy(ndim, variation, EVERYTHING)) < 5e-3
    assert (image.min(), image.max()) == (0, np.float32(terms["upper"]))
    assert not image[~terms["support"]].any()


@pytest.mark.parametrize("tol", [0.02, 0.005])
def test_a_proximal_term_lets_it_stop_soon_after_a_good_start(tol):
    scan, grid = scene(2)
    parts, start = ("costs",), {}
    terms, expected = terms_for(scan, grid, "elliptic", parts), by_cvxpy(2, "elliptic", parts)
    advance(cold := solver_for(scan, grid, terms, "f4", start), 1500, tol)
    assert nrmse(start["image"], expected) < 1.5 * tol
    advance(warm := solver_for(scan, grid, terms, "f4", _core.restarted(start)), 1500, tol)
    assert 2 <= warm.iteration <= 4 < cold.iteration < 1500


def test_dense_views_get_more_subsets_under_penalties_and_the_same_minimiser(monkeypatch):
    geometry, grid = dtvct.ParallelBeam(dtvct.arc(40, 0.1), 48, 1.0), dtvct.Grid((48, 48))
    assert [len(view_subsets(geometry, is_penalised=x)) for x in (True, False)] == [32, 16]
    lines = dtvct.Projector(geometry, grid).forward(dtvct.phantoms.shepp_logan(48) / 8)
    scan = dtvct.Scan(dtvct.phantoms.poisson_noise(lines, 1e4), geometry)
    many = dtvct.reconstruct(scan, grid, prior="tv", tol=1e-4)
    monkeypatch.setattr("dtvct._solve._cores._MOST_SUBSETS", 4)
    monkeypatch.setattr("dtvct._solve._cores.view_subsets", view_subsets.__wrapped__)  # Uncached.
    few = dtvct.minimise(many.objective, tol=1e-4)
    assert many.converged
    assert few.converged
    assert nrmse(many.image, few.image) < 1e-3


def test_a_restart_keeps_the_backprojected_duals_only_for_the_same_rays():
    (scan, grid), terms, state = scene(2), {"edges": None}, {}
    advance(solver_for(scan, grid, terms, "f8", state), 5)
    moved = replace(scan.geometry, detector_offset=0.3)
    for geometry, is_kept in ((scan.geometry, True), (moved, False)):
        start = {name: values.copy() for name, values in _core.restarted(state).items()}
        solver_for(dtvct.Scan(scan.sinogram, geometry), grid, terms, "f8", start)
        expected = dtvct.Projector(geometry, grid).adjoint(state["w"])
        np.testing.assert_allclose(start["z"], expected, atol=1e-12)
        assert np.array_equal(start["z"], state["z"]) == is_kept


def test_a_long_interval_still_has_rows_for_a_log_log_plot():
    scan, grid = scene(2)
    terms, state = terms_for(scan, grid, "elliptic", ("weights", "costs")), {}
    advance(solver := solver_for(scan, grid, terms, "f8", state), 300, history_interval=100)
    iterations, *_, gap, _, _, misfit, _ = solver.history().T
    assert iterations.tolist() == [1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 200, 300]
    residual = matrix_of(2) @ state["image"].ravel() - scan.sinogram.ravel()
    apart, size = (terms["weights"].ravel() @ x.ravel() ** 2 for x in (residual, scan.sinogram))
    assert misfit[-1] == pytest.approx(np.sqrt(apart / 2 / size), rel=1e-3)
    assert gap[-1] < 1e-4


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("variation", VARIATIONS[::2])
@pytest.mark.parametrize("ndim", [2, 3])
def test_threads_and_cuts_change_no_bit(ndim, variation, dtype):
    scan, grid = scene(ndim, large=True)
    terms = terms_for(scan, grid, variation, EVERYTHING)
    whole, cut, renewed = {}, {}, {}
    advance(solver_for(scan, grid, terms, dtype, whole), 4)
    solver = solver_for(scan, grid, terms, dtype, cut, threads=2)
    for until, threads in ((1, 3), (2, 1), (4, 2)):
        advance(solver, until, history_interval=1)
        advance(solver_for(scan, grid, terms, dtype, renewed, threads), until)
    assert whole["image"].any()
    for name in ("image", "f", "z", "w", "p0", "p1"):
        np.testing.assert_array_equal(cut[name], whole[name], name)
        np.testing.assert_array_equal(renewed[name], whole[name], name)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"subsets": False}, "subsets of views"),
        ({"primal_step": 0.0}, "positive primal step"),
        ({"primal_step": np.nan}, "positive primal step"),
    ],
)
def test_what_it_cannot_solve_is_refused(wrong, message):
    with pytest.raises(ValueError, match=message):
        solver_for(*scene(2), {"edges": None}, "f4", {}, **wrong)
