"""What the estimators read off a sinogram: its live rays, and the level of its air."""

import numpy as np

from .._scan import Scan
from .._support._checks import FloatArray, instance
from ._lines import fill
from ._shadow import side_levels

AIR_SHADED = 0.05  # A side or a view this much above the others may lie behind the object.

_EDGE_SHARE = 1 / 64  # of the detector, at each end


def filled(scan: Scan) -> FloatArray:
    """The sinogram in double precision, with its dead rays interpolated."""
    values = scan.sinogram.astype(np.float64, order="C")
    if scan.weights is not None:
        lines = (-1, 1, scan.geometry.bins)  # each by itself, since rows may be separate slices
        fill(values.reshape(lines), scan.weights.reshape(lines) == 0)
    return values


def profiles(scan: Scan) -> tuple[Scan, FloatArray]:
    """The scan without its dead views, and one line [view, bin] for each: the mean of the rows."""
    instance("scan", scan, Scan)
    if scan.weights is not None:
        live = scan.weights.reshape(scan.geometry.views, -1).any(axis=1)
        if not live.any():
            raise ValueError("scan has no ray of positive weight")
        scan = Scan(scan.sinogram[live], scan.geometry.select(live), scan.weights[live])
    values = filled(scan)
    return scan, values.mean(axis=1) if values.ndim == 3 else values


def detector_ends(values: FloatArray) -> FloatArray:
    """[..., end, bin]: the outermost bins."""
    width = min(max(int(values.shape[-1] * _EDGE_SHARE), 2), values.shape[-1])
    return np.stack([values[..., :width], values[..., -width:]], axis=-2)


def air_at_sides(values: FloatArray, share: float = _EDGE_SHARE) -> FloatArray:
    """What each line or panel of `values` reads on those sides that see past the object."""
    sides, ranges = side_levels(values, share), np.ptp(values.reshape(len(values), -1), 1)
    clear = sides <= (sides.min(axis=1) + AIR_SHADED * ranges)[:, None]
    return np.asarray(np.mean(sides, axis=1, where=clear))


def residual_noise(residuals: FloatArray) -> float:
    """The deviation of white noise that would unsettle a fit as much as these residuals do.

    Errors that drift from view to view do not average out; the lag-one correlation tells how much.
    """
    power = float(np.sum(residuals**2))
    if power == 0:
        return 0.0
    correlation = max(float(np.sum(residuals[1:] * residuals[:-1])) / power, 0.0)
    inflation = min((1 + correlation) / (1 - correlation), len(residuals))
    return float(np.sqrt(inflation * power / residuals.size))
