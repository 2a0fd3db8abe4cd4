"""From frames as a geometry file says they are stored to upright projections, in order."""

from dataclasses import replace

from ..._support._checks import FloatArray
from .._frames import (
    Frames,
    Mirrored,
    Subset,
    Transposed,
    UpsideDown,
)
from ..containers._pictures import PictureFiles
from ..sidecars._geometry_file import GeometryFile
from ._file_names import view_order
from ._sinogram_order import FromColumns, FromSinograms, look_like_sinograms, looks_transposed
from ._stated_angles import counts_views, stated_angles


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


def upright(file: GeometryFile, frames: Frames) -> Frames:
    """Frames whose axis runs up, from ones in which it is turned counter-clockwise."""
    degrees = file.number_or_none("rotation_axis") or 0
    if degrees % 90:
        raise ValueError("rotation_axis must be a multiple of 90; give the rest as roll_deg")
    turned = Transposed(frames) if file.lays_axis_along_rows() else frames
    turned = Mirrored(turned) if degrees % 360 in (90, 180) else turned
    return UpsideDown(turned) if degrees % 360 in (180, 270) else turned
