import numpy as np
import pytest

from dtvct import FanBeam, Grid, ParallelBeam, Scan, arc, fbp
from dtvct._fbp import WINDOWS
from dtvct._fbp._ray_weights import ray_weights
from dtvct._grid import to_world

GRID = Grid((64, 64), 0.5)
# Centre, radius and value of each disc.
DISCS = [((1.0, -0.5), 13.0, 0.2), ((6.0, 4.0), 4.0, 0.3)]


def fan(angles, bins=160, offset=0.0):
    return FanBeam(angles, bins, 0.5, 50.0, 100.0, offset)


def parallel(angles, bins=140, offset=0.0):
    return ParallelBeam(angles, bins, 0.25, offset)


def disc_scan(geometry):
    """The discs' line integrals in closed form."""
    first, centres, steps = (vector[:, None] for vector in geometry.poses.transpose(1, 0, 2))
    targets = centres + (np.arange(geometry.bins) - (geometry.bins - 1) / 2)[:, None] * steps
    rays = first if geometry.parallel else targets - first
    normals = rays[..., ::-1] * (1, -1) / np.linalg.norm(rays, axis=-1, keepdims=True)
    sinogram = 0
    for centre, radius, value in DISCS:
        distances = np.sum((targets - centre) * normals, axis=-1)
        sinogram += 2 * value * np.sqrt(np.maximum(radius**2 - distances**2, 0))
    return Scan(sinogram, geometry)


def error_off_edges(image, grid=GRID):
    """The rms error away from the discs' edges, corners included, over the large disc's value."""
    points = to_world(grid, np.moveaxis(np.indices(grid.shape), 0, -1) + 0.5)
    truth, flat = np.zeros(grid.shape), np.ones(grid.shape, bool)
    for centre, radius, value in DISCS:
        distances = np.linalg.norm(points - centre, axis=-1)
        truth += value * (distances < radius)
        flat &= np.abs(distances - radius) > 1.5
    return np.sqrt(np.mean((image - truth)[flat] ** 2)) / 0.2


def wobbling_fan(angles):
    """An oval orbit, and a detector that is tilted and counts its bins backwards."""
    theta = np.radians(angles)
    along = np.stack([-np.sin(theta), np.cos(theta)], axis=1)
    steps = -0.5 * np.stack([np.cos(theta + 0.2), np.sin(theta + 0.2)], axis=1)
    radii = 55 + 6 * np.cos(2 * theta) + 4 * np.sin(theta)
    return FanBeam.from_poses(-radii[:, None] * along, 45 * along, steps, 170)


def slanted_parallel(angles):
    theta = np.radians(angles)
    along = np.stack([-np.sin(theta), np.cos(theta)], axis=1)
    steps = 0.3 * np.stack([np.cos(theta + 0.5), np.sin(theta + 0.5)], axis=1)
    return ParallelBeam.from_poses(3 * along, 20 * along, steps, 140)


UNEVEN = np.random.default_rng(0).permutation(np.r_[0:100:0.25, 100:360:1.0, 40:80:1.0])
COMPLETE = {
    "fan, full": fan(arc(360)),
    "fan, closing view": fan(np.arange(361)),
    "fan, two turns": fan(np.arange(720)),
    "fan, shortest": fan(arc(224)),
    "fan, 290 wrapped": fan(arc(290) % 360),
    "fan, 350 descending": fan(arc(350, centre=77)[::-1]),
    "fan, uneven": fan(UNEVEN),
    "fan, small offset": fan(arc(360), offset=1.3),
    "fan, short with offset": fan(arc(240), offset=-2.2),
    "fan, half detector": fan(arc(360), bins=100, offset=15.0),
    "fan, poses": wobbling_fan(arc(360)),
    "fan, poses, short": wobbling_fan(arc(260)),
    "parallel, half": parallel(np.arange(180)),
    "parallel, closing view": parallel(np.arange(181)),
    "parallel, 250": parallel(arc(250)),
    "parallel, full": parallel(arc(360)),
    "parallel, two arcs": parallel(np.r_[0:90, 270:360]),
    "parallel, three arcs": parallel(np.r_[0:60, 240:300, 120:180]),
    "parallel, half detector": parallel(arc(360), bins=90, offset=-7.0),
    "parallel, poses": slanted_parallel(np.arange(180)),
}


