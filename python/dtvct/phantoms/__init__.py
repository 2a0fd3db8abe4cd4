"""Test objects, their scan set-ups, and noise.

The breast and the bar follow the description by Zhang et al. (2021), whose own arrays are not
public. Their lengths are in cm and their values in 1/cm.
"""

from ._bar import bar, bar_setup
from ._breast import breast, breast_setup
from ._noise import poisson_noise
from ._shepp_logan import shepp_logan

__all__ = ["bar", "bar_setup", "breast", "breast_setup", "poisson_noise", "shepp_logan"]
