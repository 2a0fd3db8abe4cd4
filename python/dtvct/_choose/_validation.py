"""Cross-validation of two priors: which of them predicts the views at the ends of the arc.

Those are left out, since reaching into the missing wedge is what a prior is for.
"""

import math
from dataclasses import replace

import numpy as np

from .. import _tuning as tuning
from .._geometry import PoseGeometry, grid_turn_deg
from .._grid import plane_of
from .._objective import Objective
from .._projector import Projector
from .._scan import weights_of
from .._solve import Fit
from .._support._checks import Indices
from ._penalties import blurred_residual

_FEWEST_VIEWS = 6


def slice_to_judge(data: Objective) -> Objective | None:
    """The data, or those of the slice in the plane of the sources; None if no test can be made.

    On coarser pixels than the output's the test is blind, and on very many it takes too long.
    """
    grid, fewest_iterations = data.grid, tuning.DIRECTIONAL_ITERATIONS[0]
    is_affordable = math.prod(grid.shape[-2:]) * fewest_iterations <= tuning.DIRECTIONAL_WORK
    if data.geometry.views < _FEWEST_VIEWS or not is_affordable:
        return None
    if grid.ndim == 2:
        return data
    geometry, rows = data.geometry, data.sinogram.shape[1]
    sources, centres, bin_steps, row_steps = np.moveaxis(geometry.poses, 1, 0)
    pitch = row_steps[0, 2]
    tilts = np.ptp(sources[:, 2]), np.ptp(centres[:, 2]), geometry.bins * bin_steps[:, 2]
    if max(np.abs(x).max() for x in (*tilts, rows * row_steps[:, :2])) >= abs(pitch) / 2:
        return None
    if geometry.parallel:
        row = int(np.argmax(data.sinogram.sum(axis=(0, 2))))
    elif not 0 <= (row := round((sources[0, 2] - centres[0, 2]) / pitch + (rows - 1) / 2)) < rows:
        return None
    lines, weights = (np.ascontiguousarray(x[:, row]) for x in (data.sinogram, weights_of(data)))
    plane = plane_of(grid)
    fan = PoseGeometry(geometry.poses[:, :3, :2], geometry.bins, geometry.parallel)
    support = None if data.support is None else np.asarray(data.support.any(axis=0))
    return Objective(
        lines, weights, fan, plane, plane, upper=float(np.max(data.upper)), support=support
    )


def split_views(data: Objective) -> tuple[Objective, Objective]:
    """The inner views, and the outer ones."""
    # Opposite views see the same edges, so they are left out together.
    order = np.argsort((data.geometry.angles_deg - grid_turn_deg(data.geometry) + 90) % 180)
    count = max(round(tuning.LEFT_OUT * len(order)), 1)
    ends = np.append(order[:count], order[-count:])
    return _of_views(data, order[count:-count]), _of_views(data, ends)


def prediction_error(fit: Fit, ends: Objective) -> float:
    """How far a fit of the inner views misses the outer ones."""
    residual = Projector(ends.geometry, fit.grid, fit.threads).forward(fit.image) - ends.sinogram
    blurred = blurred_residual(residual, ends, [0, tuning.LEFT_OUT_BLUR])
    return math.sqrt(np.sum(np.square(blurred), dtype=float))


def _of_views(data: Objective, views: Indices) -> Objective:
    lines, weights = data.sinogram[views], weights_of(data)[views]
    geometry = data.geometry.select(views)
    return replace(data, sinogram=lines, weights=weights, geometry=geometry, window=data.grid)
