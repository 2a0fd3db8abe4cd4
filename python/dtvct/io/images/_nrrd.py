"""NRRD images, for 3D Slicer, ParaView and ITK (teem.sourceforge.net/nrrd/format.html)."""

import io
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..._support._files import check_sides, parsing
from ..._support._resources import require_memory
from ..._support._units import symbol_of
from ._image_notes import Notes


def read_header(path: Path) -> dict[str, Any]:
    import nrrd

    with path.open("rb") as file, parsing("NRRD"):
        return dict(nrrd.read_header(file))


def read(path: Path) -> NDArray[Any]:
    """Values that are not compressed stay on the disk."""
    import nrrd

    with path.open("rb") as file:
        with parsing("NRRD"):
            header = nrrd.read_header(file)
        if header.keys() & {"data file", "datafile"}:
            raise ValueError("it keeps its data in another file")
        check_sides(shape := tuple(map(int, header.get("sizes", ())))[::-1])
        with parsing("NRRD"):
            layout = [header.get(name) for name in ("encoding", "type", "endian")]
            if layout == ["raw", "float", "little"] and not any("skip" in name for name in header):
                return np.memmap(file, "<f4", "r", file.tell(), shape)
            require_memory(8 * math.prod(shape), f"an image of shape {shape}")
            return np.asarray(nrrd.read_data(header, file, index_order="C"))


def write(file: BinaryIO, slices: Iterable[bytes], shape: tuple[int, ...], notes: Notes) -> None:
    """`slices` hold little-endian float32. Coordinates are the scanner's."""
    import nrrd

    ndim = len(shape)
    fields: dict[str, Any] = {"encoding": "raw", "kinds": ["domain"] * ndim, **notes.entries()}
    if notes.voxel_size is not None and notes.origin is not None:
        # ITK's own space, so that it turns nothing. It is right-handed, like the scanner's.
        fields |= {"space": "left-posterior-superior"} if ndim == 3 else {"space dimension": 2}
        steps = notes.axes() * np.array(notes.voxel_size)[:, None] + 0.0
        fields["space directions"] = steps[:ndim, :ndim]
        fields["space origin"] = np.array(notes.origin[:ndim])
        unit = symbol_of(notes.unit or "").replace("Å", "angstrom")
        if unit.isascii() and unit.isalnum():
            fields["space units"] = [unit] * ndim
    # pynrrd writes only whole arrays, so it makes the header for one that has no slices yet.
    nrrd.write(made := io.BytesIO(), np.empty((0, *shape[1:]), "<f4"), fields, index_order="C")
    for line in made.getvalue().splitlines(keepends=True):
        if line.startswith(b"sizes:"):
            line = f"sizes: {nrrd.format_number_list(np.array(shape[::-1]))}\n".encode()
        if not line.startswith(b"#"):  # a comment with the time would make equal images differ
            file.write(line)
    file.writelines(slices)
