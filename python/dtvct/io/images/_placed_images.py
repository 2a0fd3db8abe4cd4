"""An image file with the grid that it says it lies on."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._grid import Grid, to_world
from ..._support._files import naming, parsing
from ..._support._units import metres_in
from ..containers._formats import NRRD, TIFF, format_of
from . import _nrrd
from ._image_notes import Notes
from ._images import load_image
from ._outputs import read_notes, with_imagej_scale


def load_placed(path: Path, grid: Grid, unit: str | None) -> tuple[NDArray[Any], Grid]:
    """Its values, and its own grid in `unit`. What it does not say is as in `grid`."""
    image, notes, ndim = load_image(path), place_of(path), grid.ndim
    if notes is None or notes.voxel_size is None or min(image.ndim, len(notes.voxel_size)) < ndim:
        return image, grid
    own, wanted = metres_in(notes.unit), metres_in(unit)
    scale = own / wanted if own and wanted else 1.0
    with naming(path):
        return image, grid_in(notes, image.shape[-ndim:], grid.centre, scale)


def grid_in(notes: Notes, shape: tuple[int, ...], centre: Any = 0.0, scale: float = 1.0) -> Grid:
    """The grid of `notes`, with their lengths times `scale`; without an origin, on `centre`."""
    spacing = scale * np.array((*(notes.voxel_size or ()), 1, 1, 1)[len(shape) - 1 :: -1])
    grid = Grid(shape, tuple(spacing), centre, notes.rotation_deg)
    if notes.origin is None:
        return grid
    shift = scale * np.array(notes.origin[: grid.ndim]) - to_world(grid, np.full(grid.ndim, 0.5))
    return replace(grid, centre=tuple(grid.centre + shift))


def place_of(path: Path) -> Notes | None:
    """Another program's origin is not in the scanner's frame, so only its pixel size counts."""
    if (notes := read_notes(path)) is not None:
        return notes
    with naming(path), parsing("image"):
        if (form := format_of(path)) is NRRD:
            header = _nrrd.read_header(path)
            steps = header.get("space directions", np.diag(header.get("spacings", [np.nan])))
            size, units = np.linalg.norm(steps, axis=1), header.get("space units", [None])
            return Notes(tuple(size), unit=units[0]) if np.isfinite(size).all() else None
        return with_imagej_scale(Notes(), path) if form is TIFF else None
