"""A look into an image file, which may be larger than the memory, and at where it says it lies."""

import json
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._formats import _result_format
from ..._formats._streams import Stream, Values
from ..._grid import Grid, to_world
from ..._support._files import check_sides, naming, parsing
from ..._support._resources import require_memory
from ..containers import _mrc
from ..containers._formats import HDF5, MRC, NPY, NRRD, PNG, TIFF, Format, format_of, open_file
from ._image_notes import JOB, Notes
from ._image_writers import MRC_UNIT, angstroms_in


def read_notes(path: Path) -> Notes | None:
    """None unless dtvct wrote the image or, as with any .npy, may have. No values are read."""
    with naming(path):
        return _NOTES[form](path) if (form := format_of(path)) and form in _NOTES else None


def open_values(path: Path) -> tuple[str, Values]:
    """The name of the format, and the values of an image that is no result file."""
    values: Values
    with naming(path):
        if (form := format_of(path)) is NRRD:
            values = _nrrd_values(path)
        elif form is NPY:
            with parsing("NumPy"):
                values = np.load(path, mmap_mode="r", allow_pickle=False)
            check_sides(values.shape)
        elif form is not None and form in (TIFF, PNG, MRC):
            frames = open_file(path, sinogram=False)
            first = frames.picture(0)
            stack = Stream(frames.shape, first.dtype, frames.picture)
            values = stack if len(stack) > 1 else first
        else:
            raise ValueError("unknown image format (known: NumPy, TIFF, MRC, NRRD, dtvct result)")
        check_layout(values)
        return form.name, values


def check_layout(image: Values) -> None:
    if len(image.shape) not in (2, 3) or 0 in image.shape:
        raise ValueError(f"image must be 2D or 3D and not empty, but has shape {image.shape}")
    if image.dtype.kind not in "biuf":
        raise ValueError(f"image must hold real numbers, not {image.dtype}")


def _notes_of_npy(path: Path) -> Notes | None:
    with path.open("rb") as file, parsing("NumPy"):
        image = np.load(path, mmap_mode="r", allow_pickle=False)
        if file.seek(image.offset + image.nbytes) == path.stat().st_size:
            return Notes()
        entries = np.load(file, allow_pickle=False)
        return Notes.among(json.loads(entries.item())) if entries.dtype.kind == "S" else Notes()


def _notes_of_png(path: Path) -> Notes | None:
    from PIL import Image

    with parsing("PNG"), Image.open(path) as picture:
        entries = picture.info
    return Notes.among(entries)


def _notes_of_tiff(path: Path) -> Notes | None:
    import tifffile

    with parsing("TIFF"), tifffile.TiffFile(path) as file:
        notes = Notes.among(file.imagej_metadata or {})
    # Early files have only ImageJ's entries.
    return notes if notes is None or notes.voxel_size else _with_imagej_scale(notes, path)


def _with_imagej_scale(notes: Notes, path: Path) -> Notes:
    """With the voxel size and the unit that ImageJ would read in this TIFF, if any."""
    import tifffile

    with parsing("TIFF"), tifffile.TiffFile(path) as file:
        entries, resolution = file.imagej_metadata or {}, file.pages.first.resolution
        if "unit" not in entries:
            return notes
        size = (1 / resolution[0], 1 / resolution[1], entries.get("spacing", 1 / resolution[0]))
        unit = str(entries["unit"]).encode().decode("unicode_escape")
        return replace(notes, voxel_size=size, unit=None if unit == "unit" else unit)


def _notes_of_mrc(path: Path) -> Notes | None:
    if (header := _mrc.Header(path)).labels[0] != _mrc.OUR_LABEL:
        return None
    entries = dict(label.partition(" ")[::2] for label in header.labels)
    notes = Notes(job=entries.get(JOB, ""))
    unit = entries.get(MRC_UNIT)
    cell, origin = (
        np.array(header.fields[name].tolist()) / angstroms_in(unit) for name in ("cella", "origin")
    )
    if not cell.all():
        return notes
    size, origin = cell / header.shape[::-1], origin @ notes.axes()
    return replace(notes, voxel_size=tuple(size.tolist()), origin=tuple(origin.tolist()), unit=unit)


_NOTES: dict[Format, Callable[[Path], Notes | None]] = {
    NPY: _notes_of_npy,
    TIFF: _notes_of_tiff,
    PNG: _notes_of_png,
    MRC: _notes_of_mrc,
    NRRD: lambda path: Notes.among(_nrrd_header(path)),
    HDF5: lambda path: Notes.of(_result_format.read(path, header_only=True)),
}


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
            header = _nrrd_header(path)
            steps = header.get("space directions", np.diag(header.get("spacings", [np.nan])))
            size, units = np.linalg.norm(steps, axis=1), header.get("space units", [None])
            return Notes(tuple(size), unit=units[0]) if np.isfinite(size).all() else None
        return _with_imagej_scale(Notes(), path) if form is TIFF else None


def _nrrd_header(path: Path) -> dict[str, Any]:
    import nrrd

    with path.open("rb") as file, parsing("NRRD"):
        return dict(nrrd.read_header(file))


def _nrrd_values(path: Path) -> NDArray[Any]:
    """Values that are not compressed stay on the disk."""
    import nrrd

    with path.open("rb") as file:
        with parsing("NRRD"):
            header = nrrd.read_header(file)
        if header.keys() & {"data file", "datafile"}:
            raise ValueError("it keeps its data in another file")
        check_sides(shape := tuple(map(int, header.get("sizes", ())))[::-1])
        with parsing("NRRD"):
            layout = [header.get(name) for name in ("encoding", "type", "endian")]
            if layout == ["raw", "float", "little"] and not any("skip" in name for name in header):
                return np.memmap(file, "<f4", "r", file.tell(), shape)
            require_memory(8 * math.prod(shape), f"an image of shape {shape}")
            return np.asarray(nrrd.read_data(header, file, index_order="C"))
