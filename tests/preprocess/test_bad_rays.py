"""Bad rays are found, and clean scans are left alone."""

import numpy as np
import pytest

import dtvct
from dtvct import phantoms
from dtvct.preprocess._lines import fill
from dtvct.preprocess._noise import noise_level
from dtvct.preprocess._rays import repair_rays

BODY = [(2, 5, 50, 0.01), (15, 8, 9, 0.01), (-14, -12, 7, -0.01), (-10, 20, 5, 0.02)]
ARCS = [(20, 21), (30, 7), (90, 91), (120, 15), (180, 120)]


def discs(parts, arc=90, views=91, bins=129):
    angles = np.linspace(-arc / 2, arc / 2, views)
    t, u = np.radians(angles)[:, None], np.arange(bins) - (bins - 1) / 2
    sinogram = sum(
        2 * mu * np.sqrt(np.clip(r * r - (u - x * np.cos(t) - y * np.sin(t)) ** 2, 0, None))
        for x, y, r, mu in parts
    )
    return dtvct.Scan(sinogram, dtvct.ParallelBeam(angles, bins, 1.0))


def noisy(scan, photons=20_000):
    if photons is None:
        return scan
    return dtvct.Scan(phantoms.poisson_noise(scan.sinogram, photons, 1), scan.geometry)


def spoilt(scan, where, value=None, add=0.0):
    sinogram = scan.sinogram.copy()
    sinogram[where] = sinogram[where] + add if value is None else value
    return dtvct.Scan(sinogram, scan.geometry)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def test_dead_rays_are_interpolated():
    random = np.random.default_rng(0)
    values, dead = random.normal(size=(6, 1, 30)), random.random((6, 1, 30)) < 0.4
    places = np.arange(30)
    right = [
        np.interp(places, places[~d[0]], v[0][~d[0]]) for v, d in zip(values, dead, strict=True)
    ]
    fill(values, dead)
    assert np.allclose(values[:, 0], right)


def test_crossing_gaps_and_a_whole_view_are_interpolated():
    plane = np.tensordot([1.0, 2.0, 3.0], np.indices((4, 12, 15)), 1)
    dead = np.zeros(plane.shape, bool)
    dead[:, 4:6] = dead[:, :, 7] = dead[2] = True
    values = np.where(dead, 1e30, plane)
    fill(values, dead)
    assert np.allclose(values, plane)


@pytest.mark.parametrize("photons", [None, 20_000])
@pytest.mark.parametrize(("arc", "views"), ARCS)
@pytest.mark.parametrize(
    "parts",
    [
        BODY,
        [*BODY, (0, 0, 0.6, 1)],
        [*BODY, (0.4, 0.3, 1.2, 1)],
        [*BODY, (20, 0, 0.7, 1)],
        [*BODY, (10, 35, 0.6, 1)],
        [(0, 0, 0.7, 1)],
        [(0, 0, 50.3, 0.1), (0, 0, 49.8, -0.1)],
        [(0, 0, 60, 0.03), (0, 0, 57, -0.03), *BODY],
        [(-22, 0, 20, 0.02), (22, 0, 20, 0.02)],
    ],
)
def test_wires_and_tubes_are_no_faults(parts, arc, views, photons):
    scan = noisy(discs(parts, arc, views), photons)
    assert repair_rays(scan) == (scan, {})


@pytest.mark.parametrize("photons", [None, 20_000])
@pytest.mark.parametrize(("arc", "views"), ARCS)
@pytest.mark.parametrize(
    ("columns", "value"),
    [([50], 8.8), ([64], 8.8), ([40], -0.5), ([70, 71], 0), (range(80, 90), 0), ([30, 31], 1e30)],
)
def test_stuck_columns_and_gaps_are_dropped(columns, value, arc, views, photons):
    clean = noisy(discs(BODY, arc, views), photons)
    mended, found = repair_rays(spoilt(clean, np.s_[:, list(columns)], value))
    assert found == {"dropped_rays": views * len(columns), "bad_columns": len(columns)}
    assert not mended.weights[:, list(columns)].any()
    assert rms(mended.sinogram - clean.sinogram) < 0.03


