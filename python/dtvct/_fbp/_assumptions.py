"""Warnings for scans that break what filtered backprojection assumes. The data stay as given."""

import numpy as np

from .._geometry import Geometry, has_fixed_detector, is_steep, nearest_point
from .._geometry._vectors import unit
from .._support._checks import FloatArray
from .._support._notes import warn

# Shares of the object's contrast.
_AIR_SHARE, _SHADED_SHARE = 0.03, 0.1
# A line integral below this is within the error of good flats, whatever the contrast.
_LEAST_LEVEL = 0.01
_END_BINS = 3
# The share of the rows by which the panel may wander along the object.
_WANDER_SHARE = 0.1


def warn_of_helix(geometry: Geometry) -> None:
    """On an orbit, a tomosynthesis too, the middle rays of all views are aimed at one height."""
    if geometry.ndim == 2:
        return
    first, centres, _, row_steps = geometry.poses.transpose(1, 0, 2)
    rays = unit(first if geometry.parallel else centres - first)
    aim = nearest_point(centres, rays)
    steps = row_steps - rays * np.sum(rays * row_steps, 1)[:, None]
    rows = np.sum((aim - centres) * steps, axis=1) / np.sum(steps**2, axis=1)
    if not geometry.parallel:  # the magnification, about
        rows *= np.linalg.norm(centres - first, axis=1) / np.linalg.norm(first, axis=1)
    if np.ptp(rows) > max(_WANDER_SHARE * geometry.shape[1], 1):
        warn(
            f"the panel moves along the object by {np.ptp(rows):.0f} rows, as in a helix, but FDK "
            "needs a circular orbit: slices that some views miss are too dark; DTV takes any path"
        )


def warn_of_shaded_ends(profiles: FloatArray, geometry: Geometry, open_end: int | None) -> None:
    """The filter takes all beyond the detector to read 0.

    Args:
        profiles: [view, bin], the mean of the rows.
        geometry: That of the scan.
        open_end: The short end of an offset detector, 0 or 1, if no opposite views complete it.
    """
    if profiles.shape[1] < 4 * _END_BINS or not len(profiles):
        return
    ends = np.median([profiles[:, :_END_BINS], profiles[:, -_END_BINS:]], axis=2)
    level = float(np.median(ends, axis=1).min())
    contrast = float(np.median(profiles.max(axis=1))) - level
    # A plate or a breast usually covers the detector, and its FDK has no true values anyway.
    is_layer = geometry.ndim == 3 and (is_steep(geometry) or has_fixed_detector(geometry))
    if (-level if is_layer else abs(level)) > max(_AIR_SHARE * contrast, _LEAST_LEVEL):
        wider = ", or the object is wider than the detector" if level > 0 else ""
        warn(
            f"the ends of the detector read {level:.3g}, not 0, which shifts and cups the values "
            f"of FBP: the flats do not match the views{wider}; if the ends see air, give "
            "--subtract-air or use preprocess.subtract_air"
        )
    if open_end is not None:
        highest = np.quantile(ends, 0.9, axis=1)  # both with the same noise
        if highest[open_end] - highest[1 - open_end] > max(_SHADED_SHARE * contrast, _LEAST_LEVEL):
            warn(
                "the detector is offset and the object reaches past its short side, so FBP needs "
                f"a full turn, not {geometry.arc_deg:.4g} degrees: the outer part is wrong"
            )
