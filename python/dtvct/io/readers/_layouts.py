"""The views as a geometry file states them: their angles, their order, their layout, their beam."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam, centred_geometry
from ..._geometry._cone import parallel_panel
from ..._support._checks import FloatArray, Indices
from ..._support._notes import warn
from ...preprocess._binning import pixel_means
from .._frames import MAX_FRAMES, Frames, Pixels, Subset, Turn
from .._source import cone_or_fan
from ..sidecars._angle_lists import matched, read_angles
from ..sidecars._geometry_file import DISTANCES, GeometryFile
from ..sidecars._pose_files import posed_geometry
from ._file_names import angles_in_names, refuse_several_scans, view_order

_NAME_KEYS = ("degrees_per_file_number", "index_in_name")
_LAYOUT_KEYS = ("views", "pages", "degrees_per_file_number", "rotation_axis")
_TOMO, _LAMINO = "tomosynthesis", "laminography"
_WIDEST_FAN_DEG = 110  # no tube lights a flat detector much wider
_BANDS = 16  # a page is averaged down to this many rows and bins, which removes its noise


def views_of(
    file: GeometryFile, stack: Frames, files: list[Path], turn: Turn, in_order: bool
) -> tuple[Frames, Geometry]:
    """The projections, upright and in the order of their geometry's views."""
    projections = _as_stated(file, stack)
    if "poses" in file:
        file.refuse(("tilt_deg",), "together with poses")
        projections = turn.undo(projections)
        return projections, posed_geometry(file, projections.shape)
    if len(files) == 1 or projections is not stack:
        file.refuse(_NAME_KEYS, "without one file for each projection")
    stated = _stated_angles(file, projections, files)
    # Only a list, or a step with its end, would reveal a wrong number of projections.
    counted = "angles_deg" in file or ("angle_step_deg" in file and "last_angle_deg" in file)
    if not (isinstance(stack, Subset) or any(key in file for key in _LAYOUT_KEYS)):
        _refuse_other_layouts(file, stack, len(stated) if counted else None, len(files) == 1)
    named = "degrees_per_file_number" in file
    if len(files) > 1 and not in_order and not (counted and len(stated) - len(files) in (0, 1)):
        refuse_several_scans(files, numbers_are_angles=named)
    angles = file.signed(matched(stated, projections.shape[0]))
    if len(files) > 1 and projections is stack and not (in_order or named):
        projections = Subset(stack, view_order(file, files, file.number("angle_sign", 1) * angles))
    projections = turn.undo(projections)
    return projections, _geometry_of(file, angles, *projections.shape[1:])


def _as_stated(file: GeometryFile, stack: Frames) -> Frames:
    sinograms = file.choice("pages", ("projections", "sinograms"), "projections") == "sinograms"
    if file.choice("views", ("rows", "columns"), "rows") == "columns":
        if stack.shape[1] > 1:
            raise ValueError('views = "columns" needs a single sinogram, [bin, view]')
        return from_columns(stack)
    return from_sinograms(stack) if sinograms and stack.shape[1] > 1 else stack


def _refuse_other_layouts(
    file: GeometryFile, stack: Frames, angles: int | None, is_one_file: bool
) -> None:
    """`angles` is how many the file states, if it does."""
    (pages, rows, bins), counts = stack.shape, "flats" in file or "open_beam" in file
    columns = 'give views = "columns" if it is [bin, view], or views = "rows"'
    if rows == 1 and is_one_file:
        if angles == bins and bins - pages not in (0, 1):
            raise ValueError(
                f"there are {angles} angles for {pages} projections of {bins} bins; {columns}"
            )
        if angles in (None, bins) and looks_transposed(stack, counts=counts):
            raise ValueError(f"the sinogram looks transposed; {columns}")
    if angles in (rows, rows + 1) and angles not in (pages, pages + 1):
        raise ValueError(
            f"there are {angles} angles for {pages} projections of {rows} rows; if the pages "
            'are sinograms, give pages = "sinograms"'
        )
    if angles in (None, rows, rows + 1) and look_like_sinograms(stack, counts=counts):
        raise ValueError(
            f"the {pages} pages look like sinograms of {rows} views; "
            'give pages = "sinograms", or pages = "projections"'
        )


