"""The pages of a TIFF file as frames. tifffile decodes them, with the codecs of imagecodecs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support._files import parsing
from ..._support._resources import require_memory
from .._frames import COLOUR, Decoded, Frames, Uncompressed, stack_shape

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


@dataclass(frozen=True)
class Layout:
    """Where the values are: in one block from `offset`, or else in the `pages` of these numbers."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    colour: bool
    offset: int | None
    pages: tuple[int, ...]

    def frames(self, *, sinogram: bool) -> Frames:
        shape = stack_shape(self.shape, sinogram=sinogram)
        if self.offset is not None:
            return Uncompressed(shape, self.path, self.dtype, self.offset)
        if len(self.pages) not in (1, shape[0]):
            raise ValueError(f"it declares {shape[0]} frames, but has {len(self.pages)} pages")
        decode, whole = partial(_read_pages, self.pages), self.dtype.kind != "f"
        return Decoded(shape, self.path, "TIFF", decode, whole, one_picture=len(self.pages) == 1)


def open_frames(path: Path, sinogram: bool) -> Frames:
    if (layout := read_layout(path)).colour:
        raise ValueError(COLOUR)
    return layout.frames(sinogram=sinogram)


def read_layout(path: Path) -> Layout:
    """All the pictures of the file, in its order and without previews."""
    import tifffile

    with parsing("TIFF"), tifffile.TiffFile(path) as file:
        pages = _pictures([page.aspage() for page in file.pages])
        first, numbers = next(iter(pages.values())), tuple(pages)
        dtype = first.dtype.newbyteorder(file.byteorder)
        # Each call that appended to the file made a series, and so may each kind of compression.
        series = [one for one in file.series if one.keyframe.shape == first.shape]
        declared = sum(one.size for one in series) // first.size
        if len(series) == 1 and declared >= len(pages):
            shape, offset = series[0].shape, series[0].dataoffset
        elif declared > len(pages):
            raise ValueError(f"it declares {declared} frames, but has {len(pages)} pages")
        else:
            shape, offset = (len(pages), *first.shape), None
        if offset is None or (not file.is_imagej and declared == len(pages) > 1):
            _check_last_page(file)
        if len(pages) < len(file.pages) and declared == len(pages):
            offset = None
    return Layout(path, shape, dtype, first.samplesperpixel > 1, offset, numbers)


def _pictures(pages: list[Any]) -> dict[int, Any]:
    """The pages by their numbers, without masks and previews, marked as such or not."""
    kept = {number: one for number, one in enumerate(pages) if not (one.is_reduced or one.is_mask)}
    kept = kept or dict(enumerate(pages))
    first, *others = kept.values()
    if others:
        last = others[-1]
        if 2 * last.imagewidth <= first.imagewidth and 2 * last.imagelength <= first.imagelength:
            kept.popitem()
    for page in kept.values():
        _check_alike(page, first)
    return kept


def _check_last_page(file: Any) -> None:
    """Refuse a file that was cut between pages, where tifffile would stop without an error."""
    file.filehandle.seek(file.pages.next_page_offset)
    link = file.filehandle.read(file.tiff.offsetsize)
    if int.from_bytes(link, "little" if file.byteorder == "<" else "big") >= file.filehandle.size:
        raise ValueError(f"the pages after the first {len(file.pages)} are lost")


def _check_alike(page: Any, first: Any) -> None:
    if (page.shape, page.dtype) != (first.shape, first.dtype):
        raise ValueError(
            f"a page is {page.dtype} {page.shape}, but the first is {first.dtype} {first.shape}"
        )


def _read_pages(pages: tuple[int, ...], path: Path, frames: list[int]) -> Iterator[NDArray[Any]]:
    import tifffile

    with tifffile.TiffFile(path) as file:
        for frame in frames:
            page: Any = file.pages[pages[frame]]
            # tifffile would decode a page at any declared size, with zeros for lost parts.
            offsets, sizes = page.dataoffsets, page.databytecounts
            if not len(offsets) == len(sizes) == math.prod(page.chunked):
                raise ValueError(
                    f"a page has too many or too few strips for its shape {page.shape}"
                )
            if max(map(sum, zip(offsets, sizes, strict=True))) > file.filehandle.size:
                raise ValueError("a page lies beyond the end of the file")
            require_memory(page.nbytes, f"a page of shape {page.shape}")
            yield page.asarray()
