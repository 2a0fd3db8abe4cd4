import warnings
from dataclasses import replace

import numpy as np
import pytest

import dtvct
from dtvct import phantoms
from dtvct._geometry import default_grid
from dtvct._grid import resample, to_array, zoom
from dtvct._pipeline import prepare_middle
from dtvct._reconstruct import Options
from dtvct._simulate import simulate
from dtvct.preprocess import _shadow
from dtvct.preprocess._air import level_air
from dtvct.preprocess._region import region_for
from dtvct.preprocess._widening import exceeds
from shapes import BODY, ball_volume, fan, parallel, projected, scan_of

ANGLES = np.arange(-30.0, 31)
FIELD = dtvct.Grid((128, 128), 1.0)
BEAMS = pytest.mark.parametrize("beam", [parallel, fan])


def shadows_surveyed(monkeypatch):
    calls, find = [], _shadow._shadow_of
    monkeypatch.setattr(_shadow, "_shadow_of", lambda *given: calls.append(1) or find(*given))
    return calls


def allowed(region, grid=FIELD):
    """The pixels of the asked grid that may hold material."""
    support = np.ones(region.grid.shape) if region.support is None else 1.0 * region.support
    return zoom(support, region.grid, grid) > 0.5


def holds(region, points):
    places = np.floor(to_array(region.grid, np.array(points, float))).astype(int)
    inside = ((places >= 0) & (places < region.grid.shape)).all()
    return inside and (region.support is None or region.support[*places.T].all())


def rim(x, y, a, b, _):
    turns = np.linspace(0, 2 * np.pi, 90)
    return np.column_stack([x + a * np.cos(turns), y + b * np.sin(turns)])


@pytest.mark.parametrize("arc", [14, 60, 180])
@pytest.mark.parametrize("photons", [None, 1e7, 1e4])
@pytest.mark.parametrize("name", ["breast", "bar", "shepp_logan"])
def test_the_region_holds_every_pixel_of_a_phantom(name, photons, arc):
    if name == "shepp_logan":
        image, geometry, grid = 0.1 * phantoms.shepp_logan(128), fan(dtvct.arc(arc, 2)), FIELD
    else:
        image, (geometry, grid) = (
            getattr(phantoms, name)(),
            getattr(phantoms, f"{name}_setup")(arc, 2),
        )
    scan, truth = simulate(image, geometry, grid, photons=photons)
    region = region_for(scan, grid)
    assert allowed(region, grid)[truth > 0].all()
    assert "widened" not in region.findings
    assert not exceeds(scan, grid)


@BEAMS
@pytest.mark.parametrize(
    ("step", "noise", "value"),
    # Close views show a part that peaks at 2 or 3 times the noise; lone ones need 5.
    [(1, 0, 1e-4), (1, 0.003, 0.001), (1, 0.02, 0.004), (10, 0, 1e-4), (10, 0.02, 0.01)],
)
def test_the_region_holds_a_faint_part_beside_a_disc(beam, step, noise, value):
    parts = [(-10, 0, 25, 25, 0.02), (38, 10, 5, 5, value)]
    for seed in range(3):
        region = region_for(scan_of(parts, beam(ANGLES[::step]), noise, seed), FIELD)
        assert all(holds(region, rim(*part)) for part in parts)


@BEAMS
def test_the_region_leaves_out_what_the_views_show_to_be_air(beam):
    region = region_for(scan_of(BODY, beam(np.arange(180)), 0.005), FIELD)
    assert holds(region, rim(*BODY[0]))
    assert allowed(region).sum() < 1.3 * np.pi * 38 * 30
    assert region.grid.size < 0.6 * FIELD.size
    assert region.width == pytest.approx(68, rel=0.05)


@BEAMS
@pytest.mark.parametrize("grid", [dtvct.Grid((40, 40)), dtvct.Grid((31, 50), 1.5, (20, -9), 10)])
def test_a_grid_that_is_too_small_is_widened_on_its_own_lattice(beam, grid):
    scan = scan_of(BODY, beam(ANGLES), 0.005)
    region = region_for(scan, grid)
    assert exceeds(scan, grid)
    assert region.findings["widened"] == "grid too small"
    assert holds(region, rim(*BODY[0]))
    image = np.random.default_rng(0).random(region.grid.shape)
    np.testing.assert_allclose(
        part := zoom(image, region.grid, grid), resample(image, region.grid, grid)
    )
    np.testing.assert_array_equal(zoom(zoom(part, grid, region.grid), region.grid, grid), part)


