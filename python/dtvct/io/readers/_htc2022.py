"""Scans of the Helsinki Tomography Challenge 2022 (doi:10.5281/zenodo.8041800)."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._geometry import FanBeam
from .._frames import InMemory, stack_shape
from .._source import Source
from ..containers._mat import read_variables

NAME = "HTC2022 MAT"
_STRUCT_NAMES = ("CtDataFull", "CtDataLimited")


def open_source(path: Path) -> Source:
    """The whole scan, since a MAT struct is read in one piece. Its frame is ours, with no flips."""
    variables = read_variables(path, _STRUCT_NAMES)
    name = next((name for name in _STRUCT_NAMES if name in variables), None)
    if name is None:
        found = ", ".join(variables) or "no variables"
        raise ValueError(f"not a scan: expected {' or '.join(_STRUCT_NAMES)}, found {found}")

    sinogram = np.atleast_2d(_numbers(variables, f"{name}.sinogram"))
    angles_deg = _numbers(variables, f"{name}.parameters.angles").ravel()
    if sinogram.ndim != 2:
        raise ValueError(f"{name}.sinogram must be views x bins, not of shape {sinogram.shape}")
    if len(angles_deg) != len(sinogram):
        raise ValueError(f"there are {len(angles_deg)} angles for {len(sinogram)} views")

    # The files say "Cone", but hold only the central row. `pixelSize` is from before binning.
    geometry = FanBeam(
        angles_deg=angles_deg.astype(np.float64),
        bins=sinogram.shape[1],
        bin_size=_length(variables, f"{name}.parameters.pixelSizePost"),
        source_to_origin=_length(variables, f"{name}.parameters.distanceSourceOrigin"),
        source_to_detector=_length(variables, f"{name}.parameters.distanceSourceDetector"),
    )
    unit = variables[name]["parameters"].get("distanceUnit")
    unit = unit if isinstance(unit, str) and unit.isalpha() else None
    return Source(NAME, geometry, InMemory(stack_shape(sinogram.shape), sinogram), length_unit=unit)


def _numbers(variables: dict[str, Any], dotted_name: str) -> NDArray[Any]:
    value: Any = variables
    for field in dotted_name.split("."):
        if not isinstance(value, dict) or field not in value:
            raise ValueError(f"{dotted_name} is missing")
        value = value[field]
    array = np.asarray(value)
    if array.dtype.kind not in "fiu" or array.size == 0:
        raise ValueError(f"{dotted_name} must hold real numbers")
    return array


def _length(variables: dict[str, Any], dotted_name: str) -> float:
    array = _numbers(variables, dotted_name)
    if array.size != 1 or not 0 < array.item() < np.inf:
        raise ValueError(f"{dotted_name} must be one positive length, not {array}")
    return float(array.item())
