"""The container of Zeiss Xradia files: an OLE compound file with a stream for each value."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support._checks import Indices
from ..._support._files import naming_part, parsing
from .._frames import Frames, Pixels, Shape, in_memory, stack_shape

_KIND = "Zeiss"
_TYPES = {3: "u1", 5: "<u2", 10: "<f4"}
_IMAGES_IN_A_FOLDER = 100
_NUMBERED = re.compile(r"image\d+")
_DATE = re.compile(rb"(\d\d)/(\d\d)/(\d{2,4}) (\d\d):(\d\d):(\d\d(?:\.\d{1,9})?)")  # month first


@contextmanager
def opening(path: Path) -> Iterator["Streams"]:
    import olefile

    with path.open("rb") as file:
        with parsing(_KIND):
            _check_tables(file.read(76), path.stat().st_size)
            ole = olefile.OleFileIO(file)
        yield Streams(path, ole)


def open_frames(path: Path, sinogram: bool = False) -> Frames:
    with opening(path) as streams:
        return streams.images()


def _check_tables(header: bytes, size: int) -> None:
    """olefile follows these counts wherever they lead, even round a loop."""
    shift, small_shift, fat, small_fat, index = struct.unpack("<30xHH10xI16xI4xI", header)
    if shift not in (9, 12) or small_shift != 6:
        raise ValueError("its sectors have an unknown size")
    sectors, in_a_sector = size >> shift, 1 << (shift - 2)
    if max(fat, index) > 2 * sectors // in_a_sector + 109 or small_fat > sectors:
        raise ValueError("its tables are larger than the file")


class Streams:
    """The values of an open file, by names in any case."""

    def __init__(self, path: Path, ole: Any) -> None:
        self._path, self._ole, self._size = path, ole, path.stat().st_size
        if ole.root.size > self._size:
            raise ValueError("truncated: its settings are larger than the file")
        self._next = np.array(ole.fat, np.int64)
        self._run_ends = np.flatnonzero(self._next != np.arange(1, len(self._next) + 1))

    def __contains__(self, name: str) -> bool:
        return self._find(name) is not None

    def _find(self, name: str) -> Any:
        entry = self._ole.root
        for step in name.lower().split("/"):
            entry = entry and entry.kids_dict.get(step)
        return entry

    def numbers(self, name: str, count: int, kind: str = "<f4") -> Pixels:
        values = np.frombuffer(self._bytes(name, count * np.dtype(kind).itemsize), kind)
        if not np.isfinite(values).all():
            raise ValueError(f"{name} is not finite")
        return values

    def number(self, name: str) -> float:
        return float(self.numbers(name, 1)[0])

    def integer(self, name: str) -> int:
        return int(self.numbers(name, 1, "<u4")[0])

    def seconds(self, name: str, count: int) -> NDArray[np.float64] | None:
        """The times of the first pictures, from a list of dates; None if it lacks some."""
        if name not in self:
            return None
        dates = _DATE.findall(self._bytes(name, self._entry(name, 0).size))[:count]
        if len(dates) < count:
            return None
        month, day, year, hour, minute, second = np.array(dates, float).T
        months = (12 * (year - 1970) + month - 1).astype(int).astype("datetime64[M]")
        days = months.astype("datetime64[D]").astype(float) + day
        return np.asarray(((days * 24 + hour) * 60 + minute) * 60 + second)

    def images(self) -> Frames:
        count = self.integer("ImageInfo/NoOfImages")
        if "ImageInfo/ImagesTaken" in self:  # fewer, if the scan was stopped
            count = min(count, self.integer("ImageInfo/ImagesTaken") or count)
        stack_shape((count, 1, 1))  # which checks the limit
        names = [f"ImageData{at // _IMAGES_IN_A_FOLDER + 1}/Image{at + 1}" for at in range(count)]
        return self._frames(names, "ImageInfo/DataType")

    def references(self) -> Frames | None:
        """The pictures of the open beam."""
        folder, names = "ReferenceData", ["image"]
        if f"{folder}/Image" not in self:
            listed = getattr(self._find(folder := "MultiReferenceData"), "kids_dict", ())
            names = sorted(filter(_NUMBERED.fullmatch, listed), key=lambda one: int(one[5:]))
        kind = f"{folder}/DataType" if f"{folder}/DataType" in self else "ImageInfo/DataType"
        return self._frames([f"{folder}/{name}" for name in names], kind) if names else None

    def _frames(self, names: list[str], kind: str) -> Frames:
        sides = (self.integer(f"ImageInfo/Image{side}") for side in ("Height", "Width"))
        shape = stack_shape((len(names), *sides))
        if (code := self.integer(kind)) not in _TYPES:
            raise ValueError(f"unknown {kind} {code}")
        dtype = np.dtype(_TYPES[code])
        size = shape[1] * shape[2] * dtype.itemsize
        if size * len(names) > self._size:
            raise ValueError(f"truncated: it cannot hold pictures of the shape {shape}")
        for name in names:
            if (stored := self._entry(name, size).size) != size:
                raise ValueError(f"{name} has {stored} bytes, but a picture has {size}")
        if size < self._ole.minisectorcutoff:  # so small that they lie among the settings
            content = b"".join(self._bytes(name, size) for name in names)
            return in_memory(shape, np.frombuffer(content, dtype))
        runs = [self._runs(name, size) for name in names]
        return _scattered(shape, self._path, dtype, runs)

    def _entry(self, name: str, size: int) -> Any:
        if (entry := self._find(name)) is None:
            raise ValueError(f"{name} is missing, so it is damaged or not a Zeiss scan")
        if not size <= entry.size <= self._size:
            raise ValueError(f"{name} declares {entry.size} bytes, where {size} are expected")
        return entry

    def _bytes(self, name: str, size: int) -> bytes:
        self._entry(name, size)
        with parsing(_KIND):
            content: bytes = self._ole.openstream(name).read(size)
        if len(content) < size:
            raise ValueError(f"{name} is truncated")
        return content

    def _runs(self, name: str, size: int) -> NDArray[np.int64]:
        """The offset and length of each piece of a stream, as olefile reads only whole streams."""
        sector, step = self._entry(name, size).isectStart, self._ole.sectorsize
        runs, ends = [], set()
        while size > 0:
            at = int(np.searchsorted(self._run_ends, sector))
            if at == len(self._run_ends) or at in ends:
                raise ValueError(f"{name} is truncated or damaged")
            last = int(self._run_ends[at])
            offset, length = (sector + 1) * step, min((last + 1 - sector) * step, size)
            if offset + length > self._size:
                raise ValueError(f"{name} is truncated")
            runs.append((offset, length))
            ends.add(at)
            sector, size = int(self._next[last]), size - length
        return np.array(runs, np.int64)


def _scattered(shape: Shape, path: Path, dtype: np.dtype[Any], runs: list[Any]) -> Frames:
    """Frames that each lie in a few runs of bytes."""

    def read(frames: Indices, rows: slice) -> Pixels:
        wanted, line = range(shape[1])[rows], shape[2] * dtype.itemsize
        values = np.empty((len(frames), len(wanted), shape[2]), dtype)
        with naming_part(path), path.open("rb") as file:
            for picture, frame in zip(values, frames, strict=True):
                start, stop, pieces = wanted[0] * line, (wanted[-1] + 1) * line, []
                for offset, length in runs[frame].tolist():
                    if start < length and stop > 0:
                        file.seek(offset + max(start, 0))
                        pieces.append(file.read(min(stop, length) - max(start, 0)))
                    start, stop = start - length, stop - length
                band = np.frombuffer(b"".join(pieces), dtype).reshape(-1, shape[2])
                picture[:] = band[:: wanted.step]
        return values

    return Frames(shape, read, dtype.kind != "f")
