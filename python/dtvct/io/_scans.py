"""Finding the reader for a scan. A reader is a module whose `open_source` gives a `Source`."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from .._formats import _hdf5
from .._scan import Scan
from .._support._files import PathLike, collecting_inputs, naming, naming_part, note_inputs
from .._support._processes import cpu_limit
from .._support._resources import thread_count
from ._folders import files_in, some_names
from ._locating import with_axis_of_all_rows
from ._selection import Views, chosen_rows, chosen_views, read_band, view_numbers
from ._source import Source
from .containers import _datasets, _formats
from .containers._formats import DICOM, MRC, NIKON, NRRD, PICTURE_SUFFIXES, TOML, ZEISS, format_of
from .readers import (
    _data_exchange,
    _described,
    _htc2022,
    _nikon,
    _nxtomo,
    _own_scans,
    _tilt_series,
    _zeiss,
)
from .sidecars._geometry_file import GeometryFile
from .sidecars._places import amended_by, dicom_files, geometry_file_for

# Some damage sends the HDF5 library round a loop for ever.
_HEADER_SECONDS = 20
# These formats state their geometry, and a geometry file without `beam` only adds to it.
_AMENDED = {ZEISS: _zeiss.open_source, MRC: _tilt_series.open_source}


def load(
    path: PathLike,
    *,
    views: Views = None,
    rows: slice | int | None = None,
    skip_views: Iterable[int] | int = (),
) -> Scan:
    """Read a scan as line integrals, in the file's own unit of length.

    Args:
        path: A file of `Scan.save`; a Data Exchange, NXtomo, Nikon .xtekct, Zeiss .txrm or
            HTC2022 MAT file; an MRC tilt series; a DICOM file or folder; or a TOML geometry file,
            or the array, stack or folder of pictures that one describes.
        views: Read only the views from the first to the last of two angles, in degrees, as
            `Scan.select_views` chooses them. A list of such pairs reads several arcs.
        rows: Read only these detector rows. Under a 2D geometry, one row gives a sinogram
            [view, bin]; under a 3D one, the geometry is cropped to match. An axis that the file
            does not state is then found at once, from all of its rows.
        skip_views: Leave out the file's projections of these numbers, counted from 0.
    """
    path = Path(path)
    source = open_source(path, view_numbers("skip_views", skip_views))
    with naming(path):
        source = source.with_views(chosen_views(source.geometry.angles_deg, views))
        rows = chosen_rows(source, rows)
        if not source.axis_known and rows != slice(0, source.rows, 1):
            source = with_axis_of_all_rows(source, rows)
        return read_band(source, rows, threads=thread_count(None), whole=True)


def open_source(path: Path, skip_views: Iterable[int] = ()) -> Source:
    """Read what a file says about its scan, but not yet the projections."""
    with naming(path), collecting_inputs() as files:
        source = _open_folder(path) if path.is_dir() else _open_file(path)
        return replace(source.without_views(skip_views), files=tuple(sorted(files)))


def _open_file(path: Path) -> Source:
    note_inputs([path])
    form = format_of(path)
    whole = {
        _formats.MAT: _htc2022.open_source,
        _formats.HDF5: _open_hdf5,
        NIKON: _nikon.open_source,
    }
    if form in whole:
        with cpu_limit(_HEADER_SECONDS):
            return whole[form](path)
    if form in (None, NRRD):
        known = ", ".join(one.name for one in _formats.FORMATS if one is not NRRD)
        raise ValueError(f"unknown scan format (known: {known})")
    if form is TOML:
        data = amended_by(file := GeometryFile(path))
        if data is None or (form := format_of(data)) not in _AMENDED:
            return _described.open_source(file, None)
        note_inputs([data])
        with naming_part(data):
            return _AMENDED[form](data, file)
    file = geometry_file_for(path, optional=form is DICOM or form in _AMENDED)
    if form in _AMENDED:
        if "projections" in file and file.place("projections").resolve() != path.resolve():
            file = GeometryFile(path.with_suffix(".toml"), "")  # that one is about other data
        if "beam" not in file:
            return _AMENDED[form](path, file)
    return _open_described(file, path)


def _open_folder(folder: Path) -> Source:
    settings = files_in(folder, *NIKON.suffixes)
    if not settings or files_in(folder, ".toml"):
        is_dicom = len(files_in(folder, *PICTURE_SUFFIXES)) < 3 and bool(dicom_files(folder))
        return _open_described(geometry_file_for(folder, optional=is_dicom), folder)
    if len(settings) > 1:
        raise ValueError(f"it has several .xtekct files; name one of {some_names(settings)}")
    with naming_part(settings[0]):
        return _open_file(settings[0])


def _open_described(file: GeometryFile, data: Path) -> Source:
    with naming_part(file.path if file.path.exists() else data):
        return _described.open_source(file, data)


def _open_hdf5(path: Path) -> Source:
    with _hdf5.reading(path) as root:
        if not _datasets.text(root.attrs.get("format")).startswith("dtvct"):
            for reader in (_data_exchange, _nxtomo):
                if reader.recognises(root):
                    return reader.open_source(path, root)  # type: ignore[no-any-return]
            known = "; ".join(reader.NAME for reader in (_own_scans, _data_exchange, _nxtomo))
            raise ValueError(f"an HDF5 file of unknown layout (known: {known})")
    return _own_scans.open_source(path)
