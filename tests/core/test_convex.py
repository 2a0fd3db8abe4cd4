import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dtvct
from dtvct import _core
from dtvct._projector import core_projector
from reference.algorithm1 import difference_matrix, l1_threshold, spectral_norm
from reference.tracer import system_matrix

SHAPES = [(1, 1), (1, 37), (37, 1), (13, 17), (70, 131), (1, 1, 5), (3, 5, 7), (9, 20, 33)]
TOLERANCE = {np.float32: 2e-6, np.float64: 1e-12}
SAMPLES = {
    "normal": lambda rng, size: rng.standard_normal(size),
    "ties": lambda rng, size: rng.integers(-3, 4, size) / 4,
    "mostly zero": lambda rng, size: rng.standard_normal(size) * (rng.random(size) < 0.05),
    "all equal": lambda rng, size: rng.choice([-0.7, 0.7], size),
    "many decades": lambda rng, size: 10 ** rng.uniform(-12, 6, size),
    "clustered": lambda rng, size: 1 + 1e-6 * rng.random(size),
}
both_precisions = pytest.mark.parametrize("dtype", TOLERANCE)


@both_precisions
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_differences_and_variations_match_the_matrices(kernel, dtype, shape):
    image = np.random.default_rng(0).standard_normal(shape).astype(dtype)
    gradient = []
    for axis in range(image.ndim):
        matrix = difference_matrix(shape, axis)
        gradient.append(matrix @ image.ravel())
        for transpose, expected in ((False, gradient[-1]), (True, matrix.T @ image.ravel())):
            actual = _core.difference(image, axis, transpose)
            np.testing.assert_array_equal(
                actual, expected.reshape(shape).astype(dtype), strict=True
            )
    directional, isotropic = np.abs(gradient).sum(axis=1), np.linalg.norm(gradient, axis=0).sum()
    for variation, expected in (
        (_core.Variation.directional(), directional),
        (_core.Variation.isotropic(), [isotropic]),
    ):
        assert variation.of(image) == pytest.approx(expected, rel=TOLERANCE[dtype])


def test_last_difference_is_minus_the_pixel():
    assert _core.difference(np.array([[1.0, 4.0, 6.0]]), 1).tolist() == [[3, 2, -6]]


@both_precisions
@pytest.mark.parametrize("sample", SAMPLES)
@given(
    seed=st.integers(0, 2**32),
    size=st.sampled_from([1, 2, 15, 17, 511, 513, 3000, 9001]),
    share=st.sampled_from([1e-6, 0.5, 0.999]) | st.floats(1e-3, 1.1),
    guess=st.sampled_from([0, 1, 1e9]) | st.floats(0, 3),
    gap=st.sampled_from([0, 1e-9, 100]) | st.floats(0, 1),
)
def test_threshold_matches_a_full_sort(kernel, dtype, sample, seed, size, share, guess, gap):
    values = SAMPLES[sample](np.random.default_rng(seed), size).astype(dtype)
    magnitudes = np.abs(values, dtype=np.float64)
    radius = share * (magnitudes.sum() or 1)
    expected = l1_threshold(magnitudes, radius)
    actual = _core.l1_threshold(values, radius, guess * expected, gap * expected)
    assert actual == pytest.approx(expected, rel=0, abs=TOLERANCE[dtype] * magnitudes.max())


def test_a_huge_gap_costs_no_digits(kernel):
    values = np.array([0.1, -0.7, 0.3])
    assert _core.l1_threshold(values, 0.13, gap=1e9) == pytest.approx(0.57, rel=1e-14, abs=0)


@both_precisions
@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize("guess", [0, 0.5, 1e9])
def test_threshold_at_the_extremes(kernel, dtype, sample, guess):
    values = SAMPLES[sample](np.random.default_rng(1), 2000).astype(dtype)
    magnitudes = np.abs(values, dtype=np.float64)
    assert _core.l1_threshold(values, 1.001 * magnitudes.sum(), guess) == 0
    assert _core.l1_threshold(0 * values, 1, guess) == 0
    # A ball of radius 0 leaves nothing of any value.
    assert _core.l1_threshold(values, 0, guess) >= magnitudes.max() * (1 - TOLERANCE[dtype])


@both_precisions
@pytest.mark.parametrize("sample", SAMPLES)
def test_threshold_has_the_same_bits_on_any_thread_count(kernel, dtype, sample):
    values = SAMPLES[sample](np.random.default_rng(2), 50_001).astype(dtype)
    radius = 0.3 * float(np.abs(values).sum())
    for hint in ((0, 0), (0.5, 0.2)):
        assert len({_core.l1_threshold(values, radius, *hint, threads=n) for n in (1, 2, 3)}) == 1


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="radius"):
        _core.l1_threshold(np.ones(3), -1)
    with pytest.raises(ValueError, match="axis"):
        _core.difference(np.ones((3, 3)), 2)


@both_precisions
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (11, 14), (24, 19)], ids=str)
@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_projector_norm_is_the_largest_singular_value(dtype, shape, unit):
    grid = dtvct.Grid(shape, unit)
    geometry = dtvct.FanBeam(dtvct.arc(40, step=10), 40, 1.3 * unit, 50 * unit, 90 * unit)
    expected = spectral_norm(system_matrix(geometry, grid))
    actual = core_projector(geometry, grid, dtype).norm(1)
    assert actual == pytest.approx(expected, rel=10 * TOLERANCE[dtype])


def test_projector_norm_is_zero_if_every_ray_misses():
    geometry = dtvct.ParallelBeam([0], 4, detector_offset=100)
    assert core_projector(geometry, dtvct.Grid((3, 3)), np.float64).norm(1) == 0


def test_solvers_refuse_blocks_that_do_not_fit():
    geometry = dtvct.ParallelBeam(angles_deg=dtvct.arc(40, 10), bins=6, bin_size=1.0)
    projector = core_projector(geometry, dtvct.Grid((4, 4), 1.0), np.float64)

    def problem(prior, sinogram_shape=geometry.shape):
        data = _core.DataTerm(misfit="l2", sinogram=np.ones(sinogram_shape))
        return _core.Problem(projector=projector, data=data, prior=prior, box=_core.Box())

    variation = _core.Variation.directional()
    penalised = _core.Prior.penalised(variation, penalties=[1, 1])
    with pytest.raises(ValueError, match="takes bounds, not penalties"):
        _core.ChambollePock(problem(penalised), state={}, threads=1, b=1)
    with pytest.raises(ValueError, match="one value for each block"):
        _core.Accelerated(problem(_core.Prior.bounded(variation, bounds=[1])), state={}, threads=1)
    with pytest.raises(ValueError, match="sinogram has the wrong shape"):
        _core.Accelerated(problem(penalised, (2, 2)), state={}, threads=1)
