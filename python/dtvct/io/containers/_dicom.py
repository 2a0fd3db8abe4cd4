"""The pixels of DICOM files, and the values of their tags."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support._checks import FloatArray
from ..._support._files import naming_part, parsing
from .._folders import files_in, name_pattern
from .._frames import Frames, Indices, Shape, stack_shape

SUFFIXES = (".dcm", ".dicom", ".ima")
_LOSSLESS_JPEG = ("1.2.840.10008.1.2.4.57", "1.2.840.10008.1.2.4.70")
_JPEG_LS = ("1.2.840.10008.1.2.4.80", "1.2.840.10008.1.2.4.81")


def recognises(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM" or path.suffix.lower() in SUFFIXES


def files_of(folder: Path) -> list[Path]:
    """Scanners give their files any ending, or none. A damaged one is still named like the rest."""
    files = [
        one for one in files_in(folder, "") if one.name.upper() != "DICOMDIR" and one.is_file()
    ]
    marked = set(filter(recognises, files))
    patterns = set(map(name_pattern, marked))
    return [path for path in files if path in marked or name_pattern(path) in patterns]


@contextmanager
def _parsing() -> Iterator[None]:
    # pydicom remarks on every value that strays from the standard, as most scanners' do.
    with parsing("DICOM"), warnings.catch_warnings(action="ignore"):
        yield


class Header:
    """The tags of one file. Each may stand at the top, or in the groups of an enhanced file."""

    def __init__(self, path: Path) -> None:
        import pydicom

        self.path = path
        with _parsing(), path.open("rb") as file:
            self.tags = tags = pydicom.dcmread(_Bounded(file), stop_before_pixels=True)
            sides = [tags.get("NumberOfFrames") or 1, tags.get("Rows"), tags.get("Columns")]
            shape = tuple(int(side or 0) for side in sides)
            shared = [_flattened(one) for one in tags.get("SharedFunctionalGroupsSequence") or ()]
            self._shared = shared[0] if shared else {}
            self._own = list(map(_flattened, tags.get("PerFrameFunctionalGroupsSequence") or ()))
        if 0 in shape:
            raise ValueError("it is a DICOM file with no picture")
        self.shape = stack_shape(shape)

    def each(self, *names: str) -> list[Any] | None:
        """For each frame, the first of these tags that has a value."""
        with _parsing():
            for name in names:
                common = self._shared.get(name, self.tags.get(name))
                values = [own.get(name, common) for own in self._own[: self.shape[0]]]
                values += [common] * (self.shape[0] - len(values))
                if not any(value is None or value in ("", []) for value in values):
                    return values
        return None

    def numbers(self, *names: str) -> FloatArray | None:
        """[frame, value]."""
        if (values := self.each(*names)) is None:
            return None
        with _parsing():
            if all(value is values[0] for value in values):
                values = values[:1]
            numbers = np.array(values, np.float64).reshape(len(values), -1)
        if not np.isfinite(numbers).all():
            raise ValueError(f"{names[0]} is not finite")
        return np.broadcast_to(numbers, (self.shape[0], numbers.shape[1]))

    def number(self, name: str, default: float) -> float:
        return default if (numbers := self.numbers(name)) is None else float(numbers[0, 0])

    def text(self, name: str) -> str:
        return "" if (values := self.each(name)) is None else str(values[0]).strip()

    def frames(self) -> Frames:
        if self.number("SamplesPerPixel", 1) != 1 or "COLOR" in self.text(
            "PhotometricInterpretation"
        ):
            raise ValueError(
                "it is a colour picture; projections must have one grey value for each pixel"
            )
        scales = np.tile([1.0, 0.0], (self.shape[0], 1))
        for at, name in enumerate(("RescaleSlope", "RescaleIntercept")):
            if (numbers := self.numbers(name)) is not None:
                scales[:, at] = numbers[:, 0]
        whole = self.each("BitsStored") is not None and not (scales % 1).any()
        return _Pixels(self.shape, self.path, scales, whole)


class _Bounded:
    """A file that never sets aside more memory than it has bytes, whatever length a tag claims."""

    def __init__(self, file: Any) -> None:
        self._file, self._size = file, file.seek(0, 2)
        self.seek, self.tell = file.seek, file.tell
        file.seek(0)

    def read(self, size: int = -1) -> bytes:
        return bytes(self._file.read(min(size, self._size)))


def _flattened(group: Any) -> dict[str, Any]:
    return {tag.keyword: tag.value for tag in group.iterall() if tag.VR != "SQ"}


@dataclass(frozen=True, eq=False)
class _Pixels(Frames):
    shape: Shape
    path: Path
    scales: FloatArray  # [frame, (slope, intercept)]
    whole_numbers: bool

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        with naming_part(self.path), _parsing(), self.path.open("rb") as file:
            pictures = _decoded(_Bounded(file), frames.tolist(), self.shape[0])
            values = np.stack([one.reshape(self.shape[1:])[rows].copy() for one in pictures])
        if (self.scales == (1, 0)).all():
            return values
        with np.errstate(all="ignore"):
            slopes, intercepts = self.scales[frames].T[..., None, None].astype(np.float32)
            return np.asarray(slopes * values + intercepts)


def _decoded(file: Any, frames: list[int], total: int) -> Iterator[NDArray[Any]]:
    import pydicom
    from pydicom.pixels.utils import iter_pixels

    tags = pydicom.dcmread(file, stop_before_pixels=True)
    syntax = tags.file_meta.TransferSyntaxUID
    file.seek(0)
    if syntax.is_deflated:
        yield from iter_pixels(pydicom.dcmread(file), indices=frames)
    elif syntax not in (*_LOSSLESS_JPEG, *_JPEG_LS):
        yield from iter_pixels(file, indices=frames)
    else:  # pydicom would ask for further packages
        import imagecodecs

        decode = imagecodecs.jpegls_decode if syntax in _JPEG_LS else imagecodecs.jpeg_decode
        stored = pydicom.dcmread(file).PixelData
        for frame in frames:
            values = decode(pydicom.encaps.get_frame(stored, frame, number_of_frames=total))
            spare = 8 * values.itemsize - tags.BitsStored
            if tags.PixelRepresentation:
                values = (values << spare).view(f"i{values.itemsize}") >> spare
            yield values
