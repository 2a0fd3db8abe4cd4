"""Fewer, larger detector pixels."""

from dataclasses import replace

import numpy as np

from .._geometry import FanBeam, Geometry, ParallelBeam, PoseGeometry
from .._scan import Scan
from .._support._checks import FloatArray, count, instance
from ._panel import moved_panel


def bin_detector(scan: Scan, factor: int) -> Scan:
    """Average each run of `factor` bins, by their weights. `scan.grid` stays as it is.

    Under a 3D geometry `factor` rows are averaged too, or all of them if there are fewer. Under a
    2D one the rows are slices, and stay. Pixels left over at the high end are dropped; the
    geometry keeps the others in their place. A bin has the mean weight of its live rays.
    """
    instance("scan", scan, Scan)
    geometry = binned_geometry(scan.geometry, factor)
    bins = geometry.bins

    def averaged(values: FloatArray) -> FloatArray:
        if geometry.ndim == 3:
            (views, rows, _), run = geometry.shape, min(factor, values.shape[1])
            values = values[:, : rows * run].reshape(views, rows, run, -1).mean(axis=2)
        runs = values[..., : bins * factor].reshape(*values.shape[:-1], bins, factor)
        return np.asarray(runs.mean(axis=-1))

    if scan.weights is None:
        return Scan(averaged(scan.sinogram), geometry, grid=scan.grid)
    weights = averaged(scan.weights)
    sinogram = averaged(scan.sinogram * scan.weights) / np.where(weights > 0, weights, 1)
    live = averaged((scan.weights > 0).astype(weights.dtype))
    return Scan(sinogram, geometry, weights / np.where(live > 0, live, 1), scan.grid)


def binned_geometry(geometry: Geometry, factor: int) -> Geometry:
    factor = count("factor", factor)
    bins, dropped = divmod(geometry.bins, factor)
    if bins == 0:
        raise ValueError(f"factor is {factor}, but the scan has only {geometry.bins} bins")
    if geometry.ndim == 3:
        run = min(factor, geometry.shape[1])
        rows, dropped_rows = divmod(geometry.shape[1], run)
        return moved_panel(geometry, -dropped_rows / 2, -dropped / 2, (rows, bins), (run, factor))
    if isinstance(geometry, FanBeam | ParallelBeam):
        offset = geometry.detector_offset - dropped / 2 * geometry.bin_size
        size = geometry.bin_size * factor
        return replace(geometry, bins=bins, bin_size=size, detector_offset=offset)
    first, centres, steps = geometry.poses.transpose(1, 0, 2)
    centres = centres - dropped / 2 * steps
    return PoseGeometry.of((first, centres, steps * factor), bins, geometry.parallel)
