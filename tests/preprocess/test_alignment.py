"""Views that were moved by known amounts are moved back."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import dtvct
import shapes
from dtvct._geometry._cone import parallel_panel
from dtvct.preprocess import align
from dtvct.preprocess._alignment import find_alignment
from dtvct.preprocess._misalignment import is_misaligned
from shaken_scans import departure, parts, shaken


def beam(arc, step=3.0, bins=64):
    return dtvct.ParallelBeam(dtvct.arc(arc, step), bins)


def cone(arc):
    return dtvct.ConeBeam(dtvct.arc(arc, 9.0), 40, 2.0, 150, 300, rows=32)


@pytest.mark.parametrize(
    "geometry", [beam(60, 1.5), beam(120), dtvct.FanBeam(dtvct.arc(360, 6), 64, 2.0, 150, 300)]
)
def test_a_shaken_slice_comes_back_where_it_was(geometry):
    true, moved = shaken(geometry, 0), shaken(geometry, 1.5)
    assert departure(moved, true) > 0.1
    assert departure(align(moved), true) < 0.025
    assert np.array_equal(align(true).sinogram, true.sinogram)


def test_a_wrong_axis_goes_into_the_geometry():
    true = shaken(replace(beam(180), detector_offset=3.0), 0)
    found = align(dtvct.Scan(true.sinogram, beam(180)))
    assert found.geometry.detector_offset == pytest.approx(3.0, abs=0.1)
    assert np.abs(found.sinogram - true.sinogram).max() < 0.03 * true.sinogram.max()


@pytest.mark.filterwarnings("ignore:.*mirror image")
@pytest.mark.parametrize("roll", [-35, 88])
def test_a_stack_is_set_upright_whichever_way_its_axis_runs(roll):
    geometry = beam(120, bins=40)
    true, moved = shaken(geometry, 0, rows=40), shaken(geometry, 1.5, rows=40, roll_deg=roll)
    found = align(moved)
    assert departure(found, true) < 0.07 < departure(moved, true) / 3
    assert not found.weights.all()


def test_a_slab_that_fills_the_views_gives_its_roll_and_its_shifts():
    rng, geometry = np.random.default_rng(0), beam(120, 4.0)
    texture = ndimage.gaussian_filter(rng.normal(size=(64, 8, 170)), 2)
    slab = (0.03 + 0.03 * (texture > texture.std())).astype(np.float32)
    panel = parallel_panel(replace(geometry, bins=76), rows=64)
    views = dtvct.Projector(panel, dtvct.Grid(slab.shape, 1.0)).forward(slab)
    views = ndimage.rotate(views, -4, (1, 2), reshape=False, order=1, mode="nearest")
    moved = [np.roll(view, 2 * (-1) ** at, (0, 1))[8:-8, 6:-6] for at, view in enumerate(views)]
    counts = rng.poisson(5000 * np.exp(-np.array(moved)))
    found = find_alignment(-np.log(counts / 5000), geometry, 48, 1).findings
    assert found["roll_deg"] == pytest.approx(4, abs=1)  # so few features leave half a degree
    assert (found["shift_across"], found["shift_along"]) == pytest.approx((2, 2), abs=0.25)


def test_a_full_turn_of_a_cone_gives_its_roll_and_its_axis():
    true = shaken(replace(cone(360), roll_deg=-1.5, detector_offset=3.0), 0)
    found = align(dtvct.Scan(true.sinogram, cone(360))).geometry
    assert found.roll_deg == pytest.approx(-1.5, abs=0.2)
    assert found.detector_offset == pytest.approx(3.0, abs=0.2)


def test_a_short_arc_of_a_cone_keeps_its_roll_and_its_axis():
    geometry = replace(cone(90), angles_deg=dtvct.arc(90, 3), roll_deg=1.0)
    with pytest.warns(UserWarning, match="90 degrees do not fix the rotation axis"):
        found = align(shaken(geometry, 1.0))
    assert np.allclose(found.geometry.poses, geometry.poses)
    assert departure(found, shaken(geometry, 0)) < 0.06


@pytest.mark.parametrize(("geometry", "rows"), [(beam(120), 3), (replace(cone(360), rows=2), None)])
def test_a_few_rows_move_only_across_the_axis(geometry, rows):
    one = replace(geometry, rows=1) if rows is None else geometry
    true = shaken(one, 0).sinogram.reshape(one.views, 1, -1).astype(float)
    moved = np.array([np.roll(view, (-1) ** at) for at, view in enumerate(true)])
    true, moved = (dtvct.Scan(np.repeat(x, rows or 2, axis=1), geometry) for x in (true, moved))
    found = align(moved)
    assert found.sinogram.dtype == np.float64
    assert departure(found, true) < departure(moved, true) / 4


def test_weights_move_with_their_rays_and_dead_rays_have_no_say():
    true, moved = shaken(beam(120), 0), shaken(beam(120), 1.5)
    weights = np.full_like(moved.sinogram, 2)
    weights[:, 30] = 0
    found = align(dtvct.Scan(np.where(weights > 0, moved.sinogram, 99), moved.geometry, weights))
    assert np.allclose(found.weights[found.weights > 0], 2)
    assert departure(found, true) < 0.03


def test_threads_change_no_bit():
    one, two = (align(shaken(beam(120), 1.5), threads=count) for count in (1, 2))
    assert np.array_equal(one.sinogram, two.sinogram)


def test_what_cannot_be_aligned_is_named():
    with pytest.raises(ValueError, match=r"cannot align 3 views.* 5 views"):
        align(shaken(beam(6), 0))
    values = shaken(beam(60), 0).sinogram.copy()
    values[[2, 7]] = 0.3
    with pytest.raises(ValueError, match=r"nothing in them: 2,7;"):
        align(dtvct.Scan(values, beam(60)))
    with pytest.raises(TypeError, match="scan"):
        align(parts(2))


def test_laminography_reports_its_true_axis():
    def plate(offset):
        return dtvct.ConeBeam.laminography(
            dtvct.arc(360, 20), 24, 1.5, 150, 225, offset, rows=20, tilt_deg=45
        )

    found = find_alignment(shaken(plate(-3.0), 0).sinogram, plate(0.0), 20, 1).findings
    assert found["axis_bin"] == pytest.approx(13.5, abs=0.3)


@pytest.mark.parametrize("geometry", [beam(40, 1.0), beam(120), cone(360)], ids=str)
@pytest.mark.parametrize("pixels", [0, 1, 4])
def test_jumps_are_proved_by_the_data_and_noise_proves_none(geometry, pixels):
    scan, random = shaken(geometry, pixels), np.random.default_rng(0)
    for share in (0, 0.02) if pixels else (0, 0.02, 0.2):
        noise = random.normal(0, share * scan.sinogram.max(), scan.sinogram.shape)
        flicker = random.normal(0, share, geometry.views)
        noisy = replace(scan, sinogram=((scan.sinogram + noise).T + flicker).T)
        assert is_misaligned(noisy) == bool(pixels)


def test_jumps_that_the_poses_state_need_no_aligning():
    poses = beam(120).poses.copy()
    poses[:, 1] += np.random.default_rng(0).normal(0, 2, (41, 1)) * poses[:, 2]
    stated = shaken(dtvct.ParallelBeam.from_poses(*poses.transpose(1, 0, 2), 64), 0)
    assert not is_misaligned(stated)
    assert is_misaligned(replace(stated, geometry=beam(120)))


@pytest.mark.parametrize("roll", [0, 8])
def test_a_leaning_axis_is_proved_by_the_data(roll):
    stack = shaken(beam(180), 0, rows=32, roll_deg=roll)
    assert is_misaligned(stack) == bool(roll)
    rolled = shaken(replace(cone(360), bins=64, roll_deg=roll), 0)
    assert not is_misaligned(rolled)
    unstated = replace(rolled, geometry=replace(rolled.geometry, roll_deg=0))
    assert is_misaligned(unstated) == bool(roll)


def test_no_measured_slice_seems_to_jump(data_dir):
    for path in (data_dir / "slices").glob("*/scan.npz"):
        stored = np.load(path)
        views = stored["angles_deg"] <= stored["angles_deg"].min() + 60
        geometry = dtvct.ParallelBeam(stored["angles_deg"][views], stored["sinogram"].shape[1])
        assert not is_misaligned(dtvct.Scan(stored["sinogram"][views], geometry)), path


@pytest.mark.parametrize("lean", [0, 0.15])
def test_the_lean_of_an_object_that_is_alike_along_the_axis_is_proved_too(lean):
    geometry = shapes.parallel(np.arange(0.0, 360, 6), 128)
    beams = (replace(geometry, detector_offset=lean * row) for row in range(-16, 16))
    rods = [(0, 0, 38, 30, 0.02), (15, 5, 6, 6, 0.03), (-15, -5, 6, 6, 0.03)]
    rows = [shapes.scan_of(rods, each).sinogram for each in beams]
    assert is_misaligned(dtvct.Scan(np.stack(rows, axis=1), geometry)) == bool(lean)
