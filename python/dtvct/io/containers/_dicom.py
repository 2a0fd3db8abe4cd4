"""The pixels of DICOM files, and the values of their tags. Sections are those of DICOM PS3.3."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._support._checks import FloatArray
from ..._support._files import parsing
from .._frames import COLOUR, Frames, Pixels, decoded, stack_shape

# After a preamble; or, without one, the first tag of a data set and its type or length.
MARK = rb".{128}DICM|[\x02\x08]\0[\0\x01\x05\x08\x12\x16]\0(UL|OB|CS|DA|UI|[\x02-\x40]\0\0\0)"
_LOSSLESS_JPEG = ("1.2.840.10008.1.2.4.57", "1.2.840.10008.1.2.4.70")
_JPEG_LS = ("1.2.840.10008.1.2.4.80", "1.2.840.10008.1.2.4.81")
# The tags that outline what is lit (C.8.7.3) or shown (C.7.6.11), by the name of their shape.
_OUTLINES = {"CollimatorShape": "Collimator", "ShutterShape": "Shutter"}
_EDGES = ("UpperHorizontalEdge", "LowerHorizontalEdge", "LeftVerticalEdge", "RightVerticalEdge")


def open_frames(path: Path, sinogram: bool, overrides: Mapping[str, Any] | None = None) -> Frames:
    header = Header(path, overrides)
    palette = "COLOR" in header.text("PhotometricInterpretation")
    if palette or header.number("SamplesPerPixel", 1) != 1:
        raise ValueError(COLOUR)
    scales = (header.numbers(name) for name in ("RescaleSlope", "RescaleIntercept"))
    whole = header.has("BitsStored") and not any(
        (one % 1).any() for one in scales if one is not None
    )
    return decoded(path, "DICOM", partial(_read, path, overrides), header.shape, whole, sinogram)


@contextmanager
def _parsing() -> Iterator[None]:
    # pydicom remarks on every value that strays from the standard, as most scanners' do.
    # The filter stays, since putting the old ones back would undo those of other threads.
    warnings.filterwarnings("ignore", category=UserWarning, module=r"pydicom\b")
    with parsing("DICOM"):
        yield


class Header:
    """The tags of one file. Each may stand at the top, or in the groups of an enhanced file.

    `overrides` replace the file's own tags, and "" removes one.
    """

    def __init__(self, path: Path, overrides: Mapping[str, Any] | None = None) -> None:
        self.path, self._overrides = path, overrides or {}
        # Each frame asks for its own value, and a run may have thousands.
        self.each, self.numbers = cache(self._each), cache(self._numbers)
        with _parsing(), path.open("rb") as file:
            self.tags = tags = _data_set(file, stop_before_pixels=True)
            sides = [tags.get("NumberOfFrames") or 1, tags.get("Rows"), tags.get("Columns")]
            self.sides = tuple(int(side or 0) for side in sides)
            groups = tags.get("SharedFunctionalGroupsSequence") or tags.get("ExposureSequence")
            self._shared = _flattened(groups[0]) if groups else {}
            self._own = list(map(_flattened, tags.get("PerFrameFunctionalGroupsSequence") or ()))
        self.has_picture = 0 not in self.sides
        self._frames = stack_shape(self.sides)[0] if self.has_picture else 1

    @property
    def shape(self) -> tuple[int, int, int]:
        if not self.has_picture:
            raise ValueError("it is a DICOM file with no picture")
        return stack_shape(self.sides)

    def has(self, name: str) -> bool:
        return self.each(name) is not None

    def _each(self, name: str) -> list[Any] | None:
        """The tag's value for each frame, if all have one."""
        with _parsing():
            common = self._overrides.get(name, self._shared.get(name, self.tags.get(name)))
            groups = () if name in self._overrides else self._own[: self._frames]
            values = [own.get(name, common) for own in groups]
            values += [common] * (self._frames - len(values))
            return None if any(one is None or one in ("", []) for one in values) else values

    def is_of_each_frame(self, name: str) -> bool:
        """At the top of a file of many frames, a time or a charge is that of the whole run."""
        return self._frames == 1 or any(name in one for one in (self._shared, *self._own[:1]))

    def _numbers(self, name: str) -> FloatArray | None:
        """[frame, value]."""
        if (values := self.each(name)) is None:
            return None
        with _parsing():
            if all(value is values[0] for value in values):
                values = values[:1]
            numbers = np.array(values, np.float64).reshape(len(values), -1)
        if not np.isfinite(numbers).all():
            raise ValueError(f"{name} is not finite")
        return np.broadcast_to(numbers, (self._frames, numbers.shape[1]))

    def number(self, name: str, default: float, frame: int = 0) -> float:
        return default if (numbers := self.numbers(name)) is None else float(numbers[frame, 0])

    def text(self, name: str, frame: int = 0) -> str:
        """In upper case, with a backslash between several values."""
        value = (self.each(name) or {frame: ""})[frame]
        return "\\".join(str(one).strip().upper() for one in np.ravel(value))

    def linear_table(self, frame: int = 0) -> Any:
        """The table that takes the stored values back to intensities, if there is one."""
        tables = (self.each("PixelIntensityRelationshipLUTSequence") or {frame: ()})[frame]
        linear = [table for table in tables if table.get("LUTFunction") == "TO_LINEAR"]
        return next(iter(linear or (self.each("ModalityLUTSequence") or [()])[0]), None)


