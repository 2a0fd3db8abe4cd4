"""The levels of a scan's readings and their noise, told from the data alone and in any unit."""

import math
from typing import NamedTuple

import numpy as np

from .._geometry import Geometry, turns_deg, view_order
from .._scan import Scan
from .._support._checks import FloatArray, Indices, Mask
from ._lines import fade, median_of

_SAMPLE_RAYS = 40_000
_DENSE_STEP_DEG = 2.5
_BLOCK_BINS, _LEEWAY = 8, 1.3
MEDIAN_DEVIATE = 0.6745
# Shares of the contrast, set on the paper's phantoms and on simulated counts of emission.
_OBJECT_SHARE = 0.1  # A ray that reads more passes through the object.
_EXACT_SHARE = (0.003, 0.006)  # Beside air without any noise, so little is the grain of pixels.


class Levels(NamedTuple):
    """What air reads, how much more the object does in a typical view, and the noise."""

    air: float
    contrast: float
    noise: float
    roughness: float  # the noise together with the finest detail

    @property
    def is_noisy(self) -> bool:
        """Whether a reading never repeats itself by chance."""
        return self.noise > 1e-3 * self.contrast

    def least(self, noises: float, share: float) -> float:
        """The least difference that counts: so many deviations, and that share of the contrast."""
        return max(noises * self.roughness, share * self.contrast)


def noise_level(scan: Scan) -> float:
    """The deviation of the white noise on a typical ray through the object."""
    geometry = scan.geometry
    shape = (geometry.views, -1, geometry.bins)
    values = scan.sinogram.reshape(shape)
    rays = np.ix_(view_order(geometry), sample_rows(values))
    live = True if scan.weights is None else scan.weights.reshape(shape)[rays] > 0
    return levels_of(values[rays], live, geometry).noise


def levels_of(values: FloatArray, live: Mask | bool, geometry: Geometry) -> Levels:
    """Of [view, row, bin], with the views in the order of their angles."""
    lowest = values == values.min()  # Noise that is clipped at 0 leaves only scattered zeros.
    is_silent = np.sum(lowest[..., 1:] & lowest[..., :-1]) > 0.7 * np.sum(lowest)
    values = np.where(live, values, np.nan)
    ranked = np.sort(values.reshape(len(values), -1))
    lasts = np.isfinite(ranked).sum(axis=1) - 1
    if not len(views := np.flatnonzero(lasts >= 0)):
        return Levels(0.0, 0.0, 0.0, 0.0)
    low, top = (
        float(median_of(ranked[views, np.rint(share * lasts[views]).astype(int)]))
        for share in (0.02, 0.98)
    )
    # High differences leave little of the object, and those along the views nothing of stripes.
    is_dense, inside = has_dense_views(geometry), low + _OBJECT_SHARE * (top - low)
    noise = roughness = _deviation(values, inside, (2, 2) if is_dense else (0, 4)) or 0.0
    if is_dense and (blocks := values.shape[2] // _BLOCK_BINS) >= 8:
        # Fine texture cancels over a few bins, and cannot change from view to view as noise does.
        means = values[..., : blocks * _BLOCK_BINS].reshape(*values.shape[:2], blocks, -1).mean(3)
        broad = _deviation(means, inside, (4, 0)) or math.inf
        noise = min(noise, _LEEWAY * math.sqrt(_BLOCK_BINS) * broad)
    if is_silent and low < top:
        noise *= float(fade(noise / (top - low), *_EXACT_SHARE))
    air = min(low, 0.0)  # The object may cover the detector.
    return Levels(air, top - air, noise, roughness)


def _deviation(values: FloatArray, inside: float, orders: tuple[int, int]) -> float | None:
    """From differences of these orders along the views and bins, where `values` exceed `inside`."""
    views, bins = np.minimum(orders, np.subtract(values.shape[::2], 1)).tolist()
    rough = np.abs(np.diff(np.diff(values.astype(np.float64), views, 0), bins, 2))
    middles = values[views // 2 :, :, bins // 2 :][: len(rough), :, : rough.shape[2]]
    live = np.isfinite(rough)
    chosen = rough[live & (middles > inside)] if (middles[live] > inside).any() else rough[live]
    gain = MEDIAN_DEVIATE * math.sqrt(math.comb(2 * views, views) * math.comb(2 * bins, bins))
    return float(median_of(chosen)) / gain if chosen.size and views + bins else None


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


def sample_rows(values: FloatArray) -> Indices:
    """A few rows, spread evenly over [view, row, bin]."""
    rows = values.shape[1]
    count = min(max(_SAMPLE_RAYS * rows // values.size, 5), rows)
    return np.asarray((2 * np.arange(count) + 1) * rows // (2 * count))


def has_dense_views(geometry: Geometry) -> bool:
    steps = np.diff(np.sort(turns_deg(geometry)))
    return len(steps) >= 8 and bool(np.median(steps) <= _DENSE_STEP_DEG)
