"""A drawing or an earlier image of the object."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._grid import Grid, axis_names
from .._support._checks import FloatArray, check_finite, check_shape, clean_array
from ..io.images._placed_images import load_placed


@dataclass(frozen=True, eq=False)
class Drawing:
    """On a 2D grid it may have a slice for each row of a stack."""

    image: FloatArray
    grid: Grid
    # Once it is placed: the beam's hardening with which it fits, and from 0 to 1 how well.
    hardening: float = 0.0
    likeness: float = 0.0

    @classmethod
    def of(cls, given: Any, grid: Grid, unit: str | None = None) -> "Drawing":
        """From an array on `grid`, or from a file, which may have a grid of its own."""
        if isinstance(given, Drawing):
            return given
        if isinstance(given, str | os.PathLike):
            given, grid = load_placed(Path(given), grid, unit)
        image = clean_array("prior_image", given, np.float32)
        one = image[0] if image.ndim == 3 > grid.ndim and len(image) else image
        check_shape("prior_image", one, grid.shape, axis_names(grid))
        check_finite("prior_image", image)
        if np.ptp(image) == 0:
            raise ValueError(f"prior_image is empty: all of its values are {image.flat[0]:g}")
        return cls(image, grid)

    def of_row(self, row: int, rows: int) -> "Drawing | None":
        """None where nothing is drawn, as above and below the object."""
        if self.image.ndim == self.grid.ndim:
            return self
        if (slices := len(self.image)) != rows:
            raise ValueError(f"prior_image has {slices} slices, but the scan has {rows}")
        return Drawing(self.image[row], self.grid) if np.ptp(self.image[row]) else None
