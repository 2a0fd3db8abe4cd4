"""Detectors that are moved, cropped or binned."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._support._checks import count, finite
from ._base import Geometry
from ._circular import FanBeam, ParallelBeam
from ._cone import ConeBeam
from ._poses import from_poses
from ._shadows import origin_pixel
from ._traits import has_fixed_detector
from ._vectors import view_axes


def cropped_rows(geometry: Geometry, rows: slice) -> Geometry:
    kept = range(geometry.shape[1])[rows]
    if len(kept) == geometry.shape[1]:
        return geometry
    shift = (kept[0] + kept[-1] - (geometry.shape[1] - 1)) / 2
    return moved_detector(geometry, (shift, 0), (len(kept), geometry.bins), (kept.step, 1))


def moved_detector(
    geometry: Geometry,
    shifts: ArrayLike,
    shape: Sequence[int] = (),
    sizes: Sequence[float] = (1, 1),
) -> Geometry:
    """A detector in the same plane, with its middle shifted by so many of the present pixels.

    It has `shape` pixels, which are `sizes` times as large. All three are (row, bin) or (bin), and
    the shifts may be given for each view if the geometry is one of poses.
    """
    *rows, bins = shape or geometry.shape[1:]
    poses, shifts = geometry.poses.copy(), np.atleast_2d(shifts)
    moves = (shifts[:, None, ::-1] @ poses[:, 2:])[:, 0]
    if isinstance(geometry, FanBeam | ParallelBeam):
        offset = geometry.detector_offset + float(shifts[0, 0]) * (size := geometry.bin_size)
        return replace(geometry, bins=bins, bin_size=size * sizes[0], detector_offset=offset)
    if isinstance(geometry, ConeBeam):
        sideways = float(moves[0, :2] @ view_axes(geometry.angles_deg)[1][0])
        return replace(
            geometry,
            rows=rows[0],
            bins=bins,
            row_size=geometry.row_size * sizes[0],
            bin_size=geometry.bin_size * sizes[1],
            row_offset=geometry.row_offset + float(moves[0, 2]),
            detector_offset=geometry.detector_offset + sideways,
        )
    poses[:, 1] += moves
    poses[:, 2:] *= np.array(sizes[: len(rows) + 1])[::-1, None]
    return from_poses(poses, (*rows, bins), geometry.parallel, geometry.angles_deg)


def binned_geometry(geometry: Geometry, factor: int) -> Geometry:
    if count("factor", factor) > geometry.bins:
        raise ValueError(f"factor is {factor}, but the scan has only {geometry.bins} bins")
    sizes = np.minimum(factor, geometry.shape[1:])
    shape, dropped = np.divmod(geometry.shape[1:], sizes)
    return moved_detector(geometry, -dropped / 2, shape.tolist(), sizes.tolist())


def centred_geometry(geometry: Geometry, bin: float) -> Geometry:
    offset = (geometry.bins - 1) / 2 - finite("bin", bin)
    if isinstance(geometry, FanBeam | ParallelBeam):
        return replace(geometry, detector_offset=offset * geometry.bin_size)
    if geometry.ndim == 3 and has_fixed_detector(geometry):
        raise ValueError("cannot set the rotation axis: the detector of this scan is fixed")
    return moved_detector(geometry, (origin_pixel(geometry) - bin) * np.eye(geometry.ndim - 1)[-1])
