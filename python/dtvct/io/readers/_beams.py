"""The geometry that the keys of a geometry file give to projections."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam
from ..._geometry._cone import parallel_panel
from ..._support._checks import FloatArray
from ..._support._notes import warn
from ...preprocess._axis import centred_geometry
from .._source import cone_or_fan
from ..sidecars._geometry_file import GeometryFile

DISTANCES = ("source_to_origin", "source_to_detector")
_TOMO, _LAMINO = "tomosynthesis", "laminography"
_WIDEST_FAN_DEG = 110  # no tube lights a flat detector much wider


def states_axis(file: GeometryFile) -> bool:
    return (
        any(key in file for key in ("axis_bin", "detector_offset", "poses")) or _beam(file) == _TOMO
    )


def geometry_of(file: GeometryFile, angles: FloatArray, rows: int, bins: int) -> Geometry:
    beam = _beam(file)
    size = file.number("bin_size", 1.0 if beam == "parallel" else None)
    offset = file.number("detector_offset", 0)
    if beam != _TOMO:
        file.refuse(("source_path",), f'without beam = "{_TOMO}"')
    if beam not in (_LAMINO, "parallel"):
        file.refuse(("tilt_deg",), f'without beam = "{_LAMINO}" or "parallel"')
    geometry: Geometry
    if beam == "parallel":
        file.refuse(DISTANCES, "with a parallel beam")
        geometry = ParallelBeam(angles, bins, size, offset)
        if "roll_deg" in file or "tilt_deg" in file:
            tilt_deg = file.number("tilt_deg", 0)
            geometry = parallel_panel(geometry, **_panel(file, rows, size), tilt_deg=tilt_deg)
        else:
            file.refuse(("row_size", "row_offset"), "with a parallel beam, whose rows are slices")
    else:
        to_origin, to_detector = map(file.number, DISTANCES)
        geometry = FanBeam(angles, bins, size, to_origin, to_detector, offset)
        _doubt_units(file, geometry)
        if beam == "fan":
            file.refuse(("row_size", "row_offset", "roll_deg"), "with a fan beam")
        else:
            geometry = _with_rows(file, geometry, rows)
    if "axis_bin" not in file:
        return geometry
    file.refuse(("detector_offset",), "together with axis_bin")
    return centred_geometry(geometry, file.number("axis_bin"))


def _beam(file: GeometryFile) -> str:
    return file.choice("beam", ("parallel", "fan", "cone", _TOMO, _LAMINO))


def _doubt_units(file: GeometryFile, fan: FanBeam) -> None:
    span = 2 * np.degrees(np.arctan2(fan.bins * fan.bin_size / 2, fan.source_to_detector))
    if span > _WIDEST_FAN_DEG:
        warn(
            f"{file.path}: the fan spans {span:.0f} degrees; bin_size ({fan.bin_size:g}) and "
            f"source_to_detector ({fan.source_to_detector:g}) must be in the same unit"
        )


def _panel(file: GeometryFile, rows: int, bin_size: float) -> dict[str, Any]:
    return {
        "rows": rows,
        "row_size": file.number("row_size", bin_size),
        "row_offset": file.number("row_offset", 0),
        "roll_deg": file.number("roll_deg", 0),
    }


def _with_rows(file: GeometryFile, fan: FanBeam, rows: int) -> Geometry:
    keywords = asdict(fan) | _panel(file, rows, fan.bin_size)
    if _beam(file) == _TOMO:
        file.refuse(("axis_bin",), "in tomosynthesis, which has no axis; give detector_offset")
        keywords["path"] = file.choice("source_path", ("arc", "line"), "arc")
        return ConeBeam.tomosynthesis(**keywords)
    if _beam(file) == _LAMINO:
        return ConeBeam.laminography(**keywords, tilt_deg=file.number("tilt_deg"))
    return cone_or_fan(ConeBeam(**keywords))
