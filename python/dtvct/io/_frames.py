"""Stacks of detector frames that stay in their files until parts of them are asked for."""

import itertools
import math
import pickle
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._geometry._warping import band_for, warped
from .._support._checks import FloatArray, Indices
from .._support._files import MAX_SIDE, naming_part, parsing
from .._support._resources import require_memory

Shape: TypeAlias = tuple[int, int, int]
Pixels: TypeAlias = NDArray[Any]
# The frames of some indices, in that order, cut to some rows.
Read: TypeAlias = Callable[[Indices, slice], Pixels]

COLOUR = "it is a colour picture, which holds no attenuation; there must be one grey value a pixel"
MAX_FRAMES = 1_000_000
MAX_FRAME_PIXELS = 1_000_000_000


class Frames:
    """Frames [frame, row, bin]. They hold no open file, so other processes can be given them."""

    def __init__(
        self, shape: Shape, read: Read, whole_numbers: bool = False, lie_apart: bool = False
    ) -> None:
        """`whole_numbers` if the header says that they are integers, as line integrals are not.

        They `lie_apart` if each is decoded by itself, so that threads gain by sharing them.
        """
        self.shape, self.read = shape, read
        self.whole_numbers, self.lie_apart = whole_numbers, lie_apart

    def __getstate__(self) -> Any:
        import cloudpickle  # type: ignore[import-untyped, unused-ignore]

        return cloudpickle.dumps(vars(self))  # plain pickle cannot take the closure `read`

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def derive(self, read: Read, shape: Shape | None = None) -> "Frames":
        """Frames that are made from these as they are read."""
        return Frames(shape or self.shape, read, self.whole_numbers, self.lie_apart)

    def picture(self, frame: int, rows: slice = slice(None)) -> Pixels:
        return np.asarray(self.read(np.array([frame]), rows)[0])


class Subset(Frames):
    def __init__(self, stored: Frames, indices: Indices) -> None:
        shape, self.stored, self.indices = (len(indices), *stored.shape[1:]), stored, indices
        traits = stored.whole_numbers, stored.lie_apart
        super().__init__(shape, lambda at, rows: stored.read(indices[at], rows), *traits)


class Absent(Frames):
    """Frames that a header describes, but that are not there."""

    def __init__(self, shape: Shape, reason: str) -> None:
        def read(frames: Indices, rows: slice) -> Pixels:
            raise ValueError(reason)

        super().__init__(shape, read)
        self.reason = reason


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


def in_memory(shape: Shape, values: Pixels) -> Frames:
    return Frames(shape, lambda frames, rows: values.reshape(shape)[frames, rows])


def uncompressed(
    shape: Shape, path: Path, dtype: np.dtype[Any], offset: int, order: Literal["C", "F"] = "C"
) -> Frames:
    """An array that lies in a file as it would in memory."""
    if dtype.kind not in "biuf":
        raise ValueError(f"it must hold real numbers, not {dtype}")
    needed = offset + math.prod(shape) * dtype.itemsize
    if (size := path.stat().st_size) < needed:
        raise ValueError(f"truncated: its header declares {needed} bytes, but it has {size}")

    def read(frames: Indices, rows: slice) -> Pixels:
        with naming_part(path):
            return np.asarray(np.memmap(path, dtype, "r", offset, shape, order)[frames, rows])

    return Frames(shape, read, dtype.kind != "f")


def decoded(
    path: Path,
    kind: str,
    decode: Callable[[list[int]], Iterable[Pixels]],
    stored: tuple[int, ...],
    whole_numbers: bool,
    sinogram: bool,
    one_picture: bool = False,
) -> Frames:
    """Frames that a library decodes whole: `decode` yields the file's pictures of some numbers."""
    shape = stack_shape(stored, sinogram=sinogram)
    sides = shape if one_picture or len(stored) < 3 else shape[1:]

    def read(frames: Indices, rows: slice) -> Pixels:
        with naming_part(path), parsing(kind):
            require_memory(4 * math.prod(sides), "a picture")
            if sides == shape:  # it holds all the frames, as the lines of a sinogram
                (picture,) = decode([0])
                return picture.reshape(sides)[frames, rows]
            pictures = decode(frames.tolist())
            return stacked((picture.reshape(sides)[rows] for picture in pictures), len(frames))

    return Frames(shape, read, whole_numbers)


def stacked(pictures: Iterator[Pixels], count: int) -> Pixels:
    """Unlike `np.stack`, it lets go of each picture before the next is decoded."""
    first = next(pictures)
    return np.fromiter(itertools.chain([first], pictures), (first.dtype, first.shape), count)


def one_by_one(shape: Shape, picture: Callable[[int, slice], Pixels]) -> Frames:
    """The frames of a function that gives some rows of one."""

    def read(frames: Indices, rows: slice) -> Pixels:
        return stacked((picture(one, rows) for one in frames), len(frames))

    return Frames(shape, read, lie_apart=True)


def moved(stored: Frames, to_stored: FloatArray, sides: tuple[int, ...]) -> Frames:
    """Frames of these `sides`, by a map [2, 3] for each; NaN where nothing was measured."""

    def picture(frame: int, rows: slice) -> Pixels:
        wanted = range(sides[0])[rows]
        band, to_band = band_for(to_stored[frame], wanted, sides[1], stored.shape[1])
        return warped(stored.picture(frame, band), to_band, (len(wanted), sides[1]))

    return one_by_one((stored.shape[0], sides[0], sides[1]), picture)


class Turn(NamedTuple):
    """How frames are stored: as [bin, row], then from right to left, and from the bottom up."""

    transposed: bool = False
    mirrored: bool = False
    upside_down: bool = False

    def undo(self, stored: Frames) -> Frames:
        count, height, width = stored.shape
        shape = (count, width, height) if self.transposed else stored.shape
        across, down = (-1 if reversed else 1 for reversed in self[1:])

        def read(frames: Indices, rows: slice) -> Pixels:
            lines = range(shape[1])[::down][rows][::down]
            band = slice(lines[0], lines[-1] + 1, lines.step)
            if not self.transposed:
                return stored.read(frames, band)[:, ::down, ::across]
            pictures = (stored.picture(frame).T[band][::down, ::across] for frame in frames)
            return stacked(pictures, len(frames))

        return stored.derive(read, shape) if any(self) else stored
