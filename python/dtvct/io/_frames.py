"""Stacks of detector frames that stay in their files until parts of them are asked for."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._support._files import MAX_SIDE, naming_part, parsing

Indices: TypeAlias = NDArray[np.intp]
Shape: TypeAlias = tuple[int, int, int]

NPY_SIGNATURE = b"\x93NUMPY"
MAX_FRAMES = 1_000_000
MAX_FRAME_PIXELS = 1_000_000_000


class Frames(ABC):
    """Frames [frame, row, bin]. They hold no open file, so other processes can be given them."""

    shape: Shape
    # Whether the header says that the values are integers, as line integrals are not.
    whole_numbers: bool = False

    @abstractmethod
    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        """The frames of these indices, in this order, cut to `rows`."""


def stack_shape(shape: tuple[int, ...], *, sinogram: bool = True) -> Shape:
    """A declared shape as [frame, row, bin]. Two axes are a `sinogram`, or else one frame."""
    if not 1 <= len(shape) <= 3 or min(shape) < 1:
        raise ValueError(f"expected [view, bin] or [view, row, bin], but the shape is {shape}")
    if len(shape) == 2 and sinogram:
        shape = (shape[0], 1, shape[1])
    frames, rows, bins = map(int, (1, 1, *shape)[-3:])
    if frames > MAX_FRAMES or max(rows, bins) > MAX_SIDE or rows * bins > MAX_FRAME_PIXELS:
        raise ValueError(
            f"it declares {frames} frames of {rows} x {bins} pixels; the limits are {MAX_FRAMES} "
            f"frames, {MAX_SIDE} pixels along a side and {MAX_FRAME_PIXELS} in a frame"
        )
    return frames, rows, bins


@dataclass(frozen=True, eq=False)
class InMemory(Frames):
    shape: Shape
    values: NDArray[Any]

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        return self.values.reshape(self.shape)[frames, rows]


@dataclass(frozen=True)
class Uncompressed(Frames):
    """An array that lies in a file as it would in memory."""

    shape: Shape
    path: Path
    dtype: np.dtype[Any]
    offset: int
    order: Literal["C", "F"] = "C"

    def __post_init__(self) -> None:
        if self.dtype.kind not in "iuf":
            raise ValueError(f"it must hold real numbers, not {self.dtype}")
        needed = self.offset + math.prod(self.shape) * self.dtype.itemsize
        if (size := self.path.stat().st_size) < needed:
            raise ValueError(f"truncated: its header declares {needed} bytes, but it has {size}")
        vars(self)["whole_numbers"] = self.dtype.kind != "f"

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        with naming_part(self.path):
            mapped = np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)
            return np.asarray(mapped[frames, rows])


@dataclass(frozen=True)
class Absent(Frames):
    """Frames that a header describes, but that are not there."""

    shape: Shape
    reason: str

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        raise ValueError(self.reason)


@dataclass(frozen=True, eq=False)
class Subset(Frames):
    whole: Frames
    indices: Indices

    def __post_init__(self) -> None:
        vars(self)["shape"] = (len(self.indices), *self.whole.shape[1:])
        vars(self)["whole_numbers"] = self.whole.whole_numbers

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        return self.whole.read(self.indices[frames], rows)


@dataclass(frozen=True)
class Mirrored(Frames):
    """Frames whose bins are stored from right to left."""

    stored: Frames

    def __post_init__(self) -> None:
        vars(self).update(shape=self.stored.shape, whole_numbers=self.stored.whole_numbers)

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        return self.stored.read(frames, rows)[..., ::-1]


@dataclass(frozen=True)
class UpsideDown(Frames):
    """Frames whose rows are stored from the bottom up."""

    stored: Frames

    def __post_init__(self) -> None:
        vars(self).update(shape=self.stored.shape, whole_numbers=self.stored.whole_numbers)

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        stored = range(self.shape[1])[::-1][rows][::-1]
        return self.stored.read(frames, slice(stored[0], stored[-1] + 1, stored.step))[:, ::-1]


@dataclass(frozen=True)
class Transposed(Frames):
    """Frames that are stored [bin, row], as they are if the rotation axis is horizontal."""

    stored: Frames

    def __post_init__(self) -> None:
        frames, bins, rows = self.stored.shape
        vars(self).update(shape=(frames, rows, bins), whole_numbers=self.stored.whole_numbers)

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        # Copies, so that only one whole frame is in memory at a time.
        return np.stack(
            [self.stored.read(one, slice(None))[0].T[rows].copy() for one in frames[:, None]]
        )


def open_npy(path: Path, *, sinogram: bool) -> Frames:
    with path.open("rb") as file, parsing("NumPy"):
        if np.lib.format.read_magic(file) == (1, 0):
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
        offset = file.tell()
    order: Literal["C", "F"] = "F" if fortran else "C"
    return Uncompressed(stack_shape(shape, sinogram=sinogram), path, dtype, offset, order)