@pytest.mark.parametrize("name", COMPLETE)
def test_complete_scans_give_absolute_values(name):
    assert error_off_edges(fbp(disc_scan(COMPLETE[name]), GRID)) < 0.01


@pytest.mark.parametrize("make", [fan, parallel])
def test_turned_shifted_and_stretched_grid(make):
    grid = Grid((40, 70), (0.7, 0.4), centre=(2, 1), rotation_deg=33)
    assert error_off_edges(fbp(disc_scan(make(arc(360))), grid), grid) < 0.01


@pytest.mark.parametrize("window", WINDOWS)
def test_every_window_keeps_values(window):
    image = fbp(disc_scan(fan(arc(360, 0.5))), GRID, window=window, cutoff=1)
    assert error_off_edges(image) < 0.02


@pytest.mark.filterwarnings("ignore:the ends of the detector")
def test_default_window_is_hann_to_half_of_nyquist():
    bins = np.arange(512)
    for fraction, gain in [(0.125, 0.5 + 0.5**1.5), (0.25, 0.5), (0.6, 0)]:
        scan = Scan([np.cos(np.pi * fraction * (bins - 256))], ParallelBeam([0], 512))
        ramp = np.radians(1) * fraction / 2
        assert fbp(scan, Grid((1, 512)))[0, 256] / ramp == pytest.approx(gain, abs=0.01)


def test_rays_of_a_narrow_arc_count_once():
    assert np.allclose(ray_weights(parallel(arc(20))), np.radians(1) / 0.25)
    narrow, full = ray_weights(fan(arc(20, centre=130))), ray_weights(fan(arc(360)))
    assert np.allclose(narrow, 2 * full[0])


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_image_is_in_the_inverse_unit(unit):
    scan = disc_scan(fan(arc(250, 5), offset=1))
    scaled = FanBeam(arc(250, 5), 160, 0.5 * unit, 50 * unit, 100 * unit, unit)
    image = fbp(Scan(scan.sinogram, scaled), Grid((64, 64), 0.5 * unit))
    assert np.allclose(image * unit, fbp(scan, GRID), atol=1e-9)


def test_dead_rays_and_views_are_filled_in():
    scan = disc_scan(fan(arc(360)))
    weights = np.ones(scan.sinogram.shape)
    weights[:, 70] = weights[5::20] = 0
    damaged = Scan(np.where(weights, scan.sinogram, np.nan), scan.geometry, weights)
    assert error_off_edges(fbp(damaged, GRID)) < 0.015
    assert not fbp(Scan(scan.sinogram, scan.geometry, 0 * weights), GRID).any()


def test_rows_are_independent_slices():
    scan = disc_scan(fan(arc(40, 4)))
    rows = [scan.sinogram, scan.sinogram[::-1]]
    stack = fbp(Scan(np.stack(rows, axis=1), scan.geometry), GRID)
    assert np.array_equal(stack, [fbp(Scan(row, scan.geometry), GRID) for row in rows])


def test_precision_default_grid_and_threads():
    scan = disc_scan(fan(arc(40, 4, centre=60)))
    double, single = fbp(scan, threads=1), fbp(scan, dtype=np.float32)
    assert (double.dtype, single.dtype) == (np.float64, np.float32)
    assert np.allclose(single, double, atol=1e-5)
    assert np.array_equal(double, fbp(scan, Grid((160, 160), 0.25), threads=3))


@pytest.mark.parametrize("angles", [[0], [0, 0], [0, 10], [0, 180], [0, 120, 240]])
@pytest.mark.parametrize("bins", [1, 2, 9])
def test_tiny_scans_give_finite_images(angles, bins):
    image = fbp(disc_scan(fan(angles, bins)))
    assert np.isfinite(image).all() and image.max() > 0


@pytest.mark.parametrize(
    "option", [{"window": "box"}, {"cutoff": 0}, {"cutoff": 1.5}, {"threads": 0}, {"dtype": int}]
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        fbp(disc_scan(fan([0])), GRID, **option)


def test_huge_image_is_refused():
    with pytest.raises(MemoryError, match=r"needs .* free"):
        fbp(disc_scan(parallel([0])), Grid((10**7, 10**7)))
