"""MATLAB files, v5 and v7.3, as nested dictionaries of arrays and strings."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from ..._formats import _hdf5_guard, _hdf5_storage
from ..._support._files import check_sides, parsing
from ..._support._resources import require_memory
from . import _mat_v5

_V73_SIGNATURE = b"MATLAB 7.3"
_DEEPEST_STRUCT = 8


def recognises(signature: bytes) -> bool:
    return signature.startswith(b"MATLAB ")


def read_variables(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    """Every variable by name; None if it is not `wanted`, or not an array, a string or a struct.

    Structs become dictionaries, and axes of length 1 are dropped.
    """
    with path.open("rb") as file, parsing("MAT"):
        if file.read(len(_V73_SIGNATURE)) == _V73_SIGNATURE:
            import h5py

            _hdf5_guard.check(path)
            with h5py.File(file, "r") as root:
                return {
                    name: _read_item(root[name], _DEEPEST_STRUCT, set()) if name in wanted else None
                    for name in _members(root)
                }
        require_memory(path.stat().st_size, "the file")
        file.seek(0)
        return _mat_v5.read_variables(file.read(), wanted, _DEEPEST_STRUCT)


def _members(group: Any) -> list[str]:
    import h5py

    # Names with "#" are MATLAB's own bookkeeping, and MATLAB writes no links.
    names = (name for name in group if not name.startswith("#"))
    return [name for name in names if isinstance(group.get(name, getlink=True), h5py.HardLink)]


def _read_item(item: Any, levels_left: int, structs_seen: set[Any]) -> Any:
    import h5py

    if isinstance(item, h5py.Group):
        # HDF5 groups can form cycles.
        if levels_left == 0 or item in structs_seen:
            raise ValueError("structs are nested too deeply")
        structs_seen.add(item)
        return {
            name: _read_item(item[name], levels_left - 1, structs_seen) for name in _members(item)
        }
    if item.attrs.get("MATLAB_empty"):
        return np.empty(0)
    if item.dtype.kind not in "iuf":
        return None
    check_sides(item.shape)
    require_memory(item.nbytes, f"reading {item.name}")
    if cause := _hdf5_storage.fault(item):
        raise ValueError(f"{item.name} {cause}")
    if item.attrs.get("MATLAB_class") in (b"char", "char"):
        return item[()].astype("<u2").tobytes().decode("utf-16-le", "replace")
    return np.squeeze(item[()]).T  # stored with the axes reversed
