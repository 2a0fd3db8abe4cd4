"""Cosines and sines of degrees, exact at right angles."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def cos_sin(degrees: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    from scipy.special import cosdg, sindg

    angles = np.asarray(degrees, np.float64)
    return cosdg(angles), sindg(angles)
