"""Closed surfaces from CAD, and how much of each pixel lies inside them."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._grid import Grid, to_array
from ..._support._checks import FloatArray, Indices, check_finite
from ..._support._files import naming, parsing, read_signature

_SUFFIXES = (".stl", ".obj", ".ply", ".off", ".3mf")
_LINES = 4  # Through each pixel, along x: so many in y, and as many in z.
_DIGITS = 6  # Of the mesh's size, to which corners must agree. Files hold single precision.


def is_mesh(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES


class Mesh(NamedTuple):
    vertices: FloatArray  # [vertex, xyz]
    faces: Indices
    is_oriented: bool  # Whether neighbouring faces agree on which side is outside.

    @classmethod
    def load(cls, path: Path) -> "Mesh":
        with naming(path):
            try:
                import trimesh
            except ImportError:
                raise ValueError("a mesh needs trimesh: pip install 'dtvct[mesh]'") from None
            read_signature(path)
            with parsing("mesh"):
                mesh = trimesh.load_mesh(path, process=False, skip_materials=True)
            check_finite("the mesh", mesh.vertices)
            if not len(mesh.faces) or not mesh.extents.all():
                raise ValueError("the mesh is empty: it has no faces, or no thickness")
            digits = _DIGITS - math.ceil(math.log10(mesh.scale))
            mesh.merge_vertices(merge_tex=True, merge_norm=True, digits_vertex=digits)
            # Bodies that touch share edges, so these may have any even number of faces.
            ways, edge = np.sign(np.diff(mesh.edges).ravel()), mesh.edges_unique_inverse
            if borders := np.count_nonzero(np.bincount(edge, np.abs(ways)) % 2):
                raise ValueError(f"the mesh is open at {borders} edges, so it has no inside")
            return cls(
                np.array(mesh.vertices), np.array(mesh.faces), not np.bincount(edge, ways).any()
            )

    def moved(self, shift: ArrayLike, size: float = 1.0) -> "Mesh":
        """Enlarged about the origin, and then shifted."""
        return self._replace(vertices=np.add(size * self.vertices, shift))

    def level(self) -> float:
        """The z of a lone slice: 0 if the mesh lies across that, and else its middle."""
        low, high = self.vertices[:, 2].min(), self.vertices[:, 2].max()
        return 0.0 if min(-low, high) > 1e-3 * (high - low) else float(low + high) / 2

    def box(self, shape: tuple[int, ...]) -> Grid:
        """The grid of this shape that just holds it."""
        points = self.vertices[:, : len(shape)]
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        return Grid(shape, tuple(np.ptp(points, axis=0)[::-1] / shape), tuple(middle))

    def on(self, grid: Grid, z: float = 0.0) -> FloatArray:
        """The share of each pixel that lies inside. A 2D grid lies at the height `z`."""
        places = to_array(grid, self.vertices[:, : grid.ndim])
        if grid.ndim == 2:
            corners = np.column_stack([self.vertices[:, 2], places])[self.faces]
            return self._fill(_outline(corners, z), grid.shape)
        corners, shares = places[self.faces], np.zeros(grid.shape, np.float32)
        for at in range(_LINES * len(shares)):
            outline = _outline(corners, (at + 0.5) / _LINES)
            shares[at // _LINES] += self._fill(outline, grid.shape[1:]) / _LINES
        return shares

    def _fill(self, outline: FloatArray, shape: tuple[int, ...]) -> FloatArray:
        """Along lines across the image, each crossing of `outline` enters or leaves a body."""
        (rows, columns), (start, end) = shape, outline
        ends = np.clip(np.ceil(_LINES * outline[..., 0] - 0.5), 0, _LINES * rows).astype(int)
        counts = np.ptp(ends, axis=0)
        side = np.repeat(np.arange(len(counts)), counts)
        line = np.arange(len(side)) + (ends.min(axis=0) - np.cumsum(counts) + counts)[side]
        down, across = (end - start)[side].T
        x = start[side, 1] + ((line + 0.5) / _LINES - start[side, 0]) * across / down
        order = np.lexsort((x, line))
        depth = np.cumsum(np.sign(down[order]))
        steps = np.diff(depth != 0 if self.is_oriented else depth % 2, prepend=0) / _LINES
        column, past = np.divmod(np.clip(x[order], 0, columns), 1)
        changes = np.zeros((rows, columns + 2))
        for offset, share in enumerate((1 - past, past)):
            np.add.at(changes, (line[order] // _LINES, column.astype(int) + offset), steps * share)
        return np.asarray(np.cumsum(changes, axis=1)[:, :columns].round(6).clip(0, 1), np.float32)


def _outline(corners: FloatArray, level: float) -> FloatArray:
    """[start and end, side, row and column] where faces meet this level of their first axis.

    A corner on the level counts as under it, so that the outline is always closed.
    """
    above = corners[..., 0] > level
    is_cut = above.any(axis=1) & ~above.all(axis=1)
    corners, above = corners[is_cut], above[is_cut]
    ends = []
    for way in (1, -1):  # Each face has one edge that rises through the level, and one that falls.
        rises = ~above & np.roll(above, way, axis=1)
        low, high = corners[rises], np.roll(corners, way, axis=1)[rises]
        ends.append(low + (high - low) * (level - low[:, :1]) / (high - low)[:, :1])
    return np.array(ends)[..., 1:]
