"""Finding the reader for a scan. A format is a module whose `open_source` gives a `Source`."""

import warnings
from collections.abc import Iterable
from pathlib import Path

from .._formats import _hdf5
from .._scan import Scan
from .._support._files import PathLike, naming, naming_part, read_signature
from ._folders import PICTURE_SUFFIXES, files_in, some_names
from ._selection import read_scan, view_numbers
from ._source import Source
from .containers import _datasets, _dicom, _mat, _mrc, _xradia
from .readers import (
    _amendments,
    _data_exchange,
    _described,
    _dicom_series,
    _htc2022,
    _nikon,
    _nxtomo,
    _own_scans,
    _tilt_series,
    _zeiss,
)
from .sidecars._geometry_file import GeometryFile
from .sidecars._places import geometry_file_for

_HDF5_NAMES = (_own_scans.NAME, _data_exchange.NAME, _nxtomo.NAME)
_NAMES = (
    *_HDF5_NAMES,
    _htc2022.NAME,
    _nikon.NAME,
    _zeiss.NAME,
    _tilt_series.NAME,
    _dicom_series.NAME,
    ".npy, TIFF or PNG with a .toml file",
)


def load(
    path: PathLike,
    *,
    views: tuple[float, float] | None = None,
    rows: slice | int | None = None,
    skip_views: Iterable[int] | int = (),
) -> Scan:
    """Read a scan as line integrals, in the file's own unit of length.

    Args:
        path: A file of `Scan.save`; a Data Exchange, NXtomo, Nikon .xtekct, Zeiss .txrm or
            HTC2022 MAT file; an MRC tilt series; a DICOM file or folder; or a TOML geometry file,
            or the .npy file, TIFF stack or folder that one describes.
        views: Read only the views from the first to the last of these angles, in degrees, as
            `Scan.select_views` chooses them.
        rows: Read only these detector rows. Under a 2D geometry, one row gives a sinogram
            [view, bin]; under a 3D one, the geometry is cropped to match.
        skip_views: Leave out the file's projections of these numbers, counted from 0.

    Warns:
        UserWarning: If the file does not state where the rotation axis is. It is then put in the
            detector's middle.
    """
    path = Path(path)
    source = open_source(path, view_numbers("skip_views", skip_views))
    with naming(path):
        scan = read_scan(source, views, rows)
    if not source.axis_known:
        doubt = "does not state where the rotation axis is, so the detector's middle is assumed"
        if getattr(source.geometry, "detector_offset", 0):
            doubt = "only estimates where the rotation axis is"
        warnings.warn(
            f"{path} {doubt}; dtvct.preprocess.find_center finds the axis, and "
            "dtvct.preprocess.set_center or axis_bin in a geometry file states it",
            stacklevel=2,
        )
    return scan


def open_source(path: Path, skip_views: Iterable[int] = ()) -> Source:
    """Read what a file says about its scan, but not yet the projections."""
    with naming(path):
        return _open(path).without_views(skip_views)


def _open(path: Path) -> Source:
    if path.is_dir():
        return _open_folder(path)
    signature = read_signature(path)
    if _mat.recognises(signature):
        return _htc2022.open_source(path)
    if _hdf5.recognises(signature):
        return _open_hdf5(path)
    if _dicom.recognises(path):
        return _described.open_dicom(path)
    if _described.recognises(signature):
        return _described.open_source(geometry_file_for(path), path)
    if _nikon.recognises(path, signature):
        return _nikon.open_source(path)
    if _has_own_geometry(path):
        return _open_amended(path, _amendments.geometry_file_of(path))
    if ".toml" in (suffix.lower() for suffix in path.suffixes):
        file = GeometryFile(path)
        if (data := _amendments.amended_by(file)) is not None and _has_own_geometry(data):
            with naming_part(data):
                return _open_amended(data, file)
        return _described.open_source(path)
    raise ValueError(f"unknown scan format (known: {'; '.join(_NAMES)})")


def _has_own_geometry(path: Path) -> bool:
    return read_signature(path).startswith(_xradia.SIGNATURE) or _mrc.recognises(path)


def _open_amended(path: Path, file: GeometryFile | None) -> Source:
    if file is not None and "beam" in file:
        return _described.open_source(file.path, path)
    if read_signature(path).startswith(_xradia.SIGNATURE):
        return _zeiss.open_source(path, file)
    return _tilt_series.open_source(path, file)


def _open_folder(folder: Path) -> Source:
    settings = files_in(folder, _nikon.SUFFIX)
    if not settings and len(files_in(folder, *PICTURE_SUFFIXES)) < 3 and _dicom.files_of(folder):
        return _described.open_dicom(folder)
    if not settings or files_in(folder, ".toml"):
        return _described.open_source(geometry_file_for(folder), folder)
    if len(settings) > 1:
        raise ValueError(
            f"it has {len(settings)} {_nikon.SUFFIX} files; name one of {some_names(settings)}"
        )
    with naming_part(settings[0]):
        return _nikon.open_source(settings[0])


def _open_hdf5(path: Path) -> Source:
    with _datasets.opening(path) as root:
        if not _datasets.text(root.attrs.get("format")).startswith("dtvct"):
            for reader in (_data_exchange, _nxtomo):
                if reader.recognises(root):
                    return reader.open_source(path, root)  # type: ignore[no-any-return]
            raise ValueError(f"an HDF5 file of unknown layout (known: {'; '.join(_HDF5_NAMES)})")
    return _own_scans.open_source(path)
