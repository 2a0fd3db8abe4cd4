"""The angles that the keys of a geometry file give."""

import numpy as np

from ..._support._checks import FloatArray, clean_array
from .._frames import (
    MAX_FRAMES,
    Frames,
    Subset,
)
from ..containers._pictures import PictureFiles
from ..sidecars._angle_lists import read_angles
from ..sidecars._geometry_file import EVEN_ANGLE_KEYS, GeometryFile
from ._file_names import angles_in_names


def counts_views(file: GeometryFile) -> bool:
    """Whether the stated angles would reveal a wrong number of projections."""
    return "angles_deg" in file or ("angle_step_deg" in file and "last_angle_deg" in file)


def stated_angles(file: GeometryFile, projections: Frames) -> FloatArray:
    if "degrees_per_file_number" not in file:
        file.refuse(("angle_in_name",), "without degrees_per_file_number")
    if "angles_deg" in file:
        file.refuse((*EVEN_ANGLE_KEYS, "degrees_per_file_number"), "together with angles_deg")
        listed = file.values["angles_deg"]
        if isinstance(listed, str):
            listed = read_angles(file.place("angles_deg"))
        angles = clean_array("angles_deg", listed, np.float64).ravel()
        if isinstance(projections, Subset) and len(angles) == projections.whole.shape[0]:
            angles = angles[projections.indices]
        return angles
    if "degrees_per_file_number" in file:
        file.refuse(EVEN_ANGLE_KEYS, "together with degrees_per_file_number")
        if not isinstance(projections, PictureFiles):
            raise ValueError("degrees_per_file_number needs one file for each projection")
        return angles_in_names(file, projections.paths)
    return _even_angles(file, projections.shape[0])


def _even_angles(file: GeometryFile, views: int) -> FloatArray:
    first = file.number("first_angle_deg", 0)
    if "angle_step_deg" not in file:
        if "last_angle_deg" not in file:
            raise ValueError(
                "the angles are missing: give angle_step_deg, last_angle_deg, angles_deg or "
                "degrees_per_file_number"
            )
        return np.linspace(first, file.number("last_angle_deg"), views)
    step = file.number("angle_step_deg")
    if "last_angle_deg" in file and step != 0:
        steps = (file.number("last_angle_deg") - first) / step
        if not 0 <= steps < MAX_FRAMES:
            raise ValueError("angle_step_deg does not lead from the first angle to the last")
        views = round(steps) + 1
    return first + step * np.arange(views, dtype=np.float64)
