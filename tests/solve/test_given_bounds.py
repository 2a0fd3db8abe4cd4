"""Given bounds on data that no image fits, where the subset solver takes over."""

import numpy as np
import pytest
from scipy import sparse

import dtvct
from dtvct import DTV, ITV
from dtvct._constraints import given_bounds
from dtvct._result import Interrupted
from dtvct._solve import _bounded
from dtvct.metrics import nrmse
from reference.convex_solver import minimiser
from shapes import ball_volume, projected
from small_scans import small_scan, small_stack


@pytest.fixture(autouse=True)
def coarse_levels_for_small_grids(monkeypatch):
    monkeypatch.setattr(_bounded, "_COARSEST_PIXELS", {2: 100, 3: 100})


def took_subsets(result):
    return "first_thresholds" in result._state.arrays


def noisy_volume():
    grid = dtvct.Grid((4, 8, 9), 0.5)
    geometry = dtvct.ConeBeam(dtvct.arc(90, 6), 14, 0.9, 20, 40, rows=6)
    truth = 0.25 * ball_volume(grid, (0, 0.2, -0.3), 1.5)
    return projected(truth, geometry, grid, 0.03), grid, truth


def assert_same_solve(result, expected):
    assert np.array_equal(result.image, expected.image)
    for name, values in expected.history.items():
        rows = np.isin(result.history["iteration"], expected.history["iteration"])
        assert np.array_equal(result.history[name][rows], values), name


@pytest.mark.parametrize(
    "case", ["true", "tight", "tiny", "loose", "one slack", "isotropic", "all known", "volume"]
)
def test_it_converges_to_the_minimiser_by_cvxpy(case):
    scan, grid, truth = noisy_volume() if case == "volume" else small_scan(noise=0.03)
    factors = {"tight": 0.6, "tiny": 0.02, "loose": 1.3, "one slack": (1, 30)}.get(case, 1)
    bounds = np.multiply(list(given_bounds(DTV.of(truth)).values()), factors).tolist()
    constraint, known, weights = DTV(*bounds), {}, None
    if case == "isotropic":
        constraint = ITV.of(truth)
        bounds = constraint.bound
    if case == "all known":
        random = np.random.default_rng(1)
        weights = np.maximum(random.uniform(-0.5, 3, scan.geometry.shape), 0)
        known = {"upper": 0.27, "support": (truth > 0) | (random.random(grid.shape) > 0.5)}
    projector = dtvct.Projector(scan.geometry, grid)
    matrix = sparse.csr_matrix([projector.matvec(pixel) for pixel in np.eye(grid.size)]).T
    expected, _ = minimiser(matrix, scan.sinogram, grid.shape, bounds, weights=weights, **known)

    scan = dtvct.Scan(scan.sinogram, scan.geometry, weights)
    for tol in 5e-3, 1e-5:
        result = dtvct.reconstruct(scan, grid, constraint=constraint, tol=tol, **known)
        assert result.converged
        assert nrmse(result.image, expected) < max(tol, 1e-4)
    assert took_subsets(result)
    assert abs(result.history["cPD"][-1]) < 1e-4


@pytest.mark.parametrize(("noise", "factor"), [(0, 1), (0, 1.2), (0.03, 100)])
def test_exact_data_and_slack_bounds_stay_with_the_first_solver(noise, factor):
    scan, grid, truth = small_scan(noise=noise)
    result = dtvct.reconstruct(
        scan, grid, constraint=DTV.of(factor * truth), tol=0, max_iterations=700
    )
    assert not took_subsets(result)


@pytest.mark.parametrize(("factor", "gain"), [(1.3, 3), (1, 1)], ids=["usual", "creeping penalty"])
def test_it_takes_fewer_iterations_than_the_first_solver_alone(factor, gain, monkeypatch):
    _, grid, truth = small_scan((48, 51))
    scan = projected(truth, dtvct.FanBeam(dtvct.arc(60), 96, 0.5, 60, 120), grid, 0.05)
    result = dtvct.reconstruct(scan, grid, constraint=DTV.of(factor * truth))
    monkeypatch.setattr(_bounded, "_CHECKS", ())
    alone = dtvct.reconstruct(scan, grid, constraint=DTV.of(factor * truth))
    assert result.converged
    assert gain * result.iterations < alone.iterations
    assert nrmse(result.image, alone.image) < 5e-3


@pytest.mark.parametrize("stop", [39, 40, 79, 80, 81, 160, 161, 330])
def test_a_resumed_solve_ends_in_the_same_bits(stop, tmp_path):
    scan, grid, truth = small_scan(noise=0.03)
    given = {"constraint": DTV.of(truth), "tol": 0, "history_interval": 50}
    whole = dtvct.reconstruct(scan, grid, max_iterations=400, **given)
    dtvct.reconstruct(scan, grid, max_iterations=stop, **given).save(tmp_path / "part.h5")
    part = dtvct.Result.load(tmp_path / "part.h5")
    rest = dtvct.reconstruct(scan, grid, max_iterations=400 - stop, initial=part, **given)
    assert took_subsets(whole)
    assert (whole.iterations, rest.iterations) == (400, 400 - stop)
    assert_same_solve(rest, whole)


def test_a_solve_that_is_stopped_on_a_coarse_level_ends_in_the_same_bits(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    scan, grid, truth = small_scan(noise=0.03)
    with monkeypatch.context() as patch:
        patch.setattr("dtvct._solve._pyramid.advance", interrupt)
        with pytest.raises(Interrupted) as stopped:
            dtvct.reconstruct(scan, grid, constraint=DTV.of(truth))
    rest = dtvct.reconstruct(scan, grid, constraint=DTV.of(truth), initial=stopped.value.result)
    assert_same_solve(rest, dtvct.reconstruct(scan, grid, constraint=DTV.of(truth)))


def test_its_result_is_a_start_for_other_bounds():
    scan, grid, truth = small_scan(noise=0.03)
    first = dtvct.reconstruct(scan, grid, constraint=DTV.of(truth))
    warm = dtvct.reconstruct(scan, grid, constraint=DTV.of(0.9 * truth), initial=first)
    cold = dtvct.reconstruct(scan, grid, constraint=DTV.of(0.9 * truth))
    assert took_subsets(first)
    assert warm.converged
    assert nrmse(warm.image, cold.image) < 5e-3


def test_the_thread_count_changes_no_bit():
    grid, geometry = dtvct.Grid((200, 231), 0.02), dtvct.FanBeam(dtvct.arc(120), 400, 0.03, 20, 40)
    truth = np.full(grid.shape, 0.2, np.float32)
    scan = projected(truth, geometry, grid, 0.05)
    given = {"constraint": DTV.of(truth), "tol": 0, "max_iterations": 90, "dtype": "f4"}
    one, three = (dtvct.reconstruct(scan, grid, threads=n, **given) for n in (1, 3))
    assert took_subsets(one)
    assert_same_solve(three, one)


def test_a_row_of_a_stack_gets_the_bits_that_it_gets_alone():
    stack, (exact, grid, truth) = small_stack(5), small_scan()
    sinogram = stack.sinogram.copy()
    sinogram[:, 2] = exact.sinogram
    given = {"constraint": DTV.of(truth), "threads": 1}
    together = dtvct.reconstruct(dtvct.Scan(sinogram, stack.geometry), grid, **given)
    rows = [
        dtvct.reconstruct(dtvct.Scan(sinogram[:, row], stack.geometry), grid, **given)
        for row in range(5)
    ]
    assert [took_subsets(row) for row in rows] == [True, True, False, True, True]
    assert np.array_equal(together.image, [row.image for row in rows])
