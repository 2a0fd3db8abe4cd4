from dataclasses import replace

import numpy as np
import pytest

import dtvct
from dtvct.preprocess._air import level_air
from shapes import BODY, ball_volume, fan, parallel, projected, scan_of

ANGLES = np.arange(-30.0, 31)
FAULTS = {
    "offset": np.full(61, 0.08),
    "negative": np.full(61, -0.05),
    "drift": np.linspace(-0.02, 0.1, 61),
    "flicker": np.random.default_rng(1).normal(0.0, 0.02, 61),
    "step": 0.04 * (ANGLES > 7),
}
WIDE = [(0, 0, 90, 90, 0.01), *BODY[1:]]


def raised(scan, levels):
    return replace(scan, sinogram=(scan.sinogram.T + levels).T)


def is_untouched(scan):
    levelled, found = level_air(scan)
    return levelled.sinogram is scan.sinogram and not found


def left_over(levelled, clean):
    return (levelled.sinogram - clean.sinogram).reshape(len(clean.sinogram), -1).mean(axis=1)


@pytest.mark.parametrize("beam", [parallel, fan])
@pytest.mark.parametrize("noise", [0, 0.005])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_air_is_brought_to_zero_in_each_view(beam, noise, fault):
    clean, levels = scan_of(BODY, beam(ANGLES), noise), FAULTS[fault]
    levelled, found = level_air(raised(clean, levels))
    assert np.abs(left_over(levelled, clean)).max() < 0.002
    assert found.get("air_level", 0) == pytest.approx(levels.mean(), abs=0.002)
    assert found.get("air_drift", 0) == pytest.approx(np.ptp(levels), abs=0.003)


@pytest.mark.parametrize("seed", range(8))
def test_stripes_do_not_pass_for_the_flank_of_a_wide_object(seed):
    clean = scan_of(BODY, parallel(ANGLES, 96), 0.004)
    stripes = np.random.default_rng(seed).normal(0, 0.003, 96)
    striped = replace(clean, sinogram=clean.sinogram + stripes)
    levelled, _ = level_air(raised(striped, np.linspace(0.04, 0.12, 61)))
    assert np.abs(left_over(levelled, striped)).max() < 0.01


def test_views_may_come_in_any_order_and_dead_rays_have_no_say():
    order = np.random.default_rng(0).permutation(61)
    clean = scan_of(BODY, parallel(ANGLES[order]), 0.005)
    values = raised(clean, FAULTS["drift"][order]).sinogram.astype(np.float32)
    values[:, :5] = values[9] = 7
    levelled, _ = level_air(dtvct.Scan(values, clean.geometry, values != 7))
    assert levelled.sinogram.dtype == np.float32
    assert np.abs(levelled.sinogram - clean.sinogram)[values != 7].max() < 0.002


def test_one_clear_end_is_enough():
    clean = scan_of([(45, 0, 60, 40, 0.02)], parallel(ANGLES), 0.005)
    levelled, _ = level_air(raised(clean, FAULTS["drift"]))
    assert np.abs(left_over(levelled, clean)).max() < 0.003


@pytest.mark.parametrize("beam", [parallel, fan])
@pytest.mark.parametrize("noise", [0, 0.005, 0.05])
@pytest.mark.parametrize(
    "ellipses",
    [BODY, WIDE, [(0, 0, 900, 15, 0.02), *BODY[2:]], [(0, 0, 70, 20, 0.02)], []],
    ids=["inside", "covering", "slab", "partly", "nothing"],
)
def test_a_clean_scan_is_untouched(beam, noise, ellipses):
    for seed in range(3):
        scan = scan_of(ellipses, beam(ANGLES), noise, seed)
        assert is_untouched(scan)


def test_an_object_that_covers_the_detector_loses_only_its_flicker():
    clean = scan_of(WIDE, parallel(ANGLES), 0.005)
    levelled, found = level_air(raised(clean, FAULTS["flicker"]))
    assert set(found) == {"air_drift"}
    errors = left_over(levelled, clean)
    assert errors.std() < 0.6 * FAULTS["flicker"].std()
    assert abs(errors.mean()) < 0.01


