"""Fewer, wider detector bins."""

from dataclasses import replace

import numpy as np

from .._checks import FloatArray, count, instance
from .._geometry import FanBeam, Geometry, ParallelBeam, PoseGeometry
from .._scan import Scan


def bin_detector(scan: Scan, factor: int) -> Scan:
    """Average each run of `factor` bins, by their weights. Rows and `scan.grid` stay as they are.

    Bins left over at the high end are dropped; the geometry keeps the others in their place.
    """
    instance("scan", scan, Scan)
    factor = count("factor", factor)
    bins = scan.geometry.bins // factor
    if bins == 0:
        raise ValueError(f"factor is {factor}, but the scan has only {scan.geometry.bins} bins")

    def averaged(values: FloatArray) -> FloatArray:
        runs = values[..., : bins * factor].reshape(*values.shape[:-1], bins, factor)
        return np.asarray(runs.mean(axis=-1))

    geometry = _binned_geometry(scan.geometry, factor)
    if scan.weights is None:
        return Scan(averaged(scan.sinogram), geometry, grid=scan.grid)
    weights = averaged(scan.weights)
    sinogram = averaged(scan.sinogram * scan.weights) / np.where(weights > 0, weights, 1)
    return Scan(sinogram, geometry, weights, scan.grid)


def _binned_geometry(geometry: Geometry, factor: int) -> Geometry:
    bins, dropped = divmod(geometry.bins, factor)
    if isinstance(geometry, FanBeam | ParallelBeam):
        offset = geometry.detector_offset - dropped / 2 * geometry.bin_size
        size = geometry.bin_size * factor
        return replace(geometry, bins=bins, bin_size=size, detector_offset=offset)
    first, centres, steps = geometry._poses.transpose(1, 0, 2)
    centres = centres - dropped / 2 * steps
    return PoseGeometry(first, centres, steps * factor, bins, geometry._parallel)
