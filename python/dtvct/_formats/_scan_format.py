"""Our own scan files. docs/formats.md gives the layout."""

from dataclasses import dataclass
from pathlib import Path

from .._geometry import Geometry
from .._grid import Grid
from .._support._checks import FloatArray
from . import _hdf5

FORMAT = _hdf5.Format("dtvct scan", version=2)


@dataclass(frozen=True, eq=False, repr=False)
class ScanRecord:
    """What a scan file holds. `Scan` adds the checks."""

    sinogram: FloatArray
    geometry: Geometry
    weights: FloatArray | None
    grid: Grid | None
    length_unit: str | None = None
    axis_known: bool = True


def write(path: Path, scan: ScanRecord, *, overwrite: bool) -> None:
    with _hdf5.creating(path, FORMAT, scan.length_unit, overwrite=overwrite) as root:
        root.attrs["axis_known"] = int(scan.axis_known)
        _hdf5.write_array(root, "sinogram", scan.sinogram, by_row=True)
        _hdf5.write_value(root, "geometry", scan.geometry)
        if scan.weights is not None:
            _hdf5.write_array(root, "weights", scan.weights, by_row=True)
        _hdf5.write_value(root, "grid", scan.grid)
