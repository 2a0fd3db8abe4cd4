"""Moving each view of a scan so that all agree."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._formats._result_format import Found
from .._geometry import (
    ConeBeam,
    Geometry,
    has_fixed_detector,
    moved_detector,
    origin_pixel,
    view_order,
)
from .._geometry._warping import about_middles, warped
from .._scan import Scan, with_arrays
from .._support._checks import FloatArray, instance
from .._support._notes import warn
from .._support._resources import thread_count
from ._matching import ALIGNED_SIDE, Views, less, matched

FEWEST_TO_ALIGN = 5
LEAST_MOVE = (0.2, 0.5)  # In pixels of the last level, and of the scan; the smaller holds.
LEAST_DRIFT = 0.003  # Of the detector. Good measured slices seem to drift by up to this.
AXIS_ARC_DEG = {True: 45.0, False: 175.0}  # The least that fixes the axis: of parallel rays or not.


@dataclass(frozen=True, eq=False)
class Alignment:
    geometry: Geometry  # Of the aligned views.
    sides: tuple[int, int]  # Their rows and bins.
    to_stored: FloatArray  # [view, 2, 3], for `warped`.
    findings: Found
    contrast: float  # The range of the line integrals.


def align(scan: Scan, *, threads: int | None = None) -> Scan:
    """The scan with views that agree: each is matched with the projection of a stiff fit.

    It finds each view's shift across and along the axis, the axis's place, and its direction in
    the pictures. All rows of a stack move together. The part of the shifts that only translates
    the object is left out. Views are resampled, and rays that were not measured get weight 0.
    If the arc is too short to fix the axis, it stays as stated, with a warning.

    Raises:
        ValueError: If there are fewer than five views, or some have nothing in them.
    """
    instance("scan", scan, Scan)
    shape = scan.geometry.views, -1, scan.geometry.bins
    live = True if scan.weights is None else scan.weights > 0
    pictures = np.where(live, scan.sinogram, np.nan).reshape(shape)
    found = find_alignment(pictures, scan.geometry, pictures.shape[1], thread_count(threads))

    def moved(rays: FloatArray) -> FloatArray:
        pairs = zip(rays.reshape(shape), found.to_stored, strict=True)
        views = np.array([warped(*pair, found.sides) for pair in pairs])
        return views if scan.sinogram.ndim == 3 else views[:, 0]

    values = moved(pictures)
    weights = np.isfinite(values).astype(values.dtype)
    if scan.weights is not None and not np.isin(scan.weights, (0, 1)).all():
        weights *= np.nan_to_num(moved(scan.weights))
    kept = None if (weights == 1).all() else weights
    done = with_arrays(scan, np.nan_to_num(values), kept, found.geometry)
    return replace(done, axis_known=True) if "axis_bin" in found.findings else done


def fixes_axis(geometry: Geometry) -> bool:
    """Whether the arc is long enough to show the axis's place and direction."""
    return not has_fixed_detector(geometry) and geometry.arc_deg >= AXIS_ARC_DEG[geometry.parallel]


def find_alignment(
    pictures: Iterable[FloatArray],
    geometry: Geometry,
    rows: int,
    threads: int,
    *,
    holds_axis: bool = False,
    asked: bool = True,
) -> Alignment:
    """`pictures` are [row, bin], with NaN for dead rays. Only one is held at its full size."""
    if geometry.views < FEWEST_TO_ALIGN or geometry.bins < ALIGNED_SIDE:
        raise ValueError(
            f"cannot align {geometry.views} views of {geometry.bins} bins: it takes "
            f"{FEWEST_TO_ALIGN} views, and {ALIGNED_SIDE} bins"
        )
    views = Views.of(pictures, geometry, rows)
    is_fixed = fixes_axis(geometry)
    if asked and not (is_fixed or has_fixed_detector(geometry)):
        warn(
            f"{geometry.arc_deg:.3g} degrees do not fix the rotation axis or the detector's roll, "
            "so the alignment leaves them as they are; see --center, and roll_deg in a geometry "
            "file"
        )
    moves = matched(views, threads, finds_axis=is_fixed and not holds_axis, finds_roll=is_fixed)
    if geometry.parallel and abs(moves.roll_deg) > 45:
        warn(
            f"the rotation axis lies {moves.roll_deg:.0f} degrees off its stated direction. "
            "Nothing tells which way it points, so the volume may be a mirror image"
        )

    shifts, stored = moves.shifts, (rows, geometry.bins)
    jitter = less(shifts, views.translations + views.offsets)
    across, along = np.sqrt(np.mean(jitter**2, axis=0))
    sizes = {"shift_across": across, "shift_along": along}
    sizes["roll_deg"] = moves.roll_deg and moves.roll_deg + getattr(geometry, "roll_deg", 0)
    findings: Found = {name: round(float(x), 2) for name, x in sizes.items() if x}
    if geometry.arc_deg >= AXIS_ARC_DEG[False]:
        # Where little but the axis is wrong, the object stays where it lies from the true axis.
        axis = less(views.offsets[0], views.translations)
        offset = np.sum(axis * shifts) / (np.sum(axis**2) + 1e-30)
        if abs(offset) > 3 * across and not holds_axis:
            shifts = jitter + offset * views.offsets[0]
    # Resampling blurs, and smears the detector's rings, so moves too small to trust are not made.
    least = min(LEAST_MOVE[0] * geometry.bins / views.shapes[-1][1], LEAST_MOVE[1])
    # What a fit cannot explain pulls at the views too, but smoothly.
    jumps = np.diff(shifts[view_order(geometry)], 2, axis=0).std(axis=0) / np.sqrt(6) > least
    trusted = np.where(jumps, least, max(LEAST_DRIFT * geometry.bins, LEAST_MOVE[1]))
    shifts = np.where(shifts.std(axis=0) < trusted, shifts.mean(axis=0), shifts)
    is_level = abs(np.radians(moves.roll_deg)) * max(stored) / 2 < least
    sides, matrix = stored, views.matrix(0.0 if is_level else moves.roll_deg)
    if isinstance(geometry, ConeBeam):  # Its roll needs no resampling.
        shifts, matrix = shifts @ np.linalg.inv(matrix).T, np.eye(2)
        geometry = replace(geometry, roll_deg=geometry.roll_deg + moves.roll_deg)
    elif geometry.ndim == 2 and abs(moves.roll_deg) > 45:
        sides = stored[::-1]
    # Nor does the shift that all views share.
    shared = shifts.mean(axis=0) * (1, geometry.ndim == 3)
    axes = slice(1 - geometry.ndim, None)
    geometry = moved_detector(geometry, shared[::-1][axes], list(sides)[axes])
    if is_fixed and not holds_axis:
        findings["axis_bin"] = float(origin_pixel(geometry)[:, -1].mean())
    maps = about_middles(matrix, (shifts - shared).round(6), stored, sides)
    contrast = float(np.nanmax(views.pictures) - np.nanmin(views.pictures))
    return Alignment(geometry, sides, maps, findings, contrast)