def _flattened(group: Any) -> dict[str, Any]:
    return {tag.keyword: tag.value for tag in group.iterall()}


class _Bounded:
    """A file that never sets aside more memory than it has bytes, whatever length a tag claims."""

    def __init__(self, file: Any) -> None:
        self._file, self._size = file, file.seek(0, 2)
        self.seek, self.tell = file.seek, file.tell
        file.seek(0)

    def read(self, size: int = -1) -> bytes:
        return bytes(self._file.read(min(size, self._size)))


def _data_set(file: Any, **options: Any) -> Any:
    import pydicom

    return pydicom.dcmread(_Bounded(file), force=True, **options)


def _read(path: Path, overrides: Mapping[str, Any] | None, frames: list[int]) -> Iterator[Pixels]:
    """The values that the stored ones stand for; NaN where the tags say that there are none."""
    from pydicom import Dataset
    from pydicom.pixels.processing import apply_modality_lut

    header, holder = Header(path, overrides), Dataset()
    holder.file_meta = header.tags.file_meta  # for the table's byte order
    with path.open("rb") as file:
        for frame, stored in zip(frames, _decode(file, header, frames), strict=True):
            values = stored
            if (table := header.linear_table(frame)) is not None:
                holder.ModalityLUTSequence = [table]
                values = apply_modality_lut(stored, holder)
            elif header.has("RescaleSlope") or header.has("RescaleIntercept"):
                with np.errstate(all="ignore"):
                    values = stored * np.float32(header.number("RescaleSlope", 1, frame))
                    values += np.float32(header.number("RescaleIntercept", 0, frame))
            if blanks := list(_blanks(header, frame, stored)):
                values = np.where(np.any(blanks, axis=0), np.nan, values.astype(np.float32))
            yield values


def _blanks(header: Header, frame: int, stored: Pixels) -> Iterator[Pixels]:
    """The pixels that pad the picture (C.7.5.1.1.2), and those outside each of its outlines."""
    from PIL import Image, ImageDraw

    def stated(name: str) -> FloatArray:
        if (numbers := header.numbers(name)) is None:
            raise ValueError(f"{name} is missing")
        return np.asarray(numbers[frame])

    for tag in ("PixelPadding", "FloatPixelPadding", "DoubleFloatPixelPadding"):
        if header.has(f"{tag}Value"):
            first = header.number(f"{tag}Value", 0)
            low, high = sorted((first, header.number(f"{tag}RangeLimit", first)))
            yield (low <= stored) & (stored <= high)
    rows, bins = np.ogrid[1 : stored.shape[0] + 1, 1 : stored.shape[1] + 1]
    for tag, device in _OUTLINES.items():
        shapes = header.text(tag, frame)
        if "RECTANGULAR" in shapes:
            # A collimator's edge is the first pixel that is dark, a shutter's the last one shown.
            inset = np.array([1, -1, 1, -1]) * (device == "Collimator")
            top, bottom, left, right = [stated(device + edge)[0] for edge in _EDGES] + inset
            yield (rows < top) | (rows > bottom) | (bins < left) | (bins > right)
        if "CIRCULAR" in shapes:
            row, column = stated(f"CenterOfCircular{device}")
            yield np.hypot(rows - row, bins - column) > stated(f"RadiusOfCircular{device}")[0]
        if "POLYGONAL" in shapes:
            corners = stated(f"VerticesOfThePolygonal{device}").reshape(-1, 2)[:, ::-1] - 1
            outside = Image.new("1", stored.shape[::-1], 1)
            ImageDraw.Draw(outside).polygon(corners.ravel().tolist(), fill=0)
            yield np.asarray(outside)
        if "BITMAP" in shapes:
            raise ValueError(f"its {tag} is BITMAP; remove it with tags, and give a mask")


def _decode(file: Any, header: Header, frames: list[int]) -> Iterator[Pixels]:
    from pydicom import encaps, uid
    from pydicom.pixels.utils import iter_pixels

    syntax = header.tags.file_meta.get("TransferSyntaxUID")
    if syntax in (*_LOSSLESS_JPEG, *_JPEG_LS):  # pydicom would ask for further packages
        import imagecodecs

        decode = imagecodecs.jpegls_decode if syntax in _JPEG_LS else imagecodecs.jpeg_decode
        stored = _data_set(file).PixelData
        for frame in frames:
            values = decode(encaps.get_frame(stored, frame, number_of_frames=header.shape[0]))
            spare = 8 * values.itemsize - header.tags.BitsStored
            if header.tags.PixelRepresentation:
                values = (values << spare).view(f"i{values.itemsize}") >> spare
            yield values
    elif syntax and header.tags.preamble and not syntax.is_deflated:
        yield from iter_pixels(_Bounded(file), indices=frames)  # type: ignore[arg-type]
    else:  # pydicom reads such a file only whole
        whole = _data_set(file)
        plain = (
            uid.ExplicitVRLittleEndian if whole.original_encoding[1] else uid.ExplicitVRBigEndian
        )
        whole.file_meta.TransferSyntaxUID = syntax or plain
        yield from iter_pixels(whole, indices=frames)
