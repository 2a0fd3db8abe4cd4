"""Finding the reader for a scan file. A new format is one module and one row of `_FORMATS`."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from .._scan import Scan
from . import _hdf5, _htc2022, _mat, _scan_format
from ._files import PathLike, naming, read_signature


class _Format(NamedTuple):
    name: str
    recognises: Callable[[bytes], bool]
    read: Callable[[Path], tuple[Scan, str | None]]


class ScanFile(NamedTuple):
    """A scan, with what its file says about it."""

    scan: Scan
    format_name: str
    length_unit: str | None
    axis_known: bool = True


_FORMATS = (
    _Format(_scan_format.FORMAT.name, _hdf5.recognises, _scan_format.read),
    _Format("HTC2022 MAT", _mat.recognises, _htc2022.read),
)


def load(path: PathLike) -> Scan:
    """Read a scan, in the file's own unit of length. Its content, not its name, tells its format.

    Reads the HDF5 files of `Scan.save` and `dtvct simulate`, and the MAT files (v5 and v7.3) of
    the Helsinki Tomography Challenge 2022.
    """
    return read_scan_file(Path(path)).scan


def read_scan_file(
    path: Path, *, views: tuple[float, float] | None = None, rows: slice | None = None
) -> ScanFile:
    with naming(path):
        signature = read_signature(path)
        for candidate in _FORMATS:
            if candidate.recognises(signature):
                scan, length_unit = candidate.read(path)
                if views is not None:
                    scan = scan.select_views(*views)
                if rows is not None and scan.sinogram.ndim == 3:
                    weights = None if scan.weights is None else scan.weights[:, rows]
                    scan = Scan(scan.sinogram[:, rows], scan.geometry, weights, scan.grid)
                return ScanFile(scan, candidate.name, length_unit)
        known = ", ".join(candidate.name for candidate in _FORMATS)
        raise ValueError(f"unknown scan format (known: {known})")