@pytest.mark.parametrize("photons", [None, 20_000])
@pytest.mark.parametrize(("arc", "views"), ARCS)
def test_zingers_are_dropped(arc, views, photons):
    clean = noisy(discs(BODY, arc, views), photons)
    where = np.array([0, 2, 5, views - 1]), np.array([60, 5, 90, 35])
    mended, found = repair_rays(spoilt(clean, where, add=-0.5))
    assert found == {"dropped_rays": 4}
    assert not mended.weights[where].any()
    assert np.abs(mended.sinogram - clean.sinogram).max() < 0.06


@pytest.mark.parametrize(("arc", "views"), ARCS)
@pytest.mark.parametrize("value", [0.0, 9.0])
@pytest.mark.parametrize("view", [0, 3])
def test_a_blank_view_is_dropped(view, value, arc, views):
    mended, found = repair_rays(spoilt(noisy(discs(BODY, arc, views)), view, value))
    assert found == {"dropped_rays": 129, "bad_views": 1}
    assert not mended.weights[view].any()


def test_starved_rays_are_dropped():
    scan = noisy(discs([*BODY, (5, 20, 10, 0.2)]))
    mended, _ = repair_rays(spoilt(scan, scan.sinogram > 4, 4.0))
    assert np.mean(mended.weights[scan.sinogram > 4] == 0) > 0.95
    assert mended.weights[scan.sinogram < 4].all()


@pytest.mark.parametrize("offset", [0.1, -0.1, np.linspace(0.05, 0.2, 91)])
def test_a_stripe_is_subtracted(offset):
    clean = noisy(discs(BODY))
    mended, found = repair_rays(spoilt(clean, np.s_[:, 100], add=offset))
    assert list(found) == ["rings"]
    assert mended.weights is None
    assert rms((mended.sinogram - clean.sinogram)[:, 100]) < 0.01


@pytest.mark.parametrize(("arc", "views"), ARCS[1:])
def test_offsets_of_all_columns_are_lessened(arc, views):
    clean = noisy(discs(BODY, arc, views), 10**5)
    offsets = np.random.default_rng(0).normal(0, 0.01, 129)
    mended, found = repair_rays(spoilt(clean, ..., add=offsets))
    assert found == {"rings": pytest.approx(0.01, rel=0.3)}
    assert rms(mended.sinogram - clean.sinogram) < 0.007


def test_each_part_can_be_turned_off():
    scan = spoilt(spoilt(noisy(discs(BODY)), np.s_[:, 100], add=0.1), np.s_[:, 40], 8.0)
    assert list(repair_rays(scan, rings=False)[1]) == ["dropped_rays", "bad_columns"]
    mended, found = repair_rays(scan, bad_rays=False)
    assert list(found) == ["rings"]
    assert (mended.sinogram[:, 40] == 8).all()
    assert repair_rays(scan, bad_rays=False, rings=False) == (scan, {})


def test_weights_precision_and_the_order_of_views_are_kept():
    scan = spoilt(noisy(discs(BODY)), np.s_[:, 40], 8.0)
    order = np.random.default_rng(0).permutation(91)
    weights = np.full((91, 129), 2.0)
    weights[5, 70] = 0
    sinogram = np.where(weights > 0, scan.sinogram[order], 0).astype(np.float32)
    mended, found = repair_rays(dtvct.Scan(sinogram, scan.geometry.select(order), weights))
    weights[:, 40] = 0
    assert found == {"dropped_rays": 91, "bad_columns": 1}
    assert mended.sinogram.dtype == np.float32
    assert np.array_equal(mended.weights, weights)
    assert np.array_equal(mended.sinogram[weights > 0], sinogram[weights > 0])
    assert mended.sinogram[5, 70] == pytest.approx(scan.sinogram[order[5], 70], abs=0.1)


@pytest.mark.parametrize(("arc", "views"), ARCS)
def test_the_noise_is_measured(arc, views):
    exact = discs(BODY, arc, views)
    noise = np.random.default_rng(0).normal(0, 0.02, exact.sinogram.shape)
    assert noise_level(exact) < 0.001
    assert noise_level(spoilt(exact, ..., add=noise)) == pytest.approx(0.02, rel=0.2)


def test_a_column_that_is_hot_for_a_while_is_dropped():
    mended, _ = repair_rays(spoilt(noisy(discs(BODY)), np.s_[10:40, 90], 0.0))
    assert np.delete(mended.weights, 90, axis=1).all()
    assert not mended.weights[10:40, 90].any()


