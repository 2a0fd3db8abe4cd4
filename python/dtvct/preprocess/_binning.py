"""Fewer, larger detector pixels."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .. import _core
from .._geometry import binned_geometry
from .._scan import Scan, with_arrays
from .._support._batches import in_batches
from .._support._checks import FloatArray, Mask, instance
from .._support._resources import thread_count


def bin_detector(scan: Scan, factor: int, *, threads: int | None = None) -> Scan:
    """Average each run of `factor` bins, by their weights. `scan.grid` stays as it is.

    Under a 3D geometry `factor` rows are averaged too, or all of them if there are fewer. Under a
    2D one the rows are slices, and stay. Pixels left over at the high end are dropped; the
    geometry keeps the others in their place. A bin has the mean weight of its live rays.
    """
    instance("scan", scan, Scan)
    geometry = binned_geometry(scan.geometry, factor)
    sizes = np.minimum(factor, scan.geometry.shape[1:]).tolist()
    means = partial(
        pixel_means, shape=geometry.shape[1:], sizes=sizes, threads=thread_count(threads)
    )
    sinogram, weights = means(scan.sinogram, scan.weights), scan.weights
    if weights is not None:
        weights = np.nan_to_num(means(weights, weights > 0), copy=False)
    return with_arrays(scan, np.nan_to_num(sinogram, copy=False), weights, geometry)


def pixel_means(
    values: FloatArray,
    weights: FloatArray | Mask | None,
    shape: Sequence[int],
    sizes: Sequence[float] | None = None,
    threads: int = 1,
) -> FloatArray:
    """Weighted means over `shape` larger pixels on the last axes; NaN where nothing has weight.

    They are `sizes` times as large, by default so that they cover the detector.
    """
    sizes = sizes or np.divide(values.shape[-len(shape) :], shape).tolist()

    def means(rays: FloatArray) -> FloatArray:
        kept = [(0.0, 1.0, n) for n in rays.shape[: -len(shape)]]
        larger = [(0.0, size, n) for size, n in zip(sizes, shape, strict=True)]
        return _core.zoom(np.ascontiguousarray(rays, values.dtype), kept + larger)

    def weighted(views: slice) -> FloatArray:
        if weights is None:
            return means(values[views])
        some = weights[views].astype(values.dtype)
        sums, totals = means(np.where(some > 0, values[views], 0) * some), means(some)
        return sums / np.where(totals > 0, totals, np.nan)

    return np.concatenate(in_batches(weighted, values, threads))
