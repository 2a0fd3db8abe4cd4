"""Exact projections of soft balls, on detectors that were moved view by view."""

import numpy as np
from scipy import ndimage

import dtvct
from dtvct._geometry._cone import parallel_panel


def parts(ndim):
    """[ball, (centre, radius)], in shares of the detector's width."""
    rng = np.random.default_rng(3)
    return np.hstack([rng.uniform(-0.2, 0.2, (14, ndim)), rng.uniform(0.06, 0.13, (14, 1))])


def shaken(geometry, pixels, rows=None, roll_deg=0.0):
    """The shifts translate nothing. With `rows`, a stack whose pictures are rolled."""
    upright = parallel_panel(geometry, rows=rows) if rows else geometry
    poses = (parallel_panel(geometry, rows=rows, roll_deg=roll_deg) if rows else geometry).poses
    poses, ndim, turns = poses.copy(), upright.ndim, np.radians(geometry.angles_deg)
    shifts = np.random.default_rng(0).normal(0, pixels, (geometry.views, ndim - 1))
    smooth = np.stack([np.cos(turns), np.sin(turns), np.ones_like(turns)], axis=1)
    shifts -= smooth @ np.linalg.lstsq(smooth, shifts, None)[0]
    poses[:, 1] += np.einsum("vi,vix->vx", shifts, upright.poses[:, 2:])

    sides = upright.shape[1:]
    pixel = (np.indices(sides).reshape(ndim - 1, -1).T - np.subtract(sides, 1) / 2)[:, ::-1]
    points = poses[:, None, 1] + pixel @ poses[:, 2:]
    rays = poses[:, :1] + 0 * points if geometry.parallel else points - poses[:, :1]
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    values = np.zeros(points.shape[:2])
    for *centre, radius in parts(ndim) * geometry.bins:
        apart = points - centre
        squares = np.sum(apart**2, axis=-1) - np.sum(apart * rays, axis=-1) ** 2
        values += 0.05 * np.maximum(radius**2 - squares, 0) / radius
    return dtvct.Scan(values.reshape(upright.shape).astype(np.float32), geometry)


def departure(scan, true):
    """Over the live rays, as a share of the true ones, with the axis laid where theirs is."""
    shift = (scan.geometry.detector_offset - true.geometry.detector_offset) / true.geometry.bin_size
    moves = [0] * (true.sinogram.ndim - 1) + [-shift]
    error = scan.sinogram - ndimage.shift(true.sinogram, moves, mode="nearest")
    live = 1 if scan.weights is None else scan.weights > 0
    return np.linalg.norm(live * error) / np.linalg.norm(true.sinogram)
