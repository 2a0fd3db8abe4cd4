"""A cone beam's panel set upright, and the fan that it holds in the plane of its source."""

import math
from dataclasses import replace

import numpy as np

from .._geometry import ConeBeam, fan_of, origin_pixel
from .._geometry._warping import between_panels, mapped_planes
from .._scan import Scan, weights_of, with_arrays

_SLIGHT_ROLL_DEG = 3.0  # Beyond this, too many rays in the corners would be lost.
_BAND_SHARE = 1 / 32  # of the bins: the rows averaged on each side of the plane


def without_roll(scan: Scan, threads: int = 1) -> Scan:
    """Its views on an upright panel, from which projecting is several times as fast."""
    rolled = scan.geometry
    if not isinstance(rolled, ConeBeam) or not 0 < abs(rolled.roll_deg) <= _SLIGHT_ROLL_DEG:
        return scan
    rise = abs(math.radians(rolled.roll_deg)) * rolled.bins * rolled.bin_size
    if rise > rolled.rows * rolled.row_size / 4:
        return scan  # A narrow band of rows is all corners.
    upright, shape, weights = replace(rolled, roll_deg=0.0), rolled.shape[1:], scan.weights
    to_stored = between_panels(rolled.poses[0], upright.poses[0], shape, shape)
    lines = scan.sinogram if weights is None else weights * scan.sinogram
    lines, weights = (
        mapped_planes(x, to_stored, shape, threads) for x in (lines, weights_of(scan))
    )
    np.divide(lines, weights, out=lines, where=weights > 0)
    return with_arrays(scan, lines, weights, upright)


def middle_fan(scan: Scan) -> Scan:
    """The rows nearest the plane of the source, levelled, as a stack under a fan beam."""
    cone = scan.geometry
    if not isinstance(cone, ConeBeam):
        raise ValueError("cannot fit a disc: in 3D that takes a circular scan, a ConeBeam")
    _, centre, bin_step, row_step = cone.select(0).poses[0]
    slope = -bin_step[2] / row_step[2]  # rows for each bin, along a level line
    reach = min(int(_BAND_SHARE * cone.bins), (cone.rows - 1) // 2)
    bins = np.arange(cone.bins)
    middle_row, middle_bin = (cone.rows - 1) / 2, (cone.bins - 1) / 2
    row = middle_row - centre[2] / row_step[2]
    row = float(np.clip(row, reach, cone.rows - 1 - reach))
    band = row + np.arange(-reach, reach + 1)[:, None] + slope * (bins - middle_bin)
    rows = np.clip(np.rint(band).astype(int), 0, cone.rows - 1)

    # A rolled panel sees the axis in another bin in each row.
    origin_row, origin_bin = origin_pixel(cone)[0]
    size = math.hypot(cone.bin_size, slope * cone.row_size)
    across = (bin_step + slope * row_step) / size
    offset = ((middle_bin - origin_bin) * bin_step + (row - origin_row) * row_step) @ across
    fan = replace(fan_of(cone), bin_size=size, detector_offset=offset)
    weights = None if scan.weights is None else scan.weights[:, rows, bins]
    return Scan(scan.sinogram[:, rows, bins], fan, weights)
