"""Frames in TIFF, PNG and DICOM files: a stack in one file, or one file for each frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support._files import naming_part, parsing, read_signature
from .._frames import Frames, Indices, Shape, stack_shape
from . import _dicom, _tiff

PNG_SIGNATURE = b"\x89PNG"
_GREY_MODES = ("L", "I", "I;16", "I;16B")
_COLOUR = "it is a colour picture; projections must have one grey value for each pixel"


def recognises(signature: bytes) -> bool:
    return signature.startswith((*_tiff.SIGNATURES, PNG_SIGNATURE))


def open_picture(path: Path, *, sinogram: bool) -> Frames:
    """The frames in one file. A single picture is a `sinogram`, or else one frame."""
    signature = read_signature(path)
    if _dicom.recognises(path):  # first, as its preamble may be a TIFF header
        return _dicom.Header(path).frames()
    if not recognises(signature):
        raise ValueError("it is neither a TIFF nor a PNG file, nor DICOM")
    opener = _open_png if signature.startswith(PNG_SIGNATURE) else _open_tiff
    return opener(path, sinogram)


def open_pictures(paths: Sequence[Path]) -> "PictureFiles":
    """One frame from each file. Only the first file's header is read now."""
    with naming_part(paths[0]):
        first = open_picture(paths[0], sinogram=False)
    shape = stack_shape((len(paths), *first.shape[1:]))
    return PictureFiles(shape, tuple(paths), first.whole_numbers)


@dataclass(frozen=True)
class PictureFiles(Frames):
    shape: Shape
    paths: tuple[Path, ...]
    whole_numbers: bool

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        return np.concatenate([self._read_file(self.paths[frame], rows) for frame in frames])

    def _read_file(self, path: Path, rows: slice) -> NDArray[Any]:
        with naming_part(path):
            picture, expected = open_picture(path, sinogram=False), (1, *self.shape[1:])
            if picture.shape != expected:
                raise ValueError(f"expected [frame, y, x] = {expected}, not {picture.shape}")
            return picture.read(np.zeros(1, np.intp), rows)


@dataclass(frozen=True)
class _Png(Frames):
    shape: Shape
    path: Path
    whole_numbers: bool = True

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        from PIL import Image

        with naming_part(self.path), parsing("PNG"):
            # Decoding alone neither compares the checksums nor doubts a chunk's length.
            with Image.open(self.path, formats=["PNG"]) as picture:
                picture.verify()
            with Image.open(self.path, formats=["PNG"]) as picture:
                return np.asarray(picture).reshape(self.shape)[frames, rows]


def _open_png(path: Path, sinogram: bool) -> Frames:
    from PIL import Image

    with parsing("PNG"), Image.open(path, formats=["PNG"]) as picture:
        mode, shape = picture.mode, (picture.height, picture.width)
    if mode not in _GREY_MODES:
        raise ValueError(_COLOUR)
    return _Png(stack_shape(shape, sinogram=sinogram), path)


def _open_tiff(path: Path, sinogram: bool) -> Frames:
    layout = _tiff.read_layout(path)
    if layout.colour:
        raise ValueError(_COLOUR)
    return layout.frames(sinogram=sinogram)
