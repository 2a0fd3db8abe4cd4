"""A geometry file without `beam`, which adds to what a tilt series or a Zeiss file says itself."""

from dataclasses import replace
from pathlib import Path

from ..._support._checks import positive
from ..._support._files import naming_part
from ...preprocess._axis import centred_geometry
from .._folders import files_in
from .._source import Source
from .._values import declared
from ..containers import _mrc, _xradia
from ..sidecars._geometry_file import VALUE_KEYS, GeometryFile
from ..sidecars._places import find_geometry_file

_KEYS = ("format_version", "projections", "axis_bin", *VALUE_KEYS)


def geometry_file_of(data: Path) -> GeometryFile | None:
    """The one beside `data`, unless it is about other projections."""
    if (path := find_geometry_file(data)) is None:
        return None
    with naming_part(path):
        file = GeometryFile(path)
        if "projections" in file:
            return file if file.place("projections").resolve() == data.resolve() else None
    return file


def amended_by(file: GeometryFile) -> Path | None:
    """The file that `file` adds to, if it is no whole description."""
    if "beam" in file:
        return None
    if "projections" in file:
        return place if (place := file.place("projections")).is_file() else None
    found = files_in(file.path.parent, *_mrc.SUFFIXES, _xradia.SUFFIX)
    found = [path for path in found if file.path.stem in (path.stem, path.name, "geometry")]
    if len(found) > 1:
        raise ValueError(f"it may describe {found[0].name} or {found[1].name}; give projections")
    return found[0] if found else None


def check_keys(file: GeometryFile, *own: str) -> None:
    others = tuple(key for key in file.values if key not in (*_KEYS, *own))
    file.refuse(others, f"in {file.path.name} without beam and the rest of the geometry")


def with_values(file: GeometryFile, source: Source) -> Source:
    if "open_beam" in file:
        level = positive("open_beam", file.number("open_beam"))
        source = replace(
            source, flats=level, timing=source.timing and source.timing.for_one_level()
        )
    return declared(file, source)


def with_axis(file: GeometryFile | None, source: Source) -> Source:
    if file is None or "axis_bin" not in file:
        return source
    geometry = centred_geometry(source.geometry, file.number("axis_bin"))
    return replace(source, geometry=geometry, axis_known=True)