def _stated_angles(file: GeometryFile, projections: Frames, files: list[Path]) -> FloatArray:
    if "angles_deg" in file:
        angles = file.numbers("angles_deg", read_angles)
        if isinstance(projections, Subset) and len(angles) == projections.stored.shape[0]:
            angles = angles[projections.indices]
        return angles
    if "degrees_per_file_number" in file:
        return angles_in_names(file, files)
    first, views = file.number("first_angle_deg", 0), projections.shape[0]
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


def states_axis(file: GeometryFile) -> bool:
    keys = ("axis_bin", "detector_offset", "poses")
    return any(key in file for key in keys) or file.text("beam").lower() == _TOMO


def _geometry_of(file: GeometryFile, angles: FloatArray, rows: int, bins: int) -> Geometry:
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


def from_sinograms(stored: Frames) -> Frames:
    def read(frames: Indices, rows: slice) -> Pixels:
        return np.stack([stored.picture(page)[frames] for page in range(pages)[rows]], axis=1)

    pages, views, bins = stored.shape
    return stored.derive(read, (views, pages, bins))


def from_columns(stored: Frames) -> Frames:
    lines = np.arange(stored.shape[0])
    return stored.derive(lambda at, rows: stored.read(lines, rows).T[at], stored.shape[::-1])


def looks_transposed(sinogram: Frames, *, counts: bool) -> bool:
    """Whether each column holds the same matter, while the first and last lines are in air."""
    lines, _, columns = sinogram.shape
    if min(lines, columns) < _BANDS:
        return False
    try:
        chosen = np.unique(np.linspace(0, lines - 1, 8 * _BANDS).round().astype(np.intp))
        values = sinogram.read(chosen, slice(None))[:, 0]
    except ValueError:
        return False  # views that are not asked for may be lost
    with np.errstate(all="ignore"):
        values = values.astype(np.float64)
        values = np.log(values.max() / values) if counts else values
        of_lines = values.mean(axis=1)
        air = of_lines[[0, -1]].min()
        of_columns, of_lines = _bands(values).mean(axis=0) - air, of_lines - air
        steady = np.ptp(of_columns) < 0.2 * of_columns.mean()
        # Views of a plate that fills them change too, but never fall to nothing.
        empty = max(of_lines[[0, -1]].max(), abs(air)) < 0.2 * of_lines.max()
        return bool(steady and empty)


def look_like_sinograms(stack: Frames, *, counts: bool) -> bool:
    """Whether matter only moves sideways down each page, but comes and goes between the pages.

    Turning an object keeps the sum of its line integrals, so projections do the opposite.
    """
    pages, rows, bins = stack.shape
    if pages < 2 or min(rows, bins) < _BANDS:
        return False
    chosen = np.unique(np.linspace(0, pages - 1, 6)[1:-1].round().astype(np.intp))
    with np.errstate(all="ignore"):
        sample = np.stack([_bands(stack.picture(page)) for page in chosen])
        sample = np.log(sample.max() / sample) if counts else sample
        (down, lost_down), (across, lost_across) = _changes(sample, 1), _changes(sample, 0)
        smooth = np.abs(np.diff(sample, 2, axis=1)).mean() < 1.5 * down
        moves = smooth and down > 0.01 * sample.std(axis=2).mean() and lost_down < 0.1 * down
        return bool(moves and (across < 0.1 * down or lost_across > 0.3 * across))


def _bands(page: Pixels) -> FloatArray:
    return np.asarray(pixel_means(page[None].astype(np.float64), None, (_BANDS, _BANDS))[0])


def _changes(sample: FloatArray, axis: int) -> tuple[float, float]:
    """How far the values stray from their mean along `axis`, and how far the lines' means do."""
    strays = sample - sample.mean(axis=axis, keepdims=True)
    return float(np.abs(strays).mean()), float(np.abs(strays.mean(axis=2)).mean())
