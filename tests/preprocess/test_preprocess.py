from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from scipy.io import loadmat

import dtvct
from dtvct import preprocess
from dtvct._geometry import PoseGeometry, cross
from dtvct.preprocess._disc import _shadow_edges

# x, y, radius, attenuation
DISCS = [(3, -5, 40, 0.02), (15, 5, 9, -0.02), (-12, -20, 6, 0.03)]


def exact_scan(geometry, discs=DISCS, noise=0.0):
    """Chord lengths in closed form."""
    first, centres, steps = geometry.poses.transpose(1, 0, 2)[:, :, None]
    points = centres + (np.arange(geometry.bins) - (geometry.bins - 1) / 2)[:, None] * steps
    rays = first if geometry.parallel else points - first
    rays = rays / np.linalg.norm(rays, axis=-1, keepdims=True)
    sinogram = np.random.default_rng(0).normal(0, noise, geometry.shape)
    for x, y, radius, value in discs:
        distances = cross(rays, points - (x, y))
        sinogram += 2 * value * np.sqrt(np.maximum(radius**2 - distances**2, 0))
    return dtvct.Scan(sinogram, geometry)


def parallel(angles, offset=0.0):
    return dtvct.ParallelBeam(angles, 256, 0.5, offset)


def fan(angles, offset=0.0):
    return dtvct.FanBeam(angles, 256, 1.0, 200, 400, offset)


def posed(angles, offset=0.0):
    return dtvct.FanBeam.from_poses(*fan(angles, offset).poses.transpose(1, 0, 2), 256)


def stack_with_dead_rays(scan):
    sinogram = np.stack([scan.sinogram] * 2, axis=1)
    sinogram[:, 0, [0, 1, 2, 100]] = sinogram[3] = np.nan
    return dtvct.Scan(sinogram, scan.geometry, np.isfinite(sinogram), dtvct.Grid((8, 8)))


def test_air_is_subtracted_from_each_view_even_if_one_end_is_shaded():
    scan = exact_scan(parallel(np.arange(8), offset=30))
    assert scan.sinogram[:, 0].min() > 0.5
    drifting = replace(scan, sinogram=scan.sinogram + np.linspace(-0.1, 0.2, 8)[:, None])
    np.testing.assert_allclose(preprocess.subtract_air(drifting).sinogram, scan.sinogram, atol=1e-9)


def test_air_ignores_dead_rays():
    scan = exact_scan(parallel(np.arange(8)))
    stack = stack_with_dead_rays(replace(scan, sinogram=scan.sinogram + 0.3))
    corrected = preprocess.subtract_air(stack)
    errors = (corrected.sinogram - scan.sinogram[:, None])[stack.weights > 0]
    assert np.abs(errors).max() < 1e-9
    assert corrected.grid == stack.grid


def test_beam_hardening_is_a_polynomial_without_a_constant():
    scan = dtvct.Scan(np.float32([[0, 1, 2]]), dtvct.ParallelBeam([0], 3))
    corrected = preprocess.correct_beam_hardening(scan, [1, 10, 100]).sinogram
    assert (corrected.tolist(), corrected.dtype) == ([[0, 111, 842]], np.float32)


def test_weights_follow_the_counts():
    scan = dtvct.Scan(-np.log([[0.6, 0.2, 0.1, 0.9]]), dtvct.ParallelBeam([0], 4), [[1, 1, 2, 0]])
    np.testing.assert_allclose(preprocess.weigh_by_counts(scan).weights, [[2, 2 / 3, 2 / 3, 0]])


@pytest.mark.parametrize("beam", [parallel, fan, posed])
@pytest.mark.parametrize("factor", [1, 2, 3, 7])
def test_binned_rays_lie_amid_those_they_replace(beam, factor):
    def positions(geometry):
        _, centres, steps = geometry.poses.transpose(1, 0, 2)[:, :, None]
        return centres + (np.arange(geometry.bins) - (geometry.bins - 1) / 2)[:, None] * steps

    geometry = beam([10, 50, 200], 1.5)
    xy_as_rows = dtvct.Scan(positions(geometry).transpose(0, 2, 1), geometry)
    binned = preprocess.bin_detector(xy_as_rows, factor)
    assert binned.geometry.bins == 256 // factor
    np.testing.assert_allclose(
        binned.sinogram.transpose(0, 2, 1), positions(binned.geometry), atol=1e-12
    )


def test_binning_leaves_out_dead_rays():
    scan = dtvct.Scan([[1, 5, 9, 9, 2, 7.0]], dtvct.ParallelBeam([0], 6), [[3, 1, 0, 0, 1, 0]])
    binned = preprocess.bin_detector(scan, 2)
    assert (binned.sinogram.tolist(), binned.weights.tolist()) == ([[2, 0, 2]], [[2, 0, 1]])


@pytest.mark.parametrize("beam", [parallel, fan, posed])
def test_the_axis_projects_onto_the_bin_that_was_set(beam):
    scan = preprocess.set_center(exact_scan(beam([0, 70, 190], 4)), 100)
    assert isinstance(scan.geometry, PoseGeometry) == (beam is posed)
    shadow = exact_scan(scan.geometry, [(0, 0, 5, 1)]).sinogram
    np.testing.assert_allclose(shadow @ np.arange(256) / shadow.sum(axis=1), 100)


