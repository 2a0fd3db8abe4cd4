"""Whether the rotation axis leans across the rows of a stack."""

import numpy as np

from .._scan import Scan
from ._axis import TRUSTED_BINS, estimate_axis

_BANDS = 4


def lean_deg(scan: Scan, row_step: int) -> float | None:
    """The detector's roll, if bands of rows put the axis on a line that plainly leans.

    The scan's rows are `row_step` bins apart.
    """
    if scan.sinogram.ndim != 3 or scan.sinogram.shape[1] < _BANDS:
        return None
    rows, bins = [], []
    for band in np.array_split(np.arange(scan.sinogram.shape[1]), _BANDS):
        weights = None if scan.weights is None else scan.weights[:, band]
        try:
            axis = estimate_axis(Scan(scan.sinogram[:, band], scan.geometry, weights))
        except ValueError:
            continue  # rows above or below the object
        if axis.margin <= TRUSTED_BINS:
            rows.append(band.mean() * row_step)
            bins.append(axis.bin)
    if len(rows) < 3:
        return None
    line = np.polyfit(rows, bins, 1)
    drift, scatter = abs(line[0]) * np.ptp(rows), abs(np.polyval(line, rows) - bins).max()
    return (
        float(-np.degrees(np.arctan(line[0]))) if drift > max(TRUSTED_BINS, 8 * scatter) else None
    )
