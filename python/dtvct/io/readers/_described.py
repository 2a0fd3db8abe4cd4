"""Arrays, stacks and folders of pictures that a geometry file describes."""

import warnings
from dataclasses import replace
from pathlib import Path

from ..._formats import _hdf5
from ..._support._checks import positive
from ..._support._files import naming_part, read_signature
from .._folders import files_in, main_series
from .._frames import (
    NPY_SIGNATURE,
    Frames,
    Mirrored,
    UpsideDown,
    open_npy,
)
from .._source import Source
from .._timing import Timing
from .._values import brightest_level, declared
from ..containers import _datasets, _dicom, _mrc, _pictures, _xradia
from ..sidecars._angle_lists import matched
from ..sidecars._geometry_file import ANGLE_KEYS, VALUE_KEYS, GeometryFile
from ..sidecars._places import files_at, find_geometry_file, geometry_file_for, projections_place
from ..sidecars._pose_files import posed_geometry
from . import _dicom_series, _nexus
from ._beams import DISTANCES, geometry_of, states_axis
from ._dicom_series import Series
from ._file_names import refuse_several_scans
from ._layouts import as_projections, as_stated, in_view_order, upright
from ._stated_angles import counts_views, stated_angles

NAME = "projections with a geometry file"
_NOT_WITH_POSES = (
    *ANGLE_KEYS,
    *DISTANCES,
    *("angle_sign", "angle_in_name", "index_in_name"),
    *("axis_bin", "roll_deg", "tilt_deg", "source_path"),
)


def recognises(signature: bytes) -> bool:
    return signature.startswith(NPY_SIGNATURE) or _pictures.recognises(signature)


def open_source(path: Path, data: Path | None = None) -> Source:
    """The scan that the geometry file at `path` describes, or its `data` if the user chose them."""
    with naming_part(path):
        return _open_source(GeometryFile(path), data)


def open_dicom(data: Path) -> Source:
    """A DICOM file or a folder of them, whose geometry file is optional."""
    if find_geometry_file(data) or (data.is_dir() and files_in(data, ".toml")):
        return open_source(geometry_file_for(data), data)
    name = data / "geometry.toml" if data.is_dir() else data.with_suffix(".toml")
    return _open_source(GeometryFile(name, ""), data)


def _open_source(file: GeometryFile, data: Path | None) -> Source:
    file.refuse(("transforms",), "together with beam")
    levels = {key: files_at(file.place(key)) for key in ("flats", "darks") if key in file}
    taken = {level for files in levels.values() for level in files}
    files = files_at(projections_place(file, data), taken)
    if any(map(_dicom.recognises, files[:2])):
        source = _dicom_source(file, files, levels)
    else:
        file.refuse(("series",), "without DICOM files")
        source = _source(file, main_series(files), levels)
    return declared(file, source)


def _dicom_source(file: GeometryFile, files: list[Path], levels: dict[str, list[Path]]) -> Source:
    series, flats = Series(files, file), None
    if "flats" in levels and _dicom.recognises(levels["flats"][0]):
        flats = Series(levels["flats"])
        levels = levels | {"flats": flats.paths}
    keys, counts = series.keys(file), series.states_counts(file)
    flips = series.flips(file) if "angles_deg" in keys else (False, False)
    file.values = {"pages": "projections"} | keys | file.values
    source = _source(file, series.paths, levels, in_order="index_in_name" not in file)
    for flip, wanted in zip((Mirrored, UpsideDown), flips, strict=True):
        source = source.with_frames(flip) if wanted else source
    source = replace(source, format_name=_dicom_series.NAME, timing=series.timing(flats))
    silent = source.flats is None and not any(key in file for key in VALUE_KEYS)
    if silent and (counts or source.projections.whole_numbers):
        level = brightest_level(series.paths[0], source.projections, file.path.name)
        return replace(source, flats=level)
    return source


