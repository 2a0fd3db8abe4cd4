"""Where a geometry file is, and the files that it names."""

import fnmatch
from collections.abc import Collection
from pathlib import Path

from ..._support._files import naming_part
from .._folders import files_in, first_named, name_pattern, some_names
from ..containers import _formats
from ..containers._formats import DICOM, MRC, PICTURE_NAMES, PICTURE_SUFFIXES, RAW, ZEISS, format_of
from ._geometry_file import GeometryFile

_SCANS = (_formats.HDF5, _formats.MAT, _formats.NPY, ZEISS, MRC)


def geometry_file_for(data: Path, *, optional: bool = False) -> GeometryFile:
    """The one in a folder, or beside an array or a folder. If `optional`, perhaps an empty one."""
    if (path := find_geometry_file(data)) is not None:
        with naming_part(path):
            return GeometryFile(path)
    scans = files_in(data, ".toml") if data.is_dir() else []
    if optional and not scans:
        return GeometryFile(
            data / "geometry.toml" if data.is_dir() else data.with_suffix(".toml"), ""
        )
    if data.is_dir() and not files_in(data, ".toml", *PICTURE_SUFFIXES):
        scans = files_in(data, *(end for one in _SCANS for end in one.suffixes))
    if scans:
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
    return first_named(inside, names) or first_named(files_in(whole.parent, ".toml"), names)


def amended_by(file: GeometryFile) -> Path | None:
    """The file that `file` adds to, if it is no whole description."""
    if "beam" in file:
        return None
    if "projections" in file:
        return place if (place := file.place("projections")).is_file() else None
    found = files_in(file.path.parent, *MRC.suffixes, *ZEISS.suffixes)
    found = [path for path in found if file.path.stem in (path.stem, path.name, "geometry")]
    if len(found) > 1:
        raise ValueError(f"it may describe {found[0].name} or {found[1].name}; give projections")
    return found[0] if found else None


def projections_place(file: GeometryFile, data: Path | None) -> Path:
    if data is not None and not (data.is_dir() and data == file.path.parent):
        stated = file.place("projections") if "projections" in file else None
        return stated if stated is not None and stated.parent == data else data
    if "projections" in file:
        return file.place("projections")
    folder, stem = file.path.parent, file.path.stem
    usual = [stem + ending for ending in ("", ".npy", ".tif", ".tiff")]
    others = (".ali", ".st", ".mrc", ".dcm", ".txrm", ".mha", ".mhd", ".fits", ".edf", ".raw")
    for name in (*usual, "projections", *(stem + ending for ending in others)):
        if (folder / name).exists():
            return folder / name
    return folder


def files_at(place: Path, taken: Collection[Path] = (), *, raw: bool = False) -> list[Path]:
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
    if raw and (found := matching(files_in(folder, *(RAW.suffixes if pattern == "*" else [""])))):
        return found
    pictures = matching(files_in(folder, *PICTURE_SUFFIXES))
    # A few pictures beside DICOM files are previews.
    if len(pictures) < 3 and len(dicom := matching(dicom_files(folder))) > len(pictures):
        return dicom
    if pictures:
        return pictures
    if others := matching(files_in(folder, "")):
        raise ValueError(
            f"{place} matches {some_names(others)}, but no {PICTURE_NAMES} file; see the keys "
            "projections and raw_type"
        )
    raise ValueError(f"no file matches {place}")


def dicom_files(folder: Path) -> list[Path]:
    """Scanners give their files any ending, or none. A damaged one is still named like the rest."""
    files = [
        one for one in files_in(folder, "") if one.name.upper() != "DICOMDIR" and one.is_file()
    ]
    patterns = {
        name_pattern(one) for one in files if one.stat().st_size and format_of(one) is DICOM
    }
    return [path for path in files if name_pattern(path) in patterns]
