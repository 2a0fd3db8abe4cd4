"""What must not be taken for the object, and what of the object must not be taken for a fault."""

from pathlib import Path

import numpy as np
import pytest

import dtvct
from dtvct.preprocess._flat_field import logarithms
from dtvct.preprocess._steps import prepare, steps_for
from shapes import BODY, ball_volume, fan, parallel, projected, scan_of

PHOTONS = 20_000
ANGLES = dtvct.arc(120)


def prepared(scan):
    return prepare(scan, steps_for(frozenset()))


def counted(counts, geometry, flats=PHOTONS, dark_noise=0.0):
    random = np.random.default_rng(0)
    readings = random.poisson(counts) + random.normal(0, dark_noise, counts.shape)
    sinogram, weights = logarithms(readings, flats)
    return dtvct.Scan(sinogram, geometry, weights)


def light(ellipses, geometry):
    return PHOTONS * np.exp(-scan_of(ellipses, geometry).sinogram)


def weights_of(scan):
    return np.ones(scan.sinogram.shape) if scan.weights is None else scan.weights


@pytest.mark.parametrize("beam", [parallel, fan])
@pytest.mark.parametrize("arc", [40, 180])
@pytest.mark.parametrize(("width", "pin"), [(1.1, 0), (1.5, 0.3), (2, 0), (2, 0.3), (4, 0)])
def test_the_inside_of_a_wide_object_is_not_taken_for_air(beam, arc, width, pin):
    random, radius = np.random.default_rng(arc), 64 * width
    parts = [(2, -1, radius, 1.2 * radius, 1 / radius), (5, 5, 4, 4, pin)]
    for _ in range(6):
        place, size = random.uniform(-0.6, 0.6, 2) * radius, random.uniform(3, 15, 2)
        parts.append((*place, *size, random.uniform(-1, 1) / radius))
    _, found = prepared(scan_of(parts, beam(dtvct.arc(arc), 128), 0.01))
    assert not {"air_level", "air_drift"} & set(found)


def test_a_side_that_slopes_now_inwards_and_now_outwards_is_no_air():
    parts = [(0, 0, 130, 100, 0.008), (50, 20, 28, 28, 0.008), (-50, -14, 21, 43, -0.006)]
    parts += [(0, 60, 14, 14, 0.012), (14, -57, 17, 11, -0.008)]
    _, found = prepared(scan_of(parts, parallel(np.arange(180), 96), 0.015))
    assert not {"air_level", "air_drift"} & set(found)


@pytest.mark.parametrize("level", [0.5, 4])
def test_air_far_from_zero_is_still_air(level):
    scan = scan_of(BODY, parallel(ANGLES), 0.01)
    _, found = prepared(dtvct.Scan(scan.sinogram + level, scan.geometry))
    assert found["air_level"] == pytest.approx(level, abs=0.002)


@pytest.mark.parametrize("run", [np.s_[50:56], np.s_[:9], np.s_[75:], np.s_[20:60:3]], ids=str)
@pytest.mark.parametrize(
    ("counts", "dark_noise"), [(0, 3), (100, 3), (PHOTONS, 0)], ids=["dark", "offset", "no object"]
)
def test_a_run_of_views_without_a_shadow_is_left_out(run, counts, dark_noise):
    geometry = parallel(ANGLES, 128)
    arriving, bad = light(BODY, geometry), np.zeros(geometry.views, bool)
    arriving[run], bad[run] = counts, True
    scan, found = prepared(counted(arriving, geometry, dark_noise=dark_noise))
    assert np.array_equal(~weights_of(scan).any(axis=1), bad)
    assert not {"air_level", "air_drift"} & set(found)


def test_a_run_of_dim_views_is_levelled_and_kept():
    geometry = parallel(ANGLES, 128)
    arriving = light(BODY, geometry)
    arriving[40:60] /= 20
    _, found = prepared(counted(arriving, geometry))
    assert "bad_views" not in found
    assert found["air_drift"] == pytest.approx(np.log(20), abs=0.1)


@pytest.mark.parametrize("step", [2, 10])
def test_a_plate_that_turns_edge_on_keeps_its_views(step):
    scan = scan_of([(0, 0, 9000, 25, 0.02), *BODY[1:]], parallel(dtvct.arc(140, step)), 0.01)
    assert "bad_views" not in prepared(scan)[1]


def pins(value):
    return [*BODY, (15, -15, 3.5, 3.5, value), (-20, 8, 2.5, 2.5, 1.5 * value)]


