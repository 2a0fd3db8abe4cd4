"""Coarse levels and crops pose the problem of the finest level."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import dtvct
from dtvct._grid import zoom
from dtvct._objective import Objective
from dtvct._solve import Level, cropped
from dtvct.metrics import nrmse
from shapes import scan_of

SLICE, VOLUME = dtvct.Grid((48, 60), 1.0, (1.5, -2)), dtvct.Grid((24, 32, 32), 1.5)
SETUPS = {
    "parallel": (dtvct.ParallelBeam(dtvct.arc(60, 0.5), 96, 1.0, 0.7), SLICE),
    "fan, backwards": (dtvct.FanBeam(dtvct.arc(60, 0.5)[::-1], 97, 2.0, 200, 400), SLICE),
    "cone": (dtvct.ConeBeam(dtvct.arc(60, 2), 48, 3.0, 200, 400, rows=30), VOLUME),
}
each_setup = pytest.mark.parametrize(("geometry", "grid"), SETUPS.values(), ids=SETUPS)


def blob(grid):
    """Smooth, and off the middle along each axis."""
    axes = np.ix_(*((np.arange(n) + 0.5) / n - 0.45 for n in grid.shape))
    return np.exp(-sum(np.square(x) for x in axes) / 0.04)


def forward(objective, image):
    return dtvct.Projector(objective.geometry, objective.grid).forward(image)


def posed(geometry, grid):
    return Objective(
        dtvct.Projector(geometry, grid).forward(blob(grid)), None, geometry, grid, grid
    )


@each_setup
def test_a_coarse_image_explains_the_coarse_data(geometry, grid):
    coarse = Level.of(posed(geometry, grid), 2.7).objective
    assert coarse.grid.size < grid.size / 4
    assert coarse.sinogram.size < np.prod(geometry.shape) / 3
    assert nrmse(forward(coarse, zoom(blob(grid), grid, coarse.grid)), coarse.sinogram) < 0.04


def test_a_coarse_ray_is_the_weighted_mean_of_those_that_it_stands_for():
    geometry, grid = SETUPS["parallel"]
    random = np.random.default_rng(0)
    data, weights = random.random(geometry.shape), random.integers(0, 3, geometry.shape) / 2
    level = Level.of(Objective(data, weights, geometry, grid, grid), 4.0)
    coarse = level.objective
    assert coarse.geometry.views < geometry.views / 2
    for view in range(coarse.geometry.views):
        own = level.view_of == view
        total, weight = (x[own].reshape(-1, 24, 4).sum((0, 2)) for x in (weights * data, weights))
        np.testing.assert_allclose(coarse.weights[view], weight)
        np.testing.assert_allclose(coarse.sinogram[view], total / weight)


@each_setup
def test_a_crop_leaves_the_data_of_its_own_pixels(geometry, grid):
    part = replace(grid, shape=[n - 8 for n in grid.shape])
    inner = (slice(4, -4),) * grid.ndim
    whole = replace(posed(geometry, grid), upper=1 + blob(grid), support=blob(grid) > 0.05)
    crop = cropped(whole, part, blob(grid), grid, 1)
    np.testing.assert_allclose(crop.sinogram, forward(crop, blob(grid)[inner]), atol=1e-9)
    np.testing.assert_array_equal(crop.upper, whole.upper[inner])
    np.testing.assert_array_equal(crop.support, whole.support[inner])


def test_wide_bins_are_split_into_the_rays_that_fine_ones_would_read():
    grid, angles = dtvct.Grid((64, 64), 1.0), dtvct.arc(60, 6)
    fine = scan_of([(2, -3, 20, 14, 1.0)], dtvct.ParallelBeam(angles, 80, 1.0))
    fine = replace(fine, sinogram=ndimage.gaussian_filter1d(fine.sinogram, 1.5))
    wide = dtvct.preprocess.bin_detector(fine, 2)
    split = Level.of(Objective(wide.sinogram, None, wide.geometry, grid, grid), 1.0).objective
    np.testing.assert_allclose(split.geometry.poses, fine.geometry.poses, atol=1e-12)
    np.testing.assert_allclose(split.weights, 0.5)
    linear = ndimage.zoom(wide.sinogram, (1, 2), order=1, grid_mode=True, mode="nearest")
    assert nrmse(split.sinogram, fine.sinogram) < 0.5 * nrmse(linear, fine.sinogram)


@pytest.mark.parametrize("pixel", [1.0, 1.7, 2.7])
def test_no_ray_of_a_level_lies_beyond_the_detector(pixel):
    geometry, grid = dtvct.ParallelBeam(dtvct.arc(60, 6), 81, 1.03), dtvct.Grid((64, 64), 1.0)
    level = Level.of(posed(geometry, grid), pixel)
    assert level.objective.geometry.bins * level.binning[0] <= geometry.bins
