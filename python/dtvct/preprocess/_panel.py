"""Detectors that are moved, cropped, binned or set upright, as geometries."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam, PoseGeometry, PoseGeometry3D
from .._geometry._vectors import view_axes
from .._scan import Scan, with_arrays

_SLIGHT_ROLL_DEG = 3.0  # Beyond this, too many rays in the corners would be lost.


def without_roll(scan: Scan) -> Scan:
    """Its views on an upright panel, from which projecting is several times as fast."""
    rolled = scan.geometry
    if not isinstance(rolled, ConeBeam) or not 0 < abs(rolled.roll_deg) <= _SLIGHT_ROLL_DEG:
        return scan
    rise = abs(math.radians(rolled.roll_deg)) * rolled.bins * rolled.bin_size
    if rise > rolled.rows * rolled.row_size / 4:
        return scan  # A narrow band of rows is all corners.
    upright, shape = replace(rolled, roll_deg=0.0), rolled.shape
    turn = np.linalg.lstsq(rolled.poses[0, :1:-1].T, upright.poses[0, :1:-1].T, rcond=None)[0]
    middle, mapping = np.subtract(shape[1:], 1) / 2, np.eye(3, 4)
    mapping[1:, 1:] = np.column_stack([turn, middle - turn @ middle])
    weights = np.ones_like(scan.sinogram) if scan.weights is None else scan.weights
    totals, weights = (
        _core.resample(x, mapping.tolist(), shape)
        for x in (weights * scan.sinogram, np.ascontiguousarray(weights))
    )
    return with_arrays(scan, totals / np.where(weights > 0, weights, 1), weights, upright)


def cropped_rows(geometry: Geometry, rows: slice) -> Geometry:
    kept = range(geometry.shape[1])[rows]
    if len(kept) == geometry.shape[1]:
        return geometry
    shift = (kept[0] + kept[-1] - (geometry.shape[1] - 1)) / 2
    return moved_detector(geometry, (shift, 0), (len(kept), geometry.bins), (kept.step, 1))


def moved_detector(
    geometry: Geometry,
    shifts: ArrayLike,
    shape: Sequence[int] = (),
    sizes: Sequence[float] = (1, 1),
) -> Geometry:
    """A detector in the same plane, with its middle shifted by so many of the present pixels.

    It has `shape` pixels, which are `sizes` times as large. All three are (row, bin) or (bin), and
    the shifts may be given for each view if the geometry is one of poses.
    """
    *rows, bins = shape or geometry.shape[1:]
    poses, shifts = geometry.poses.copy(), np.atleast_2d(shifts)
    moves = (shifts[:, None, ::-1] @ poses[:, 2:])[:, 0]
    if isinstance(geometry, FanBeam | ParallelBeam):
        offset = geometry.detector_offset + float(shifts[0, 0]) * (size := geometry.bin_size)
        return replace(geometry, bins=bins, bin_size=size * sizes[0], detector_offset=offset)
    if isinstance(geometry, ConeBeam):
        sideways = float(moves[0, :2] @ view_axes(geometry.angles_deg)[1][0])
        return replace(
            geometry,
            rows=rows[0],
            bins=bins,
            row_size=geometry.row_size * sizes[0],
            bin_size=geometry.bin_size * sizes[1],
            row_offset=geometry.row_offset + float(moves[0, 2]),
            detector_offset=geometry.detector_offset + sideways,
        )
    poses[:, 1] += moves
    poses[:, 2:] *= np.array(sizes[: len(rows) + 1])[::-1, None]
    if rows:
        return PoseGeometry3D(poses, bins, geometry.parallel, geometry.angles_deg, rows=rows[0])
    return PoseGeometry(poses, bins, geometry.parallel, geometry.angles_deg)
