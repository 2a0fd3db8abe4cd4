"""The flat panel of a 3D geometry: where points fall on it, and parts of it as geometries."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._geometry import ConeBeam, Geometry, PoseGeometry3D
from .._scan import Scan, scan_around
from .._support._checks import FloatArray
from ._tracks import shadows_of

_SLIGHT_ROLL_DEG = 3.0  # Beyond this, too many rays in the corners would be lost.


def pixels_of(geometry: Geometry, points: ArrayLike) -> FloatArray:
    """[view, point, 2]: the row and bin onto which each of `points` [point, xyz] projects.

    A point that is not in front of the source gives NaN.
    """
    return shadows_of(geometry, np.asarray(points, np.float64), geometry.poses[:, None], np.nan)


def origin_pixel(geometry: Geometry) -> FloatArray:
    """[view, 2]: the row and bin onto which the origin projects."""
    return pixels_of(geometry, np.zeros((1, 3)))[:, 0]


def without_roll(scan: Scan) -> Scan:
    """Its views on an upright panel, from which projecting is several times as fast."""
    rolled = scan.geometry
    if not isinstance(rolled, ConeBeam) or not 0 < abs(rolled.roll_deg) <= _SLIGHT_ROLL_DEG:
        return scan
    upright, shape = replace(rolled, roll_deg=0.0), rolled.shape
    if (
        abs(math.radians(rolled.roll_deg)) * rolled.bins * rolled.bin_size
        > rolled.rows * rolled.row_size / 4
    ):
        return scan  # A narrow band of rows is all corners.
    turn = np.linalg.lstsq(rolled.poses[0, :1:-1].T, upright.poses[0, :1:-1].T, rcond=None)[0]
    middle, mapping = np.subtract(shape[1:], 1) / 2, np.eye(3, 4)
    mapping[1:, 1:] = np.column_stack([turn, middle - turn @ middle])
    weights = np.ones_like(scan.sinogram) if scan.weights is None else scan.weights
    totals, weights = (
        _core.resample(x, mapping.tolist(), shape)
        for x in (weights * scan.sinogram, np.ascontiguousarray(weights))
    )
    return scan_around(totals / np.where(weights > 0, weights, 1), upright, weights, scan.grid)


def cropped_rows(geometry: Geometry, rows: slice) -> Geometry:
    kept = range(geometry.shape[1])[rows]
    if len(kept) == geometry.shape[1]:
        return geometry
    shift = (kept[0] + kept[-1] - (geometry.shape[1] - 1)) / 2
    return moved_panel(geometry, shift, 0.0, (len(kept), geometry.bins), (kept.step, 1))


def moved_panel(
    geometry: Geometry,
    row_shift: float,
    bin_shift: FloatArray | float,
    shape: tuple[int, ...] | None = None,
    factors: tuple[int, int] = (1, 1),
) -> Geometry:
    """A panel in the same plane, with its middle shifted by so many of the present pixels.

    It has `shape` [row, bin] pixels, which are `factors` times as large.
    """
    rows, bins = geometry.shape[1:] if shape is None else shape
    first, centres, bin_steps, row_steps = geometry.poses.transpose(1, 0, 2)
    shifts = row_shift * row_steps + np.reshape(bin_shift, (-1, 1)) * bin_steps
    if isinstance(geometry, ConeBeam):
        sideways, upwards = (
            replace(geometry, **{name: getattr(geometry, name) + 1}).poses[0, 1] - centres[0]
            for name in ("detector_offset", "row_offset")
        )
        return replace(
            geometry,
            rows=rows,
            bins=bins,
            row_size=geometry.row_size * factors[0],
            bin_size=geometry.bin_size * factors[1],
            row_offset=geometry.row_offset + float(shifts[0] @ upwards),
            detector_offset=geometry.detector_offset + float(shifts[0] @ sideways),
        )
    poses = np.stack([first, centres + shifts, bin_steps * factors[1], row_steps * factors[0]], 1)
    return PoseGeometry3D(poses, bins, geometry.parallel, geometry.angles_deg, rows=rows)
