"""Where an image's pixels lie in the scanner's frame."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _core
from ._support._checks import (
    FloatArray,
    Indices,
    check_finite,
    check_shape,
    clean_array,
    count,
    finite,
    instance,
    positive,
)

# A few dozen roundings in double precision, relative to the numbers that went into them.
_ROUNDING = 32 * np.finfo(np.float64).eps


@dataclass(frozen=True, init=False)
class Grid:
    """A regular grid of pixels [y, x] or voxels [z, y, x], with index 0 at the top.

    Args:
        shape: The number of pixels along each array axis.
        spacing: The size of a pixel: one number, or one for each array axis.
        centre: The position (x, y) or (x, y, z) of the grid's centre.
        rotation_deg: A turn about z through the centre, counter-clockwise like the view angles:
            the grid's y axis lies along the middle ray of the view at this angle.
    """

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    centre: tuple[float, ...]
    rotation_deg: float

    def __init__(
        self,
        shape: Sequence[int],
        spacing: float | Sequence[float] = 1.0,
        centre: float | Sequence[float] = 0.0,
        rotation_deg: float = 0.0,
    ) -> None:
        if np.ndim(shape) != 1 or len(shape) not in (2, 3):
            raise ValueError(f"shape must be (ny, nx) or (nz, ny, nx), not {shape!r}")
        ndim = len(shape)
        vars(self).update(
            shape=tuple(count("shape", n) for n in shape),
            spacing=tuple(positive("spacing", h) for h in _per_axis("spacing", spacing, ndim)),
            centre=tuple(finite("centre", c) for c in _per_axis("centre", centre, ndim)),
            rotation_deg=finite("rotation_deg", rotation_deg),
        )

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of pixels."""
        return math.prod(self.shape)


