"""Telling from its outermost rays how like a disc an object is."""

import math

import numpy as np

from .._geometry import bin_size_at_axis
from .._scan import Scan
from ._disc import Disc, fitted_circle, shadow_edges, tangent_equations
from ._profiles import residual_noise
from ._shadow import readings_of


def round_outline(scan: Scan) -> tuple[Disc | None, float]:
    """The disc whose shadow a slice about has, and its ovalness.

    That is the most, as a share of the radius, by which the tangents let an ellipse differ from it.
    """
    readings = readings_of(scan) if scan.geometry.ndim == 2 else None
    if readings is None or min(readings.values.shape) < 4:
        return None, math.inf
    geometry, edges = readings.geometry, shadow_edges(readings.values)
    fit = fitted_circle(geometry, edges, steps=20) if np.isfinite(edges).all() else None
    if fit is None or not np.std(fit[1]) < 0.04 * fit[0].radius:
        return None, math.inf
    # An ellipse adds a second harmonic to the distances of the tangents.
    design, distances = tangent_equations(geometry, edges)
    nx, ny = design[..., 0], design[..., 1]
    oval = np.dstack([design, nx**2 - ny**2, 2 * nx * ny])
    inverse = np.linalg.pinv(oval.reshape(-1, 5))
    parts = inverse @ distances.ravel()
    noise = max(residual_noise(distances - oval @ parts), bin_size_at_axis(geometry) / 20)
    ovalness = np.hypot(*parts[3:]) + 2 * noise * np.linalg.norm(inverse[3:], 2) + np.std(fit[1])
    return fit[0], float(ovalness / fit[0].radius)
