"""The outline of a round object, from the rays that graze it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._geometry import Geometry, bin_size_at_axis, cross
from .._grid import Grid, to_array
from .._scan import Scan
from .._support._checks import FloatArray, instance
from .._support._notes import warn
from ._filters import running_median
from ._middle_fan import middle_fan
from ._profiles import air_at_sides, detector_ends, profiles, residual_noise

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

    def mask(self, grid: Grid) -> NDArray[np.bool_]:
        """Which pixels have their centre in the disc or its margin; a `support` on `grid`.

        On a 3D grid it is a cylinder along z.
        """
        instance("grid", grid, Grid)
        if grid.ndim == 3:
            plane = replace(
                grid, shape=grid.shape[1:], spacing=grid.spacing[1:], centre=grid.centre[:2]
            )
            return np.broadcast_to(self.mask(plane), grid.shape).copy()
        middle = to_array(grid, np.array(self.centre))
        y, x = ((np.arange(grid.shape[k]) + 0.5 - middle[k]) * grid.spacing[k] for k in range(2))
        reach = self.radius + self.margin
        return np.asarray(x**2 <= reach * abs(reach) - y[:, None] ** 2)


def fit_disc(scan: Scan) -> Disc:
    """The circle that the outermost rays through the object touch. A stack gets one for all rows.

    Warns if the object is not round, and then widens the margin to hold its shadow in every view.
    A cone beam gives the circle in the plane of its source.
    """
    instance("scan", scan, Scan)
    return disc_around(scan)[0]


def disc_around(scan: Scan) -> tuple[Disc, bool]:
    """`fit_disc`, and whether the object is round."""
    scan, values = profiles(middle_fan(scan) if scan.geometry.ndim == 3 else scan)
    fit = fitted_circle(scan.geometry, shadow_edges(values - air_at_sides(values)[:, None]))
    if fit is None:
        raise ValueError("cannot fit a disc: it takes air on both sides of the object in two views")
    disc, misses = fit
    pixel = bin_size_at_axis(scan.geometry)
    if _is_round(disc, misses, pixel):
        return disc, True
    disc = replace(disc, margin=disc.margin + float(misses.max()))
    warn(
        f"the object is not round: its outline is up to {np.abs(misses).max() / pixel:.0f} bins "
        f"from the fitted disc, which is widened to a radius of {disc.radius + disc.margin:.4g}. "
        "It may still cut off parts that no view outlines",
    )
    return disc, False


def _is_round(disc: Disc, misses: FloatArray, pixel: float) -> bool:
    return disc.radius > 0 and bool(np.std(misses) <= max(DISC_ROUND_WITHIN * disc.radius, pixel))


def fitted_circle(
    geometry: Geometry, edges: FloatArray, steps: int = 5000
) -> tuple[Disc, FloatArray] | None:
    """The circle that the rays at `edges` touch, and how far outside it each of them passes."""
    seen, pixel = np.isfinite(edges), bin_size_at_axis(geometry)
    design, distances = (part[seen] for part in tangent_equations(geometry, np.nan_to_num(edges)))
    if not seen.any(axis=0).all() or np.linalg.matrix_rank(design, tol=1e-6) < 3:
        return None
    # A notch or a speck on the rim spoils a few tangents, which must not pull the circle.
    # This soft l1 fit is solved by reweighting, since scipy.optimize is slow to load.
    basis, scales = np.linalg.qr(design)
    misses = np.zeros(len(distances))
    for _ in range(steps):
        weighted = basis.T / np.hypot(pixel / 4, misses)
        circle = np.linalg.solve(weighted @ basis, weighted @ distances)
        misses, before = distances - basis @ circle, misses
        if np.abs(misses - before).max() < 1e-6 * pixel:
            break
    x, y, radius = map(float, np.linalg.solve(scales, circle))
    by_view = np.zeros(edges.shape)
    by_view[seen] = misses
    # The outline's standard error where it is largest, which on a narrow arc is along the rays.
    error = residual_noise(by_view) / float(np.linalg.norm(scales, -2))
    return Disc((x, y), radius, pixel / 2 + error), misses


def shadow_edges(values: FloatArray) -> FloatArray:
    """[view, side]: the fractional bins at which the shadow begins and ends; NaN if unseen."""
    smooth = running_median(values, 3)
    noise = 1.05 * np.median(np.abs(np.diff(detector_ends(values))))  # a Gaussian's deviation
    threshold = max(DISC_EDGE_SHARE * np.median(smooth.max(axis=1)), DISC_EDGE_NOISES * noise)
    shaded, last = smooth > threshold, values.shape[1] - 1
    before, after = shaded.argmax(axis=1), shaded[:, ::-1].argmax(axis=1)
    widths = last + 1 - before - after
    starts = before - _overhangs(values, before, widths)
    ends = last - after + _overhangs(values[:, ::-1], after, widths)
    return np.where(np.column_stack([before, after]) > 0, np.column_stack([starts, ends]), np.nan)


def _overhangs(lines: FloatArray, firsts: NDArray[np.intp], widths: NDArray[np.intp]) -> FloatArray:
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


def tangent_equations(geometry: Geometry, edges: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For each ray n.p = d, with n pointing out of the shadow: n.centre + radius = d."""
    first, centres, steps = geometry.poses.transpose(1, 0, 2)[:, :, None]
    points = centres + (edges - (geometry.bins - 1) / 2)[..., None] * steps
    rays = np.broadcast_to(first, points.shape) if geometry.parallel else points - first
    normals = rays[..., ::-1] * (1, -1) / np.linalg.norm(rays, axis=-1, keepdims=True)
    normals *= (np.sign(cross(steps, rays)) * (-1, 1))[..., None]
    design = np.concatenate([normals, np.ones((*edges.shape, 1))], axis=-1)
    return design, np.sum(normals * points, axis=-1)