def cos_sin(degrees: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Exact at right angles."""
    from scipy.special import cosdg, sindg

    angles = np.asarray(degrees, np.float64)
    return cosdg(angles), sindg(angles)


def axis_names(grid: Grid) -> tuple[str, ...]:
    return ("z", "y", "x")[-grid.ndim :]


def unit_axes(grid: Grid) -> FloatArray:
    """[array axis, xyz]: the unit vector along which each index grows."""
    cos, sin = cos_sin(grid.rotation_deg)
    axes = np.array([[0, 0, -1], [sin, -cos, 0], [cos, sin, 0]])
    return axes[-grid.ndim :, : grid.ndim]


def vectors_to_array(grid: Grid, vectors: FloatArray) -> FloatArray:
    """World vectors [..., xyz] in pixels along the array's axes."""
    scale = np.linalg.norm(vectors, axis=-1, keepdims=True) / grid.spacing
    return _without_residue(vectors @ unit_axes(grid).T / grid.spacing, scale)


def to_array(grid: Grid, points: FloatArray) -> FloatArray:
    """World points in array coordinates, where pixel [i, j] covers [i, i+1) x [j, j+1)."""
    return vectors_to_array(grid, points - grid.centre) + np.divide(grid.shape, 2)


def to_world(grid: Grid, coordinates: FloatArray) -> FloatArray:
    """The inverse of `to_array`."""
    lengths = (coordinates - np.divide(grid.shape, 2)) * grid.spacing
    return np.asarray(lengths @ unit_axes(grid) + grid.centre)


def resample(
    image: ArrayLike, source_grid: Grid, target_grid: Grid, *, threads: int = 1
) -> FloatArray:
    """`image`, which lies on `source_grid`, interpolated linearly onto `target_grid`.

    The image is zero outside its grid. Where pixel centres coincide, as after a quarter turn,
    values are copied exactly. A stack [row, y, x] on 2D grids is resampled slice by slice.
    """
    instance("source_grid", source_grid, Grid)
    instance("target_grid", target_grid, Grid)
    if source_grid.ndim != target_grid.ndim:
        raise ValueError(
            f"source_grid is {source_grid.ndim}D but target_grid is {target_grid.ndim}D"
        )
    values = clean_array("image", image)
    is_stack = values.ndim == 3 and source_grid.ndim == 2
    one = values[0] if is_stack and len(values) else values
    check_shape("image", one, source_grid.shape, axis_names(source_grid))
    if source_grid == target_grid:
        return values.copy()

    steps = unit_axes(target_grid) * np.array(target_grid.spacing)[:, None]
    matrix = vectors_to_array(source_grid, steps).T
    centre = to_array(source_grid, np.array(target_grid.centre))
    offset = centre - 0.5 - matrix @ (np.subtract(target_grid.shape, 1) / 2)
    # Slices are the planes of a volume that stay where they are.
    mapping, ndim = np.eye(3, 4), source_grid.ndim
    mapping[-ndim:, -ndim - 1 :] = np.column_stack([matrix, offset])
    planes = values.reshape(-1, *values.shape[-2:])
    resampled = _core.resample(
        planes, mapping.tolist(), (len(planes), *target_grid.shape)[-3:], threads=threads
    )
    return resampled if values.ndim == 3 else resampled[0]


def zoom(
    image: FloatArray, source: Grid, target: Grid, gain: float = 1.0, *, threads: int = 1
) -> FloatArray:
    """Means over larger pixels, and interpolation onto smaller ones or onto a turned grid.

    The image is zero outside its grid. It is given back itself if nothing changes.
    """
    if source == target and gain == 1:
        return image
    if source.rotation_deg != target.rotation_deg:
        return gain * resample(image, source, target, threads=threads)
    return _core.zoom(np.ascontiguousarray(image), samplings(source, target), gain, threads=threads)


def samplings(source: Grid, target: Grid) -> list[tuple[float, float, int]]:
    """Along each axis: the start, the size and the count of `target`'s pixels, in `source`'s."""
    steps = np.divide(target.spacing, source.spacing)
    starts = to_array(source, np.array(target.centre)) - steps * target.shape / 2
    starts = np.where(np.abs(starts - np.rint(starts)) < 1e-6, np.rint(starts), starts)
    return list(zip(starts.tolist(), steps.tolist(), target.shape, strict=True))


def checked_image(name: str, image: ArrayLike, grid: Grid, dtype: DTypeLike | None) -> FloatArray:
    values = clean_array(name, image, dtype)
    check_shape(name, values, grid.shape, axis_names(grid))
    check_finite(name, values)
    return values


def with_shape(grid: Grid, shape: ArrayLike) -> Grid:
    """The same extent in other pixels."""
    spacing = np.multiply(grid.shape, grid.spacing) / shape
    return replace(grid, shape=np.asarray(shape).tolist(), spacing=tuple(spacing))


def turned_cover(grid: Grid, rotation_deg: float) -> Grid:
    """A grid at `rotation_deg` that holds all of `grid`; `grid` itself if it lies so already."""
    turn = round(rotation_deg - grid.rotation_deg, 9) % 360
    if turn == 0:
        return grid
    cos, sin = np.abs(cos_sin(turn))
    height, width = np.multiply(grid.shape, grid.spacing)[-2:]
    pixel = min(grid.spacing[-2:])
    extent = (height * cos + width * sin, width * cos + height * sin)
    shape = (*grid.shape[:-2], *(math.ceil(length / pixel - 1e-9) for length in extent))
    return Grid(shape, (*grid.spacing[:-2], pixel, pixel), grid.centre, rotation_deg)


def _per_axis(name: str, value: Any, ndim: int) -> list[Any]:
    if np.ndim(value) == 0:
        return [value] * ndim
    if len(value) != ndim:
        raise ValueError(f"{name} must be one number or {ndim}, not {value!r}")
    return list(value)


def _without_residue(pixels: FloatArray, scale: FloatArray) -> FloatArray:
    """Make exact what is a multiple of half a pixel but for rounding.

    A ray along a pixel edge then stays on it in any unit of length and on a turned grid.
    """
    nearest = np.round(2 * pixels) / 2
    return np.where(np.abs(pixels - nearest) <= _ROUNDING * scale, nearest, pixels)


def plane_of(grid: Grid) -> Grid:
    """That of one of a volume's slices."""
    return Grid(grid.shape[1:], grid.spacing[1:], grid.centre[:2], grid.rotation_deg)


def corners_of(grid: Grid) -> FloatArray:
    return to_world(grid, np.array(list(itertools.product(*((0.0, n) for n in grid.shape)))))


def part_of(grid: Grid, start: Indices, stop: Indices) -> Grid:
    """The pixels from `start` to `stop` of the grid's lattice, which goes on past its ends."""
    if not start.any() and tuple(stop) == grid.shape:
        return grid
    centre = tuple(to_world(grid, (start + stop) / 2))
    return replace(grid, shape=tuple((stop - start).tolist()), centre=centre)


def around(window: Grid, grid: Grid, margin: float) -> Grid:
    """The part of `grid` within `margin` of `window`, with which it shares its lattice."""
    start, pixels = start_in(window, grid), np.ceil(np.divide(margin, grid.spacing)).astype(int)
    stop = np.clip(start + window.shape + pixels, 1, grid.shape)
    return part_of(grid, np.clip(start - pixels, 0, stop - 1), stop)


def start_in(part: Grid, grid: Grid) -> Indices:
    """The first pixel of `part` on the lattice of `grid`."""
    start = to_array(grid, np.array(part.centre)) - np.divide(part.shape, 2)
    return np.asarray(np.rint(start), np.intp)
