import warnings
from dataclasses import astuple
from functools import cache

import numpy as np
import pytest

import dtvct
from dtvct import DTV, ITV, Accelerated, ChambollePock, ConeBeam, Grid, arc, phantoms
from dtvct._simulate import simulate
from dtvct.cli import main
from dtvct.io import load_image
from dtvct.metrics import nrmse
from reference.convex_solver import minimiser
from reference.tracer import system_matrix


def blocks(shape):
    """Boxes inside a box, placed in proportion to `shape`."""
    volume = np.zeros(shape)
    for starts, ends, value in [
        ((0.1, 0.1, 0.1), (0.9, 0.9, 0.9), 0.2),
        ((0.3, 0.2, 0.2), (0.7, 0.45, 0.45), 0.3),
        ((0.2, 0.55, 0.5), (0.6, 0.8, 0.8), 0.12),
    ]:
        volume[
            *(
                slice(round(a * n), round(b * n))
                for a, b, n in zip(starts, ends, shape, strict=True)
            )
        ] = value
    return volume


@cache
def tiny_problem(kind):
    truth = blocks((4, 5, 6))
    geometry = ConeBeam.tomosynthesis(arc(70, 10), 17, 0.8, 20, 24, rows=8, roll_deg=5)
    grid = Grid(truth.shape, (1.1, 0.9, 1.0))
    scan, constraint = simulate(truth, geometry, grid, photons=3e3)[0], kind.of(0.9 * truth)
    bounds = astuple(constraint) if kind is DTV else constraint.bound
    expected, _ = minimiser(system_matrix(geometry, grid), scan.sinogram, grid.shape, bounds)
    return scan, constraint, expected


@pytest.mark.parametrize("kind", [DTV, ITV])
@pytest.mark.parametrize(
    ("solver", "iterations", "error"),
    [(Accelerated(), 8000, 3e-4), (ChambollePock(), 50_000, 1e-3)],
    ids=["fast", "paper"],
)
def test_the_minimiser_is_that_of_cvxpy(kind, solver, iterations, error):
    scan, constraint, expected = tiny_problem(kind)
    assert astuple(kind.of(expected)) == pytest.approx(astuple(constraint), rel=1e-4)
    result = dtvct.reconstruct(
        scan, constraint=constraint, solver=solver, tol=0, max_iterations=iterations, threads=1
    )
    assert nrmse(result.image, expected) < error


def narrow_scan(photons=None):
    truth = blocks((8, 12, 24)).astype(np.float32)
    geometry = ConeBeam.tomosynthesis(arc(30, 2), 56, 0.25, 60, 64, rows=16)
    return simulate(truth, geometry, Grid(truth.shape, 0.4), photons=photons)


def test_exact_data_over_30_degrees_give_the_phantom():
    scan, truth = narrow_scan()
    result = dtvct.reconstruct(scan, constraint=DTV.of(truth))
    assert result.converged
    assert nrmse(result.image, truth) < 1e-2


@pytest.mark.filterwarnings("ignore::dtvct.ConvergenceWarning")
def test_automatic_bounds_beat_fdk():
    scan, truth = narrow_scan(photons=1e5)
    result = dtvct.reconstruct(scan, max_iterations=1000)
    assert astuple(result.constraint) == pytest.approx(astuple(DTV.of(truth)), rel=0.3)
    assert nrmse(result.image, truth) < nrmse(dtvct.fbp(scan), truth) / 3


@pytest.mark.parametrize(
    ("angles", "tilt_deg", "warns"),
    [(arc(360, 30), 30, False), (arc(90, 30), 65, False), (arc(90, 30), 10, True)],
    ids=["full turn", "steep", "nearly level"],
)
def test_a_turned_grid_is_skewed_only_against_a_level_arc(angles, tilt_deg, warns):
    geometry = ConeBeam.laminography(angles, 8, 1, 20, 30, rows=8, tilt_deg=tilt_deg)
    scan, truth = simulate(blocks((4, 5, 5)), geometry, Grid((4, 5, 5), rotation_deg=30))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dtvct.reconstruct(scan, scan.grid, constraint=DTV.of(truth), tol=0, max_iterations=1)
    assert any("off the middle" in str(warning.message) for warning in caught) == warns


def run(command):
    with pytest.raises(SystemExit) as ending:
        main(command.split())
    return ending.value.code


@pytest.mark.parametrize("beam", ["cone", "tomosynthesis", "laminography --tilt 50"])
def test_simulate_sees_all_of_a_volume(beam, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("box.npy", np.ones((6, 8, 12)))
    assert run(f"simulate box.npy --pixel-size 1 --arc 60 --step 15 --beam {beam} --out s.h5") == 0
    scan = dtvct.load("s.h5")
    larger = scan.geometry.to_astra()
    larger["DetectorRowCount"] += 4
    larger["DetectorColCount"] += 4
    whole = simulate(np.ones((6, 8, 12)), dtvct.from_astra(larger), scan.grid)[0].sinogram
    np.testing.assert_allclose(np.pad(scan.sinogram, [(0, 0), (2, 2), (2, 2)]), whole, atol=1e-3)


def test_simulate_gives_the_breast_its_own_scanner(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run("simulate breast-3d --arc 30 --step 15 --seed 2 --out s.h5 --truth t.npy") == 0
    scan = dtvct.load("s.h5")
    assert (scan.geometry, scan.grid) == phantoms.breast_3d_setup(30, 15)
    np.testing.assert_allclose(load_image("t.npy"), phantoms.breast_3d(2), rtol=1e-6)
    for misfit in ("breast --beam cone", "breast --rows 4", "breast-3d --tilt 9"):
        assert run(f"simulate {misfit} --out other.h5") != 0
        assert misfit.split()[1] in capsys.readouterr().err
