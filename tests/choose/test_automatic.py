"""Bounds from data with white noise, and stops in any automatic solve."""

from dataclasses import replace

import numpy as np
import pytest

import dtvct
from detector_scans import image_of, measured
from dtvct._simulate import simulate
from dtvct.metrics import nrmse
from shapes import BODY, parallel


def noisy_scan(photons=1e6, unit=1.0, centre=0.0, seed=0):
    grid = dtvct.Grid((32, 64), 0.2 * unit, rotation_deg=centre)
    geometry = dtvct.FanBeam(dtvct.arc(50, 2, centre), 110, 0.25 * unit, 40 * unit, 70 * unit)
    truth = np.zeros(grid.shape)
    truth[3:29, 5:60] = 0.2
    truth[7:13, 12:20] = truth[19:25, 36:50] = 0.3
    truth[8:12, 40:44] = 0.05
    exact = dtvct.Projector(geometry, grid).forward(truth / unit)
    sinogram = dtvct.phantoms.poisson_noise(exact, photons, seed)
    return dtvct.Scan(sinogram, geometry), grid, truth / unit


@pytest.mark.parametrize("photons", [1e5, 1e6])
def test_about_as_good_as_the_true_bounds(photons):
    scan, grid, truth = noisy_scan(photons)
    chosen = dtvct.reconstruct(scan, grid)
    true = dtvct.reconstruct(scan, grid, constraint=dtvct.DTV.of(truth))
    assert chosen.converged
    assert chosen.findings["prior"] == "dtv"
    assert nrmse(chosen.image, truth) < 1.25 * nrmse(true.image, truth)
    assert chosen.history["iteration"][[0, -1]].tolist() == [1, chosen.iterations]


@pytest.mark.parametrize("arc_deg", [14, 20])
def test_the_papers_narrowest_arcs_get_its_prior(arc_deg):
    geometry, grid = dtvct.phantoms.bar_setup(arc_deg)
    exact = dtvct.Projector(geometry, grid).forward(dtvct.phantoms.bar(2))
    sinogram = dtvct.phantoms.poisson_noise(exact, 1e5, 2).astype(np.float32)
    assert dtvct.reconstruct(dtvct.Scan(sinogram, geometry), grid).findings["prior"] == "dtv"


@pytest.mark.parametrize(
    ("side", "arc_deg", "photons", "error"),
    [(128, 60, 1e5, 0.12), (256, 60, 1e5, 0.25), (256, 40, 1e6, 0.25), (512, 90, 1e7, 0.25)],
)
def test_a_thin_shell_on_the_grids_own_pixels_gets_the_papers_prior(side, arc_deg, photons, error):
    truth, grid = dtvct.phantoms.shepp_logan(side).astype("f4"), dtvct.Grid((side, side), 1.0)
    geometry = dtvct.ParallelBeam(dtvct.arc(arc_deg), side, 1.0)
    lines = dtvct.Projector(geometry, grid).forward(truth)
    gain = 2 / lines.max()
    scan = dtvct.Scan(dtvct.phantoms.poisson_noise(gain * lines, photons), geometry)
    result = dtvct.reconstruct(scan, grid)
    assert result.findings["prior"] == "dtv"
    assert nrmse(result.image, gain * truth) < error  # The network's is about twice as large.


def test_the_papers_prior_cannot_win_on_data_that_it_does_not_fit(monkeypatch):
    monkeypatch.setattr("dtvct._tuning.CLEAR_WIN", 0)
    monkeypatch.setattr("dtvct._tuning.TRIAL_ERROR", 0)
    scan, grid, _ = noisy_scan(1e7)
    assert dtvct.reconstruct(scan, grid).findings["prior"] == "dtv"
    # A flicker of whole views, which no image explains.
    gains = np.random.default_rng(0).normal(1, 0.004, (scan.geometry.views, 1))
    flickering = replace(scan, sinogram=gains * scan.sinogram)
    assert dtvct.reconstruct(flickering, grid).findings["prior"] != "dtv"
    monkeypatch.setattr("dtvct._tuning.TRIAL_ERROR", 1)
    assert dtvct.reconstruct(flickering, grid).findings["prior"] == "dtv"


def test_an_unfinished_fit_is_not_taken_for_noise():
    truth = dtvct.phantoms.breast(7)
    geometry, grid = dtvct.phantoms.breast_setup(60)
    exact = dtvct.Projector(geometry, grid).forward(truth)
    sinogram = dtvct.phantoms.poisson_noise(exact, 1e7, 7).astype(np.float32)
    chosen = dtvct.reconstruct(dtvct.Scan(sinogram, geometry), grid)
    # The true bounds give 0.017; twice the real noise in the penalties gives 0.026.
    assert nrmse(chosen.image, truth) < 0.02


@pytest.mark.parametrize("kind", [dtvct.DTV, dtvct.ITV])
def test_the_reported_bounds_are_the_variations_of_the_image(kind):
    scan, grid, _ = noisy_scan()
    chosen = dtvct.reconstruct(scan, grid, constraint=kind())
    assert chosen.constraint == kind.of(chosen.image)


@pytest.mark.parametrize(("unit", "centre"), [(1e-2, 0), (1e4, 0), (1, 137)])
def test_the_choice_ignores_the_unit_and_the_turn(unit, centre):
    plain = dtvct.reconstruct(*noisy_scan()[:2])
    other = dtvct.reconstruct(*noisy_scan(unit=unit, centre=centre)[:2])
    assert nrmse(other.image * unit, plain.image) < 5e-3


