"""The views as a geometry file states them: their angles, their order, and how they are stored."""

from dataclasses import replace

import numpy as np

from ..._support._checks import FloatArray
from .._frames import MAX_FRAMES, Frames, Subset
from ..containers._formats import PictureFiles
from ..sidecars._angle_lists import read_angles
from ..sidecars._geometry_file import EVEN_ANGLE_KEYS, GeometryFile
from ._file_names import angles_in_names, view_order
from ._sinogram_order import FromColumns, FromSinograms, look_like_sinograms, looks_transposed


def as_stated(file: GeometryFile, stack: Frames) -> Frames:
    sinograms = file.choice("pages", ("projections", "sinograms"), "projections") == "sinograms"
    if file.choice("views", ("rows", "columns"), "rows") == "columns":
        if stack.shape[1] > 1:
            raise ValueError('views = "columns" needs a single sinogram, [bin, view]')
        return FromColumns(stack)
    return FromSinograms(stack) if sinograms and stack.shape[1] > 1 else stack


def as_projections(file: GeometryFile, stack: Frames) -> Frames:
    pages, rows, _ = stack.shape
    if "views" in file or "pages" in file:
        return as_stated(file, stack)
    counts = "flats" in file or "open_beam" in file
    if "degrees_per_file_number" in file or "rotation_axis" in file or isinstance(stack, Subset):
        return stack
    if rows == 1 and not isinstance(stack, PictureFiles):
        _refuse_columns(file, stack, counts=counts)
    if counts_views(file):
        stated = len(stated_angles(file, stack))
        doubtful = stated - rows in (0, 1)
        if doubtful and stated - pages not in (0, 1):
            raise ValueError(
                f"there are {stated} angles for {pages} projections of {rows} rows; if the pages "
                'are sinograms, give pages = "sinograms"'
            )
        if not doubtful:
            return stack
    if look_like_sinograms(stack, counts=counts):
        raise ValueError(
            f"the {pages} pages look like sinograms of {rows} views; "
            'give pages = "sinograms", or pages = "projections"'
        )
    return stack


def _refuse_columns(file: GeometryFile, sinogram: Frames, *, counts: bool) -> None:
    lines, _, columns = sinogram.shape
    stated = len(stated_angles(file, sinogram)) if counts_views(file) else None
    if stated == columns and columns - lines not in (0, 1):
        doubt = f"there are {stated} angles for {lines} projections of {columns} bins"
    elif stated in (None, columns) and looks_transposed(sinogram, counts=counts):
        doubt = "the sinogram looks transposed"
    else:
        return
    raise ValueError(f'{doubt}; give views = "columns" if it is [bin, view], or views = "rows"')


def in_view_order(file: GeometryFile, projections: Frames, angles: FloatArray) -> Frames:
    if not isinstance(projections, PictureFiles):
        file.refuse(("index_in_name",), "without one file for each projection")
        return projections
    if "degrees_per_file_number" in file:
        file.refuse(("index_in_name",), "together with degrees_per_file_number")
        return projections
    order = view_order(file, projections.paths, file.number("angle_sign", 1) * angles)
    return replace(projections, paths=tuple(projections.paths[view] for view in order))


def counts_views(file: GeometryFile) -> bool:
    """Whether the stated angles would reveal a wrong number of projections."""
    return "angles_deg" in file or ("angle_step_deg" in file and "last_angle_deg" in file)


def stated_angles(file: GeometryFile, projections: Frames) -> FloatArray:
    if "degrees_per_file_number" not in file:
        file.refuse(("angle_in_name",), "without degrees_per_file_number")
    if "angles_deg" in file:
        file.refuse((*EVEN_ANGLE_KEYS, "degrees_per_file_number"), "together with angles_deg")
        angles = file.numbers("angles_deg", read_angles)
        if isinstance(projections, Subset) and len(angles) == projections.stored.shape[0]:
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
