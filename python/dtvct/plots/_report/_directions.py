"""Which edges and cracks some ray runs along. Only those are measured."""

import math
from typing import NamedTuple

import numpy as np

from ..._geometry import Geometry, projection_matrices, spread_views
from ..._grid import Grid, unit_axes
from ..._support._checks import FloatArray, Mask

# A ray within this angle runs along an edge. Pixels give its direction no better.
TOLERANCE_DEG = 2.0
_MOST_VIEWS = 240  # These leave no gap of twice the tolerance in two turns.
_LEAST_GAP_DEG = 5  # Between neighbouring views, a crack still shows in both.


class Views(NamedTuple):
    """In three dimensions; a 2D geometry sees every height alike.

    Attributes:
        rays: [view] takes (point, 1) to the direction of the ray through that point.
        maps: [view] takes it to w (1, u, v), with w > 0 and |u|, |v| <= 1 on the detector.
    """

    rays: FloatArray
    maps: FloatArray

    @classmethod
    def of(cls, geometry: Geometry) -> "Views":
        some, n = geometry.select(spread_views(geometry, _MOST_VIEWS)), geometry.ndim
        rays, maps = np.zeros((2, some.views, 3, 4))
        rays[:, :n, :n] = 0 if some.parallel else np.eye(n)
        rays[:, :n, 3] = some.poses[:, 0] if some.parallel else -some.poses[:, 0]
        depth, pixels = np.split(projection_matrices(some)[:, ::-1], [1], axis=1)
        places = (2 * pixels + depth) / np.array(some.shape[:0:-1])[:, None] - depth
        maps[:, :n, [*range(n), 3]] = np.concatenate([depth, places], axis=1)
        return cls(rays, maps)

    def run_along(self, points: FloatArray, normals: FloatArray) -> Mask:
        """Whether a ray that reaches the detector crosses each point square to its unit normal."""
        places = np.vstack([points.T, np.ones(len(points))])
        found, limit = np.zeros(len(normals), bool), math.sin(math.radians(TOLERANCE_DEG))
        for to_ray, to_detector in zip(*self, strict=True):
            rays, (depth, *landing) = to_ray @ places, to_detector @ places
            along = np.abs(np.sum(rays * normals.T, axis=0)) <= limit * np.linalg.norm(rays, axis=0)
            found |= along & (np.abs(landing) <= depth).all(axis=0)
        return found


def blind_directions(geometry: Geometry, grid: Grid, point: FloatArray) -> Mask:
    """[lean, turn] in degrees: whether no ray runs along a flat crack through `point`.

    The crack leans from upright, at 0, to level, at 90; under a 2D geometry that makes no
    difference. It meets a cut across z in a line that is turned anticlockwise from the horizontal.
    """
    from scipy.ndimage import grey_opening

    lean, turn = np.radians(np.mgrid[: 91 if geometry.ndim == 3 else 1, :360])
    parts = np.sin(lean), np.cos(lean) * np.cos(turn), np.cos(lean) * np.sin(turn)
    normals = np.stack(parts, axis=-1).reshape(-1, 3) @ unit_axes(grid)
    seen = Views.of(geometry).run_along(point[None], normals).reshape(lean.shape)
    return np.asarray(grey_opening(~seen, (1, _LEAST_GAP_DEG), mode="wrap"))


def describe_cracks(blind: Mask) -> str:
    if blind.all() or not blind.any():
        return "all" if blind.any() else "none: some ray runs along a crack of any direction"
    if len(blind) == 1:
        return f"those that run at {_ranges(blind[0, :180])}"
    share = np.average(blind.mean(axis=1), weights=np.cos(np.radians(np.arange(len(blind)))))
    kinds = [f"{max(share, 0.01):.0%} of all directions"]
    if blind[0].any():
        kinds.append(f"upright ones that run at {_ranges(blind[0, :180])} in the cut across z")
    if blind[-1].all():
        kinds.append("level ones, which lie across z")
    return "; ".join(kinds)


def _ranges(blind: Mask) -> str:
    firsts, lasts = (np.flatnonzero(blind & ~np.roll(blind, step)) for step in (1, -1))
    if not 1 <= len(firsts) <= 2:
        return f"{blind.mean():.0%} of all angles"
    if lasts[0] < firsts[0]:  # A range passes through the horizontal.
        firsts = np.append(firsts[-1] - 180, firsts[:-1])
    ranges = (f"{first} to {last}" for first, last in zip(firsts, lasts, strict=True))
    return " and ".join(ranges) + "\N{DEGREE SIGN} anticlockwise from the horizontal"


def measured_part(volume: FloatArray, grid: Grid, blind: Mask) -> FloatArray:
    """`volume` without the plane waves that no ray runs along: what the views alone show of it."""
    from scipy import fft

    # With a margin, so that streaks do not come back in at the other side.
    shape = [fft.next_fast_len(n + n // 4, real=True) for n in volume.shape]
    spectrum = fft.rfftn(volume, shape)
    heights, down = (fft.fftfreq(shape[axis], grid.spacing[axis]) for axis in (0, 1))
    down, across = np.meshgrid(down, fft.rfftfreq(shape[2], grid.spacing[2]), indexing="ij")
    turn, radius = np.rint(np.degrees(np.arctan2(across, down))).astype(int), np.hypot(down, across)
    means = spectrum[:, 0, 0].copy()
    for plane, height in zip(spectrum, heights, strict=True):
        lean = np.rint(np.degrees(np.arctan2(abs(height), radius))).astype(int)
        plane[blind[np.minimum(lean, len(blind) - 1), (turn + 180 * (height < 0)) % 360]] = 0
    measured = np.s_[:] if len(blind) == 1 else np.s_[0]  # Each slice's sum, or the volume's.
    spectrum[measured, 0, 0] = means[measured]
    return np.asarray(fft.irfftn(spectrum, shape, overwrite_x=True)[*map(slice, volume.shape)])
