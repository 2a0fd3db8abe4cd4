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
from ..sidecars._geometry_file import DISTANCES, GeometryFile

_TOMO, _LAMINO = "tomosynthesis", "laminography"
_WIDEST_FAN_DEG = 110  # no tube lights a flat detector much wider


def states_axis(file: GeometryFile) -> bool:
    keys = ("axis_bin", "detector_offset", "poses")
    return any(key in file for key in keys) or file.text("beam").lower() == _TOMO


def geometry_of(file: GeometryFile, angles: FloatArray, rows: int, bins: int) -> Geometry:
    beam = file.choice("beam", ("parallel", "fan", "cone", _TOMO, _LAMINO))
    size = file.number("bin_size", 1.0 if beam == "parallel" else None)
    offset = file.number("detector_offset", 0)
    defaults = {"row_size": size, "row_offset": 0, "roll_deg": 0}
    panel: Any = {"rows": rows} | {key: file.number(key, one) for key, one in defaults.items()}
    geometry: Geometry
    if beam == "parallel":
        file.refuse(DISTANCES, "with a parallel beam")
        geometry = ParallelBeam(angles, bins, size, offset)
        if "roll_deg" in file or "tilt_deg" in file:
            geometry = parallel_panel(geometry, **panel, tilt_deg=file.number("tilt_deg", 0))
        else:
            file.refuse(("row_size", "row_offset"), "with a parallel beam, whose rows are slices")
    else:
        to_origin, to_detector = map(file.number, DISTANCES)
        geometry = FanBeam(angles, bins, size, to_origin, to_detector, offset)
        if (span := 2 * np.degrees(np.arctan2(bins * size / 2, to_detector))) > _WIDEST_FAN_DEG:
            warn(
                f"{file.path}: the fan spans {span:.0f} degrees; bin_size ({size:g}) and "
                f"source_to_detector ({to_detector:g}) must be in the same unit"
            )
        panel |= asdict(geometry)
    if beam == _TOMO:
        panel["path"] = file.choice("source_path", ("arc", "line"), "arc")
        geometry = ConeBeam.tomosynthesis(**panel)
    elif beam == _LAMINO:
        geometry = ConeBeam.laminography(**panel, tilt_deg=file.number("tilt_deg"))
    elif beam == "cone":
        geometry = cone_or_fan(ConeBeam(**panel))
    return centred_geometry(geometry, file.number("axis_bin")) if "axis_bin" in file else geometry
