"""How noisy a scan is, told from the data alone."""

import math

import numpy as np

from .._geometry import Geometry, turns_deg, view_order
from .._scan import Scan
from .._support._checks import FloatArray
from ._filters import median_of
from ._lines import Indices, Mask

_SAMPLE_RAYS = 40_000
_DENSE_STEP_DEG = 2.5
_OBJECT_SHARE = 0.1  # of the contrast: a ray that reads more passes through the object
_AIR_SHARE = 0.02
_LEEWAY = 2.0
_MEDIAN_DEVIATE = 0.6745


def noise_level(scan: Scan) -> float:
    """The deviation of the white noise on a typical ray through the object."""
    return noise_and_roughness(scan)[0]


def noise_and_roughness(scan: Scan) -> tuple[float, float]:
    """The second is greater where single rays show more than noise: detail that nothing blurred."""
    geometry = scan.geometry
    shape = (geometry.views, -1, geometry.bins)
    values, order = scan.sinogram.reshape(shape), view_order(geometry)
    rays = np.ix_(order, sample_rows(values))
    live = None if scan.weights is None else scan.weights.reshape(shape)[rays] > 0
    return noise_of(values[rays], live, dense=has_dense_views(geometry))


def noise_of(values: FloatArray, live: Mask | None, *, dense: bool) -> tuple[float, float]:
    """The noise of [view, row, bin], and its roughness, which counts the finest detail too."""
    live = np.ones(values.shape, bool) if live is None else live
    if not live.any():
        return 0.0, 0.0
    ranked = np.sort(values[live])
    low, high = (float(ranked[int(share * len(ranked))]) for share in (0.02, 0.95))
    level, rough, gain = values, values.astype(np.float64), 1
    # High differences leave little of the object, and those along the views nothing of stripes.
    for axis, order in ((2, 2), (0, 2)) if dense else ((2, 4),):
        order = min(order, values.shape[axis] - 1)
        rough, gain = np.diff(rough, order, axis), gain * math.comb(2 * order, order)
        for _ in range(order):
            head, tail = ((slice(None),) * axis + (part,) for part in (np.s_[:-1], np.s_[1:]))
            live, level = live[head] & live[tail], level[head] / 2 + level[tail] / 2
    inside = live & (level > low + _OBJECT_SHARE * (high - low))
    chosen = rough[inside if inside.any() else live]
    if gain == 1 or not chosen.size:
        return 0.0, 0.0
    scale = 1 / (_MEDIAN_DEVIATE * math.sqrt(gain))
    roughness = scale * float(median_of(np.abs(chosen)))

    # Air has no detail, and the count of photons says how much noisier the object can be.
    air = live & (level <= low + _AIR_SHARE * (high - low))
    if not inside.any() or np.count_nonzero(air) < _AIR_SHARE * np.count_nonzero(live):
        return roughness, roughness
    of_air = scale * float(median_of(np.abs(rough[air])))
    if of_air == 0 and (level[live] < low).any():  # a mask hides the noise of most of the air
        return roughness, roughness
    growth = math.exp(min(float(median_of(level[inside])) - low, 20) / 2)
    return min(roughness, _LEEWAY * growth * of_air), roughness


def sample_rows(values: FloatArray) -> Indices:
    """A few rows, spread evenly over [view, row, bin]."""
    rows = values.shape[1]
    count = min(max(_SAMPLE_RAYS * rows // values.size, 5), rows)
    return np.asarray((2 * np.arange(count) + 1) * rows // (2 * count))


def has_dense_views(geometry: Geometry) -> bool:
    steps = np.diff(np.sort(turns_deg(geometry)))
    return len(steps) >= 8 and bool(np.median(steps) <= _DENSE_STEP_DEG)
