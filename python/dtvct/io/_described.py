"""Arrays, stacks and folders of pictures that a geometry file describes."""

import fnmatch
import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._formats import _hdf5
from .._support._checks import FloatArray, clean_array, positive
from .._support._files import naming_part, read_signature
from . import _datasets, _dicom, _dicom_series, _mrc, _nexus, _pictures, _xradia
from ._angle_lists import matched, read_angles
from ._beams import DISTANCES, geometry_of, states_axis
from ._dicom_series import Series
from ._file_names import angles_in_names, refuse_several_scans, view_order
from ._folders import PICTURE_SUFFIXES, files_in, main_series, some_names
from ._frames import (
    MAX_FRAMES,
    NPY_SIGNATURE,
    Frames,
    Mirrored,
    Subset,
    Transposed,
    UpsideDown,
    open_npy,
)
from ._geometry_file import ANGLE_KEYS, EVEN_ANGLE_KEYS, VALUE_KEYS, GeometryFile
from ._pictures import PictureFiles
from ._pose_files import posed_geometry
from ._sinogram_order import FromColumns, FromSinograms, look_like_sinograms, looks_transposed
from ._source import Source
from ._timing import Timing
from ._values import brightest_level, declared

NAME = "projections with a geometry file"
_SCAN_SUFFIXES = (
    ".h5",
    ".hdf",
    ".hdf5",
    ".nx",
    ".nxs",
    ".mat",
    ".npy",
    _xradia.SUFFIX,
    *_mrc.SUFFIXES,
)
_NOT_WITH_POSES = (
    *ANGLE_KEYS,
    *DISTANCES,
    *("angle_sign", "angle_in_name", "index_in_name"),
    *("axis_bin", "roll_deg", "tilt_deg", "source_path"),
)


def recognises(signature: bytes) -> bool:
    return signature.startswith(NPY_SIGNATURE) or _pictures.recognises(signature)


def geometry_file_for(data: Path) -> Path:
    """The geometry file in a folder, or beside an array or a folder."""
    if (found := find_geometry_file(data)) is not None:
        return found
    if data.is_dir():
        scans = files_in(data, ".toml")
        if scans or (
            not files_in(data, *PICTURE_SUFFIXES) and (scans := files_in(data, *_SCAN_SUFFIXES))
        ):
            raise ValueError(f"it holds {some_names(scans)}; name the scan that you want")
    stem = (data if data.name not in ("", "..") else data.resolve()).stem
    raise ValueError(
        f"it needs a geometry file, {stem}.toml or geometry.toml; dtvct info --template writes one"
    )


