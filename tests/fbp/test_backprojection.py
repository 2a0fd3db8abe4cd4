"""The core's backprojection, against its definition in SciPy."""

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from dtvct import _core

VIEWS = 35  # More than the core sums in single precision.


def by_definition(filtered, matrices, shape):
    index = np.append(np.indices(shape), np.ones((1, *shape)), axis=0)
    image = np.zeros(shape)
    for view, matrix in zip(filtered, matrices, strict=True):
        *places, w = np.tensordot(matrix, index, 1)
        values = map_coordinates(view, np.divide(places, w), order=1, mode="grid-constant")
        image += np.where(w > 0, values / w**2, 0)
    return image


def random_case(shape, detector, kind):
    """The image is magnified up to three times, either way up, and reaches past the detector."""
    random, axes = np.random.default_rng(len(kind)), len(shape)
    matrices = random.uniform(-3, 3, (VIEWS, axes, axes + 1))
    matrices[:3, 0, :-1] = np.array([1, -1, 0])[:, None]  # Whole steps, and none.
    matrices[:, -1] *= 0.05 / np.append(shape, 1) * (kind != "parallel")
    if kind == "upright":
        matrices[:, 1:, 0] = 0
    matrices[:, -1, -1] = 1
    middles = random.uniform(0, 1, (VIEWS, axes - 1)) * detector
    matrices[:, :-1, -1] = middles - matrices[:, :-1, :-1] @ np.divide(shape, 2)
    if kind != "parallel":
        matrices[-1] *= -1  # Behind the source.
    return random.uniform(-1, 1, (VIEWS, *detector)), matrices


@pytest.mark.parametrize(("dtype", "atol"), [("f4", 2e-3), ("f8", 1e-10)])
@pytest.mark.parametrize(
    ("shape", "detector", "kind"),
    [
        ((70, 45), (60,), "parallel"),
        ((5, 1100), (900,), "parallel"),
        ((3, 1), (1,), "parallel"),
        ((31, 150), (200,), "fan"),
        ((53, 6, 19), (70, 23), "upright"),
        ((24, 1, 2), (1, 2), "upright"),
        ((5, 6, 19), (11, 23), "upright"),
        ((25, 7, 21), (30, 40), "tilted"),
    ],
    ids=str,
)
def test_it_adds_the_interpolated_views_on_any_threads(kernel, shape, detector, kind, dtype, atol):
    filtered, matrices = random_case(shape, detector, kind)
    alone, shared = np.ones((2, *shape), dtype)
    _core.backproject(filtered.astype(dtype), matrices, alone, 1)
    _core.backproject(filtered.astype(dtype), matrices, shared, 3)
    expected = by_definition(filtered, matrices, shape)
    assert np.abs(expected).max() > 0.5
    np.testing.assert_allclose(alone, 1 + expected, atol=atol)
    np.testing.assert_array_equal(shared, alone)
