"""Scans of the Helsinki Tomography Challenge 2022 (doi:10.5281/zenodo.8041800)."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._formats import _hdf5
from ..._geometry import FanBeam
from ..._support._files import check_sides, parsing, read_signature
from .._frames import Pixels, in_memory, stack_shape
from .._source import Source

NAME = "HTC2022 MAT"
_STRUCT_NAMES = ("CtDataFull", "CtDataLimited")


def open_source(path: Path) -> Source:
    """The whole scan, since a MAT struct is read in one piece. Its frame is ours, with no flips."""
    from scipy.io import loadmat, whosmat

    if read_signature(path).startswith(b"MATLAB 7.3"):  # HDF5 inside
        with _hdf5.reading(path) as root:
            return _source(root)
    with path.open("rb") as file, parsing("MAT"):
        variables = dict.fromkeys(name for name, _, _ in whosmat(file))
        variables |= loadmat(file, variable_names=_STRUCT_NAMES, simplify_cells=True)
    return _source(variables)


def _source(variables: Any) -> Source:
    name = next((name for name in _STRUCT_NAMES if name in variables), None)
    if name is None:
        found = ", ".join(one for one in variables if one[:1].isalpha()) or "no variables"
        raise ValueError(f"not a scan: expected {' or '.join(_STRUCT_NAMES)}, found {found}")

    sinogram = np.atleast_2d(_numbers(variables, f"{name}.sinogram"))
    angles_deg = _numbers(variables, f"{name}.parameters.angles").ravel()
    if sinogram.ndim != 2:
        raise ValueError(f"{name}.sinogram must be views x bins, not of shape {sinogram.shape}")
    if len(angles_deg) != len(sinogram):
        raise ValueError(f"there are {len(angles_deg)} angles for {len(sinogram)} views")

    # The files say "Cone", but hold only the central row. `pixelSize` is from before binning.
    fields = ("pixelSizePost", "distanceSourceOrigin", "distanceSourceDetector")
    lengths = [_length(variables, f"{name}.parameters.{field}") for field in fields]
    geometry = FanBeam(angles_deg.astype(np.float64), sinogram.shape[1], *lengths)
    unit = _field(variables, f"{name}.parameters.distanceUnit")
    unit = unit if isinstance(unit, str) and unit.isalpha() else None
    return Source(
        NAME, geometry, in_memory(stack_shape(sinogram.shape), sinogram), length_unit=unit
    )


def _field(value: Any, dotted_name: str) -> Any:
    """None if it is missing."""
    for name in dotted_name.split("."):
        parent, value = value, value.get(name) if isinstance(value, Mapping) else None
    if not hasattr(value, "attrs") or isinstance(value, Mapping):
        return value
    check_sides(value.shape or ())
    array = _hdf5.read_array(parent, name)
    if value.attrs.get("MATLAB_class") in (b"char", "char"):
        return array.astype("<u2").tobytes().decode("utf-16-le", "replace")
    return None if value.attrs.get("MATLAB_empty") else np.squeeze(array).T  # axes are reversed


def _numbers(variables: Any, dotted_name: str) -> Pixels:
    if (value := _field(variables, dotted_name)) is None:
        raise ValueError(f"{dotted_name} is missing")
    check_sides((array := np.asarray(value)).shape)
    if array.dtype.kind not in "fiu" or array.size == 0:
        raise ValueError(f"{dotted_name} must hold real numbers")
    return array


def _length(variables: Any, dotted_name: str) -> float:
    array = _numbers(variables, dotted_name)
    if array.size != 1 or not 0 < array.item() < np.inf:
        raise ValueError(f"{dotted_name} must be one positive length, not {array}")
    return float(array.item())