@pytest.mark.parametrize("scatter", [5, 30, 200])
@pytest.mark.parametrize("arc", [40, 120])
def test_rays_that_read_only_scatter_lose_their_weight(scatter, arc):
    geometry = parallel(dtvct.arc(arc))
    direct = light(pins(1.5), geometry)
    scan, found = prepared(counted(direct + scatter, geometry))
    assert found["starved_rays"] >= np.count_nonzero(direct < scatter)
    assert weights_of(scan)[direct < scatter / 2].mean() < 0.05
    assert weights_of(scan)[direct > 20 * scatter].mean() > 0.995


@pytest.mark.parametrize(
    "parts",
    [pins(0.15), pins(0.4), [(0, 0, 40, 40, 0.07)], [*BODY, (0, 0, 12, 12, 0.2)]],
    ids=["light pins", "dense pins", "dense disc", "dense rod"],
)
def test_dense_parts_that_photons_pass_keep_their_weight(parts):
    geometry = parallel(ANGLES)
    assert "starved_rays" not in prepared(counted(light(parts, geometry), geometry))[1]


def opening(bins, first, last, passes, penumbra):
    places = np.arange(bins) + 0.5
    inside = np.minimum(places - first, last - places) / penumbra + 0.5
    return passes + (1 - passes) * np.clip(inside, 0, 1)


@pytest.mark.parametrize("parts", [BODY, [(0, 0, 90, 80, 0.01), *BODY[1:]]], ids=["air", "covered"])
@pytest.mark.parametrize(("first", "last"), [(12, 240), (-9, 225), (4, 300)])
@pytest.mark.parametrize(
    ("passes", "penumbra", "in_flat"),
    [(0.001, 1, False), (0.02, 4, False), (0.2, 2, False), (0, 1, True), (0, 3, True)],
)
def test_columns_behind_a_collimator_are_left_out(parts, first, last, passes, penumbra, in_flat):
    geometry, share = parallel(ANGLES), opening(256, first, last, passes, penumbra)
    flats = PHOTONS * share + np.random.default_rng(1).normal(0, 1, 256) if in_flat else PHOTONS
    arriving = light(parts, geometry) * share
    scan, found = prepared(counted(arriving, geometry, flats, dark_noise=3))
    live = weights_of(scan).any(axis=0)
    assert not live[share <= (passes if in_flat else 0.9)].any()
    assert live[max(first + 6, 0) : last - 6].all()
    assert abs(found.get("air_level", 0)) < 0.01


def test_rows_behind_a_collimator_are_left_out():
    grid = dtvct.Grid((20, 20, 20), 4.0)
    cone = dtvct.ConeBeam(dtvct.arc(60, 4), 60, 4.0, 200, 400, rows=48)
    lines = projected(0.02 * ball_volume(grid, (2, -3, 4), 30), cone, grid).sinogram
    share = np.outer(opening(48, 5, 44, 0.01, 1), opening(60, 3, 99, 0.01, 1))
    scan, _ = prepared(counted(PHOTONS * np.exp(-lines) * share + 20, cone))
    assert np.array_equal(weights_of(scan).any(axis=0), share == 1)


@pytest.mark.parametrize("scale", [1, 100])
@pytest.mark.parametrize(
    "parts",
    [
        [(0, 0, 64.5, 64.5, 0.1), (0, 0, 61.5, 61.5, -0.1)],
        [(60, 0, 30, 30, 0.06), *BODY[1:]],
        [(90, 0, 70, 50, 0.03)],
    ],
    ids=["tube", "rod", "half"],
)
def test_an_object_at_the_end_of_the_detector_is_no_collimator(parts, scale):
    scan = scan_of(parts, parallel(dtvct.arc(30)), 0.01)
    assert "bad_columns" not in prepared(dtvct.Scan(scale * scan.sinogram, scan.geometry))[1]


@pytest.mark.parametrize("arc", [10, 60, 120])
@pytest.mark.parametrize("bins", [22, 40])
def test_the_steady_edges_of_a_box_are_no_rings(arc, bins):
    grid, image = dtvct.Grid((24, 12, 16), 0.3), np.zeros((24, 12, 16))
    image[:, 2:10, 2:14], image[:, 4:7, 8:12] = 0.2, 0.4
    cone = dtvct.ConeBeam(dtvct.arc(arc, arc / 15), bins, 6.8 / bins, 200, 210, rows=20)
    assert prepared(projected(image, cone, grid, 0.001))[1].get("rings", 0) < 0.002


def test_the_stored_tall_scan_has_no_rings():
    scan = dtvct.load(Path(__file__).parents[1] / "released/e0b7068/tall.h5")
    assert set(prepared(scan)[1]) == {"noise"}


