"""What the phantoms share: where they are sampled, their random numbers and their blur."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._support._checks import count

Image = NDArray[np.float64]

BLUR_FWHM_PIXELS = 2.0


def generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(count("seed", seed, minimum=0))


def pixel_centres(shape: tuple[int, ...], refine: int) -> tuple[Image, ...]:
    """(z,) y and x of a grid `refine` times finer, in pixels of `shape`. They broadcast."""
    refine = count("refine", refine)
    *falling, x = ((np.arange(n * refine) + 0.5) / refine - n / 2 for n in shape)
    return np.ix_(*(-places for places in falling), x)


def random_texture(
    shape: tuple[int, ...], seed: int, exponent: float, knee: float
) -> Callable[..., Image]:
    """A function of `pixel_centres`, and so the same on any grid.

    Its power falls as frequency ** -exponent above the knee, in cycles per pixel.
    """
    frequencies = [np.fft.fftfreq(n) for n in shape]
    squared = sum(f**2 for f in np.ix_(*frequencies)) + knee**2
    real, imaginary = generator(seed).standard_normal((2, *shape))
    spectrum = (real + 1j * imaginary) * squared ** (-exponent / 4)

    def texture(*centres: Image) -> Image:
        field = spectrum
        for frequency, positions in zip(frequencies, centres, strict=True):
            field = np.tensordot(field, np.exp(2j * np.pi * np.outer(frequency, positions)), (0, 0))
        return np.asarray(field.real)

    return texture


def blur(image: Image, refine: int) -> Image:
    """The paper's Gaussian blur, equally wide in cm on every refinement of the grid."""
    from scipy.ndimage import gaussian_filter

    sigma = refine * BLUR_FWHM_PIXELS / math.sqrt(8 * math.log(2))
    return np.asarray(gaussian_filter(image, sigma, mode="constant"))