def find_geometry_file(data: Path) -> Path | None:
    inside = files_in(data, ".toml") if data.is_dir() else []
    if len(inside) == 1:
        return inside[0]
    whole = data if data.name not in ("", "..") else data.resolve()
    names = (f"{whole.name}.toml", f"{whole.stem}.toml", "geometry.toml")
    for files in (inside, files_in(whole.parent, ".toml")):
        for name in names:
            for file in files:
                if file.name.lower() == name.lower():
                    return file
    return None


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
    levels = {key: _files(file.place(key)) for key in ("flats", "darks") if key in file}
    taken = {level for files in levels.values() for level in files}
    files = _files(_projections_place(file, data), taken)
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
        projections = _upright(file, _as_stated(file, projections))
        geometry = posed_geometry(file, projections.shape)
    else:
        projections = _as_projections(file, projections)
        stated = _stated_angles(file, projections)
        counted = _counts_views(file) and len(stated) - len(files) in (0, 1)
        if len(files) > 1 and not (counted or in_order):
            refuse_several_scans(files, numbers_are_angles="degrees_per_file_number" in file)
        angles = file.signed(matched(stated, projections.shape[0]))
        projections = _upright(
            file, projections if in_order else _in_view_order(file, projections, angles)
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
    frames = {key: _upright(file, stack) for key, stack in frames.items()}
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


def _upright(file: GeometryFile, frames: Frames) -> Frames:
    """Frames whose axis runs up, from ones in which it is turned counter-clockwise."""
    degrees = file.number_or_none("rotation_axis") or 0
    if degrees % 90:
        raise ValueError("rotation_axis must be a multiple of 90; give the rest as roll_deg")
    turned = Transposed(frames) if file.lays_axis_along_rows() else frames
    turned = Mirrored(turned) if degrees % 360 in (90, 180) else turned
    return UpsideDown(turned) if degrees % 360 in (180, 270) else turned


def _projections_place(file: GeometryFile, data: Path | None) -> Path:
    if data is not None and not (data.is_dir() and data == file.path.parent):
        stated = file.place("projections") if "projections" in file else None
        return stated if stated is not None and stated.parent == data else data
    if "projections" in file:
        return file.place("projections")
    folder, stem = file.path.parent, file.path.stem
    endings = ("", ".npy", ".tif", ".tiff")
    others = (stem + ending for ending in (".ali", ".st", ".mrc", ".dcm", _xradia.SUFFIX))
    for name in (*(stem + ending for ending in endings), "projections", *others):
        if (folder / name).exists():
            return folder / name
    return folder


def _files(place: Path, taken: Collection[Path] = ()) -> list[Path]:
    """The file, the pictures in the folder, or those that match the pattern."""
    if place.is_file():
        return [place]
    folder, pattern = (place, "*") if place.is_dir() else (place.parent, place.name.lower())

    def matching(files: list[Path]) -> list[Path]:
        return [
            one for one in files if fnmatch.fnmatch(one.name.lower(), pattern) and one not in taken
        ]

    if not folder.is_dir():
        raise ValueError(f"no file matches {place}")
    pictures = matching(files_in(folder, *PICTURE_SUFFIXES))
    # A few pictures beside DICOM files are previews.
    if len(pictures) < 3 and len(dicom := matching(_dicom.files_of(folder))) > len(pictures):
        return dicom
    if pictures:
        return pictures
    if place.is_dir():
        raise ValueError(
            f"the folder {place} has no TIFF or PNG files, nor DICOM; see the key projections"
        )
    if others := matching(files_in(folder, "")):
        raise ValueError(f"{place} matches {some_names(others)}, but no TIFF, PNG or DICOM file")
    raise ValueError(f"no file matches {place}")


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


def _counts_views(file: GeometryFile) -> bool:
    """Whether the stated angles would reveal a wrong number of projections."""
    return "angles_deg" in file or ("angle_step_deg" in file and "last_angle_deg" in file)


def _as_stated(file: GeometryFile, stack: Frames) -> Frames:
    sinograms = file.choice("pages", ("projections", "sinograms"), "projections") == "sinograms"
    if file.choice("views", ("rows", "columns"), "rows") == "columns":
        if stack.shape[1] > 1:
            raise ValueError('views = "columns" needs a single sinogram, [bin, view]')
        return FromColumns(stack)
    return FromSinograms(stack) if sinograms and stack.shape[1] > 1 else stack


def _refuse_columns(file: GeometryFile, sinogram: Frames, *, counts: bool) -> None:
    lines, _, columns = sinogram.shape
    stated = len(_stated_angles(file, sinogram)) if _counts_views(file) else None
    if stated == columns and columns - lines not in (0, 1):
        doubt = f"there are {stated} angles for {lines} projections of {columns} bins"
    elif stated in (None, columns) and looks_transposed(sinogram, counts=counts):
        doubt = "the sinogram looks transposed"
    else:
        return
    raise ValueError(f'{doubt}; give views = "columns" if it is [bin, view], or views = "rows"')


def _as_projections(file: GeometryFile, stack: Frames) -> Frames:
    pages, rows, _ = stack.shape
    if "views" in file or "pages" in file:
        return _as_stated(file, stack)
    counts = "flats" in file or "open_beam" in file
    if "degrees_per_file_number" in file or "rotation_axis" in file or isinstance(stack, Subset):
        return stack
    if rows == 1 and not isinstance(stack, PictureFiles):
        _refuse_columns(file, stack, counts=counts)
    if _counts_views(file):
        stated = len(_stated_angles(file, stack))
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


def _in_view_order(file: GeometryFile, projections: Frames, angles: FloatArray) -> Frames:
    if not isinstance(projections, PictureFiles):
        file.refuse(("index_in_name",), "without one file for each projection")
        return projections
    if "degrees_per_file_number" in file:
        file.refuse(("index_in_name",), "together with degrees_per_file_number")
        return projections
    order = view_order(file, projections.paths, file.number("angle_sign", 1) * angles)
    return replace(projections, paths=tuple(projections.paths[view] for view in order))


def _stated_angles(file: GeometryFile, projections: Frames) -> FloatArray:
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
