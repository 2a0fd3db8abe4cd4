from itertools import islice

import numpy as np
import pytest

import dtvct
from dtvct import DTV, ITV, ChambollePock
from dtvct.metrics import nrmse
from reference.algorithm1 import Algorithm1
from reference.tracer import system_matrix
from small_scans import small_scan


def solve(scan, grid, constraint, b=None, **options):
    solver = ChambollePock(b)
    return dtvct.reconstruct(scan, grid, constraint=constraint, solver=solver, **options)


def breast_scan(truth, arc_deg, step_deg=1.0):
    geometry, grid = dtvct.phantoms.breast_setup(arc_deg, step_deg)
    return dtvct.Scan(dtvct.Projector(geometry, grid).forward(truth), geometry), grid


@pytest.mark.parametrize("kind", [DTV, ITV])
@pytest.mark.parametrize(
    ("shape", "b", "slack"),
    [((12, 17), 1, 1), ((9, 5), 30, 0.6), ((1, 19), 3, 0.8), ((6, 7), 1, 50)],
)
def test_follows_the_paper_iterate_for_iterate(kernel, kind, shape, b, slack):
    scan, grid, truth = small_scan(shape, noise=0.02)
    constraint = kind.of(slack * truth)
    bounds = constraint.bound if kind is ITV else (constraint.x, constraint.y)
    paper = Algorithm1(system_matrix(scan.geometry, grid), scan.sinogram, shape, bounds, b)
    iterates = list(islice(paper.iterates(), 61))

    seen = []
    options = {"tol": 0, "max_iterations": 60, "history_interval": 1, "reference": truth}
    result = solve(scan, grid, constraint, b, callback=seen.append, **options)

    for ours, theirs in zip(seen, iterates[1:], strict=True):
        np.testing.assert_allclose(ours.image.ravel(), theirs.f, rtol=0, atol=1e-10)
    expected = paper.history(iterates, truth) | {"iteration": np.arange(1, 61)}
    assert result.history.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(result.history[name], values, 1e-7, 1e-10, err_msg=name)

    single = solve(scan, grid, constraint, b, dtype=np.float32, **options)
    assert nrmse(single.image, result.image) < 1e-4


@pytest.mark.parametrize(
    ("arc_deg", "b"),
    [(14, 200), (30, 200), (60, 100), (90, 100), (120, 50), (150, 50), (210, 1), (360, 1)],
)
def test_default_b_is_the_papers(arc_deg, b):
    scan, grid, truth = small_scan(arc_deg=arc_deg)
    default, same, other = (
        solve(scan, grid, DTV.of(truth), choice, tol=0, max_iterations=5).image
        for choice in (None, b, 2 * b)
    )
    assert np.array_equal(default, same)
    assert not np.array_equal(default, other)


def test_breast_at_20_degrees_gives_the_known_errors(data_dir):
    truth = np.load(data_dir / "phantoms" / "breast.npy").astype(np.float64)
    result = solve(
        *breast_scan(truth, 20), DTV.of(truth), 200, tol=0, max_iterations=3000, reference=truth
    )
    errors = dict(zip(result.history["iteration"], result.history["nRMSE"], strict=True))
    assert [errors[n] for n in (100, 1000, 3000)] == pytest.approx(
        [0.3296, 0.2296, 0.0854], abs=1e-4
    )


@pytest.mark.parametrize(("dtype", "floor"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_full_circle_reaches_the_floor_of_the_precision(dtype, floor):
    truth = dtvct.phantoms.breast()[::4, ::4]
    grid = dtvct.Grid(truth.shape, 0.292)
    geometry = dtvct.FanBeam(dtvct.arc(360, step=4), 128, 0.292, 36, 72)
    scan = dtvct.Scan(dtvct.Projector(geometry, grid).forward(truth), geometry)
    result = solve(scan, grid, DTV.of(truth), 1, tol=0, max_iterations=3000, dtype=dtype)
    assert nrmse(result.image, truth) < floor


@pytest.mark.parametrize("kind", [DTV, ITV])
@pytest.mark.parametrize(("arc_deg", "noise"), [(30, 0), (60, 0.01), (360, 0), (360, 0.01)])
@pytest.mark.parametrize("tol", [1e-2, 1e-3])
def test_converged_means_that_more_iterations_change_little(kind, arc_deg, noise, tol):
    scan, grid, truth = small_scan(arc_deg=arc_deg, noise=noise)
    result = solve(scan, grid, kind.of(truth), tol=tol, max_iterations=100_000)
    assert result.converged
    longer = solve(scan, grid, kind.of(truth), tol=0, max_iterations=4 * result.iterations)
    assert nrmse(result.image, longer.image) < tol


def test_a_small_residual_on_a_narrow_arc_is_not_convergence():
    truth = dtvct.phantoms.breast()
    with pytest.warns(dtvct.ConvergenceWarning):
        result = solve(*breast_scan(truth, 20), DTV.of(truth), tol=0.02, max_iterations=600)
    assert result.history["Dg"][-1] < 0.02
    assert nrmse(result.image, truth) > 0.1
    assert not result.converged