@pytest.mark.parametrize(
    ("beam", "angles"),
    [
        (parallel, np.arange(0, 360, 3)),
        (parallel, np.arange(180)),
        (parallel, np.arange(400, 310, -1)),
        (fan, np.arange(0, 361, 2)),
        (fan, np.arange(300, 500) % 360),
        (fan, np.arange(180)),
    ],
)
@pytest.mark.parametrize("center", [127.5, 116.3, 140.8])
def test_the_axis_is_found_to_a_fraction_of_a_bin(beam, angles, center):
    true_geometry = preprocess.set_center(exact_scan(beam(angles)), center).geometry
    scan = replace(exact_scan(true_geometry, noise=0.005), geometry=beam(angles))
    assert preprocess.find_center(scan) == pytest.approx(center, abs=0.25)
    assert preprocess.find_center(stack_with_dead_rays(scan)) == pytest.approx(center, abs=0.25)


def test_an_uncertain_axis_is_a_warning():
    with pytest.warns(UserWarning, match="only roughly"):
        preprocess.find_center(exact_scan(parallel(np.arange(15)), noise=0.03))


@pytest.mark.parametrize("beam", [parallel, fan, posed])
@pytest.mark.parametrize(("start", "contrast"), [(0, 1), (77, 1e-4), (340, 50)])
def test_a_disc_is_fitted_from_thirty_degrees(beam, start, contrast):
    scan = exact_scan(beam(start + np.arange(0, 30.5, 0.5), 2), noise=0.003)
    scan = stack_with_dead_rays(replace(scan, sinogram=contrast * (scan.sinogram + 0.1)))
    disc = preprocess.fit_disc(scan)
    assert disc.centre == pytest.approx((3, -5), abs=0.1)
    assert disc.radius == pytest.approx(40, abs=0.05)
    assert 0.24 < disc.margin < 0.35


def test_an_object_that_is_not_round_is_a_warning():
    scan = exact_scan(parallel(np.arange(0, 180, 4)), [(-20, 0, 15, 0.02), (20, 0, 15, 0.02)])
    with pytest.warns(UserWarning, match="not round"):
        disc = preprocess.fit_disc(scan)
    assert disc.radius + disc.margin >= 35


@pytest.mark.parametrize("beam", [parallel, fan])
@pytest.mark.parametrize("arc", [30, 120])
def test_a_speck_on_the_rim_does_not_pull_a_disc(beam, arc):
    scan = exact_scan(beam(dtvct.arc(arc)), [*DISCS, (28, 27, 1.5, 0.02)], 0.003)
    disc = preprocess.fit_disc(scan)
    assert disc.centre == pytest.approx((3, -5), abs=0.3)
    assert disc.radius == pytest.approx(40, abs=0.2)


def test_the_edges_of_a_shadow_are_its_tangents():
    angles = np.arange(0, 180, 7)
    lines = exact_scan(dtvct.ParallelBeam(angles, 1024, 0.125), [(30, 0, 40, 0.02)]).sinogram
    expected = 511.5 + 8 * (30 * np.cos(np.radians(angles))[:, None] + [-40, 40])
    expected[(expected < 0) | (expected > 1023)] = np.nan
    np.testing.assert_allclose(_shadow_edges(lines), expected, atol=0.02)


def test_the_steps_keep_what_a_scan_knows():
    scan = replace(exact_scan(parallel(np.arange(9))), length_unit="mm", axis_known=False)
    binned, centred = preprocess.bin_detector(scan, 2), preprocess.set_center(scan, 100)
    assert (binned.length_unit, binned.axis_known) == ("mm", False)
    assert (centred.length_unit, centred.axis_known) == ("mm", True)


def test_a_mask_follows_its_grid():
    disc = preprocess.Disc((1, 2), 0.5)
    assert np.argwhere(disc.mask(dtvct.Grid((5, 5)))).tolist() == [[0, 3]]
    assert np.argwhere(disc.mask(dtvct.Grid((5, 5), rotation_deg=90))).tolist() == [[3, 4]]
    assert replace(disc, margin=0.6).mask(dtvct.Grid((7, 7))).sum() == 5


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda scan: preprocess.bin_detector(scan, 300), "only 256 bins"),
        (lambda scan: preprocess.bin_detector(scan, 0), "factor"),
        (lambda scan: preprocess.correct_beam_hardening(scan, []), "coefficients"),
        (lambda scan: preprocess.set_center(scan, np.nan), "bin must be finite"),
        (preprocess.find_center, "rotation axis from 59 degrees"),
        (lambda _: preprocess.find_center(exact_scan(parallel(range(60), 40))), "whole object"),
        (lambda _: preprocess.find_center(exact_scan(fan(range(360)), [], 1)), "agree nowhere"),
        (lambda _: preprocess.fit_disc(exact_scan(parallel(range(9), 40))), "both sides"),
        (lambda scan: preprocess.fit_disc(scan.select_views(0, 0)), "two views"),
        (lambda scan: preprocess.fit_disc(replace(scan, sinogram=0 * scan.sinogram)), "cannot fit"),
    ],
)
def test_what_cannot_be_done_is_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(exact_scan(fan(np.arange(60))))


@pytest.mark.parametrize("name", ["ta", "tb", "tc", "td"])
def test_measured_discs_match_the_organisers(data_dir, name):
    scan = dtvct.load(data_dir / f"htc2022/htc2022_{name}_full.mat")
    truth = loadmat(data_dir / f"htc2022/htc2022_{name}_full_recon_fbp_seg.mat")["reconFullFbpSeg"]
    solid = ndimage.binary_fill_holes(truth)
    for start in (0, 115, 250):
        disc = preprocess.fit_disc(scan.select_views(start, start + 30))
        mask = disc.mask(dtvct.Grid((512, 512), 0.148322))
        assert (solid & ~mask).sum() < 0.001 * solid.sum()
        assert (mask & ~solid).sum() < 0.01 * solid.sum()
