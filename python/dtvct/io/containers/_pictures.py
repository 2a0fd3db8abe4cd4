"""Frames in the simple formats: NumPy, raw bytes, PNG, FITS, EDF and MetaImage."""

import importlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support._files import parsing
from .._frames import COLOUR, Decoded, Frames, Uncompressed, stack_shape

_GREY_MODES = ("1", "L", "I", "I;16", "I;16B")
_EDF_BATCH = 32  # an open file keeps every frame that it has decoded
_LONGEST_META_HEADER = 1 << 16


def open_npy(path: Path, sinogram: bool) -> Frames:
    with path.open("rb") as file, parsing("NumPy"):
        if np.lib.format.read_magic(file) == (1, 0):
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
        offset = file.tell()
    order: Literal["C", "F"] = "F" if fortran else "C"
    return Uncompressed(stack_shape(shape, sinogram=sinogram), path, dtype, offset, order)


class RawLayout(NamedTuple):
    """Frames of one size that fill a file, after a header."""

    dtype: np.dtype[Any]
    rows: int
    bins: int
    header_bytes: int

    def open(self, path: Path, sinogram: bool) -> Frames:
        size, frame_bytes = path.stat().st_size, self.rows * self.bins * self.dtype.itemsize
        frames, rest = divmod(size - self.header_bytes, frame_bytes)
        if rest or frames < 1:
            raise ValueError(
                f"its {size} bytes are not a header of {self.header_bytes} and whole frames of "
                f"{frame_bytes}; check raw_type, raw_rows, raw_bins and raw_header_bytes"
            )
        shape = stack_shape((frames, self.rows, self.bins))
        return Uncompressed(shape, path, self.dtype, self.header_bytes)


def open_png(path: Path, sinogram: bool) -> Frames:
    from PIL import Image

    with parsing("PNG"), Image.open(path, formats=["PNG"]) as picture:
        mode, shape = picture.mode, (picture.height, picture.width)
    if mode not in _GREY_MODES:
        raise ValueError(COLOUR)
    return _decoded(path, "PNG", _read_png, shape, True, sinogram)


def _read_png(path: Path, _: list[int]) -> Iterator[NDArray[Any]]:
    from PIL import Image

    # Decoding alone neither compares the checksums nor doubts a chunk's length.
    with Image.open(path, formats=["PNG"]) as picture:
        picture.verify()
    with Image.open(path, formats=["PNG"]) as picture:
        yield np.asarray(picture)


def open_fits(path: Path, sinogram: bool) -> Frames:
    fits = _library("astropy.io.fits", "FITS")
    with parsing("FITS"), fits.open(path) as units:
        unit = _fits_picture(units)
        shape, header = unit.shape, unit.header
        whole = header["BITPIX"] > 0 and header.get("BSCALE", 1) == 1
    return _decoded(path, "FITS", _read_fits, shape, whole, sinogram)


def _fits_picture(units: Any) -> Any:
    for unit in units:
        if unit.is_image and unit.shape:
            return unit
    raise ValueError("it holds no picture")


def _read_fits(path: Path, frames: list[int]) -> Iterator[NDArray[Any]]:
    with _library("astropy.io.fits", "FITS").open(path, memmap=False) as units:
        unit = _fits_picture(units)
        yield from (unit.section[frame] if len(unit.shape) == 3 else unit.data for frame in frames)


def open_edf(path: Path, sinogram: bool) -> Frames:
    edf = _library("fabio.edfimage", "EDF")
    with parsing("EDF"), edf.EdfImage().read(str(path)) as file:
        shape, whole = (file.nframes, *file.shape), file.dtype.kind != "f"
        if file.incomplete_file:  # fabio would pad it with zeros
            raise ValueError("it ends inside a frame")
    return _decoded(path, "EDF", _read_edf, shape[shape[0] == 1 :], whole, sinogram)


def _read_edf(path: Path, frames: list[int]) -> Iterator[NDArray[Any]]:
    for start in range(0, len(frames), _EDF_BATCH):
        with _library("fabio.edfimage", "EDF").EdfImage().read(str(path)) as file:
            yield from (file.get_frame(at).data for at in frames[start : start + _EDF_BATCH])


def meta_header(path: Path) -> Any:
    """SimpleITK's reader, which has read the header of a MetaImage."""
    reader = _library("SimpleITK", "MetaImage").ImageFileReader()
    with parsing("MetaImage"):
        reader.SetImageIO("MetaImageIO")
        reader.SetFileName(str(path))
        reader.ReadImageInformation()
    return reader


def meta_data_file(path: Path) -> Path:
    """Where a header keeps its pixels, which SimpleITK does not tell."""
    with path.open("rb") as file:
        named = re.search(rb"ElementDataFile *= *([^\r\n]+)", file.read(_LONGEST_META_HEADER))
    data = path.parent / (named[1].decode(errors="replace").strip() if named else "")
    return data if data.is_file() else path


def open_meta(path: Path, sinogram: bool) -> Frames:
    if (header := meta_header(path)).GetNumberOfComponents() > 1:
        raise ValueError(COLOUR)
    whole = "integer" in _library("SimpleITK", "").GetPixelIDValueAsString(header.GetPixelID())
    return _decoded(path, "MetaImage", _read_meta, header.GetSize()[::-1], whole, sinogram)


def _read_meta(path: Path, frames: list[int]) -> Iterator[NDArray[Any]]:
    reader = meta_header(path)
    for frame in frames:
        if reader.GetDimension() == 3:
            reader.SetExtractIndex((0, 0, frame))
            reader.SetExtractSize((*reader.GetSize()[:2], 1))
        yield _library("SimpleITK", "").GetArrayFromImage(reader.Execute())


def _decoded(
    path: Path, kind: str, read: Any, shape: tuple[int, ...], whole: bool, sinogram: bool
) -> Frames:
    return Decoded(stack_shape(shape, sinogram=sinogram), path, kind, read, whole, len(shape) < 3)


def _library(module: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ValueError(f"{kind} files need an extra: pip install 'dtvct[formats]'") from error
