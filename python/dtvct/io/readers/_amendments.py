"""The keys of a geometry file that apply to any scan: what its values are, and which count."""

from dataclasses import replace
from pathlib import Path

from ..._support._checks import FloatArray, positive
from ..._support._files import naming_part
from ...preprocess._axis import centred_geometry
from .._frames import Turn
from .._masks import masked
from .._source import Source
from .._timing import Timing, exposures_or_none
from .._values import declared
from ..containers._formats import open_files
from ..sidecars._geometry_file import VALUE_KEYS, GeometryFile
from ..sidecars._places import files_at
from ..sidecars._text import parse_table, read_text

_KEYS = ("format_version", "projections", "axis_bin", "exposures", "mask", *VALUE_KEYS)


def check_keys(file: GeometryFile, *own: str) -> None:
    """For a file without `beam`, which adds to what a scan's own file says."""
    others = tuple(key for key in file.values if key not in (*_KEYS, *own))
    file.refuse(others, f"in {file.path.name} without beam and the rest of the geometry")


def with_exposures(file: GeometryFile, source: Source) -> Source:
    """The open beam is taken to be that of the median exposure."""
    if "exposures" not in file:
        return source
    exposures, views = file.numbers("exposures", _read_column), source.geometry.views
    if len(exposures) != views or exposures_or_none(exposures) is None:
        raise ValueError(f"exposures must be {views} positive numbers, one for each view")
    return replace(source, timing=Timing(view_exposures=exposures).for_one_level())


def _read_column(path: Path) -> FloatArray:
    with naming_part(path):
        return parse_table(read_text(path), (1,))


def with_values(file: GeometryFile, source: Source) -> Source:
    if "open_beam" in file:
        if "flats" in file:
            raise ValueError("open_beam cannot be used together with flats")
        level = positive("open_beam", file.number("open_beam"))
        source = replace(
            source, flats=level, timing=source.timing and source.timing.for_one_level()
        )
    if source.flats is None and file.text("values", "").lower() != "transmission":
        file.refuse(("darks", "exposures"), "without flats or open_beam")
    return declared(file, source)


def with_mask(file: GeometryFile, source: Source, turn: Turn | None = None) -> Source:
    """The mask lies as the projections are stored, so it needs the `turn` that they had."""
    if "mask" not in file:
        return source
    mask = open_files(files_at(file.place("mask")), sinogram=source.rows == 1)
    return masked(source, (turn or Turn()).undo(mask))


def with_axis(file: GeometryFile, source: Source) -> Source:
    if "axis_bin" not in file:
        return source
    geometry = centred_geometry(source.geometry, file.number("axis_bin"))
    return replace(source, geometry=geometry, axis_known=True)
