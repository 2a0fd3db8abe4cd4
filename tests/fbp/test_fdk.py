import tracemalloc

import numpy as np
import pytest

from dtvct import ConeBeam, FanBeam, Grid, ParallelBeam, Scan, arc, fbp
from dtvct._fbp import _backprojection as _fbp
from dtvct._grid import to_world

GRID = Grid((12, 24, 24), 0.8)
POINTS = to_world(GRID, np.moveaxis(np.indices(GRID.shape), 0, -1) + 0.5)
FULL, SHORT = arc(360, 6), arc(228, 4, centre=40)


def cone(angles, bins=72, offset=0.0, kind=ConeBeam, **panel):
    return kind(angles, bins, 0.6, 40.0, 80.0, offset, **{"rows": 56, **panel})


def ellipsoid_scan(geometry, centre, radii):
    """The line integrals of an ellipsoid of value 1, in closed form."""
    first, centres, bin_steps, row_steps = geometry.poses.transpose(1, 0, 2)[:, :, None, None]
    rows, bins = (np.arange(n)[:, None] - (n - 1) / 2 for n in geometry.shape[1:])
    targets = centres + bins * bin_steps + rows[:, None] * row_steps
    rays = first if geometry.parallel else targets - first
    rays = rays / np.linalg.norm(rays, axis=-1, keepdims=True) / radii
    starts = (targets - centre) / radii
    a, b, c = (np.sum(p * q, axis=-1) for p, q in [(rays, rays), (rays, starts), (starts, starts)])
    return Scan(2 * np.sqrt(np.maximum(b**2 - a * (c - 1), 0)) / a, geometry)


def as_parallel(geometry):
    sources, _, bin_steps, row_steps = geometry.poses.transpose(1, 0, 2)
    return ParallelBeam.from_poses(
        -sources, (0, 0, 0), bin_steps / 2, geometry.bins, row_steps=row_steps / 2, rows=56
    )


CIRCULAR = {
    "full": cone(FULL),
    "short": cone(SHORT),
    "offsets": cone(SHORT, 80, 1.7, row_offset=-2.0, row_size=0.7),
    "half detector": cone(FULL, 48, 8.0),
    "rolled": cone(FULL, roll_deg=12),
    "rolled and short": cone(SHORT, 80, 1.0, roll_deg=-7, row_size=0.8),
    "rolled half detector": cone(FULL, 48, 8.0, roll_deg=3),
    "on its side": cone(SHORT, 56, rows=72, roll_deg=90),
    "upside down": cone(SHORT, roll_deg=180),
    "parallel": as_parallel(cone(arc(177, 3))),
}


@pytest.mark.parametrize("name", CIRCULAR)
def test_a_long_cylinder_has_its_true_value_in_every_slice(name):
    volume = fbp(ellipsoid_scan(CIRCULAR[name], (1, -0.5, 0), (7, 7, 1e4)), GRID)
    radii = np.linalg.norm(POINTS[..., :2] - (1, -0.5), axis=-1)
    assert np.abs(volume[radii < 5] - 1).max() < 0.005


@pytest.mark.parametrize("name", CIRCULAR)
def test_a_ball_is_where_it_belongs(name):
    centre = (3, -2, 1.2)
    volume = fbp(ellipsoid_scan(CIRCULAR[name], centre, 2.5), GRID, cutoff=1)
    assert volume[np.linalg.norm(POINTS - centre, axis=-1) < 1.5] == pytest.approx(1, abs=0.03)
    core = np.maximum(volume - 0.2, 0)
    assert np.tensordot(core, POINTS, 3) / core.sum() == pytest.approx(centre, abs=0.05)


@pytest.mark.filterwarnings("ignore:the ends of the detector")
def test_the_middle_slice_is_the_fan_beam_image():
    sinogram = np.random.default_rng(0).random((len(SHORT), 5, 72))
    volume = fbp(Scan(sinogram, cone(SHORT, offset=1, rows=5)), Grid((3, 24, 24), 0.8))
    image = fbp(Scan(sinogram[:, 2], FanBeam(SHORT, 72, 0.6, 40, 80, 1)), Grid((24, 24), 0.8))
    np.testing.assert_allclose(volume[1], image, atol=1e-10)


