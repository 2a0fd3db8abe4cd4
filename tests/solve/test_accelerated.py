from functools import cache

import numpy as np
import pytest

import dtvct
from dtvct import DTV, ITV, Grid, Scan, phantoms
from dtvct.metrics import nrmse
from reference.convex_solver import minimiser
from reference.tracer import system_matrix
from small_scans import small_scan

PHANTOMS = {
    "breast": (phantoms.breast, phantoms.breast_setup),
    "bar": (phantoms.bar, phantoms.bar_setup),
}


def solve_exact(truth, geometry, grid, dtype="f4", **options):
    """From exact data and true bounds; the history holds the nRMSE."""
    sinogram = dtvct.Projector(geometry, grid).forward(truth.astype("f8")).astype(dtype)
    return dtvct.reconstruct(
        Scan(sinogram, geometry), grid, constraint=DTV.of(truth), reference=truth, **options
    )


@cache
def by_default(phantom, arc_deg, dtype):
    image, setup = PHANTOMS[phantom]
    # Every fourth degree keeps the full turn quick.
    return solve_exact(image(), *setup(arc_deg, 4 if arc_deg == 360 else 1), dtype)


def assert_recovered(result):
    assert result.converged
    assert result.history["iteration"][-1] == result.iterations
    assert result.history["nRMSE"][-1] < 1e-3


# The paper's b suits its own scans; on one this small it takes far longer.
@pytest.mark.parametrize("solver", [dtvct.Accelerated(), dtvct.ChambollePock(b=1)], ids=repr)
@pytest.mark.parametrize("kind", [DTV, ITV])
@pytest.mark.parametrize(("arc_deg", "weighted"), [(60, False), (360, True)])
def test_reaches_the_minimiser_that_cvxpy_finds(solver, kind, arc_deg, weighted):
    scan, grid, truth = small_scan(arc_deg=arc_deg, noise=0.03)
    weights = np.random.default_rng(1).uniform(0.2, 3, scan.sinogram.shape) if weighted else None
    constraint = kind.of(0.9 * truth)

    def bounds(constraint):
        return (constraint.x, constraint.y) if kind is DTV else constraint.bound

    matrix = system_matrix(scan.geometry, grid)
    expected, _ = minimiser(matrix, scan.sinogram, grid.shape, bounds(constraint), weights=weights)
    assert bounds(kind.of(expected)) == pytest.approx(bounds(constraint), rel=1e-5)
    result = dtvct.reconstruct(
        Scan(scan.sinogram, scan.geometry, weights),
        grid,
        constraint=constraint,
        solver=solver,
        tol=1e-4,
        max_iterations=100_000,
    )
    assert result.converged
    assert nrmse(result.image, expected) < 1e-4


@pytest.mark.parametrize(
    ("phantom", "arc_deg", "dtype"),
    [
        *((phantom, 20, dtype) for phantom in PHANTOMS for dtype in ("f4", "f8")),
        ("breast", 60, "f8"),
        ("bar", 60, "f4"),
        ("breast", 360, "f4"),
        ("bar", 360, "f8"),
    ],
)
def test_stops_by_itself_at_the_true_image(phantom, arc_deg, dtype):
    result = by_default(phantom, arc_deg, dtype)
    assert result.image.dtype == dtype
    assert_recovered(result)


@pytest.mark.parametrize("phantom", PHANTOMS)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_needs_at_most_3000_iterations_at_20_degrees(phantom, dtype):
    history = by_default(phantom, 20, dtype).history
    assert history["nRMSE"][history["iteration"] <= 3000][-1] < 1e-3


@pytest.mark.parametrize("per_cm", [1e-2, 1e4], ids=["metres", "micrometres"])
def test_the_unit_of_length_hardly_changes_the_iterations(per_cm):
    fan, grid = phantoms.breast_setup(20)
    lengths = per_cm * np.array([fan.bin_size, fan.source_to_origin, fan.source_to_detector])
    result = solve_exact(
        phantoms.breast() / per_cm,
        dtvct.FanBeam(fan.angles_deg, fan.bins, *lengths),
        Grid(grid.shape, np.multiply(per_cm, grid.spacing), np.multiply(per_cm, grid.centre)),
    )
    assert_recovered(result)
    assert result.iterations == pytest.approx(by_default("breast", 20, "f4").iterations, rel=0.2)


def test_an_arc_along_x_is_as_good_as_one_along_y():
    geometry, grid = phantoms.breast_setup(20)
    turned = Grid(grid.shape[::-1], grid.spacing[::-1], grid.centre, rotation_deg=90)
    result = solve_exact(np.rot90(phantoms.breast(), -1), geometry, turned)
    assert_recovered(result)
    assert result.iterations < 1.5 * by_default("breast", 20, "f4").iterations


@pytest.mark.parametrize(("arc_deg", "tol"), [(20, 3e-2), (14, 1e-2)])
@pytest.mark.filterwarnings("ignore::dtvct.ConvergenceWarning")
def test_a_small_residual_does_not_pass_for_convergence(arc_deg, tol):
    geometry, grid = phantoms.breast_setup(arc_deg)
    result = solve_exact(phantoms.breast(), geometry, grid, tol=tol, max_iterations=2000)
    misfit, error = result.history["Dg"], result.history["nRMSE"]
    assert ((misfit < tol / 10) & (error > tol)).any(), "the case no longer sets the trap"
    assert not result.converged or error[-1] < tol


def test_running_out_of_iterations_is_said_and_warned_of():
    with pytest.warns(dtvct.ConvergenceWarning, match="max_iterations=150"):
        result = solve_exact(phantoms.breast(), *phantoms.breast_setup(20), max_iterations=150)
    assert (result.converged, result.iterations) == (False, 150)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_history_is_finite_normalised_and_falls(dtype):
    history = by_default("breast", 20, dtype).history
    assert history["iteration"][0] == 1
    for name in ("cPD", "T", "S"):
        assert history[name][0] == 1, name
    for name in set(history) - {"iteration"}:
        assert np.isfinite(history[name]).all(), name
        assert (history[name] >= 0).all(), name
        assert history[name][-1] < 1e-2, name
