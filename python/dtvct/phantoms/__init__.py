"""Test objects, their scan set-ups, and noise.

The breast and the bar follow the description by Zhang et al. (2021), whose own arrays are not
public. Their lengths are in cm and their values in 1/cm. The 3D breast has the same tissues.
"""

from ._bar import bar, bar_setup
from ._breast import breast, breast_setup
from ._breast_3d import breast_3d, breast_3d_setup
from ._noise import poisson_noise
from ._shepp_logan import shepp_logan

__all__ = [
    "bar",
    "bar_setup",
    "breast",
    "breast_3d",
    "breast_3d_setup",
    "breast_setup",
    "poisson_noise",
    "shepp_logan",
]
