"""The fan beam that a cone beam holds in the plane of its source."""

import math

import numpy as np

from .._geometry import ConeBeam, FanBeam
from .._scan import Scan
from ._tracks import origin_pixel

_BAND_SHARE = 1 / 32  # of the bins: the rows averaged on each side of the plane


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
    distances = cone.source_to_origin, cone.source_to_detector
    fan = FanBeam(cone.angles_deg, cone.bins, size, *distances, offset)
    weights = None if scan.weights is None else scan.weights[:, rows, bins]
    return Scan(scan.sinogram[:, rows, bins], fan, weights)
