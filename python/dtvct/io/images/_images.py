"""Image files: NumPy for exact values, TIFF, MRC and NRRD for viewers, PNG for a look."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._formats import _hdf5, _result_format
from ..._grid import Grid
from ..._support._checks import check_finite
from ..._support._files import PathLike, atomic_output, check_writable, naming
from ..._support._resources import require_memory
from ..._support._units import metres_in
from ..containers._formats import HDF5, PNG, format_of
from ._image_notes import Notes
from ._image_writers import WRITERS
from ._outputs import check_layout, grid_in, open_values, place_of

IMAGE_SUFFIXES = (*WRITERS, *_hdf5.SUFFIXES)


def load_image(path: PathLike) -> NDArray[Any]:
    """Read an image or a volume from a .npy, TIFF, MRC or NRRD file, or from a result file."""
    path = Path(path)
    with naming(path):
        if (form := format_of(path)) is HDF5:
            return _checked(_result_format.read_image(path))
        if form is PNG:
            raise ValueError("a PNG holds grey levels, not attenuation; use .npy or .tif")
        _, values = open_values(path)
        size = math.prod(values.shape) * values.dtype.itemsize
        require_memory(size, f"an image of shape {values.shape}")
        image = np.empty(values.shape, values.dtype.newbyteorder("="))
        for at, part in enumerate(values):
            image[at] = part
        return _checked(image)


def save_image(
    path: PathLike,
    image: ArrayLike,
    grid: Grid | None = None,
    *,
    unit: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write an image or a volume, whole or not at all, in the format that the path's ending names.

    `.npy` keeps the values exactly, and so does `.h5`, a result file. `.tif`, `.mrc` and `.nrrd`
    hold float32. `.png` holds 8-bit greys from the 0.1 to the 99.9 percentile, and states that
    window in its comment; of a volume it shows three slices through the object.
    Given `grid`, all but `.npy` hold the voxel size and the origin in `unit` (such as "mm");
    MRC has them in ångströms if `unit` is a known length.
    """
    check_image_output(path := Path(path), overwrite=overwrite)
    values = _checked(image)
    if grid is not None and values.shape[-grid.ndim :] != grid.shape:
        raise ValueError(f"image has shape {values.shape}, but grid has {grid.shape}")
    content = _result_format.ResultFile(values, grid, length_unit=unit)
    save_output(path, content, overwrite=overwrite)


def save_output(path: Path, content: _result_format.ResultFile, *, overwrite: bool) -> None:
    """Write as much of `content` as the format that the path's ending names can hold."""
    if path.suffix.lower() in _hdf5.SUFFIXES:
        _result_format.write(path, content, overwrite=overwrite)
        return
    with atomic_output(path, overwrite=overwrite) as file:
        WRITERS[path.suffix.lower()](file, content.image, Notes.of(content))


def check_image_output(path: Path, *, overwrite: bool) -> None:
    """Raise now what `save_image` would raise about this path."""
    if path.suffix.lower() not in IMAGE_SUFFIXES:
        raise ValueError(f"{path}: the name must end in one of {', '.join(IMAGE_SUFFIXES)}")
    check_writable(path, overwrite=overwrite)


def _checked(image: ArrayLike) -> NDArray[Any]:
    values = np.asarray(image)
    check_layout(values)
    check_finite("image", values)
    return values


def load_placed(path: Path, grid: Grid, unit: str | None) -> tuple[NDArray[Any], Grid]:
    """Its values, and its own grid in `unit`. What it does not say is as in `grid`."""
    image, notes, ndim = load_image(path), place_of(path), grid.ndim
    if notes is None or notes.voxel_size is None or min(image.ndim, len(notes.voxel_size)) < ndim:
        return image, grid
    own, wanted = metres_in(notes.unit), metres_in(unit)
    scale = own / wanted if own and wanted else 1.0
    with naming(path):
        return image, grid_in(notes, image.shape[-ndim:], grid.centre, scale)
