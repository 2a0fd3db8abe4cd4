"""Where a geometry file is, and the files that it names."""

import fnmatch
from collections.abc import Collection
from pathlib import Path

from .._folders import PICTURE_SUFFIXES, files_in, some_names
from ..containers import _dicom, _mrc, _xradia
from ._geometry_file import GeometryFile

_SCAN_SUFFIXES = (
    ".h5",
    ".hdf",
    ".hdf5",
    ".nx",
    ".nxs",
    ".mat",
    ".npy",
    _xradia.SUFFIX,
    *_mrc.SUFFIXES,
)


def geometry_file_for(data: Path) -> Path:
    """The geometry file in a folder, or beside an array or a folder."""
    if (found := find_geometry_file(data)) is not None:
        return found
    if data.is_dir():
        scans = files_in(data, ".toml")
        if scans or (
            not files_in(data, *PICTURE_SUFFIXES) and (scans := files_in(data, *_SCAN_SUFFIXES))
        ):
            raise ValueError(f"it holds {some_names(scans)}; name the scan that you want")
    stem = (data if data.name not in ("", "..") else data.resolve()).stem
    raise ValueError(
        f"it needs a geometry file, {stem}.toml or geometry.toml; dtvct info --template writes one"
    )


def find_geometry_file(data: Path) -> Path | None:
    inside = files_in(data, ".toml") if data.is_dir() else []
    if len(inside) == 1:
        return inside[0]
    whole = data if data.name not in ("", "..") else data.resolve()
    names = (f"{whole.name}.toml", f"{whole.stem}.toml", "geometry.toml")
    for files in (inside, files_in(whole.parent, ".toml")):
        for name in names:
            for file in files:
                if file.name.lower() == name.lower():
                    return file
    return None


def projections_place(file: GeometryFile, data: Path | None) -> Path:
    if data is not None and not (data.is_dir() and data == file.path.parent):
        stated = file.place("projections") if "projections" in file else None
        return stated if stated is not None and stated.parent == data else data
    if "projections" in file:
        return file.place("projections")
    folder, stem = file.path.parent, file.path.stem
    endings = ("", ".npy", ".tif", ".tiff")
    others = (stem + ending for ending in (".ali", ".st", ".mrc", ".dcm", _xradia.SUFFIX))
    for name in (*(stem + ending for ending in endings), "projections", *others):
        if (folder / name).exists():
            return folder / name
    return folder


def files_at(place: Path, taken: Collection[Path] = ()) -> list[Path]:
    """The file, the pictures in the folder, or those that match the pattern."""
    if place.is_file():
        return [place]
    folder, pattern = (place, "*") if place.is_dir() else (place.parent, place.name.lower())

    def matching(files: list[Path]) -> list[Path]:
        return [
            one for one in files if fnmatch.fnmatch(one.name.lower(), pattern) and one not in taken
        ]

    if not folder.is_dir():
        raise ValueError(f"no file matches {place}")
    pictures = matching(files_in(folder, *PICTURE_SUFFIXES))
    # A few pictures beside DICOM files are previews.
    if len(pictures) < 3 and len(dicom := matching(_dicom.files_of(folder))) > len(pictures):
        return dicom
    if pictures:
        return pictures
    if place.is_dir():
        raise ValueError(
            f"the folder {place} has no TIFF or PNG files, nor DICOM; see the key projections"
        )
    if others := matching(files_in(folder, "")):
        raise ValueError(f"{place} matches {some_names(others)}, but no TIFF, PNG or DICOM file")
    raise ValueError(f"no file matches {place}")
