"""Our own scan files. docs/formats.md gives the layout."""

from pathlib import Path

from .._geometry import Geometry
from .._grid import Grid
from .._scan import Scan
from . import _hdf5

FORMAT = _hdf5.Format("dtvct scan", version=1)


def write(path: Path, scan: Scan, *, unit: str | None = None, overwrite: bool) -> None:
    with _hdf5.creating(path, FORMAT, unit, overwrite=overwrite) as root:
        _hdf5.write_array(root, "sinogram", scan.sinogram, by_row=True)
        _hdf5.write_value(root, "geometry", scan.geometry)
        if scan.weights is not None:
            _hdf5.write_array(root, "weights", scan.weights, by_row=True)
        if scan.grid is not None:
            _hdf5.write_value(root, "grid", scan.grid)


def read(path: Path) -> tuple[Scan, str | None]:
    """The scan and its unit of length."""
    with _hdf5.opening(path, FORMAT) as root:
        scan = Scan(
            _hdf5.read_array(root, "sinogram"),
            _hdf5.read_value(root, "geometry", Geometry),
            _hdf5.read_array(root, "weights") if "weights" in root else None,
            grid=_hdf5.read_value(root, "grid", Grid) if "grid" in root else None,
        )
        return scan, _hdf5.length_unit(root)
