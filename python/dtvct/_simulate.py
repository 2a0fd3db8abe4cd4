"""Scans of known images."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ._geometry import Geometry
from ._grid import Grid, axis_names
from ._projector import Projector
from ._scan import Scan
from ._support._checks import FloatArray, check_shape, clean_array, count
from .phantoms import poisson_noise


def simulate(
    image: ArrayLike,
    geometry: Geometry,
    grid: Grid,
    *,
    photons: float | None = None,
    seed: int = 0,
    refine: int = 1,
    threads: int | None = None,
) -> tuple[Scan, FloatArray]:
    """A scan of `image` that suggests `grid`, and the true image on that grid.

    `image` has `refine` times the pixels of `grid` along each axis, and the true image is its mean
    over each pixel of `grid`. `photons` enter each ray; None gives exact data.
    """
    refine = count("refine", refine)
    values = clean_array("image", image)
    fine = refined(grid, refine)
    check_shape("image", values, fine.shape, axis_names(fine))
    sinogram = Projector(geometry, fine, threads).forward(values)
    if photons is not None:
        sinogram = poisson_noise(sinogram, photons, seed)
    return Scan(sinogram, geometry, grid=grid), coarsened(values, refine)


def refined(grid: Grid, factor: int) -> Grid:
    shape, spacing = np.multiply(grid.shape, factor), np.divide(grid.spacing, factor)
    return replace(grid, shape=shape.tolist(), spacing=tuple(spacing))


def coarsened(image: FloatArray, factor: int) -> FloatArray:
    """The means of blocks that are `factor` pixels long on each axis."""
    blocks = image.reshape([n for length in image.shape for n in (length // factor, factor)])
    return np.asarray(blocks.mean(axis=tuple(range(1, blocks.ndim, 2))))
