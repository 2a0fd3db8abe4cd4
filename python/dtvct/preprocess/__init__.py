"""Preparing a measured scan. Select its views first: every function uses all that it is given."""

from ._alignment import align
from ._axis import find_center, set_center
from ._binning import bin_detector
from ._corrections import correct_beam_hardening, subtract_air, weigh_by_counts
from ._disc import Disc, fit_disc
from ._flat_field import line_integrals
from ._rays import repair
from ._upper import least_upper_bound

__all__ = [
    "Disc",
    "align",
    "bin_detector",
    "correct_beam_hardening",
    "find_center",
    "fit_disc",
    "least_upper_bound",
    "line_integrals",
    "repair",
    "set_center",
    "subtract_air",
    "weigh_by_counts",
]
