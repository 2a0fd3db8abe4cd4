"""View angles: making an arc of them, and finding the arc that given ones cover."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support._checks import (
    FloatArray,
    Indices,
    check_finite,
    clean_array,
    finite,
    frozen_copy,
    non_negative,
    positive,
)
from .._support._notes import warn

# Angles this close are the same; files often hold them in single precision.
SAME_ANGLE_DEG = 1e-4


def arc(degrees: float, step: float = 1.0, centre: float = 0.0) -> FloatArray:
    """View angles from `centre - degrees / 2` to `centre + degrees / 2` inclusive.

    A full circle does not repeat its first view. If `step` does not divide `degrees`, the
    largest smaller step that does is used.
    """
    degrees = non_negative("degrees", degrees)
    if degrees > 360:
        raise ValueError(f"degrees must be at most 360, not {degrees:g}")
    steps = math.ceil(degrees / positive("step", step) * (1 - 1e-9))
    angles = finite("centre", centre) + np.linspace(-degrees / 2, degrees / 2, steps + 1)
    return angles[:-1] if degrees == 360 else angles


class KnownDegrees(np.ndarray[Any, Any]):
    """Marks angles taken from a geometry, which are degrees however narrow their range."""


def checked_angles(angles_deg: ArrayLike) -> FloatArray:
    """A read-only copy of a geometry's angles, with a warning if they look like radians."""
    angles = np.atleast_1d(clean_array("angles_deg", angles_deg, np.float64))
    if angles.ndim != 1 or angles.size == 0:
        raise ValueError(f"angles_deg must list one or more angles, but has shape {angles.shape}")
    check_finite("angles_deg", angles)
    within_two_pi = np.abs(angles).max() <= 6.3 and np.ptp(angles) <= 6.3
    in_degrees = isinstance(angles_deg, KnownDegrees) or np.all(angles % 0.25 == 0)
    if angles.size >= 8 and within_two_pi and not in_degrees:
        warn(
            f"angles_deg has {angles.size} views within {np.ptp(angles):.3g} degrees, so they "
            "look like radians; if they are, convert them with numpy.degrees"
        )
    return frozen_copy(angles)


def distinct_angles(angles_deg: FloatArray) -> tuple[FloatArray, FloatArray, Indices]:
    """The distinct angles in order round the circle, the gap after each, and each view's index."""
    wrapped = (angles_deg + SAME_ANGLE_DEG) % 360 - SAME_ANGLE_DEG
    order = np.argsort(wrapped, kind="stable")
    is_new = np.diff(wrapped[order], prepend=-np.inf) > SAME_ANGLE_DEG
    distinct = (angles_deg - 360 * np.round((angles_deg - wrapped) / 360))[order][is_new]
    index = np.empty(len(order), np.intp)
    index[order] = np.cumsum(is_new) - 1
    return distinct, np.diff(distinct, append=distinct[0] + 360), index


def opening(gaps: FloatArray) -> int | None:
    """Which gap lies between the two ends of the arc; None for a full circle."""
    if len(gaps) >= 3:
        second, widest = np.sort(gaps)[-2:]
        stands_out = widest >= 2 * second - SAME_ANGLE_DEG
        if not stands_out and widest <= max(1.25 * float(np.median(gaps)), 45) and widest < 150:
            return None
    return int(np.flatnonzero(gaps >= gaps.max() - SAME_ANGLE_DEG)[-1])


def covered_arc(angles_deg: FloatArray) -> tuple[float, float]:
    """The length and the centre of the shortest arc that holds every angle."""
    _, gaps, index = distinct_angles(angles_deg)
    last = opening(gaps)
    if last is None:
        return 360.0, 0.0
    start = float(angles_deg[index == (last + 1) % len(gaps)].min())
    end = float(angles_deg[index == last].min())
    turns = math.floor((end - start + SAME_ANGLE_DEG) / 360)
    length = max(end - start - 360 * turns, 0.0)
    centre = start + length / 2
    return length, centre if turns == 0 else math.remainder(centre, 360)


def views_in_range(angles_deg: FloatArray, first: float, last: float) -> Indices:
    """The indices of the views in the closed range from `first` up to `last`, modulo 360.

    A view from another turn is left out if it only repeats one that lies in the range as written,
    as a closing view at 360 does for 0 to 90.
    """
    length = last - first if last >= first else (last - first) % 360
    past_first = angles_deg - first + SAME_ANGLE_DEG
    in_range = past_first % 360 <= length + 2 * SAME_ANGLE_DEG
    as_written = (past_first >= 0) & (past_first <= length + 2 * SAME_ANGLE_DEG)
    index = distinct_angles(angles_deg)[2]
    chosen = np.flatnonzero(as_written | (in_range & ~np.isin(index, index[as_written])))
    if chosen.size == 0:
        raise ValueError(
            f"no view lies between {first:g} and {last:g} degrees; "
            f"the scan has views from {angles_deg.min():g} to {angles_deg.max():g}"
        )
    return chosen
