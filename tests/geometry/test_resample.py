import tracemalloc

import numpy as np
import pytest
from scipy import ndimage

from dtvct import Grid, _core
from dtvct._grid import resample, to_array, to_world


def by_scipy(image, source, target):
    centres = np.moveaxis(np.indices(target.shape), 0, -1) + 0.5
    positions = np.moveaxis(to_array(source, to_world(target, centres)), -1, 0) - 0.5
    values = ndimage.map_coordinates(image.astype("f8"), positions, order=1, mode="nearest")
    inside = ndimage.map_coordinates(np.ones(image.shape), positions, order=0, mode="grid-constant")
    return values * inside


def random_grid(random, shape):
    ndim = len(shape)
    spacing, centre = random.uniform(0.7, 1.4, ndim), random.uniform(-0.3, 0.3, ndim)
    return Grid(shape, spacing, centre, random.uniform(-360, 360))


@pytest.mark.parametrize(("dtype", "atol"), [("f4", 1e-6), ("f8", 1e-12)])
@pytest.mark.parametrize(
    "shapes",
    [
        ((1, 1), (5, 4)),
        ((9, 14), (1, 1)),
        ((70, 90), (81, 150)),
        ((1, 6, 5), (5, 7, 7)),
        ((7, 20, 75), (13, 30, 70)),
    ],
    ids=str,
)
def test_resampling_is_that_of_scipy(shapes, dtype, atol):
    random = np.random.default_rng(0)
    for _ in range(5):
        source, target = (random_grid(random, shape) for shape in shapes)
        image = random.normal(size=source.shape).astype(dtype)
        resampled = resample(image, source, target)
        assert (resampled.shape, resampled.dtype) == (target.shape, dtype)
        np.testing.assert_allclose(resampled, by_scipy(image, source, target), atol=atol)


def test_a_centre_on_the_border_is_inside_at_the_first_edge_only():
    image, source, target = np.arange(1.0, 7).reshape(2, 3), Grid((2, 3)), Grid((3, 4))
    expected = [[1, 1.5, 2.5, 0], [2.5, 3, 4, 0], [0, 0, 0, 0]]
    assert resample(image, source, target).tolist() == expected
    assert by_scipy(image, source, target).tolist() == expected


@pytest.mark.parametrize("rows", [1, 3])
def test_a_slice_of_a_stack_gets_the_bits_that_it_gets_alone(rows):
    stack = np.random.default_rng(0).random((rows, 9, 12), np.float32)
    grids = Grid((9, 12), rotation_deg=25), Grid((11, 10))
    assert np.array_equal(resample(stack, *grids), [resample(part, *grids) for part in stack])


def test_a_volume_needs_no_array_but_its_output():
    volume = np.ones((32, 64, 64), np.float32)
    tracemalloc.start()
    try:
        resample(volume, Grid(volume.shape, rotation_deg=30), Grid(volume.shape))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert volume.nbytes <= peak < 1.2 * volume.nbytes


def test_the_core_refuses_a_tilt():
    with pytest.raises(ValueError, match="planes level"):
        _core.resample(np.ones((2, 2, 2)), np.ones((3, 4)).tolist(), (2, 2, 2))