def _source(
    file: GeometryFile, files: list[Path], levels: dict[str, list[Path]], in_order: bool = False
) -> Source:
    dataset, timing = file.text("dataset", ""), None
    projections = _open(files, dataset, sinogram=True)
    one_row = projections.shape[1] == 1
    frames = {key: _open(files, "", sinogram=one_row) for key, files in levels.items()}
    if dataset and len(files) == 1:
        projections, frames, timing = _keyed(file, files[0], projections, frames)
    else:
        file.refuse(("image_key",), "without dataset")
    if "poses" in file:
        file.refuse(_NOT_WITH_POSES, "together with poses")
        projections = upright(file, as_stated(file, projections))
        geometry = posed_geometry(file, projections.shape)
    else:
        projections = as_projections(file, projections)
        stated = stated_angles(file, projections)
        counted = counts_views(file) and len(stated) - len(files) in (0, 1)
        if len(files) > 1 and not (counted or in_order):
            refuse_several_scans(files, numbers_are_angles="degrees_per_file_number" in file)
        angles = file.signed(matched(stated, projections.shape[0]))
        projections = upright(
            file, projections if in_order else in_view_order(file, projections, angles)
        )
        geometry = geometry_of(file, angles, *projections.shape[1:])
    if (
        str(file.values.get("rotation_axis")).strip().lower() == "horizontal"
        and projections.shape[1] > 1
    ):
        warnings.warn(
            f'{file.path}: rotation_axis = "horizontal" swaps rows and columns, so a detector that '
            "was turned gives a mirror image; write 90 if the top of the axis points left in the "
            'pictures, -90 if right, or "transposed" to keep this',
            stacklevel=2,
        )
    frames = {key: upright(file, stack) for key, stack in frames.items()}
    return Source(
        NAME,
        geometry,
        projections,
        _flats(file, frames),
        frames.get("darks"),
        length_unit=file.text("length_unit", "") or None,
        axis_known=states_axis(file),
        timing=timing,
    )


def _open(files: list[Path], dataset: str, *, sinogram: bool) -> Frames:
    if len(files) > 1:
        return _pictures.open_pictures(files)
    with naming_part(path := files[0]):
        signature = read_signature(path)
        if dataset:
            with _datasets.opening(path) as root:
                return _datasets.open_frames(path, root, dataset)
        if _hdf5.recognises(signature):
            raise ValueError("only projections can come from HDF5, and they need the key dataset")
        if signature.startswith(_xradia.SIGNATURE):
            return _xradia.open_frames(path)
        if not recognises(signature) and _mrc.recognises(path):
            return _mrc.Header(path).frames()
        opener = open_npy if signature.startswith(NPY_SIGNATURE) else _pictures.open_picture
        return opener(path, sinogram=sinogram)


def _keyed(
    file: GeometryFile, path: Path, frames: Frames, levels: dict[str, Frames]
) -> tuple[Frames, dict[str, Frames], Timing | None]:
    """The projections by NeXus's image_key, and the flats and darks that the user did not give."""
    with naming_part(path), _datasets.opening(path) as root:
        name = file.text("image_key", _nexus.image_key_of(root, file.text("dataset")))
        if not name:
            return frames, levels, None
        projections, flats, darks = _nexus.told_apart(root, name, frames)
        if file.text("values", "").lower() in ("line_integrals", "transmission"):
            return projections, levels, None
        if flats and "open_beam" not in file:
            levels = {"flats": flats, **levels}
        if darks and ("flats" in levels or "open_beam" in file):
            levels = {"darks": darks, **levels}
        detector = name.rpartition("/")[0]
        timing = _nexus.timing(root, detector, projections, *map(levels.get, ("flats", "darks")))
    return projections, levels, timing


def _flats(file: GeometryFile, levels: dict[str, Frames]) -> Frames | float | None:
    if "flats" in levels:
        file.refuse(("open_beam",), "together with flats")
        return levels["flats"]
    if "open_beam" in file:
        return positive("open_beam", file.number("open_beam"))
    file.refuse(("darks",), "without flats or open_beam")
    return None
