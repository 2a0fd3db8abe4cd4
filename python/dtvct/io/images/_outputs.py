"""A look into an image that dtvct wrote, which may be larger than the memory."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._formats import _hdf5, _result_format
from ..._formats._streams import Stream
from ..._support._files import naming, parsing, read_signature
from .._frames import NPY_SIGNATURE, Frames
from ..containers import _mrc, _tiff
from ..containers._pictures import PNG_SIGNATURE
from . import _nrrd
from ._image_notes import JOB, Notes
from ._image_writers import MRC_UNIT, Values, angstroms_in


def read_notes(path: Path) -> Notes | None:
    """None unless dtvct wrote the image or, as with any .npy, may have. No values are read."""
    with naming(path):
        signature = read_signature(path)
        if signature.startswith(_tiff.SIGNATURES):
            return _notes_of_tiff(path)
        if signature.startswith(_nrrd.SIGNATURE):
            return Notes.among(_nrrd.read_header(path))
        if signature.startswith(PNG_SIGNATURE):
            from PIL import Image

            with parsing("PNG"), Image.open(path) as picture:
                entries = picture.info
            return Notes.among(entries)
        if _hdf5.recognises(signature):
            job = str(_result_format.read_settings(path).get(JOB, ""))
            return Notes(job=job, findings=_result_format.read_findings(path))
        if signature.startswith(NPY_SIGNATURE):
            return Notes(job=None)
        return _notes_of_mrc(_mrc.Header(path)) if _mrc.recognises(path) else None


def open_values(path: Path) -> tuple[str, Values]:
    """The name of the format, and the values of a file that has notes but is no result file."""
    with naming(path):
        signature = read_signature(path)
        if signature.startswith(_tiff.SIGNATURES):
            return "TIFF", _slice_by_slice(_tiff.read_layout(path).frames(sinogram=False))
        if signature.startswith(_nrrd.SIGNATURE):
            return "NRRD", _nrrd.mapped(path)
        if signature.startswith(PNG_SIGNATURE):
            from PIL import Image

            with parsing("PNG"), Image.open(path) as picture:
                return "PNG", np.asarray(picture)
        if not signature.startswith(NPY_SIGNATURE):
            return "MRC", _slice_by_slice(_mrc.Header(path).frames())
        with parsing("NumPy"):
            values = np.load(path, mmap_mode="r", allow_pickle=False)
        if values.ndim not in (2, 3) or not values.size or values.dtype.kind not in "biuf":
            raise ValueError(f"an array {values.shape} of {values.dtype} is no image and no scan")
        return "NumPy", values


def _slice_by_slice(frames: Frames) -> Values:
    def read(at: int) -> np.ndarray:
        return np.asarray(frames.read(np.array([at]), slice(None))[0])

    return read(0) if frames.shape[0] == 1 else Stream(frames.shape, read(0).dtype, read)


def _notes_of_tiff(path: Path) -> Notes | None:
    import tifffile

    with parsing("TIFF"), tifffile.TiffFile(path) as file:
        notes = Notes.among(file.imagej_metadata or {})
    # Early files have only ImageJ's entries.
    return notes if notes is None or notes.voxel_size else with_imagej_scale(notes, path)


def with_imagej_scale(notes: Notes, path: Path) -> Notes:
    """With the voxel size and the unit that ImageJ would read in this TIFF, if any."""
    import tifffile

    with parsing("TIFF"), tifffile.TiffFile(path) as file:
        entries, resolution = file.imagej_metadata or {}, file.pages.first.resolution
        if "unit" not in entries:
            return notes
        size = (1 / resolution[0], 1 / resolution[1], entries.get("spacing", 1 / resolution[0]))
        unit = str(entries["unit"]).encode().decode("unicode_escape")
        return replace(notes, voxel_size=size, unit=None if unit == "unit" else unit)


def _notes_of_mrc(header: _mrc.Header) -> Notes | None:
    if header.labels[0] != _mrc.OUR_LABEL:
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
