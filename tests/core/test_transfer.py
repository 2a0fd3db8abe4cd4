"""Arrays and solver states on other samples, against matrices that are written out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dtvct import _core

SAMPLINGS = st.tuples(
    st.sampled_from([0, -2, 1]) | st.floats(-3, 3),
    st.sampled_from([1, 2, 0.5]) | st.floats(0.2, 4),
    st.integers(1, 12),
)


def zoom_matrix(start, step, count, old_count):
    """Larger samples take means; smaller ones interpolate. What lies outside counts as 0."""
    old = np.arange(old_count)
    lows = start + step * np.arange(count)[:, None]
    shares = np.maximum(np.minimum(lows + step, old + 1) - np.maximum(lows, old), 0) / step
    if step >= 1:
        return shares
    centres = lows[:, 0] + step / 2
    lines = np.column_stack([np.interp(centres, old + 0.5, unit) for unit in np.eye(old_count)])
    return lines * shares.sum(axis=1, keepdims=True)


def slow_zoom(values, samplings):
    for axis, sampling in enumerate(samplings):
        matrix = zoom_matrix(*sampling, values.shape[axis])
        values = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
    return values


@pytest.mark.parametrize(("dtype", "atol"), [("f4", 1e-5), ("f8", 1e-7)])
@given(axes=st.lists(st.tuples(st.integers(1, 9), SAMPLINGS), min_size=2, max_size=3))
def test_zoom_matches_the_matrices(axes, dtype, atol):
    shape, samplings = zip(*axes, strict=True)
    values = np.random.default_rng(0).standard_normal(shape).astype(dtype)
    zoomed = _core.zoom(values, list(samplings), -1.5)
    assert zoomed.dtype == dtype
    np.testing.assert_allclose(zoomed, -1.5 * slow_zoom(values, samplings), atol=atol)


@pytest.mark.parametrize(
    ("samplings", "message"),
    [
        ([(0, 1, 2)], "one sampling"),
        ([(0, 0, 2), (0, 1, 2)], "positive step"),
        ([(np.nan, 1, 2), (0, 1, 2)], "finite start"),
    ],
)
def test_bad_samplings_are_refused(samplings, message):
    with pytest.raises(ValueError, match=message):
        _core.zoom(np.ones((3, 3)), samplings)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("ndim", [2, 3])
def test_a_transferred_state_keeps_the_image_the_duals_and_the_residual(ndim, weighted):
    random = np.random.default_rng(1)
    shape, rays = (3, 4, 5)[:ndim], (3, 6, 4)[:ndim]
    pixels = [(-0.25, 0.5, 7), (0, 0.4, 10), (0.5, 2, 2)][:ndim]
    bins, views, gains = [(0, 0.5, 12), (1, 1.5, 2)][: ndim - 1], [0, 0, 2, 1], [2, 3, 0.5][:ndim]
    residual = random.standard_normal(rays)
    old = random.integers(0, 3, rays) / 2 if weighted else np.ones(rays)
    moved = slow_zoom((residual * (old > 0))[views], [(0, 1, 4), *bins])
    new = random.random(moved.shape) if weighted else 1
    state = {name: random.standard_normal(shape) for name in ("image", "z", "p0", "p1", "p2")}
    start = _core.transferred(
        state | {"w": old * residual},
        pixels=pixels,
        gains=gains,
        views=views,
        rays=bins,
        weights=old if weighted else None,
        new_weights=new if weighted else None,
    )
    expected = {"image": slow_zoom(state["image"], pixels), "w": new * moved}
    expected |= {f"p{k}": gain * slow_zoom(state[f"p{k}"], pixels) for k, gain in enumerate(gains)}
    assert start.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(start[name], values, atol=1e-12, err_msg=name)
