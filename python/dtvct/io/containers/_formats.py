"""The one table of formats: how a file of each is known, and how its frames are opened."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._support._checks import Indices
from ..._support._files import HDF5_SIGNATURE, naming_part, note_inputs, read_signature
from .._frames import Frames, Pixels, stack_shape
from . import _dicom, _mrc, _pictures, _tiff, _xradia

# From a file, and whether a single picture is a sinogram rather than one frame.
Opener: TypeAlias = Callable[[Path, bool], Frames]


class Format(NamedTuple):
    """A file starts with the `mark`, a regular expression, unless it is `often_unmarked`."""

    name: str
    suffixes: tuple[str, ...]
    mark: bytes | None
    open: Opener | None = None
    often_unmarked: bool = False


# DICOM comes before TIFF, whose header it may have in its preamble.
FORMATS = (
    MAT := Format("MAT", (".mat",), b"MATLAB "),
    HDF5 := Format("HDF5", (".h5", ".hdf", ".hdf5", ".nx", ".nxs"), HDF5_SIGNATURE),
    DICOM := Format("DICOM", (".dcm", ".dicom", ".ima"), _dicom.MARK, _dicom.open_frames, True),
    NPY := Format("NumPy", (".npy",), b"\x93NUMPY", _pictures.open_npy),
    TIFF := Format("TIFF", (".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]", _tiff.open_frames),
    PNG := Format("PNG", (".png",), b"\x89PNG", _pictures.open_png),
    FITS := Format("FITS", (".fits", ".fit", ".fts"), b"SIMPLE  =", _pictures.open_fits),
    EDF := Format("EDF", (".edf",), rb"\s*{\s*(HeaderID|EDF_)", _pictures.open_edf, True),
    META := Format("MetaImage", (".mha", ".mhd"), None, _pictures.open_meta, True),
    NRRD := Format("NRRD", (".nrrd",), b"NRRD000"),
    ZEISS := Format("Zeiss", (".txrm",), b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", _xradia.open_frames),
    # Files from before 2000, and many of FEI's, have no mark.
    MRC := Format("MRC", _mrc.SUFFIXES, b".{208}MAP ", _mrc.open_frames, True),
    NIKON := Format("Nikon", (".xtekct",), rb"(?i).{,120}\[x\0?t\0?e\0?k\0?c\0?t", None, True),
    RAW := Format("raw", (".raw", ".bin"), None, None, True),
    TOML := Format("TOML", (".toml", ".toml.txt"), None, None, True),
)
PICTURE_SUFFIXES = tuple(end for one in (TIFF, PNG, FITS, EDF, META) for end in one.suffixes)
PICTURE_NAMES = "TIFF, PNG, FITS, EDF, MetaImage or DICOM"


def format_of(path: Path) -> Format | None:
    with path.open("rb") as file:
        start = file.read(256)
    for form in FORMATS:
        # Only HDF5 may start further in, after a user block.
        if form.mark and re.match(form.mark, read_signature(path) if form is HDF5 else start, re.S):
            return form
    name = path.name.lower()
    return next(
        (one for one in FORMATS if one.often_unmarked and name.endswith(one.suffixes)), None
    )


def open_file(path: Path, sinogram: bool, dicom_tags: Mapping[str, Any] | None = None) -> Frames:
    if (form := format_of(path)) is HDF5:
        raise ValueError("only projections can come from HDF5, and they need the key dataset")
    if form is None or form.open is None:
        raise ValueError(f"it is neither NumPy nor {PICTURE_NAMES}; raw frames need raw_type")
    if form is DICOM:
        return _dicom.open_frames(path, sinogram, dicom_tags)
    return form.open(path, sinogram)


def open_files(paths: Sequence[Path], sinogram: bool = False, opener: Opener = open_file) -> Frames:
    """The frames in one file, or one from each of several. Only the first header is read now."""
    note_inputs(paths)
    note_inputs(_pictures.meta_data_file(one) for one in paths if one.suffix.lower() == ".mhd")
    with naming_part(paths[0]):
        first = opener(paths[0], sinogram and len(paths) == 1)
    shape, expected = stack_shape((len(paths), *first.shape[1:])), (1, *first.shape[1:])

    def read_file(frame: int, rows: slice) -> Pixels:
        with naming_part(paths[frame]):
            if (frames := opener(paths[frame], False)).shape != expected:
                raise ValueError(f"expected [frame, y, x] = {expected}, not {frames.shape}")
            return frames.picture(0, rows)

    def read(frames: Indices, rows: slice) -> Pixels:
        return np.stack([read_file(frame, rows) for frame in frames])

    return first if len(paths) == 1 else Frames(shape, read, first.whole_numbers, lie_apart=True)