@pytest.mark.parametrize("path", ["arc", "line"])
def test_tomosynthesis_focuses_a_ball_to_the_share_of_its_arc(path):
    centre = POINTS[4, 14, 15]
    geometry = cone(arc(40, 2), 150, kind=ConeBeam.tomosynthesis, path=path)
    volume = fbp(ellipsoid_scan(geometry, centre, 2), GRID, cutoff=1)
    assert volume[4, 14, 15] == pytest.approx(42 / 180, rel=0.08)
    assert volume[4, 14, 15] > 2 * volume[4, 2, 15]


@pytest.mark.parametrize("beam", [lambda geometry: geometry, as_parallel], ids=["cone", "parallel"])
def test_laminography_recovers_all_but_the_missing_cone(beam):
    # A ball's spectrum is the same in all directions, and the scan measures cos(tilt) of them.
    geometry = beam(cone(FULL, kind=ConeBeam.laminography, tilt_deg=40))
    volume = fbp(ellipsoid_scan(geometry, POINTS[5, 10, 13], 3), GRID)
    assert volume[5, 10, 13] == pytest.approx(np.cos(np.radians(40)), rel=0.02)


def test_a_source_may_circle_over_a_fixed_detector():
    sources = cone(FULL, kind=ConeBeam.laminography, tilt_deg=60).poses[:, 0]
    geometry = ConeBeam.from_poses(
        sources, (0, 0, 6), (0.3, 0, 0), 80, row_steps=(0, 0.3, 0), rows=80
    )
    volume = fbp(ellipsoid_scan(geometry, POINTS[5, 10, 13], 3), GRID)
    assert volume[5, 10, 13] == pytest.approx(0.5, rel=0.04)


@pytest.mark.parametrize("angles", [SHORT, arc(30, 5), [-5, 5]], ids=["short", "narrow", "two"])
def test_the_orbit_may_be_about_any_axis(angles):
    scan = ellipsoid_scan(cone(angles), (3, -2, 1), 3)
    sources, centres, bin_steps, row_steps = scan.geometry.poses.transpose(1, 0, 2)[..., [0, 2, 1]]
    swapped = ConeBeam.from_poses(sources, centres, bin_steps, 72, row_steps=row_steps, rows=56)
    cube = Grid((14, 14, 14))
    np.testing.assert_allclose(
        fbp(Scan(scan.sinogram, swapped), cube).transpose(1, 0, 2), fbp(scan, cube), atol=1e-8
    )


def test_dead_pixels_rows_and_views_are_ignored():
    scan = ellipsoid_scan(cone(FULL), (1, 0, 0), 7)
    weights = np.ones_like(scan.sinogram)
    weights[7] = weights[:, 25] = weights[:, :, 30] = 0
    spoilt = Scan(np.where(weights > 0, scan.sinogram, 1e6), scan.geometry, weights)
    others = np.arange(len(FULL)) != 7
    expected = fbp(Scan(scan.sinogram[others], scan.geometry.select(others)), GRID)
    assert np.abs(fbp(spoilt, GRID) - expected).max() < 0.02


def test_chunks_save_memory_and_change_nothing(monkeypatch):
    scan = ellipsoid_scan(cone(SHORT, roll_deg=2), (1, 0, 0), 7)
    whole = fbp(scan, GRID)
    monkeypatch.setattr(_fbp, "_CHUNK_RAYS", 9000)
    monkeypatch.setattr(_fbp, "_BATCH_RAYS", 4500)
    tracemalloc.start()
    chunked = fbp(scan, GRID)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(chunked, whole, atol=1e-12)
    assert peak < scan.sinogram.nbytes / 2


def test_threads_change_no_bit(monkeypatch):
    monkeypatch.setattr(_fbp, "_BATCH_RAYS", 9000)
    scan, grid = ellipsoid_scan(cone(SHORT), (1, 0, 0), 7), Grid((24, 24, 24), 0.8)
    one, three = (fbp(scan, grid, dtype="f4", threads=threads) for threads in (1, 3))
    assert one[12, 12, 12] == pytest.approx(1, abs=0.03)
    np.testing.assert_array_equal(three, one)