def simulated(image, geometry, grid):
    return dtvct.Scan(dtvct.Projector(geometry, grid, 1).forward(image), geometry)


@pytest.fixture(scope="module", params=["tomosynthesis", "circle"])
def volume(request):
    """The 3D breast with a dense bead in its middle, and another off it."""
    geometry, grid = phantoms.breast_3d_setup(28, 2)
    if request.param == "circle":
        geometry = dtvct.ConeBeam(
            np.arange(-30.0, 31, 4),
            bins=200,
            bin_size=0.08,
            rows=64,
            source_to_origin=30.0,
            source_to_detector=40.0,
        )
    image = phantoms.breast_3d()
    image[16, 24, 48] = image[10, 30, 60] = 5
    return simulated(image, geometry, grid)


@pytest.mark.parametrize("photons", [None, 10**5])
@pytest.mark.parametrize("arc", [(20, 1), (30, 5), (120, 2)])
@pytest.mark.parametrize("name", ["breast", "bar"])
def test_the_phantoms_are_left_alone(name, arc, photons):
    exact = simulated(getattr(phantoms, name)(), *getattr(phantoms, f"{name}_setup")(*arc))
    assert noise_level(exact) == 0
    scan = noisy(exact, photons and 100 * photons)
    assert repair_rays(scan) == (scan, {})


@pytest.mark.parametrize("photons", [None, 10**5])
def test_a_clean_volume_is_left_alone(volume, photons):
    scan = noisy(volume, photons)
    assert repair_rays(scan) == (scan, {})


@pytest.mark.parametrize(
    ("where", "value"),
    [
        (np.s_[:, 30, 80], 6.0),
        (np.s_[:, 20:23, 120:123], 0.0),
        (np.s_[:, :, 70], -1.0),
        (np.s_[:, 40:44], 1e9),
        (np.s_[:, 25], 4.0),
        (np.s_[4, 30:32, 110:112], 0.1),
        (np.s_[6], 0.0),
    ],
)
def test_the_faults_of_a_panel_are_dropped(volume, where, value):
    clean = noisy(volume, 10**5)
    mended, _ = repair_rays(spoilt(clean, where, value))
    bad = np.zeros(clean.sinogram.shape, bool)
    bad[where] = True
    assert np.array_equal(mended.weights == 0, bad)
    assert rms((mended.sinogram - clean.sinogram)[bad]) < 0.13


def test_the_offsets_of_a_panel_are_lessened(volume):
    clean = noisy(volume, 10**5)
    offsets = np.random.default_rng(0).normal(0, 0.03, clean.sinogram.shape[1:])
    mended, found = repair_rays(spoilt(clean, ..., add=offsets))
    assert found["rings"] == pytest.approx(0.03, rel=0.3)
    assert rms(mended.sinogram - clean.sinogram) < 0.02


def test_threads_change_no_bit_of_a_repair(volume, monkeypatch):
    monkeypatch.setattr("dtvct._support._batches._BATCH_VALUES", 20_000)
    random, shape = np.random.default_rng(0), volume.sinogram.shape
    faults = random.normal(0, 0.02, shape[1:]) - (random.random(shape) < 0.002)
    scan = spoilt(spoilt(noisy(volume), ..., add=faults), np.s_[:, 30, 80], 6.0)
    (one, found), (three, again) = (repair_rays(scan, threads=count) for count in (1, 3))
    assert {"dropped_rays", "rings", "bad_pixels"} <= set(found)
    assert found == again
    assert np.array_equal([one.sinogram, one.weights], [three.sinogram, three.weights])


@pytest.mark.parametrize(("arc", "views"), ARCS)
def test_a_frame_that_is_out_of_place_is_dropped(arc, views):
    clean = noisy(discs(BODY, arc, views))
    mended, found = repair_rays(spoilt(clean, 3, np.roll(clean.sinogram[3], 15)))
    assert found == {"dropped_rays": 129, "bad_views": 1}
    assert not mended.weights[3].any()


@pytest.mark.parametrize(("arc", "views"), [(30, 7), (120, 15)])
def test_a_wall_that_one_view_sees_edge_on_is_no_zinger(arc, views):
    wall = [(10, y, 0.5, 0.03) for y in range(-25, 25)]
    scan = noisy(discs(BODY + wall, arc, views))
    assert repair_rays(scan) == (scan, {})
