"""The object of a study, and the scanner that looks at it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import phantoms
from .._geometry import FanBeam, ParallelBeam, poses_in_grid
from .._grid import Grid, axis_names
from .._support._checks import (
    FloatArray,
    check_finite,
    check_shape,
    clean_array,
    frozen_copy,
    instance,
)

BUILT_IN = ("breast", "blurred-breast", "bar", "blurred-bar")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Phantom:
    """A true image and a scanner.

    Args:
        name: For tables and figures.
        image: Attenuation [y, x], in the inverse of the unit of length.
        geometry: The scanner. Studies replace its angles by arcs about the grid's y axis. By
            default, the paper's breast scanner, scaled to the grid and wide enough to see it all.
        grid: Where the pixels lie. Needed with `geometry`; by default the longer side measures
            18.7 cm, like the breast's.
        window: The values shown as black and as white; by default the image's range.
    """

    name: str
    image: FloatArray
    geometry: FanBeam | ParallelBeam
    grid: Grid
    window: tuple[float, float]

    def __init__(
        self,
        name: str,
        image: ArrayLike,
        geometry: FanBeam | ParallelBeam | None = None,
        grid: Grid | None = None,
        window: tuple[float, float] | None = None,
    ) -> None:
        instance("name", name, str)
        values = checked_object(image)
        if np.ptp(values) == 0:
            raise ValueError("image is uniform, so PCC and nMI are undefined")
        if grid is None:
            if geometry is not None:
                raise ValueError("geometry needs a grid, which gives the size of the pixels")
            grid = Grid(values.shape, _width(phantoms.breast_setup(0)[1]) / max(values.shape))
        instance("grid", grid, Grid)
        check_shape("image", values, grid.shape, axis_names(grid))
        geometry = _scanner_for(grid) if geometry is None else geometry
        if not isinstance(geometry, FanBeam | ParallelBeam):
            raise TypeError(
                f"geometry must be a circular FanBeam or ParallelBeam, not {geometry!r}"
            )
        poses_in_grid(geometry, grid)
        low, high = (values.min(), values.max()) if window is None else window
        if not -math.inf < low < high < math.inf:
            raise ValueError(f"window must be finite and run from low to high, not {window}")
        vars(self).update(
            name=name, image=values, geometry=geometry, grid=grid, window=(float(low), float(high))
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Phantom, (self.name, self.image, self.geometry, self.grid, self.window)

    def __repr__(self) -> str:
        return f"Phantom({self.name!r}, {self.grid!r})"


def built_in(name: str, seed: int) -> Phantom:
    """One of the paper's phantoms, with its scanner and its grey window."""
    if name not in BUILT_IN:
        raise ValueError(f"phantoms must be Phantoms or among {', '.join(BUILT_IN)}, not {name!r}")
    blurred = name.startswith("blurred")
    if name.endswith("breast"):
        return Phantom(
            name, phantoms.breast(seed, blurred), *phantoms.breast_setup(0), (0.15, 0.25)
        )
    return Phantom(name, phantoms.bar(seed, blurred), *phantoms.bar_setup(0), (0.1, 0.5))


def checked_object(image: ArrayLike) -> FloatArray:
    values = clean_array("image", image, np.float64)
    if values.ndim != 2 or values.size == 0:
        raise ValueError(f"image must be [y, x] and not empty, but has shape {values.shape}")
    check_finite("image", values)
    if values.min() < 0:
        raise ValueError(f"image must not be negative, but goes down to {values.min():g}")
    return frozen_copy(values)


def _width(grid: Grid) -> float:
    return float(np.multiply(grid.shape, grid.spacing).max())


def _scanner_for(grid: Grid) -> FanBeam:
    paper, paper_grid = phantoms.breast_setup(0)
    radius = math.hypot(*np.multiply(grid.shape, grid.spacing)) / 2 + math.hypot(*grid.centre)
    scale = (_width(grid) + 2 * math.hypot(*grid.centre)) / _width(paper_grid)
    to_origin, to_detector = scale * paper.source_to_origin, scale * paper.source_to_detector
    bin_size = min(grid.spacing)
    half_width = to_detector * math.tan(math.asin(radius / to_origin))
    return FanBeam(0, 2 * math.ceil(half_width / bin_size), bin_size, to_origin, to_detector)
