"""Scientific Data Exchange files (De Carlo et al. 2014, doi:10.1107/S160057751401604X)."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._geometry import ParallelBeam
from . import _datasets
from ._angle_lists import matched
from ._frames import Frames
from ._source import Source

NAME = "Data Exchange"
_PIXEL_SIZES = tuple(
    f"measurement/instrument/detector/{name}"
    for name in ("actual_pixel_size_x", "x_actual_pixel_size")
)


def recognises(root: Any) -> bool:
    return _datasets.find(root, "exchange") is not None


def open_source(path: Path, root: Any) -> Source:
    projections = _frames(path, root, "data", sinogram=True)
    views, rows, bins = projections.shape
    if "data_white" not in root["exchange"]:
        raise ValueError(
            "exchange/data_white is missing; describe the data in a geometry file, "
            'with dataset = "exchange/data"'
        )
    flats, darks = _frames(path, root, "data_white", sinogram=rows == 1), None
    if "data_dark" in root["exchange"]:
        darks = _frames(path, root, "data_dark", sinogram=rows == 1)
    if "theta" in root["exchange"]:
        angles = matched(_datasets.angles_deg(root, "exchange/theta"), views)
    else:
        warnings.warn(f"{path}: no exchange/theta; taking 0 to 180 degrees inclusive", stacklevel=2)
        angles = np.linspace(0, 180, views)
    size, unit = _datasets.positive_number(root, *_PIXEL_SIZES) or (1.0, "pixel")
    geometry = ParallelBeam(angles, bins, size)
    return Source(
        NAME, geometry, projections, flats, darks, length_unit=unit or "m", axis_known=False
    )


def _frames(path: Path, root: Any, name: str, *, sinogram: bool) -> Frames:
    name = f"exchange/{name}"
    stated = _datasets.text(_datasets.numeric(root, name).attrs.get("axes"))
    axes = tuple({"y": 1, "x": 2}.get(axis.strip().lower(), 0) for axis in stated.split(":"))
    if len(set(axes)) != len(axes):
        raise ValueError(f"{name} has the axes {stated!r}; expected theta, y and x in any order")
    return _datasets.open_frames(path, root, name, axes if stated else None, sinogram=sinogram)
