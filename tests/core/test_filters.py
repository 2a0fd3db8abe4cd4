from functools import partial

import numpy as np
import pytest
from scipy import ndimage

from dtvct import _core
from dtvct.preprocess._lines import running_median

VALUES = np.random.default_rng(0).normal(size=(7, 12, 20))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("length", [1, 2, 5, 128, 301])
@pytest.mark.parametrize("width", [1, 3, 5, 11])
def test_the_running_median_is_the_sorted_one(width, length, dtype):
    values = noise((length, 3), dtype).T
    padded = np.pad(values, ((0, 0), (width // 2,) * 2), "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, width, axis=1)
    np.testing.assert_array_equal(running_median(values, width), np.median(windows, axis=-1))


@pytest.mark.parametrize(("shape", "width"), [((4,), 3), ((4, 0), 3), ((4, 4), 2), ((4, 4), -1)])
def test_a_running_median_needs_lines_and_an_odd_width(shape, width):
    with pytest.raises(ValueError, match=r"two axes|odd"):
        _core.running_median(np.zeros(shape), width)


# The longest of each kind spans several of the core's blocks.
SHAPES = [(1, 1), (5, 9), (70, 131), (1, 4, 3), (11, 23, 37)]
PRECISIONS = pytest.mark.parametrize(("dtype", "atol"), [("f4", 1e-5), ("f8", 1e-12)])


def noise(shape, dtype):
    return np.random.default_rng(1).normal(size=shape).astype(dtype)


@PRECISIONS
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("sigmas", [(0, 0, 0), (0.1, 2.5, 0.7), (3, 0, 1), (200, 1, 50)], ids=str)
def test_the_cores_blur_is_that_of_scipy(shape, sigmas, dtype, atol):
    values, sigmas = noise(shape, dtype), sigmas[: len(shape)]
    expected = ndimage.gaussian_filter(
        values.astype("f8"), np.minimum(sigmas, shape), mode="nearest", truncate=3
    )
    np.testing.assert_allclose(_core.blur(values, sigmas), expected, atol=atol)


@PRECISIONS
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_edge_weights_follow_their_formula(kernel, shape, dtype, atol):
    image, gains = noise(shape, dtype), [0.5, 3, 1.2][: len(shape)]
    slopes = [gain * np.diff(image, axis=axis, append=0) for axis, gain in enumerate(gains)]
    expected = 127.5 * (0.3 + 1.4 / (1 + np.linalg.norm(slopes, axis=0)))
    np.testing.assert_allclose(
        _core.edge_weights(image, gains, 0.7), expected, atol=0.5 + 255 * atol
    )


@pytest.mark.parametrize("apply", [_core.blur, partial(_core.edge_weights, discount=1)])
@pytest.mark.parametrize("numbers", [[1], [1, 1, 1], [1, -1], [1, np.nan], [np.inf, 1]], ids=str)
def test_a_filter_needs_one_good_number_for_each_axis(apply, numbers):
    with pytest.raises(ValueError, match="each axis needs one number"):
        apply(VALUES[0], numbers)


TURN = [[0.9, 0, 0, 0.2], [0, 0.8, 0.6, -5], [0, -0.6, 0.8, 20]]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    "apply",
    [
        lambda x, threads: _core.blur(x, [1, 2, 3], threads),
        lambda x, threads: _core.edge_weights(x, [1, 2, 3], 1, threads),
        lambda x, threads: _core.running_median(x.reshape(-1, 71), 5, threads),
        lambda x, threads: _core.resample(x, TURN, (30, 70, 50), threads),
        lambda x, threads: _core.zoom(x, [(0, 0.7, 41), (1, 2.5, 19), (0, 0.4, 170)], 2, threads),
    ],
    ids=["blur", "edge_weights", "running_median", "resample", "zoom"],
)
def test_threads_change_no_bit(kernel, apply, dtype):
    values = noise((29, 53, 71), dtype)
    alone = apply(values, 1)
    assert alone.std() > 0.01
    np.testing.assert_array_equal(apply(values, 3), alone)
