"""Stacks of detector frames that stay in their files until parts of them are asked for."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._support._files import MAX_SIDE, naming_part, parsing
from .._support._resources import require_memory

Indices: TypeAlias = NDArray[np.intp]
Shape: TypeAlias = tuple[int, int, int]

COLOUR = "it is a colour picture, which holds no attenuation; there must be one grey value a pixel"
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
        if self.dtype.kind not in "biuf":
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
class Decoded(Frames):
    """Frames that a library decodes whole: `decode` yields the file's pictures of some numbers."""

    shape: Shape
    path: Path
    kind: str
    decode: Callable[[Path, list[int]], Iterable[NDArray[Any]]]
    whole_numbers: bool
    one_picture: bool = False  # whether it holds all the frames, as the lines of a sinogram

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        with naming_part(self.path), parsing(self.kind):
            sides = self.shape if self.one_picture else self.shape[1:]
            require_memory(4 * math.prod(sides), "a picture")
            if self.one_picture:
                (picture,) = self.decode(self.path, [0])
                return picture.reshape(sides)[frames, rows]
            pictures = self.decode(self.path, frames.tolist())
            return _stacked((picture.reshape(sides)[rows] for picture in pictures), len(frames))


def _stacked(pictures: Iterator[NDArray[Any]], count: int) -> NDArray[Any]:
    """Unlike `np.stack`, it lets go of each picture before the next is decoded."""
    first = next(pictures)
    return np.fromiter(itertools.chain([first], pictures), (first.dtype, first.shape), count)


@dataclass(frozen=True)
class Absent(Frames):
    """Frames that a header describes, but that are not there."""

    shape: Shape
    reason: str

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        raise ValueError(self.reason)


@dataclass(frozen=True, eq=False)
class Derived(Frames):
    """Frames that are made from others as they are read."""

    stored: Frames

    def __post_init__(self) -> None:
        shape = self.shape_from(*self.stored.shape)
        vars(self).update(shape=shape, whole_numbers=self.stored.whole_numbers)

    def shape_from(self, frames: int, rows: int, bins: int) -> Shape:
        return frames, rows, bins


@dataclass(frozen=True, eq=False)
class Subset(Derived):
    indices: Indices

    def shape_from(self, frames: int, rows: int, bins: int) -> Shape:
        return len(self.indices), rows, bins

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        return self.stored.read(self.indices[frames], rows)


class Turn(NamedTuple):
    """How frames are stored: as [bin, row], then from right to left, and from the bottom up."""

    transposed: bool = False
    mirrored: bool = False
    upside_down: bool = False

    def undo(self, frames: Frames) -> Frames:
        return _Turned(frames, self) if any(self) else frames


@dataclass(frozen=True, eq=False)
class _Turned(Derived):
    turn: Turn

    def shape_from(self, frames: int, rows: int, bins: int) -> Shape:
        return (frames, bins, rows) if self.turn.transposed else (frames, rows, bins)

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        across, down = (-1 if reversed else 1 for reversed in self.turn[1:])
        lines = range(self.shape[1])[::down][rows][::down]
        band = slice(lines[0], lines[-1] + 1, lines.step)
        if not self.turn.transposed:
            return self.stored.read(frames, band)[:, ::down, ::across]
        pictures = (self.stored.read(one, slice(None))[0] for one in frames[:, None])
        return _stacked((picture.T[band][::down, ::across] for picture in pictures), len(frames))