@pytest.mark.parametrize("seed", range(12))
def test_a_small_change_of_a_scan_changes_its_corrections_little(seed):
    """Faults are drawn around the sizes at which their corrections set in."""
    random, noise = np.random.default_rng(seed), 0.01
    clean = scan_of(BODY, parallel(ANGLES), noise, seed)
    level, drift, stripes = noise * 10 ** random.uniform(-1.3, 0.3, 3)
    values = clean.sinogram + level + random.normal(0, drift, (121, 1))
    values += random.normal(0, stripes, 256)

    def corrections(values, weights=None):
        geometry = clean.geometry.select(np.arange(len(values)))
        return (prepared(dtvct.Scan(values, geometry, weights))[0].sinogram - values)[:120]

    one_dead = np.ones(values.shape)
    one_dead[-1, random.integers(256)] = 0
    noisier = values + random.normal(0, noise / 10, values.shape)
    for other in (corrections(values[:-1]), corrections(noisier), corrections(values, one_dead)):
        assert np.sqrt(np.mean((other - corrections(values)) ** 2)) < noise / 10


@pytest.mark.parametrize("factor", [1 / 3, 0.77, 3])
def test_flats_of_another_exposure_cost_no_ray(factor):
    geometry = parallel(ANGLES, 128)
    scan, found = prepared(counted(light(BODY, geometry), geometry, factor * PHOTONS))
    assert scan.weights is None
    assert found["air_level"] == pytest.approx(np.log(factor), abs=0.003)


@pytest.mark.parametrize(
    ("radius", "distance", "value"), [(60, 400, 0.2), (8, 150, 0.3), (20, 200, 0.025)]
)
@pytest.mark.parametrize("first", [0, 85])
def test_posts_that_pass_the_beam_are_left_out(radius, distance, value, first):
    geometry = parallel(first + np.arange(170.0), 128)
    posts = [(x, 0, radius, radius, value) for x in (-distance, distance)]
    shade = scan_of(posts, geometry).sinogram
    scan, found = prepared(counted(light([*BODY, *posts], geometry) + 40, geometry))
    assert weights_of(scan)[shade > 0.1].mean() < 0.06
    assert weights_of(scan)[~shade.any(axis=1)].all()
    assert found.get("air_drift", 0) < 0.03


@pytest.mark.parametrize("seed", range(12))
def test_dense_parts_that_enter_an_interior_scan_cost_no_view(seed):
    random = np.random.default_rng(seed)
    parts = [(*random.uniform(-110, 110, 2), *random.uniform(5, 40, 2), 0.02) for _ in range(12)]
    scan = scan_of([(0, 0, 170, 150, 0.006), *parts], parallel(ANGLES[::2], 128), 0.01, seed)
    assert "bad_views" not in prepared(scan)[1]


def ball_on_a_panel():
    grid = dtvct.Grid((20, 20, 20), 4.0)
    cone = dtvct.ConeBeam(dtvct.arc(60, 4), 60, 4.0, 200, 400, rows=48)
    return projected(0.02 * ball_volume(grid, (2, -3, 4), 30), cone, grid).sinogram, cone


VIEW, ROW, BIN = np.ogrid[:16, -23.5:24, -29.5:30]


@pytest.mark.parametrize(
    "shade",
    [np.hypot(ROW, BIN) > 27, abs(BIN + 1.2 * (VIEW - 7.5)) > 30, abs(BIN + ROW / 4) > 24],
    ids=["round field", "moving blades", "slanted blades"],
)
def test_shade_of_any_shape_is_left_out(shade):
    lines, cone = ball_on_a_panel()
    shade = np.broadcast_to(shade, lines.shape)
    scan, found = prepared(counted(PHOTONS * np.exp(-lines) * np.where(shade, 0.02, 1), cone))
    assert not weights_of(scan)[shade].any()
    assert weights_of(scan)[~shade].mean() > 0.99
    assert "air_level" not in found


def test_a_dense_holder_is_no_shade():
    lines, cone = ball_on_a_panel()
    lines = lines + 2 * ((ROW > 16) & (abs(BIN) < 8))
    assert prepared(counted(PHOTONS * np.exp(-lines), cone))[0].weights is None


@pytest.mark.parametrize("value", [0, 1.3])
def test_padding_that_moves_with_the_views_is_left_out(value):
    scan = scan_of([(0, 0, 90, 80, 0.01), *BODY[1:]], parallel(ANGLES, 128), 0.01)
    padding = np.arange(128) < np.random.default_rng(0).integers(8, 20, (121, 1))
    scan, _ = prepared(dtvct.Scan(np.where(padding, value, scan.sinogram), scan.geometry))
    assert weights_of(scan)[padding].mean() < 0.01
    assert weights_of(scan)[~padding].mean() > 0.97