def test_a_support_or_a_switch_keeps_the_region_within_the_grid():
    scan, grid = scan_of(BODY, parallel(ANGLES)), dtvct.Grid((40, 40))
    assert region_for(scan, grid, widen=False).grid == grid
    support = np.tri(40, dtype=bool)
    region = region_for(scan, grid, support=support)
    assert "widened" not in region.findings
    np.testing.assert_array_equal(allowed(region, grid), support)


@BEAMS
@pytest.mark.parametrize(
    "body",
    [(0, 0, 75, 75, 0.01), (0, 0, 130, 130, 0.01), (30, 0, 55, 45, 0.01)],
    ids=["wide", "interior", "one side"],
)
def test_an_object_wider_than_the_detector_gets_room(beam, body):
    region = region_for(scan_of([body, *BODY[2:]], beam(ANGLES), 0.005), FIELD)
    assert region.findings["widened"] == "object wider than the detector"
    assert holds(region, 0.95 * rim(*body))


@BEAMS
def test_a_slab_is_lengthened_but_not_thickened(beam):
    geometry, grid = beam(ANGLES), dtvct.Grid((20, 128))
    scan = projected(np.full((20, 600), 0.02), geometry, dtvct.Grid((20, 600)), 0.005)
    region = region_for(scan, grid)
    assert region.grid.shape[0] == 20
    inside = np.full(region.grid.shape, 0.02) * (True if region.support is None else region.support)
    assert np.abs(projected(inside, geometry, region.grid).sinogram - scan.sinogram).max() < 0.03


def cone(angles, rows=48):
    return dtvct.ConeBeam(
        angles, bins=48, bin_size=4.0, rows=rows, source_to_origin=200, source_to_detector=400
    )


def tomosynthesis(bins):
    return dtvct.ConeBeam.tomosynthesis(
        dtvct.arc(28, 2),
        bins=bins,
        bin_size=2.0,
        rows=bins,
        source_to_origin=300,
        source_to_detector=320,
    )


@pytest.mark.parametrize("geometry", [cone(ANGLES[::3]), tomosynthesis(56)], ids=["cone", "tomo"])
@pytest.mark.parametrize("noise", [0, 0.005])
def test_the_region_of_a_volume_holds_it_and_little_else(geometry, noise):
    grid = dtvct.Grid((40, 40, 40), 2.0)
    image = 0.02 * ball_volume(grid, (4, -3, 5), 18) + 0.004 * ball_volume(grid, (-24, 5, -20), 5)
    scan = projected(image, geometry, grid, noise)
    region = region_for(scan, grid)
    assert allowed(region, grid)[image > 0].all()
    assert allowed(region, grid).mean() < 0.7
    assert "widened" not in region.findings
    assert not exceeds(scan, grid)

    small = dtvct.Grid((10, 10, 10), 2.0)
    region = region_for(scan, small)
    assert exceeds(scan, small)
    assert region.findings["widened"] == "grid too small"
    assert holds(region, [(22, 3, -4), (-12, 3, -4), (5, 3, 13), (5, 3, -21)])


@pytest.mark.parametrize("kind", ["long cylinder", "wide plate"])
def test_a_volume_that_runs_off_the_panel_gets_all_that_the_rays_cross(kind):
    if kind == "long cylinder":
        geometry, whole, grid = (
            cone(ANGLES[::3], 24),
            dtvct.Grid((60, 40, 40), 2.0),
            dtvct.Grid((16, 40, 40), 2.0),
        )
        image = 0.02 * dtvct.preprocess.Disc((0, 0), 30).mask(whole)
    else:
        geometry, whole, grid = (
            tomosynthesis(32),
            dtvct.Grid((80, 10, 80), 2.0),
            dtvct.Grid((28, 10, 28), 2.0),
        )
        image = np.full(whole.shape, 0.02)
    scan = projected(image, geometry, whole)
    assert level_air(scan)[1] == {}
    region = region_for(scan, grid)
    assert "widened" in region.findings
    inside = resample(image, whole, region.grid) * (
        True if region.support is None else region.support
    )
    assert np.abs(projected(inside, geometry, region.grid).sinogram - scan.sinogram).max() < 0.01