@pytest.mark.parametrize("pixels", [40, 120], ids=["rays", "blocks of rays"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_volume_is_levelled_too(pixels, fault):
    grid = dtvct.Grid((20, 20, 20), 4.0)
    cone = dtvct.ConeBeam(
        ANGLES,
        bins=pixels,
        bin_size=240 / pixels,
        rows=pixels,
        source_to_origin=200,
        source_to_detector=400,
    )
    clean = projected(0.02 * ball_volume(grid, (2, -3, 4), 30), cone, grid, 0.005)
    assert is_untouched(clean)
    levelled, _ = level_air(raised(clean, FAULTS[fault]))
    assert np.abs(left_over(levelled, clean)).max() < 0.002


def test_a_part_that_passes_the_clearer_end_is_no_drift():
    parts = [(0, 0, 35, 35, 0.02), (64, 0, 6, 6, 0.015)]
    scan = scan_of(parts, parallel(dtvct.arc(120, 2)), 0.005)
    haze = np.linspace(0.08, 0, 256)
    assert "air_drift" not in level_air(replace(scan, sinogram=scan.sinogram + haze))[1]


def test_the_holder_of_the_measured_cylinder_is_no_drift(data_dir, tmp_path):
    (tmp_path / "scan.toml").write_text(
        f"projections = '{data_dir / 'cylinder/projections'}'\n"
        "open_beam = 50750\nbeam = 'cone'\nbin_size = 0.370262\naxis_bin = 176.5\n"
        "source_to_origin = 308.7\nsource_to_detector = 457.7\n"
        "rotation_axis = 'horizontal'\ndegrees_per_file_number = -1\n"
    )
    scan = dtvct.load(tmp_path / "scan.toml", views=(-60, 0), rows=slice(140, 212))
    assert "air_drift" not in level_air(dtvct.preprocess.bin_detector(scan, 4))[1]


@pytest.mark.parametrize("seed", range(12))
def test_an_uneven_beam_is_levelled(seed):
    random, places = np.random.default_rng(seed), np.linspace(-1, 1, 256)
    clean = scan_of(BODY, (parallel, fan)[seed % 2](ANGLES), 0.005, seed)
    slope = random.choice([-1, 1]) * random.uniform(0.06, 0.2)
    beam = random.uniform(-0.5, 0.5) + slope * places + random.uniform(0, 0.2) * places**2
    levelled, found = level_air(replace(clean, sinogram=clean.sinogram + beam))
    assert np.abs(levelled.sinogram - clean.sinogram).max() < 0.005
    assert found["air_unevenness"] == pytest.approx(np.ptp(beam), abs=0.005)


@pytest.mark.parametrize("height", [30, 300], ids=["ball", "long rod"])
def test_an_uneven_beam_on_a_panel_is_levelled(height):
    cone = dtvct.ConeBeam(ANGLES[::4], 64, 3.0, 200, 400, rows=48)
    z, y, x = 4.0 * (np.indices((40, 20, 20)).T - (19.5, 9.5, 9.5)).T
    image = 0.02 * (np.hypot(x - 4, y) ** 2 / 900 + (z / height) ** 2 < 1)
    clean = projected(image, cone, dtvct.Grid(image.shape, 4.0), 0.005)
    down, across = np.ogrid[-1:1:48j, -1:1:64j]
    beam = 0.1 * down + 0.05 * across + 0.1 * (down**2 + across**2)
    levelled, _ = level_air(replace(clean, sinogram=clean.sinogram + beam))
    assert np.abs(levelled.sinogram - clean.sinogram).max() < 0.01


def test_a_plate_over_one_side_is_no_uneven_beam():
    clean = scan_of(BODY, parallel(ANGLES), 0.005)
    scan = replace(clean, sinogram=clean.sinogram + 0.3 * (np.arange(256) > 150))
    assert is_untouched(scan)


@pytest.mark.parametrize(
    "parts",
    [
        [(0, 0, 30, 25, 0.01), (-42, 10, 9, 9, -0.02)],
        [(9, 9, 8, 8, -0.01)],
        [(0, 0, 40, 40, -0.02)],
    ],
    ids=["beside a body", "bubble", "inverted"],
)
def test_negative_contrast_is_refused(parts):
    scan = scan_of(parts, parallel(2 * ANGLES), 0.005)
    with pytest.raises(ValueError, match=r"negative.*flats"):
        level_air(scan, refuses_negative=True)


def test_an_empty_row_with_a_flaw_in_its_flats_is_not_refused():
    empty = scan_of([], parallel(ANGLES), 0.005)
    dip = 0.15 * np.exp(-(np.linspace(-8, 8, 256) ** 2))
    levelled, _ = level_air(replace(empty, sinogram=empty.sinogram - dip), refuses_negative=True)
    assert abs(levelled.sinogram[:, :20].mean()) < 0.02


@pytest.mark.parametrize("tilt", [15, 30, 60])
@pytest.mark.parametrize("distance", [150, 15000])
def test_a_plate_under_laminography_keeps_its_level(tilt, distance):
    geometry = dtvct.ConeBeam.laminography(
        np.arange(0, 360, 12), 24, 1.5, distance, 1.5 * distance, rows=20, tilt_deg=tilt
    )
    grid = dtvct.Grid((3, 70, 70), 2.0)
    scan = projected(0.05 + 0.1 * ball_volume(grid, (0, 2, 4), 3), geometry, grid, 0.005)
    assert is_untouched(scan)


def test_a_drift_is_levelled_past_views_that_the_object_covers():
    parts = [(3, -5, 75, 15, 0.018), BODY[0]]
    clean = scan_of(parts, parallel(43 + np.linspace(0, 360, 90)), 0.004)
    levelled, _ = level_air(raised(clean, np.linspace(0, 0.08, 90)))
    assert np.sqrt(np.mean(left_over(levelled, clean) ** 2)) < 0.01
