"""What the estimators of the axis and of a disc read off a sinogram."""

import numpy as np

from .._scan import Scan, with_arrays
from .._support._checks import FloatArray
from ._lines import fill


def filled(scan: Scan) -> FloatArray:
    """The sinogram in double precision, with its dead rays interpolated."""
    values = scan.sinogram.astype(np.float64, order="C")
    if scan.weights is not None:
        fill(values, scan.weights == 0)
    return values


def profiles(scan: Scan) -> tuple[Scan, FloatArray]:
    """The scan without its dead views, and one line [view, bin] for each: the mean of the rows."""
    if scan.weights is not None:
        if not (live := scan.weights.reshape(scan.geometry.views, -1).any(axis=1)).any():
            raise ValueError("scan has no ray of positive weight")
        scan = with_arrays(
            scan, scan.sinogram[live], scan.weights[live], scan.geometry.select(live)
        )
    values = filled(scan)
    return scan, values.mean(axis=1) if values.ndim == 3 else values
