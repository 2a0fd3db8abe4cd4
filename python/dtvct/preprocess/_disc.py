"""The outline of a round object, from the rays that graze it."""

from dataclasses import dataclass

import numpy as np

from .._geometry import Geometry, bin_size_at_axis, cross, rays_through
from .._grid import Grid, to_array
from .._scan import Scan
from .._support._checks import FloatArray, Indices, Mask, instance
from .._support._notes import warn
from ._lines import running_median
from ._noise import residual_noise
from ._panel import middle_fan
from ._shadow import air_at_sides, profiles_of, sides_of

# Shadows, held by the measured discs and by simulated faint parts of 2 to 5 times the noise.
DISC_EDGE_SHARE = 0.08  # Of the top: above the blurred foot of the edge.
DISC_EDGE_NOISES = 5.0  # Deviations of the noise.
DISC_RIM_SHARE = 0.01  # Of the shadow's width: the depth to which the rim is taken to be solid.
DISC_ROUND_WITHIN = 0.02  # Of the radius.


@dataclass(frozen=True)
class Disc:
    """A disc in the scanner's frame and unit of length.

    Attributes:
        centre: Its position (x, y).
        radius: Its radius.
        margin: How far the object may reach past `radius`, given the uncertainty of a fit.
    """

    centre: tuple[float, float]
    radius: float
    margin: float = 0.0

    def mask(self, grid: Grid) -> Mask:
        """Which pixels have their centre in the disc or its margin; a `support` on `grid`.

        On a 3D grid it is a cylinder along z.
        """
        instance("grid", grid, Grid)
        middle = to_array(grid, np.array([*self.centre, 0][: grid.ndim]))
        y, x = ((np.arange(grid.shape[k]) + 0.5 - middle[k]) * grid.spacing[k] for k in (-2, -1))
        reach = self.radius + self.margin
        return np.broadcast_to(x**2 <= reach * abs(reach) - y[:, None] ** 2, grid.shape).copy()


def fit_disc(scan: Scan) -> Disc:
    """The circle that the outermost rays through the object touch. A stack gets one for all rows.

    Warns if the object is not round, and then widens the margin to hold its shadow in every view.
    A cone beam gives the circle in the plane of its source.
    """
    instance("scan", scan, Scan)
    return disc_around(scan)[0]


def disc_around(scan: Scan) -> tuple[Disc, bool]:
    """`fit_disc`, and whether the object is round."""
    from scipy.optimize import least_squares

    readings = profiles_of(middle_fan(scan) if scan.geometry.ndim == 3 else scan)
    geometry, values = readings.geometry, readings.values
    edges = _shadow_edges(values - air_at_sides(values)[:, None])
    seen, pixel = np.isfinite(edges), bin_size_at_axis(geometry)
    design, distances = (part[seen] for part in _tangents(geometry, np.nan_to_num(edges)))
    if not seen.any(axis=0).all() or np.linalg.matrix_rank(design, tol=1e-6) < 3:
        raise ValueError("cannot fit a disc: it takes air on both sides of the object in two views")
    # A notch or a speck on the rim spoils a few tangents, which must not pull the circle.
    start = np.linalg.lstsq(design, distances / pixel, rcond=None)[0]
    fit = least_squares(
        lambda p: distances / pixel - design @ p, start, loss="soft_l1", f_scale=0.25
    )
    (x, y, radius), misses = (pixel * fit.x).tolist(), np.zeros(edges.shape)
    misses[seen] = pixel * fit.fun
    # The outline's standard error where it is largest, which on a narrow arc is along the rays.
    margin = pixel / 2 + residual_noise(misses) / float(np.linalg.norm(design, -2))
    if radius > 0 and np.std(misses[seen]) <= max(DISC_ROUND_WITHIN * radius, pixel):
        return Disc((x, y), radius, margin), True
    margin += float(misses.max())
    warn(
        f"the object is not round: its outline is up to {np.abs(misses).max() / pixel:.0f} bins "
        f"from the fitted disc, which is widened to a radius of {radius + margin:.4g}. "
        "It may still cut off parts that no view outlines"
    )
    return Disc((x, y), radius, margin), False


def _shadow_edges(values: FloatArray) -> FloatArray:
    """[view, side]: the fractional bins at which the shadow begins and ends; NaN if unseen."""
    smooth = running_median(values, 3)
    noise = 1.05 * np.median(np.abs(np.diff(sides_of(values, 1 / 64), axis=2)))  # a deviation
    threshold = max(DISC_EDGE_SHARE * np.median(smooth.max(axis=1)), DISC_EDGE_NOISES * noise)
    shaded, last = smooth > threshold, values.shape[1] - 1
    before, after = shaded.argmax(axis=1), shaded[:, ::-1].argmax(axis=1)
    widths = last + 1 - before - after
    starts = before - _overhangs(values, before, widths)
    ends = last - after + _overhangs(values[:, ::-1], after, widths)
    return np.where(np.column_stack([before, after]) > 0, np.column_stack([starts, ends]), np.nan)


def _overhangs(lines: FloatArray, firsts: Indices, widths: Indices) -> FloatArray:
    """How many bins the shadow in each line reaches past its first ray.

    At depth t in a disc of diameter w, a chord's square is 4 t (w - t), whatever the material.
    """
    counts = np.maximum(np.rint(DISC_RIM_SHARE * widths), 3)
    depths = np.arange(int(counts.max()))
    rims = np.take_along_axis(lines, np.minimum(firsts[:, None] + depths, lines.shape[1] - 1), 1)
    within, middles = depths < counts[:, None], (counts - 1) / 2
    rises, levers = rims**2 / (widths[:, None] + 0.5 - depths), depths - middles[:, None]
    slopes = np.sum(levers * rises, axis=1, where=within) / np.sum(within * levers**2, axis=1)
    # A thin wall has no such rise, and ends within a bin of its first ray.
    solid = (slopes > 0) & (widths >= 6)
    reach = np.mean(rises, axis=1, where=within) / np.where(solid, slopes, 1) - middles
    return np.where(solid, np.clip(reach, -1, counts), 0.5)


def _tangents(geometry: Geometry, edges: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For each ray n.p = d, with n pointing out of the shadow: n.centre + radius = d."""
    points, rays = rays_through(geometry, edges[..., None])
    outwards = np.sign(cross(geometry.poses[:, 2:], rays)) * (-1, 1)
    normals = rays[..., ::-1] * (1, -1) * outwards[..., None]
    design = np.concatenate([normals, np.ones((*edges.shape, 1))], axis=-1)
    return design, np.sum(normals * points, axis=-1)
