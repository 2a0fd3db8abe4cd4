"""The upright grid of a command's output, and the turned one that it solves on."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._geometry import Geometry, default_grid
from .._grid import Grid
from .._scan import Scan


def choose_grids(scan: Scan, size: int | None, pixel_size: float | None) -> tuple[Grid, Grid]:
    """The upright grid and the turned one."""
    if scan.grid is not None and size is None and pixel_size is None:
        return scan._default_grid(turned=False), scan._default_grid(turned=True)
    upright = default_grid(scan.geometry, size, pixel_size)
    return upright, _turned_grid(scan.geometry, upright)


def cropped(grid: Grid, support: NDArray[np.bool_]) -> tuple[Grid, NDArray[np.bool_]]:
    """Both, cut down to the support and the empty pixel around it that its variation counts."""
    inside = np.argwhere(support)
    start = np.maximum(inside.min(axis=0) - 1, 0)
    stop = np.minimum(inside.max(axis=0) + 2, grid.shape)
    part = support[tuple(map(slice, start, stop))]
    return replace(grid, shape=part.shape, centre=tuple(grid._to_world((start + stop) / 2))), part


def _turned_grid(geometry: Geometry, upright: Grid) -> Grid:
    """The grid to solve on: turned to the arc, and grown to hold the corners of `upright`.

    It does not grow past the field of view, which would only add pixels that few rays cross.
    """
    size, pixel = upright.shape[0], upright.spacing[0]
    turn = math.radians(geometry.arc_centre_deg)
    holding_corners = size * (abs(math.cos(turn)) + abs(math.sin(turn)))
    field_of_view = default_grid(geometry, pixel_size=pixel).shape[0]
    # The same margin on each side keeps the two grids' pixels in step under a small turn.
    margin = max(min(round((holding_corners - size) / 2), (field_of_view - size) // 2), 0)
    return default_grid(geometry, size + 2 * margin, pixel, turned=True)
