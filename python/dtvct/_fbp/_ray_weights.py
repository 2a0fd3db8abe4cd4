"""The share of each ray in the integral over all lines that filtered backprojection evaluates.

A line is given by its direction phi and its signed distance s from the axis. A source at angle
theta and radius r lies on it if s = r sin(theta - phi). Parallel beams are the case r = infinity.
"""

import numpy as np

from .._geometry import Geometry, cross, direction_deg
from .._geometry._angles import distinct_angles, opening
from .._geometry._vectors import unit
from .._support._checks import FloatArray

# A gap between views is a hole in the scan, rather than coarse sampling, if it is wider than both.
_HOLE_DEG = 20.0
_HOLE_STEPS = 4.0
# An arc that is this close to a full circle is treated as one.
_CLOSED_DEG = 5.0
# The ends of an arc fade out over this angle, where other views measure the same lines.
_FADE_DEG = 45.0
# The angle that a view stands for if it has no neighbour.
_LONE_VIEW_DEG = 1.0
# A detector is offset if its sides differ by this share of its width.
_OFFSET_SHARE = 0.1


def ray_weights(geometry: Geometry) -> FloatArray:
    """[view, bin]: the factors that go before a ramp filter whose unit of length is the bin."""
    first, centres, steps = (vector[:, None] for vector in geometry.poses.transpose(1, 0, 2))
    distances, rays = _rays(geometry, np.arange(float(geometry.bins)))
    orbit = _Orbit(geometry)

    if geometry.parallel:
        jacobian = 1 / np.abs(cross(steps, first))
    else:
        # The source's speed across the ray, over the bin size times the distance to the detector.
        speed = cross(orbit.velocities(first[:, 0])[:, None], rays)
        jacobian = np.abs(speed / cross(steps, centres - first))
    redundancy = _redundancy(orbit, direction_deg(rays), distances)
    return np.asarray(np.radians(orbit.shares_deg)[:, None] * jacobian * redundancy)


def open_end(geometry: Geometry) -> int | None:
    """The short end of an offset detector, 0 or 1, unless a full turn makes up for it."""
    if not _Orbit(geometry).has_holes:
        return None
    distances = np.median(_rays(geometry, np.array([0.0, geometry.bins - 1]))[0], axis=0)
    is_offset = abs(distances.sum()) > _OFFSET_SHARE * np.ptp(distances)
    return int(np.abs(distances).argmin()) if is_offset else None


