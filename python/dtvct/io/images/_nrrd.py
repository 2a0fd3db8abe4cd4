"""NRRD images, for 3D Slicer, ParaView and ITK (teem.sourceforge.net/nrrd/format.html)."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support._files import check_sides, parsing
from ..._support._resources import require_memory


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
