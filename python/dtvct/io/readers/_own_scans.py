"""The files of `Scan.save`, opened like any other format so that parts can be read alone."""

from pathlib import Path
from typing import Any

from ..._formats import _hdf5
from ..._geometry import Geometry
from ..._grid import Grid
from ..._scan import FORMAT
from .._frames import Frames
from .._source import Source
from ..containers import _datasets

NAME = FORMAT.name


def open_source(path: Path) -> Source:
    with _hdf5.opening(path, FORMAT) as root:
        sinogram = _frames(path, root, "sinogram")  # first, because this checks the limits
        return Source(
            NAME,
            _hdf5.read_value(root, "geometry", Geometry),
            sinogram,
            weights=_frames(path, root, "weights") if "weights" in root else None,
            grid=_hdf5.read_optional(root, "grid", Grid),
            length_unit=_hdf5.length_unit(root),
            axis_known=bool(_hdf5.attributes(root).get("axis_known", 1)),
        )


def _frames(path: Path, root: Any, name: str) -> Frames:
    _hdf5.array_member(root, name)
    return _datasets.open_frames(path, root, name)
