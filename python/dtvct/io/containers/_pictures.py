"""Frames in the simple formats: NumPy, raw bytes, PNG, FITS, EDF and MetaImage."""

import importlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._support._files import parsing
from .._frames import COLOUR, Frames, Pixels, decoded, stack_shape, uncompressed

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
    shape = stack_shape(shape, sinogram=sinogram)
    return uncompressed(shape, path, dtype, offset, "F" if fortran else "C")


def open_raw(path: Path, dtype: np.dtype[Any], rows: int, bins: int, header_bytes: int) -> Frames:
    """Frames of one size that fill a file, after a header."""
    size, frame_bytes = path.stat().st_size, rows * bins * dtype.itemsize
    frames, rest = divmod(size - header_bytes, frame_bytes)
    if rest or frames < 1:
        raise ValueError(
            f"its {size} bytes are not a header of {header_bytes} and whole frames of "
            f"{frame_bytes}; check raw_type, raw_rows, raw_bins and raw_header_bytes"
        )
    return uncompressed(stack_shape((frames, rows, bins)), path, dtype, header_bytes)


def open_png(path: Path, sinogram: bool) -> Frames:
    from PIL import Image

    def decode(_: list[int]) -> Iterator[Pixels]:
        # Decoding alone neither compares the checksums nor doubts a chunk's length.
        with Image.open(path, formats=["PNG"]) as picture:
            picture.verify()
        with Image.open(path, formats=["PNG"]) as picture:
            yield np.asarray(picture)

    with parsing("PNG"), Image.open(path, formats=["PNG"]) as picture:
        mode, shape = picture.mode, (picture.height, picture.width)
    if mode not in _GREY_MODES:
        raise ValueError(COLOUR)
    return decoded(path, "PNG", decode, shape, True, sinogram)


def open_fits(path: Path, sinogram: bool) -> Frames:
    def decode(frames: list[int]) -> Iterator[Pixels]:
        with fits.open(path, memmap=False) as units:
            yield from (
                units[at].section[one] if len(shape) == 3 else units[at].data for one in frames
            )

    fits = _library("astropy.io.fits", "FITS")
    with parsing("FITS"), fits.open(path) as units:
        at = next((at for at, unit in enumerate(units) if unit.is_image and unit.shape), None)
        if at is None:
            raise ValueError("it holds no picture")
        shape, header = units[at].shape, units[at].header
        whole = header["BITPIX"] > 0 and header.get("BSCALE", 1) == 1
    return decoded(path, "FITS", decode, shape, whole, sinogram)


def open_edf(path: Path, sinogram: bool) -> Frames:
    def decode(frames: list[int]) -> Iterator[Pixels]:
        for start in range(0, len(frames), _EDF_BATCH):
            with edf.EdfImage().read(str(path)) as file:
                yield from (file.get_frame(at).data for at in frames[start : start + _EDF_BATCH])

    edf = _library("fabio.edfimage", "EDF")
    with parsing("EDF"), edf.EdfImage().read(str(path)) as file:
        shape, whole = (file.nframes, *file.shape), file.dtype.kind != "f"
        if file.incomplete_file:  # fabio would pad it with zeros
            raise ValueError("it ends inside a frame")
    return decoded(path, "EDF", decode, shape[shape[0] == 1 :], whole, sinogram)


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
    def decode(frames: list[int]) -> Iterator[Pixels]:
        reader = meta_header(path)
        for frame in frames:
            if reader.GetDimension() == 3:
                reader.SetExtractIndex((0, 0, frame))
                reader.SetExtractSize((*reader.GetSize()[:2], 1))
            yield itk.GetArrayFromImage(reader.Execute())

    itk, header = _library("SimpleITK", "MetaImage"), meta_header(path)
    if header.GetNumberOfComponents() > 1:
        raise ValueError(COLOUR)
    whole = "integer" in itk.GetPixelIDValueAsString(header.GetPixelID())
    return decoded(path, "MetaImage", decode, header.GetSize()[::-1], whole, sinogram)


def _library(module: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ValueError(f"{kind} files need an extra: pip install 'dtvct[formats]'") from error
