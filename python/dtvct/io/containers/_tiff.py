"""The pages of a TIFF file as frames. tifffile decodes them, with the codecs of imagecodecs."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from ..._support._files import parsing
from ..._support._resources import require_memory
from .._frames import COLOUR, Frames, Pixels, decoded, stack_shape, uncompressed


def open_frames(path: Path, sinogram: bool) -> Frames:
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
    if first.samplesperpixel > 1:
        raise ValueError(COLOUR)
    stack = stack_shape(shape, sinogram=sinogram)
    if offset is not None:
        return uncompressed(stack, path, dtype, offset)
    if len(pages) not in (1, stack[0]):
        raise ValueError(f"it declares {stack[0]} frames, but has {len(pages)} pages")
    decode = partial(_read_pages, numbers, path)
    return decoded(path, "TIFF", decode, stack, dtype.kind != "f", sinogram, len(pages) == 1)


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
        if (page.shape, page.dtype) != (first.shape, first.dtype):
            raise ValueError(
                f"a page is {page.dtype} {page.shape}, but the first is {first.dtype} {first.shape}"
            )
    return kept


def _check_last_page(file: Any) -> None:
    """Refuse a file that was cut between pages, where tifffile would stop without an error."""
    file.filehandle.seek(file.pages.next_page_offset)
    link = file.filehandle.read(file.tiff.offsetsize)
    if int.from_bytes(link, "little" if file.byteorder == "<" else "big") >= file.filehandle.size:
        raise ValueError(f"the pages after the first {len(file.pages)} are lost")


def _read_pages(pages: tuple[int, ...], path: Path, frames: list[int]) -> Iterator[Pixels]:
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
