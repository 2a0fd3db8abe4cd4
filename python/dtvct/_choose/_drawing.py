"""A drawing or an earlier image of the object."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._geometry import nearest_point
from .._grid import Grid, axis_names, to_world, with_shape
from .._objective import Objective
from .._projector import Projector
from .._support._checks import FloatArray, check_finite, check_shape, clean_array
from ..io.images._images import load_placed
from ..io.images._meshes import Mesh, is_mesh

_ROUGH_PIXELS, _ROUGH_VIEWS = 64, 12  # Enough to tell where a mesh lies.


@dataclass(frozen=True, eq=False)
class Drawing:
    """On a 2D grid it may have a slice for each row of a stack."""

    image: FloatArray
    grid: Grid
    likeness: float = 0.0  # Once it is placed: from 0 to 1, how well it fits.
    size: float = 1.0  # By which `located` has enlarged it.

    @classmethod
    def of(cls, given: Any, grid: Grid, unit: str | None = None) -> "Drawing":
        """From an array on `grid`, or from a file, which may have a grid of its own."""
        if isinstance(given, Drawing):
            return given
        if isinstance(given, str | os.PathLike):
            if is_mesh(Path(given)):
                mesh = Mesh.load(Path(given))
                mesh = mesh.moved((0, 0, -mesh.level() if grid.ndim == 2 else 0))
                return _MeshDrawing.around(mesh, grid.ndim, grid.spacing[-1])
            given, grid = load_placed(Path(given), grid, unit)
        image = clean_array("prior_image", given, np.float32)
        one = image[0] if image.ndim == 3 > grid.ndim and len(image) else image
        check_shape("prior_image", one, grid.shape, axis_names(grid))
        check_finite("prior_image", image)
        if np.ptp(image) == 0:
            raise ValueError(f"prior_image is empty: all of its values are {image.flat[0]:g}")
        return cls(image, grid)

    def of_row(self, row: int, rows: int, z: float | None = None) -> "Drawing | None":
        """None where nothing is drawn, as above and below the object.

        A mesh is cut at the height `z`; by default, the rows are a pixel apart.
        """
        if self.image.ndim == self.grid.ndim:
            return self
        if (slices := len(self.image)) != rows:
            raise ValueError(f"prior_image has {slices} slices, but the scan has {rows}")
        return Drawing(self.image[row], self.grid) if np.ptp(self.image[row]) else None

    def located(self, data: Objective) -> "Drawing":
        """Near enough to its place for a fit. An image must be given so."""
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class _MeshDrawing(Drawing):
    """Until it is located, its image is a rough one. In 2D that is its section at z = 0."""

    mesh: Mesh
    pixel: float

    @classmethod
    def around(cls, mesh: Mesh, ndim: int, pixel: float) -> "_MeshDrawing":
        box = mesh.box((_ROUGH_PIXELS,) * ndim)
        return cls(mesh.on(box), box, mesh=mesh, pixel=pixel)

    def of_row(self, row: int, rows: int, z: float | None = None) -> Drawing | None:
        z = ((rows - 1) / 2 - row) * self.pixel if z is None else z
        own = self.around(self.mesh.moved((0, 0, -z)), 2, self.pixel) if z else self
        return own if own.image.any() else None

    def located(self, data: Objective) -> Drawing:
        """CAD has an origin and a unit of its own, so the shadows may move and enlarge the mesh.

        Those of an object that leaves the field mislead, so the best of four places is taken.
        """
        grid, ndim = data.grid, data.grid.ndim
        points = to_world(self.grid, np.argwhere(self.image) + 0.5)
        masses = self.image[self.image > 0]
        own_middle = np.average(points, axis=0, weights=masses)
        middle, size = _moments(data, np.cov(points.T, aweights=masses, ddof=0))
        moves = [
            (np.zeros(ndim), 1.0),
            (np.subtract(grid.centre, self.grid.centre), 1.0),
            (middle - own_middle, 1.0),
            (middle - size * own_middle, size),
        ]
        meshes = [self.mesh.moved(np.pad(shift, (0, 3 - ndim)), size) for shift, size in moves]

        views = slice(None, None, -(-data.geometry.views // _ROUGH_VIEWS))
        rough = with_shape(grid, np.minimum(grid.shape, _ROUGH_PIXELS))
        projector = Projector(data.geometry.select(views), rough, threads=1)
        shadows = [projector.forward(mesh.on(rough)).ravel() for mesh in meshes]
        fits = [x @ data.sinogram[views].ravel() / (np.linalg.norm(x) or 1) for x in shadows]
        best = int(np.argmax(fits))
        # With a margin, out of which the fit may move it.
        grid = replace(grid, shape=tuple(n + 2 * (n // 16 + 1) for n in grid.shape))
        return Drawing(meshes[best].on(grid), grid, size=moves[best][1])


def _moments(data: Objective, covariance: FloatArray) -> tuple[FloatArray, float]:
    """The object's centre of mass, and its width over that of a body with this covariance."""
    masses = data.sinogram.reshape(len(data.sinogram), -1).sum(axis=1, dtype=np.float64)
    if not (live := masses > masses.max() / 2).any():
        return np.array(data.grid.centre), 1.0
    poses, ndim = data.geometry.poses[live], data.grid.ndim
    landings, variances = poses[:, 1].copy(), []
    for axis in range(1, ndim):  # The bins, and then the rows.
        others = tuple({*range(1, ndim)} - {ndim - axis})
        shares = data.sinogram.sum(axis=others)[live] / masses[live, None]
        places = np.arange(shares.shape[1]) - (shares.shape[1] - 1) / 2
        landings += (shares @ places)[:, None] * poses[:, 1 + axis]
        variances.append(shares @ places**2 - (shares @ places) ** 2)
    # The point nearest to the rays through the middles of the shadows.
    rays = poses[:, 0] if data.geometry.parallel else landings - poses[:, 0]
    squares = np.sum(rays**2, axis=1)
    middle = nearest_point(landings, rays / np.sqrt(squares)[:, None])
    shrink = 1 if data.geometry.parallel else np.sum((middle - poses[:, 0]) ** 2, axis=1) / squares
    steps = poses[:, 2] / np.sum(poses[:, 2] ** 2, axis=1, keepdims=True)
    ratio = np.median(variances[0] * shrink / np.einsum("vi,ij,vj->v", steps, covariance, steps))
    return middle, float(np.sqrt(ratio)) if ratio > 0 else 1.0
