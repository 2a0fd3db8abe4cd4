"""Arrays, stacks and folders of pictures that a geometry file describes."""

import fnmatch
from collections.abc import Collection
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._formats import _hdf5
from .._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam
from .._support._checks import FloatArray, clean_array, positive
from .._support._files import naming_part, read_signature
from ..preprocess._axis import centred_geometry
from . import _datasets, _mrc, _nexus, _pictures, _xradia
from ._angle_lists import matched, read_angles
from ._file_names import angles_in_names, refuse_several_scans, view_order
from ._folders import PICTURE_SUFFIXES, files_in, main_series
from ._frames import MAX_FRAMES, NPY_SIGNATURE, Frames, Subset, Transposed, open_npy
from ._geometry_file import GeometryFile
from ._pictures import PictureFiles
from ._sinogram_order import FromSinograms, look_like_sinograms
from ._source import Source, cone_or_fan
from ._timing import Timing
from ._values import declared

NAME = "projections with a geometry file"
_DISTANCES = ("source_to_origin", "source_to_detector")
_TOMO = "tomosynthesis"
_EVEN_ANGLES = ("first_angle_deg", "angle_step_deg", "last_angle_deg")


def recognises(signature: bytes) -> bool:
    return signature.startswith(NPY_SIGNATURE) or _pictures.recognises(signature)


def geometry_file_for(data: Path) -> Path:
    """The geometry file in a folder, or beside an array or a folder."""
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
    raise ValueError(
        f"it needs a geometry file, {names[1]} or geometry.toml; dtvct info --template writes one"
    )


def open_source(path: Path, data: Path | None = None) -> Source:
    """The scan that the geometry file at `path` describes, or its `data` if the user chose them."""
    with naming_part(path):
        file = GeometryFile(path)
        file.refuse(("transforms",), "together with beam")
        levels = {key: _files(file.place(key)) for key in ("flats", "darks") if key in file}
        taken = {level for files in levels.values() for level in files}
        place = _projections_place(file, data)
        files = main_series(_files(place, taken))
        dataset = file.text("dataset", "")
        projections = _open(files, dataset, sinogram=True)
        one_row = projections.shape[1] == 1
        frames = {key: _open(files, "", sinogram=one_row) for key, files in levels.items()}
        timing = None
        if dataset and len(files) == 1:
            projections, frames, timing = _keyed(file, files[0], projections, frames)
        else:
            file.refuse(("image_key",), "without dataset")
        projections = _as_projections(file, projections)
        angles = file.signed(matched(_stated_angles(file, projections), projections.shape[0]))
        projections = _in_view_order(file, projections, angles)
        flats = _flats(file, frames)
        darks = frames.get("darks")
        if file.choice("rotation_axis", ("vertical", "horizontal"), "vertical") == "horizontal":
            projections = Transposed(projections)
            flats = Transposed(flats) if isinstance(flats, Frames) else flats
            darks = None if darks is None else Transposed(darks)
        geometry = _geometry(file, angles, *projections.shape[1:])
        source = Source(
            NAME,
            geometry,
            projections,
            flats,
            darks,
            length_unit=file.text("length_unit", "") or None,
            axis_known="axis_bin" in file or "detector_offset" in file or _beam(file) == _TOMO,
            timing=timing,
        )
        return declared(file, source)


def _projections_place(file: GeometryFile, data: Path | None) -> Path:
    if data is not None and not (data.is_dir() and data == file.path.parent):
        stated = file.place("projections") if "projections" in file else None
        return stated if stated is not None and stated.parent == data else data
    if "projections" in file:
        return file.place("projections")
    folder, stem = file.path.parent, file.path.stem
    endings = ("", ".npy", ".tif", ".tiff")
    others = (stem + ending for ending in (".ali", ".st", ".mrc", _xradia.SUFFIX))
    for name in (*(stem + ending for ending in endings), "projections", *others):
        if (folder / name).exists():
            return folder / name
    return folder


def _files(place: Path, taken: Collection[Path] = ()) -> list[Path]:
    """The file, the pictures in the folder, or those that match the pattern."""
    if place.is_file():
        return [place]
    if place.is_dir():
        files = files_in(place, *PICTURE_SUFFIXES)
    else:
        pictures = files_in(place.parent, *PICTURE_SUFFIXES) if place.parent.is_dir() else []
        files = [one for one in pictures if fnmatch.fnmatch(one.name.lower(), place.name.lower())]
    if files := [file for file in files if file not in taken]:
        return files
    if place.is_dir():
        raise ValueError(f"the folder {place} has no TIFF or PNG files; see the key projections")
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


