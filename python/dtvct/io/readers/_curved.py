"""A detector that is bent about a cylinder, resampled to the flat one that touches it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._geometry import ConeBeam, FanBeam, Geometry, PoseGeometry, PoseGeometry3D
from ..._support._checks import FloatArray, positive
from .._frames import Frames, Indices, Shape, stack_shape
from .._judging import judged
from .._selection import Reader
from .._source import Source

_WIDEST_DEG = 75  # from the middle ray; a flat detector would need ever more bins


def flattened(source: Source, radius: float) -> Source:
    """The detector touches the source's flat one where the normal through the origin meets that."""
    geometry, radius = source.geometry, positive("detector_radius", radius)
    if geometry.parallel:
        raise ValueError("detector_radius cannot be used with a parallel beam")
    first, centres, *steps = np.pad(
        geometry.poses, [(0, 0), (0, 0), (0, 3 - geometry.ndim)]
    ).swapaxes(0, 1)
    steps = steps if geometry.ndim == 3 else [steps[0], 0 * steps[0] + (0, 0, -1)]
    sizes = np.linalg.norm(steps, axis=2).T
    axes = (
        np.stack([*steps, np.cross(*steps)], axis=1) / np.c_[sizes, sizes.prod(axis=1)][..., None]
    )
    # Along the bins, the rows and the normal: the source from the detector, and where they touch.
    sources, touches = (np.einsum("vij,vj->vi", axes, one) for one in (first - centres, -centres))
    sources = np.c_[sources[:, 0] - touches[:, 0], sources[:, 1], abs(sources[:, 2])]
    turns = (np.array([-0.5, 0.5]) * (geometry.bins - 1) * sizes[:, :1] - touches[:, :1]) / radius
    across = radius * np.sin(turns) - sources[:, :1]
    depths = sources[:, 2:] - radius * (1 - np.cos(turns))
    if abs(turns).max() > np.pi / 2 or abs(np.arctan2(across, depths)).max() > np.radians(
        _WIDEST_DEG
    ):
        raise ValueError(
            f"with detector_radius = {radius:g}, the detector reaches over {_WIDEST_DEG} degrees "
            "from its middle; bin_size and the distances must be in the same unit"
        )
    ends = (sources[:, :1] + across * sources[:, 2:] / depths + touches[:, :1]) / sizes[:, :1]
    low, high = ends[:, 0].min(), ends[:, 1].max()
    bins, shift = round(high - low) + 1, (low + high) / 2
    starts = (shift - (bins - 1) / 2) * sizes[:, 0] - touches[:, 0]
    curved = judged(source, np.arange(geometry.views), slice(0, source.rows, 1))
    shape = stack_shape((geometry.views, source.rows, bins))
    frames = _Flattened(shape, curved, radius, sizes, sources, starts, touches[:, 0])
    flat = _with_bins(geometry, bins, shift)
    known: Any = {"length_unit": source.length_unit, "axis_known": source.axis_known}
    return Source(source.format_name, flat, frames, has_gaps=True, **known)


def _with_bins(geometry: Geometry, bins: int, shift: float) -> Geometry:
    """With another number of bins, whose middle lies `shift` bins from the old one."""
    if isinstance(geometry, FanBeam | ConeBeam) and not getattr(geometry, "roll_deg", 0):
        offset = geometry.detector_offset + shift * geometry.bin_size
        return replace(geometry, bins=bins, detector_offset=offset)
    poses = geometry.poses.copy()
    poses[:, 1] += shift * poses[:, 2]
    if geometry.ndim == 2:
        return PoseGeometry(poses, bins, False, geometry.angles_deg)
    return PoseGeometry3D(poses, bins, False, geometry.angles_deg, rows=geometry.shape[1])


@dataclass(frozen=True, eq=False)
class _Flattened(Frames):
    """Line integrals, with NaN where a ray misses the curved detector or meets a dead pixel.

    For each view, `sources` and the first flat bin, `starts`, count from the line where the two
    detectors touch, and `touches` gives that line from the curved one's middle.
    """

    shape: Shape
    curved: Source
    radius: float
    sizes: FloatArray
    sources: FloatArray
    starts: FloatArray
    touches: FloatArray

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        wanted, sides = np.arange(self.shape[1])[rows], self.curved.projections.shape[1:]
        reach = np.array([self._places(view, wanted[[0, -1]])[0] for view in frames])
        first, last = np.clip([np.nanmin(reach), np.nanmax(reach) + 1], 0, sides[0] - 1).astype(int)
        reader, pictures = Reader(self.curved, slice(first, last + 1, 1)), []
        for view in frames:
            values, weights = reader.read(np.array([view]))
            down, across = self._places(view, wanted)
            stored = values[0] if weights is None else np.where(weights[0] > 0, values[0], np.nan)
            pictures.append(_interpolated(stored, down - first, across))
        return np.array(pictures)

    def _places(self, view: int, rows: Indices) -> list[FloatArray]:
        """The row and the bin of the curved detector on the ray of each flat pixel."""
        (width, height), (x, y, depth), radius = self.sizes[view], self.sources[view], self.radius
        run = self.starts[view] + width * np.arange(self.shape[2]) - x
        # The ray (x + t run, depth - t depth) meets the circle about (0, radius) at the larger t.
        square, half = run**2 + depth**2, x * run - (depth - radius) * depth
        inside = half**2 - square * (x**2 + depth**2 - 2 * depth * radius)
        shares = (np.sqrt(np.maximum(inside, 0)) - half) / square
        arcs = radius * np.arctan2(x + shares * run, radius - depth + shares * depth)
        across = (arcs + self.touches[view]) / width + (self.curved.geometry.bins - 1) / 2
        level = y / height + (self.shape[1] - 1) / 2  # the source's row
        down = level + shares * (rows[:, None] - level)
        return list(
            np.broadcast_arrays(down if self.curved.geometry.ndim == 3 else rows[:, None], across)
        )


def _interpolated(picture: NDArray[Any], down: FloatArray, across: FloatArray) -> NDArray[Any]:
    """Linearly. A dead pixel spoils only the places to which it would add."""
    from scipy.ndimage import map_coordinates

    dead = np.isnan(picture)
    values, spoilt = (
        map_coordinates(
            one, [down, across], np.result_type(picture.dtype, np.float32), 1, "nearest"
        )
        for one in (np.where(dead, 0, picture), dead)
    )
    for places, side in zip((down, across), picture.shape, strict=True):
        spoilt += abs(places - (side - 1) / 2) > side / 2
    return np.where(spoilt > 0, np.nan, values)
