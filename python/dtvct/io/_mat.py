"""MATLAB files, v5 and v7.3, as nested dictionaries of arrays and strings."""

from pathlib import Path
from typing import Any

import numpy as np

from .._resources import require_memory
from ._files import parsing

_V73_SIGNATURE = b"MATLAB 7.3"
_DEEPEST_STRUCT = 8  # HDF5 groups can form cycles


def recognises(signature: bytes) -> bool:
    return signature.startswith(b"MATLAB ")


def read_variables(path: Path) -> dict[str, Any]:
    """Every variable by name. Structs become dictionaries, and axes of length 1 are dropped."""
    with path.open("rb") as file, parsing("MAT"):
        if file.read(len(_V73_SIGNATURE)) == _V73_SIGNATURE:
            import h5py

            with h5py.File(file, "r") as root:
                return _read_struct(root, _DEEPEST_STRUCT)

        from scipy.io import loadmat

        file.seek(0)
        variables = loadmat(file, simplify_cells=True)
        return {name: value for name, value in variables.items() if not name.startswith("__")}


def _read_struct(group: Any, levels_left: int) -> dict[str, Any]:
    import h5py

    if levels_left == 0:
        raise ValueError("structs are nested too deeply")
    fields: dict[str, Any] = {}
    for name in group:
        # Names with "#" are MATLAB's own bookkeeping, and MATLAB writes no links.
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        require_memory(getattr(item, "nbytes", 0), f"reading {name}")
        if isinstance(item, h5py.Group):
            fields[name] = _read_struct(item, levels_left - 1)
        elif item.attrs.get("MATLAB_empty"):
            fields[name] = np.empty(0)
        elif item.attrs.get("MATLAB_class") in (b"char", "char"):
            fields[name] = item[()].astype("<u2").tobytes().decode("utf-16-le", "replace")
        else:
            fields[name] = np.squeeze(item[()]).T  # stored with the axes reversed
    return fields