@pytest.mark.parametrize("name", ["ta", "tb", "tc", "td"])
def test_the_measured_discs_lie_in_their_regions(data_dir, name):
    from scipy.io import loadmat

    full = dtvct.load(data_dir / f"htc2022/htc2022_{name}_full.mat")
    truth = loadmat(data_dir / f"htc2022/htc2022_{name}_full_recon_fbp_seg.mat")["reconFullFbpSeg"]
    for start in (0, 55, 137, 200, 260):
        for arc in (30, 60, 90):
            scan, _ = level_air(full.select_views(start, start + arc))
            region = region_for(scan, grid := dtvct.Grid((512, 512), 0.148322))
            assert allowed(region, grid)[truth > 0].mean() > 0.999


@pytest.mark.parametrize("weight", [0, 1])
def test_a_scan_that_shows_nothing_keeps_its_grid(weight):
    geometry = parallel(ANGLES)
    scan = dtvct.Scan(np.zeros(geometry.shape), geometry, np.full(geometry.shape, weight))
    region = region_for(scan, grid := default_grid(geometry))
    assert (region.grid, region.support, region.findings) == (grid, None, {})
    assert not exceeds(scan, grid)


def prepared(folder, ellipses, air=0.0, **options):
    """The pipeline's problem, and its warnings."""
    scan = scan_of(ellipses, fan(ANGLES), 0.005)
    dtvct.Scan(scan.sinogram + air, scan.geometry).save(folder / "scan.h5", overwrite=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        problem = prepare_middle(folder / "scan.h5", Options(**options), print).request
    return problem, "".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("options", "warns"),
    [
        ({}, False),
        ({"materials": 1, "without": "air"}, False),
        ({"method": "fbp"}, False),
        ({"bounds": (1, 1)}, True),
        ({"support": "disc"}, True),
        ({"without": "widening"}, True),
        ({"without": "all"}, True),
    ],
)
def test_a_cut_object_is_a_warning_only_if_the_solve_keeps_to_its_grid(tmp_path, options, warns):
    disc = [(0, 0, 30, 30, 0.02)]
    for flag, small, large in [("size", 80, 140), ("region", [(-9, 9)] * 2, [(-35, 35)] * 2)]:
        words = prepared(tmp_path, disc, **options, **{flag: small})[1]
        assert f"reaches past --{flag}" in words if warns else words == ""
        assert prepared(tmp_path, disc, air=0.1, **options, **{flag: large})[1] == ""


@pytest.mark.parametrize(("height", "is_round"), [(40, True), (15, False)])
def test_a_fitted_disc_is_a_warning_around_an_object_that_is_not_round(tmp_path, height, is_round):
    words = prepared(tmp_path, [(0, 0, height, 40, 0.02)], support="disc")[1]
    assert is_round == ("not round" not in words)


def test_ends_that_differ_but_never_change_are_no_slab():
    geometry = cone(ANGLES[::3])
    lines = np.tile(np.interp(np.arange(48), [0, 24, 47], [0.3, 1, 0.1]), (21, 48, 1))
    rolled = replace(geometry, roll_deg=1.5, row_offset=8.0)
    region = region_for(dtvct.Scan(lines, rolled), grid := default_grid(rolled))
    assert region.grid.shape[-1] == pytest.approx(1.42 * grid.shape[-1], rel=0.1)


@pytest.mark.parametrize("noise", [0.002, 0.02])
def test_a_solve_surveys_the_shadow_once(noise, monkeypatch):
    clean, calls = scan_of(BODY, parallel(ANGLES), noise), shadows_surveyed(monkeypatch)
    drifting = replace(clean, sinogram=clean.sinogram + np.linspace(0.02, 0.1, 61)[:, None])
    result = dtvct.reconstruct(drifting, FIELD, prior="tv")
    assert len(calls) == 1
    assert "air_drift" in result.findings
    assert holds(region_for(level_air(drifting)[0], FIELD), rim(*BODY[0]))


def test_a_shadow_that_took_the_object_for_air_is_not_handed_on(monkeypatch):
    wide = scan_of([(0, 0, 90, 90, 0.01), *BODY[1:]], parallel(ANGLES), 0.002)
    calls = shadows_surveyed(monkeypatch)
    assert region_for(level_air(wide)[0], FIELD).grid == region_for(wide, FIELD).grid
    assert len(calls) == 3
