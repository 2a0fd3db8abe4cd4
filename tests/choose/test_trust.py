"""The default image is steady, and loses nothing that the views have measured."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import dtvct
from detector_scans import detected, image_of, measured
from dtvct._choose._guide import Picture
from dtvct._choose._hardening import cupping_of, fit_hardening
from dtvct._simulate import simulate
from dtvct.metrics import nrmse
from dtvct.preprocess._panel import without_roll
from shapes import parallel, scan_of

BINS = 128
GRID = dtvct.Grid((BINS, BINS), 1.0)
ARC = dtvct.arc(90, 2)
MATERIAL = 0.02
HOLES = [(-18, 10, 7, 7, -MATERIAL), (18, -14, 6, 9, -MATERIAL)]


def image(scan, grid=GRID, **options):
    return dtvct.reconstruct(scan, grid, **options).image


def random_object(random):
    parts = random.uniform((-22, -18, 3, 3, -MATERIAL / 2), (22, 18, 9, 9, MATERIAL), (4, 5))
    return [(*random.uniform((-3, -3, 42, 34), (3, 3, 50, 44)), MATERIAL), *parts]


@pytest.mark.parametrize("seed", range(3))
def test_a_small_change_of_the_scan_is_a_small_change_of_the_image(seed):
    random = np.random.default_rng(seed)
    scan = measured(random_object(random), parallel(ARC, BINS), hardening=0.02, seed=seed)
    lines, spoilt = scan.sinogram, scan.sinogram.copy()
    spoilt[random.integers(len(ARC)), random.integers(BINS)] = 65535
    trace = random.normal(0, 0.001, lines.shape).astype("f4")
    changed = {
        "a view less": image(dtvct.Scan(lines[:-1], parallel(ARC[:-1], BINS))),
        "a trace of noise": image(replace(scan, sinogram=lines + trace)),
        "a wild ray": image(replace(scan, sinogram=spoilt)),
        "binned": image(dtvct.preprocess.bin_detector(scan, 2)),
        "a wider grid": image(scan, replace(GRID, shape=(BINS + 2, BINS + 2)))[1:-1, 1:-1],
    }
    plain = ndimage.gaussian_filter(image(scan), 1)
    jumps = {name: nrmse(ndimage.gaussian_filter(x, 1), plain) for name, x in changed.items()}
    assert max(jumps.values()) < 0.1, jumps


@pytest.mark.parametrize("arc_deg", [30, 40, 60])
def test_a_clean_disc_is_not_given_the_corners_of_the_papers_prior(arc_deg):
    scan = measured([(2, -2, 45, 45, MATERIAL), *HOLES], parallel(dtvct.arc(arc_deg), BINS))
    assert dtvct.reconstruct(scan, GRID).findings["prior"] == "learned"


def test_a_tab_in_the_shadow_of_a_disc_is_kept():
    parts = [(3, -2, 45, 45, MATERIAL), *HOLES, (3, 47, 6, 5, MATERIAL)]
    scan, truth = measured(parts, parallel(ARC, BINS)), image_of(parts, GRID)
    default, free = image(scan), image(scan, prior="tv")
    assert nrmse(default, truth) < 1.2 * nrmse(free, truth)
    assert default.max() < 1.4 * MATERIAL


@pytest.mark.parametrize("outline", [(48, 40), (45, 45)], ids=["oval", "round"])
def test_a_slightly_denser_insert_keeps_its_contrast(outline):
    body = [(2, -2, *outline, MATERIAL), *HOLES]
    insert = (12, 14, 14, 10, 0.08 * MATERIAL)
    inside = ndimage.binary_erosion(image_of([insert], GRID) > 0)
    ring = ndimage.binary_dilation(inside, iterations=7)
    ring &= ~ndimage.binary_dilation(inside, iterations=4)
    found = image(measured([*body, insert], parallel(ARC, BINS)))
    assert found[inside].mean() - found[ring].mean() > 0.5 * insert[-1]


def test_no_hardening_is_found_where_there_is_none():
    body = [(2, -2, 48, 30, MATERIAL), *HOLES]
    soft, hard = (
        dtvct.reconstruct(measured(body, parallel(ARC, BINS), hardening=k), GRID) for k in (0, 0.08)
    )
    assert soft.findings.get("hardening", 0) < 0.01
    assert hard.findings["hardening"] == pytest.approx(0.08, abs=0.03)


@pytest.mark.parametrize("rise", [0, 0.15])
def test_a_round_object_keeps_its_profile_since_it_cannot_prove_hardening(rise):
    parts = [(0, 0, 50, 50, MATERIAL)] + [
        (0, 0, r, r, -rise * MATERIAL / 9) for r in range(5, 50, 5)
    ]
    result = dtvct.reconstruct(measured(parts, parallel(np.arange(0, 180, 2), BINS)), GRID)
    truth, radii = image_of(parts, GRID), np.hypot(*(np.indices(GRID.shape) - 63.5))
    assert "hardening" not in result.findings
    for ring in (radii < 10, (radii > 40) & (radii < 45)):
        assert result.image[ring].mean() == pytest.approx(truth[ring].mean(), rel=0.02)


def test_fine_detail_that_clean_data_measure_is_kept():
    y, x = (np.indices((4 * BINS, 4 * BINS)) - 2 * BINS + 0.5) / 4
    bars = (abs(x - 9) < 10) & (abs(y) < 18) & (y % 3 < 1.5)
    body = MATERIAL * (np.hypot(x, 1.1 * y) < 55) * (1 - 0.1 * bars)
    geometry, grid = parallel(np.arange(0, 180, 0.8), BINS), GRID
    scan, truth = simulate(body, geometry, grid, photons=1e6, refine=4)
    by_fbp, inside = dtvct.fbp(scan, grid, window="ram-lak", cutoff=1), np.s_[49:79, 66:80]
    kept, shown = (
        np.polyfit(truth[inside].ravel(), f[inside].ravel(), 1)[0]
        for f in (image(scan, grid), by_fbp)
    )
    assert kept > shown / 2 > 0.2


def test_a_fit_that_has_not_settled_is_not_taken_for_hardening():
    y, x = (np.indices((384, 384)) - 191.5) / 3
    box = (abs(x) < 46) & (abs(y) < 24) & (np.hypot(x + 24, y) > 10)
    geometry = dtvct.FanBeam(dtvct.arc(60), 200, 1.9, 640, 1280)
    scan = simulate(0.024 * box, geometry, GRID, photons=1e5, refine=3)[0]
    assert "hardening" not in dtvct.reconstruct(scan, GRID).findings


def test_a_slab_of_given_thickness_has_no_ramp():
    parts = [(0, 0, 5000, 16, 0.01), (-20, 3, 6, 6, 0.01), (25, -4, 3, 3, 0.05)]
    scan = measured(parts, parallel(dtvct.arc(120, 3), BINS))
    layers = np.median(image(scan, dtvct.Grid((32, BINS), 1.0)), axis=1)
    assert [layers[:4].mean(), layers[-4:].mean()] == pytest.approx([0.01, 0.01], rel=0.2)


@pytest.mark.parametrize("tilt_deg", [20, 30, 60])
def test_a_wide_plate_keeps_its_attenuation_under_laminography(tilt_deg):
    geometry = dtvct.ConeBeam.laminography(
        np.arange(0, 360, 15), 24, 1.5, 150, 225, rows=20, tilt_deg=tilt_deg
    )
    plate = dtvct.Grid((1, 1, 1), (6, 250, 250))
    lines = dtvct.Projector(geometry, plate).forward(np.full((1, 1, 1), 0.05))
    scan = detected(lines, geometry)
    found = image(scan, dtvct.Grid((6, 24, 24), 1.0))
    assert np.median(found[:, 6:18, 6:18]) == pytest.approx(0.05, rel=0.15)


def test_a_slightly_rolled_panel_is_turned_upright():
    grid = dtvct.Grid((20, 32, 32), 1.0)
    z, y, x = np.indices(grid.shape)
    truth = 0.03 * (np.hypot(y - 15, x - 17) < 11) * (abs(z - 9) < 6) * (1 + (x > 20) * (z > 9))
    upright = dtvct.ConeBeam(dtvct.arc(120, 4), 64, 1.2, 200, 400, rows=48)
    rolled = replace(upright, roll_deg=2.5)
    smooth = ndimage.gaussian_filter(truth, 1.5)
    wanted, lines = (dtvct.Projector(g, grid).forward(smooth) for g in (upright, rolled))
    scan = dtvct.Scan(lines, rolled)
    assert nrmse(without_roll(scan).sinogram, wanted) < 0.6 * nrmse(lines, wanted)
    result = dtvct.reconstruct(scan, grid, tol=0, max_iterations=1)
    assert (result.geometry, result.objective.geometry) == (rolled, upright)


@pytest.mark.parametrize("hardening", [0, 0.03, 0.1])
def test_the_hardening_and_the_scale_that_go_with_an_image_are_found(hardening):
    geometry, truth = parallel(ARC, BINS), image_of([(2, -2, 48, 30, MATERIAL), *HOLES], GRID)
    paths = dtvct.Projector(geometry, GRID).forward(truth)
    rays = dtvct.Objective(paths - hardening * paths**2, np.ones_like(paths), geometry, GRID, GRID)
    found = fit_hardening(rays, (truth / 3).astype(rays.dtype), 1)
    assert found == pytest.approx((3, hardening, 0), abs=2e-3)


@pytest.mark.parametrize("axes", [(0, 1), (1, 0), (0, 1, 2), (2, 0, 1)])
def test_a_round_object_with_its_cupping_casts_the_hardened_shadow(axes):
    plane, geometry = dtvct.Grid((64, 64)), parallel(ARC, 64)
    disc = image_of([(3, -2, 25, 25, 0.04)], plane).astype(np.float32)
    image = np.broadcast_to(disc, (3, 64, 64)[-len(axes) :]).transpose(np.argsort(axes)).copy()
    cupped = image + cupping_of(Picture(image, dtvct.Grid(image.shape)), axes, 0.1, 0.8, 1)
    forward = dtvct.Projector(geometry, plane).forward
    paths, found = forward(disc) / 0.8, forward(cupped.transpose(axes).reshape(-1, 64, 64)[-1])
    expected = paths - 0.1 * paths**2
    assert np.abs(found - expected).mean() < np.abs(forward(disc) - expected).mean() / 4


def test_a_hardening_that_is_only_guessed_finds_holes_and_leaves_the_data_alone():
    disc = [(0, 0, 52, 52, MATERIAL), *HOLES]
    scan = measured(disc, parallel(dtvct.arc(50), BINS), hardening=0.2 / (104 * MATERIAL))
    guessed, plain = (
        dtvct.reconstruct(scan, GRID, prior="learned", without=x) for x in ((), "hardening")
    )
    assert "hardening" not in guessed.findings
    np.testing.assert_array_equal(guessed.objective.sinogram, plain.objective.sinogram)
    solid = image_of(disc, GRID) > MATERIAL / 2
    wrong = [np.mean((x.image > 0.45 * MATERIAL) != solid) for x in (guessed, plain)]
    assert wrong[0] < 0.8 * wrong[1]


def test_the_guess_draws_no_crack_between_metal_pins():
    pins = [(12, -16, 3.5, 3.5, 1.5), (-24, 16, 3.5, 3.5, 1.5)]
    geometry = parallel(np.arange(120.0), BINS)
    paths = scan_of([(0, 0, 48, 38, MATERIAL), *pins], geometry).sinogram
    counts = np.random.default_rng(0).poisson(2e4 * np.exp(-paths) + 30)  # Scatter passes them.
    found = dtvct.reconstruct(dtvct.Scan(-np.log(counts / 2e4), geometry)).upright(GRID)
    x, y = np.linspace(pins[0][:2], pins[1][:2], 20)[4:-4].T
    between = ndimage.map_coordinates(found, [63.5 - y, 63.5 + x], order=1)
    assert between.mean() == pytest.approx(MATERIAL, rel=0.25)


def test_a_clean_half_turn_is_smoothed_no_more_for_a_hardening_that_is_not_there():
    y, x = (np.indices((4 * BINS, 4 * BINS)) - 2 * BINS + 0.5) / 4
    body = MATERIAL * (np.hypot(x, 1.25 * y) < 52) * (1 - 0.1 * (abs(x) < 35) * (y % 5 < 2))
    scan = simulate(body, parallel(np.arange(0, 180, 0.75), BINS), GRID, photons=1e6, refine=4)[0]
    guessed, plain = (dtvct.reconstruct(scan, GRID, without=x) for x in ((), "hardening"))
    assert guessed.findings["penalty_x"] < 1.3 * plain.findings["penalty_x"]
