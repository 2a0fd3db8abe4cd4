"""Arrays, stacks and folders of pictures that a geometry file describes."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..._formats import _hdf5
from ..._support._files import naming_part
from ..._support._notes import warn
from .._folders import main_series
from .._frames import Frames, Turn
from .._source import Source
from .._timing import Timing
from ..containers import _datasets, _pictures
from ..containers._formats import DICOM, META, NPY, TIFF, Opener, format_of, open_file, open_files
from ..sidecars._geometry_file import VALUE_KEYS, GeometryFile
from ..sidecars._places import files_at, projections_place
from . import _amendments, _dicom_geometry, _nexus
from ._curved import flattened
from ._dicom_series import Series
from ._layouts import states_axis, views_of

NAME = "projections with a geometry file"


def open_source(file: GeometryFile, data: Path | None) -> Source:
    """The scan that the geometry file describes, or its `data` if the user chose them."""
    raw = "raw_type" in file
    levels = {key: files_at(file.place(key), raw=raw) for key in ("flats", "darks") if key in file}
    masks = files_at(file.place("mask")) if "mask" in file else []
    files = files_at(projections_place(file, data), set(masks).union(*levels.values()), raw=raw)
    with naming_part(files[0]):
        forms = [] if raw else [format_of(one) for one in files[:2] if one.stat().st_size]
    if DICOM in forms:
        source, turn = _dicom_source(file, files, levels)
    else:
        file.refuse(("series", "tags"), "without DICOM files")
        if META in forms:
            file.defaults |= _meta_panel(file, files[0])
        source = _source(file, main_series(files), levels, _opener(file), turn := file.turn())
    source = _amendments.with_values(file, _amendments.with_exposures(file, source))
    source = _amendments.with_mask(file, source, turn)
    return flattened(source, radius) if (radius := file.number("detector_radius", 0)) else source


def _opener(file: GeometryFile) -> Opener:
    if "raw_type" not in file:
        return open_file
    name = file.text("raw_type").lower()
    if not re.fullmatch(r"(u?int(8|16|32|64)|float(16|32|64))|[<>]([ui][1248]|f[248])", name):
        raise ValueError(f'raw_type must be like "uint16", "float32" or ">u2", not {name[:40]!r}')
    dtype = np.dtype(name).newbyteorder(">" if name.startswith(">") else "<")
    sizes = file.count("raw_rows"), file.count("raw_bins"), file.count("raw_header_bytes", 0, 0)

    def open_raw(path: Path, sinogram: bool) -> Frames:
        if format_of(path) in (NPY, TIFF):  # as flats and darks that were averaged may be
            return open_file(path, sinogram)
        return _pictures.open_raw(path, dtype, *sizes)

    return open_raw


def _meta_panel(file: GeometryFile, path: Path) -> dict[str, float]:
    """A MetaImage's pixel and, as RTK takes it, where its middle lies on the detector."""
    with naming_part(path):
        header = _pictures.meta_header(path)
    sizes = header.GetSpacing()[:2]
    keys = ("row_size", "bin_size") if file.turn().transposed else ("bin_size", "row_size")
    panel = {} if "bin_size" in file else dict(zip(keys, sizes, strict=True))
    if not file.text("poses", "").lower().endswith(".xml"):
        return panel if sizes != (1, 1) else {}  # ITK writes 1 where it does not know
    if not np.allclose(header.GetDirection(), np.eye(header.GetDimension()).ravel()):
        raise ValueError(
            f"the TransformMatrix of {path.name} turns the detector, and is not applied"
        )
    middle = np.add(header.GetOrigin()[:2], np.subtract(header.GetSize()[:2], 1) / 2 * sizes)
    return panel | {"detector_offset": middle[0], "row_offset": middle[1]}


def _dicom_source(
    file: GeometryFile, files: list[Path], levels: dict[str, list[Path]]
) -> tuple[Source, Turn]:
    series, flats = Series(files, file, chosen="series" in file), None
    if "flats" in levels and format_of(levels["flats"][0]) is DICOM:
        flats = Series(levels["flats"], file)
        levels = levels | {"flats": flats.paths}
    (turn, in_patient_frame), counts = _dicom_geometry.place(series, file), series.holds_counts()
    file.values.setdefault("pages", "projections")
    opener = partial(open_file, dicom_tags=series.overrides)
    source = _source(file, series.paths, levels, opener, turn, "index_in_name" not in file)
    source = replace(source, format_name="DICOM projections", in_patient_frame=in_patient_frame)
    source = replace(source, has_gaps=True, timing=series.timing(flats))
    silent = source.flats is None and not any(key in file for key in VALUE_KEYS)
    if silent and (counts or source.projections.whole_numbers):
        level = _amendments.brightest_level(series.paths[0], source.projections, file.path.name)
        source = replace(source, flats=level)
    return source, turn


def _source(
    file: GeometryFile,
    files: list[Path],
    levels: dict[str, list[Path]],
    opener: Opener,
    turn: Turn,
    in_order: bool = False,
) -> Source:
    file.refuse_conflicts()
    frames: dict[str, Frames] = {}
    if file.text("dataset", "") and len(files) == 1:
        stack, frames, timing = _dataset(file, files[0])
    else:
        stack, timing = open_files(files, True, opener), None
    frames |= {key: open_files(paths, stack.shape[1] == 1, opener) for key, paths in levels.items()}
    projections, geometry = views_of(file, stack, files, turn, in_order)
    if projections.shape[1] > 1 and "horizontal" in str(file.values.get("rotation_axis")).lower():
        warn(
            f'{file.path}: rotation_axis = "horizontal" swaps rows and columns, so a detector that '
            "was turned gives a mirror image; write 90 if the top of the axis points left in the "
            'pictures, -90 if right, or "transposed" to keep this'
        )
    flats, darks = (turn.undo(frames[key]) if key in frames else None for key in ("flats", "darks"))
    unit, known = file.text("length_unit", "") or None, states_axis(file)
    return Source(
        NAME, geometry, projections, flats, darks, length_unit=unit, axis_known=known, timing=timing
    )


def _dataset(file: GeometryFile, path: Path) -> tuple[Frames, dict[str, Frames], Timing | None]:
    """The projections by NeXus's image_key, and the flats and darks that the user did not give."""
    with naming_part(path), _hdf5.reading(path) as root:
        frames = _datasets.open_frames(path, root, file.text("dataset"))
        if not (name := file.text("image_key", _nexus.image_key_of(root, file.text("dataset")))):
            return frames, {}, None
        projections, flats, darks = _nexus.told_apart(root, name, frames)
        if file.text("values", "").lower() in ("line_integrals", "transmission"):
            return projections, {}, None
        given = "flats" in file or "open_beam" in file
        darks = darks if (flats or given) and "darks" not in file else None
        flats = None if given else flats
        timing = _nexus.timing(root, name.rpartition("/")[0], projections, flats, darks)
    levels = {"flats": flats, "darks": darks}
    return projections, {key: one for key, one in levels.items() if one}, timing