@pytest.mark.parametrize("graded", [False, True])
def test_the_choice_ignores_the_unit_of_the_weights(graded):
    scan, grid, _ = noisy_scan(1e5)
    weights = np.exp(-graded * scan.sinogram)
    plain, *others = (
        dtvct.reconstruct(dtvct.Scan(scan.sinogram, scan.geometry, unit * weights), grid).image
        for unit in (1, 1e-6, 1e5)
    )
    assert max(nrmse(other, plain) for other in others) < 5e-3


@pytest.mark.parametrize("data_term", ["kl", "l1"])
def test_other_data_terms(data_term):
    scan, grid, truth = noisy_scan()
    result = dtvct.reconstruct(scan, grid, data_term=data_term, tol=0, max_iterations=3000)
    assert nrmse(result.image, truth) < 0.02


def test_the_penalties_follow_the_models_error():
    scan, grid, _ = noisy_scan()
    scatter = np.sin(np.arange(scan.geometry.views) / 2)[:, None] * scan.sinogram
    found = [
        dtvct.reconstruct(dtvct.Scan(scan.sinogram + share * scatter, scan.geometry), grid).findings
        for share in (0, 0.005, 0.02)
    ]
    assert found[0]["penalty_x"] < found[1]["penalty_x"] < found[2]["penalty_x"]
    assert found[0]["penalty_y"] < found[2]["penalty_y"] / 2


def test_the_penalties_that_were_found_give_the_same_image():
    scan, grid, _ = noisy_scan()
    chosen = dtvct.reconstruct(scan, grid)
    found = chosen.findings["penalty_x"], chosen.findings["penalty_y"]
    assert nrmse(dtvct.reconstruct(scan, grid, penalties=found).image, chosen.image) < 1e-2
    flatter = dtvct.reconstruct(scan, grid, penalties=np.multiply(found, 100))
    assert flatter.constraint.x < 0.99 * chosen.constraint.x


@pytest.mark.parametrize("kind", ["white noise", "measured", "one material"])
def test_a_stopped_solve_resumes_to_the_same_bits_without_choosing_again(
    kind, monkeypatch, tmp_path
):
    geometry, grid = parallel(dtvct.arc(90, 4), 64), dtvct.Grid((64, 64), 2.0)
    if kind == "white noise":
        scan = simulate(image_of(BODY, grid), geometry, grid, photons=1e4)[0]
    else:
        scan = measured(BODY[:2], geometry, hardening=0.05)
    options = {"materials": 1 if kind == "one material" else None, "history_interval": 3}
    whole = dtvct.reconstruct(scan, grid, **options)
    dtvct.reconstruct(scan, grid, callback=lambda _: True, **options).save(tmp_path / "part.h5")
    part = dtvct.Result.load(tmp_path / "part.h5")
    monkeypatch.delattr("dtvct._reconstruct._one.choose")
    resumed = dtvct.reconstruct(scan, grid, initial=part, **options)
    assert (part.iterations, part.converged) == (3, False)
    np.testing.assert_array_equal(resumed.image, whole.image)
    assert (resumed.findings, resumed.constraint) == (whole.findings, whole.constraint)


def test_resumes_to_the_same_bits():
    scan, grid, _ = noisy_scan()
    half = dtvct.reconstruct(scan, grid, tol=0, max_iterations=150)
    rest = dtvct.reconstruct(scan, grid, tol=0, max_iterations=150, initial=half)
    whole = dtvct.reconstruct(scan, grid, tol=0, max_iterations=300)
    np.testing.assert_array_equal(rest.image, whole.image)


def test_algorithm_1_gets_the_same_bounds():
    scan, grid, _ = noisy_scan()
    paper = dtvct.reconstruct(scan, grid, solver=dtvct.ChambollePock(), tol=0, max_iterations=5)
    assert paper.constraint == dtvct.reconstruct(scan, grid).constraint


def test_no_data_give_no_image():
    scan, grid, _ = noisy_scan()
    result = dtvct.reconstruct(dtvct.Scan(0 * scan.sinogram, scan.geometry), grid)
    assert result.converged
    assert not result.image.any()


def test_rows_are_independent_slices(tmp_path):
    scans = [noisy_scan(seed=seed)[0] for seed in range(3)]
    grid = noisy_scan()[1]
    stack = dtvct.Scan(np.stack([scan.sinogram for scan in scans], axis=1), scans[0].geometry)
    result = dtvct.reconstruct(stack, grid, tol=0, max_iterations=50)
    for row, scan in enumerate(scans):
        alone = dtvct.reconstruct(scan, grid, tol=0, max_iterations=50)
        np.testing.assert_array_equal(result.image[row], alone.image)
        assert result.constraint[row] == alone.constraint
    result.save(tmp_path / "stack.h5")
    assert dtvct.Result.load(tmp_path / "stack.h5").constraint == result.constraint


@pytest.mark.parametrize("photons", [1e5, 2e4])
def test_the_proximal_term_leaves_the_image_near_the_free_minimiser(photons):
    held = dtvct.reconstruct(*noisy_scan(photons)[:2])
    free = dtvct.minimise(replace(held.objective, pixel_costs=None), initial=held.image)
    assert held.converged
    assert held.iterations < free.iterations / 2
    assert nrmse(held.image, free.image) < 0.05