def _rays(geometry: Geometry, bins: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The rays' signed distances from the axis [view, bin], and their directions [view, ., xy]."""
    first, centres, steps = (vector[:, None] for vector in geometry.poses.transpose(1, 0, 2))
    offsets = bins - (geometry.bins - 1) / 2
    if geometry.parallel:
        rays = unit(first)
        return cross(centres, rays) + offsets * cross(steps, rays), rays
    x, y = ((centres - first)[..., axis] + offsets * steps[..., axis] for axis in (0, 1))
    rays = np.moveaxis([x, y] / np.sqrt(x * x + y * y), 0, -1)
    return cross(first, rays), rays


class _Orbit:
    """The views in order round the axis, and the stretches of the circle that they cover."""

    def __init__(self, geometry: Geometry) -> None:
        self.angles_deg = geometry.angles_deg
        self._distinct, self._gaps, self._index = distinct_angles(self.angles_deg)
        self._repeats = np.bincount(self._index)
        self.curvatures = np.zeros(geometry.views)
        if not geometry.parallel:
            self.curvatures = 1 / np.linalg.norm(geometry.poses[:, 0], axis=1)

        gaps = self._gaps
        self._holes = holes = gaps > max(_HOLE_DEG, _HOLE_STEPS * float(np.median(gaps)))
        if (ends := opening(gaps)) is not None and gaps[ends] > _CLOSED_DEG:
            holes[ends] = True
        self.has_holes = bool(holes.any())
        # A view reaches halfway to each neighbour; beside a hole, as far as on its other side.
        halves = np.where(holes, 0, gaps / 2)
        other_side = np.maximum(halves, np.roll(halves, 1))
        other_side[other_side == 0] = _LONE_VIEW_DEG / 2
        after = np.where(holes, np.minimum(other_side, gaps / 2), halves)
        before = np.minimum(np.where(np.roll(holes, 1), other_side, np.inf), np.roll(gaps, 1) / 2)
        self.shares_deg = ((before + after) / self._repeats)[self._index]

        lasts = np.flatnonzero(holes)
        firsts = (np.roll(lasts, 1) + 1) % len(gaps)
        self._starts = (self._distinct - before)[firsts]
        spans = (self._distinct[lasts] - self._distinct[firsts]) % 360
        self._lengths = before[firsts] + spans + after[lasts]

    def coverage(self, angles_deg: FloatArray) -> FloatArray:
        """1 well inside the scanned arcs, fading smoothly to 0 at their ends."""
        if not self.has_holes:
            return np.ones_like(angles_deg)
        total = np.zeros_like(angles_deg)
        for start, length in zip(self._starts, self._lengths, strict=True):
            total += _plateau((angles_deg - start) % 360, 0, length, min(_FADE_DEG, length / 2))
        return total

    def interpolate(self, per_view: FloatArray, angles_deg: FloatArray) -> FloatArray:
        if _is_constant(per_view):
            return per_view[:1]
        return np.interp(angles_deg, self._distinct, self._per_angle(per_view), period=360)

    def velocities(self, sources: FloatArray) -> FloatArray:
        """[view, xy]: the source's velocity per radian, which is exact on a circle."""
        log_radii = self._per_angle(-np.log(self.curvatures))
        rises = np.where(self._holes, 0, np.roll(log_radii, -1) - log_radii)
        runs = np.where(self._holes, 0, np.radians(self._gaps))
        rises, runs = rises + np.roll(rises, 1), runs + np.roll(runs, 1)
        growth = np.divide(rises, runs, out=np.zeros_like(rises), where=runs > 0)
        return np.asarray(sources[:, ::-1] * (-1, 1) + growth[self._index, None] * sources)

    def _per_angle(self, per_view: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(self._index, per_view) / self._repeats)


def _redundancy(orbit: _Orbit, directions_deg: FloatArray, distances: FloatArray) -> FloatArray:
    """Weights that are smooth and sum to 1 over the rays along each line.

    A line is measured at most twice, once in each direction. Each ray gets its part of the two
    rays' coverage, which fades at the ends of the arc and of the detector. This extends Parker's
    weights to any arc and to offset detectors (Noo et al., Phys. Med. Biol. 47, 2525, 2002).
    """
    if _is_constant(distances):  # As on a circle, where one view can stand for all.
        distances = distances[:1]
    curvatures: FloatArray = orbit.curvatures[: 1 if _is_constant(orbit.curvatures) else None, None]
    opposite_deg = directions_deg + 180
    # The radius depends on the angle sought: one step is exact on a circle, a few do near one.
    for _ in range(min(len(curvatures), 3) if curvatures.any() else 0):
        tilts_deg = np.degrees(np.arcsin(np.clip(distances * curvatures, -1, 1)))
        opposite_deg = directions_deg + 180 - tilts_deg
        curvatures = orbit.interpolate(orbit.curvatures, opposite_deg)

    pitch = np.ptp(distances, axis=1) / max(distances.shape[1] - 1, 1)
    pitch[pitch == 0] = 1  # A detector of one bin has no edges to fade.
    low, high = distances.min(axis=1) - pitch / 2, distances.max(axis=1) + pitch / 2
    # The detector fades over its overhang, but within the part that the opposite view sees too.
    fade = max(float(np.minimum(np.abs(low + high), 2 * np.minimum(-low, high)).max()), pitch.max())

    own = orbit.coverage(orbit.angles_deg)[:, None]
    own = own * _plateau(distances, low[:, None], high[:, None], fade)
    low, high = (orbit.interpolate(end, opposite_deg) for end in (low, high))
    opposite = orbit.coverage(opposite_deg) * _plateau(-distances, low, high, fade)
    return np.asarray(own / (own + opposite))


def _is_constant(per_view: FloatArray) -> bool:
    return bool(np.ptp(per_view, axis=0).max() <= 1e-9 * np.abs(per_view[0]).max())


def _plateau(
    x: FloatArray, low: FloatArray | float, high: FloatArray | float, fade: float
) -> FloatArray:
    """0 outside (low, high), rising as a squared sine over `fade` from either end."""
    rising, falling = (np.sin(np.pi / 2 * np.clip(d / fade, 0, 1)) for d in (x - low, high - x))
    return np.asarray((rising * falling) ** 2)