def _as_projections(file: GeometryFile, stack: Frames) -> Frames:
    pages, rows, _ = stack.shape
    if "pages" in file:
        sinograms = file.choice("pages", ("projections", "sinograms")) == "sinograms"
        return FromSinograms(stack) if sinograms and rows > 1 else stack
    if "degrees_per_file_number" in file or "rotation_axis" in file or isinstance(stack, Subset):
        return stack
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
    if look_like_sinograms(stack, counts="flats" in file or "open_beam" in file):
        raise ValueError(
            f"the {pages} pages look like sinograms of {rows} views; "
            'give pages = "sinograms", or pages = "projections"'
        )
    return stack


def _in_view_order(file: GeometryFile, projections: Frames, angles: FloatArray) -> Frames:
    if not isinstance(projections, PictureFiles):
        file.refuse(("index_in_name",), "without one file for each projection")
        return projections
    if not _counts_views(file):
        refuse_several_scans(projections.paths)
    if "degrees_per_file_number" in file:
        file.refuse(("index_in_name",), "together with degrees_per_file_number")
        return projections
    order = view_order(file, projections.paths, file.number("angle_sign", 1) * angles)
    return replace(projections, paths=tuple(projections.paths[view] for view in order))


def _stated_angles(file: GeometryFile, projections: Frames) -> FloatArray:
    if "degrees_per_file_number" not in file:
        file.refuse(("angle_in_name",), "without degrees_per_file_number")
    if "angles_deg" in file:
        file.refuse((*_EVEN_ANGLES, "degrees_per_file_number"), "together with angles_deg")
        listed = file.values["angles_deg"]
        if isinstance(listed, str):
            listed = read_angles(file.place("angles_deg"))
        angles = clean_array("angles_deg", listed, np.float64).ravel()
        if isinstance(projections, Subset) and len(angles) == projections.whole.shape[0]:
            angles = angles[projections.indices]
        return angles
    if "degrees_per_file_number" in file:
        file.refuse(_EVEN_ANGLES, "together with degrees_per_file_number")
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


def _beam(file: GeometryFile) -> str:
    return file.choice("beam", ("parallel", "fan", "cone", _TOMO, "laminography"))


def _geometry(file: GeometryFile, angles: FloatArray, rows: int, bins: int) -> Geometry:
    beam = _beam(file)
    size = file.number("bin_size", 1.0 if beam == "parallel" else None)
    offset = file.number("detector_offset", 0)
    for key, owner in (("source_path", _TOMO), ("tilt_deg", "laminography")):
        if beam != owner:
            file.refuse((key,), f'without beam = "{owner}"')
    if beam in ("parallel", "fan"):
        file.refuse(("row_size", "row_offset", "roll_deg"), f"with a {beam} beam")
    geometry: Geometry
    if beam == "parallel":
        file.refuse(_DISTANCES, "with a parallel beam")
        geometry = ParallelBeam(angles, bins, size, offset)
    else:
        to_origin, to_detector = map(file.number, _DISTANCES)
        geometry = FanBeam(angles, bins, size, to_origin, to_detector, offset)
        if beam != "fan":
            geometry = _with_rows(file, geometry, rows)
    if "axis_bin" not in file:
        return geometry
    file.refuse(("detector_offset",), "together with axis_bin")
    return centred_geometry(geometry, file.number("axis_bin"))


def _with_rows(file: GeometryFile, fan: FanBeam, rows: int) -> Geometry:
    keywords: dict[str, Any] = asdict(fan) | {
        "rows": rows,
        "row_size": file.number("row_size", fan.bin_size),
        "row_offset": file.number("row_offset", 0),
        "roll_deg": file.number("roll_deg", 0),
    }
    if _beam(file) == _TOMO:
        file.refuse(("axis_bin",), "in tomosynthesis, which has no axis; give detector_offset")
        keywords["path"] = file.choice("source_path", ("arc", "line"), "arc")
        return ConeBeam.tomosynthesis(**keywords)
    if _beam(file) == "laminography":
        return ConeBeam.laminography(**keywords, tilt_deg=file.number("tilt_deg"))
    return cone_or_fan(ConeBeam(**keywords))
