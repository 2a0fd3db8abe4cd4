import numpy as np
import pytest

from dtvct import metrics, phantoms

each_phantom = pytest.mark.parametrize("phantom", [phantoms.breast, phantoms.bar])


def test_materials():
    assert np.unique(phantoms.breast()).tolist() == [0, 0.194, 0.233]
    assert np.unique(phantoms.bar()).tolist() == [0, 0.2, 0.35, 0.45]


@each_phantom
def test_the_seed_decides_the_image(phantom):
    assert np.array_equal(phantom(3), phantom(3))
    assert not np.array_equal(phantom(3), phantom(4))


@each_phantom
@pytest.mark.parametrize("blurred", [False, True])
def test_uniform_at_the_rotation_centre_and_empty_at_the_border(phantom, blurred):
    for seed in range(12):
        image = phantom(seed, blurred)
        row, column = (n // 2 for n in image.shape)
        assert np.ptp(image[row - 1 : row + 1, column - 1 : column + 1]) < 1e-8
        assert not image[[0, -1]].any()
        assert not image[:, [0, -1]].any()


@each_phantom
def test_refining_samples_the_same_object(phantom):
    assert np.array_equal(phantom(1, refine=3)[1::3, 1::3], phantom(1))
    coarse = phantom(1, blurred=True)
    assert metrics.nrmse(phantom(1, blurred=True, refine=3)[1::3, 1::3], coarse) < 0.02


def test_the_blur_is_two_pixels_wide_at_half_height():
    # The slope across the block's top edge is the blur's profile.
    slope = np.diff(phantoms.bar(blurred=True)[:15, 128])
    assert slope[8:11] / slope.max() == pytest.approx([0.5, 1, 0.5])


@pytest.mark.parametrize("name", ["breast", "bar"])
def test_as_many_edges_as_the_reference_phantoms(data_dir, name):
    def edges(image):
        return [np.count_nonzero(np.diff(image, axis=axis)) for axis in (0, 1)]

    ours = np.mean([edges(getattr(phantoms, name)(seed)) for seed in range(8)], axis=0)
    assert ours == pytest.approx(edges(np.load(data_dir / "phantoms" / f"{name}.npy")), rel=0.1)


@pytest.mark.parametrize(
    ("phantom", "setup", "lengths"),
    [
        (phantoms.breast, phantoms.breast_setup, (0.073, 36, 72)),
        (phantoms.bar, phantoms.bar_setup, (0.138, 100, 150)),
    ],
)
def test_setups_are_the_papers(phantom, setup, lengths):
    geometry, grid = setup(20, step_deg=2)
    assert grid.shape == phantom().shape
    assert list(geometry.angles_deg) == list(range(-10, 11, 2))
    assert (geometry.bin_size, geometry.source_to_origin, geometry.source_to_detector) == lengths


def test_shepp_logan_is_upright():
    image = phantoms.shepp_logan(200)
    assert np.unique(image).tolist() == [0, 0.1, 0.2, 0.3, 0.4, 1]
    assert (image[65, 100], image[135, 100]) == (0.3, 0.2)
    # The larger ventricle is on the left, and leans outward at the top.
    assert (image[66, 67], image[66, 132]) == (0, 0.2)


def test_noise_has_poisson_statistics_and_is_seeded():
    exact = np.full((200, 200), 2.0)
    noisy = phantoms.poisson_noise(exact, 1e4, seed=1)
    counts = 1e4 * np.exp(-noisy)
    assert counts.mean() == pytest.approx(1e4 * np.exp(-2), rel=1e-3)
    assert counts.var() == pytest.approx(counts.mean(), rel=0.03)
    assert np.array_equal(noisy, phantoms.poisson_noise(exact, 1e4, seed=1))
    assert not np.array_equal(noisy, phantoms.poisson_noise(exact, 1e4, seed=2))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_ray_without_counts_reads_half_a_photon(dtype):
    noisy = phantoms.poisson_noise(np.full(3, 1000, dtype), 10)
    assert noisy.dtype == dtype
    assert noisy == pytest.approx(np.log(20))


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("seed", lambda: phantoms.breast(-1)),
        ("seed", lambda: phantoms.bar(None)),
        ("refine", lambda: phantoms.breast(refine=0)),
        ("refine", lambda: phantoms.bar(refine=1.5)),
        ("size", lambda: phantoms.shepp_logan(0)),
        ("photons", lambda: phantoms.poisson_noise([1.0], 0)),
        ("photons", lambda: phantoms.poisson_noise([1.0], np.nan)),
        ("sinogram", lambda: phantoms.poisson_noise([np.inf], 10)),
        ("sinogram", lambda: phantoms.poisson_noise([-100.0], 10)),
    ],
)
def test_bad_arguments_are_named(name, call):
    with pytest.raises((TypeError, ValueError), match=name):
        call()
