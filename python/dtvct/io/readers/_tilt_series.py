"""Tilt series of electron microscopes: an MRC stack, with its angles beside it or in its header.

The frame is IMOD's: y grows with the row, and once the axis is turned onto y, a view at the tilt t
shows x cos t + z sin t. A volume written as MRC is turned from that frame, and never mirrored.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._geometry import ParallelBeam
from ..._support._checks import FloatArray, Indices
from ..._support._notes import warn
from .._frames import Frames, Pixels, Turn
from .._judging import judged
from .._source import Source
from .._timing import Timing
from ..containers import _mrc
from ..containers._microscope import Record, read_record
from ..sidecars._geometry_file import VALUE_KEYS, GeometryFile
from ..sidecars._mdoc import Mdoc
from ..sidecars._series_files import beside, excluded_by_imod, listed_angles, mdoc_of
from ..sidecars._transforms import Transforms, read_transforms, upright
from . import _amendments, _contrast
from ._contrast import without_fill

NAME = "MRC tilt series"
ALIGN_ADVICE = "align its views with --align (dtvct.preprocess.align)"
_KEYS = ("angles_deg", "angle_sign", "rotation_axis", "transforms", "bin_size", "length_unit")
_STAGE = re.compile(r"[._](ali|preali)(\.mrc)?$")
_FEI_OFFSET = 2**15
_DEEPLY_NEGATIVE = -1024


def open_source(path: Path, file: GeometryFile) -> Source:
    _amendments.check_keys(file, *_KEYS)
    header = _mrc.Header(path)
    stored, record, stage = header.frames(), read_record(header), _stage(header)
    stored, views = (turn := Turn(upside_down=header.is_top_down)).undo(stored), stored.shape[0]
    listed = listed_angles(path, file, record, views)
    transforms = _transforms(header, file, stage, record)
    mdoc = mdoc_of(path, listed, views)
    angles = _angles(header, file, listed, mdoc, transforms)
    used = np.isfinite(angles) & ~np.isin(np.arange(views), list(excluded_by_imod(path, views)))
    levels, blank = _contrast.levels(stored)
    if len(shown := np.flatnonzero(used & ~blank)) == 0:
        raise ValueError("its views have nothing in them: each is one value, or is excluded")
    probes = shown[np.argsort(angles[shown])][[0, len(shown) // 2, -1]]

    size, unit = _pixel_size(header, file, record, mdoc)
    geometry = ParallelBeam(np.nan_to_num(angles), stored.shape[2], size)
    aligned = stage == "ali" or transforms is not None
    source = Source(NAME, geometry, stored, length_unit=unit, axis_known=aligned, has_gaps=True)
    if mdoc is not None and mdoc.exposures is not None and stage == "raw":
        exposures = np.full(views, np.median(mdoc.exposures))
        exposures[mdoc.sections] = mdoc.exposures
        source = replace(source, timing=Timing(view_exposures=exposures).for_one_level())
    source = _amendments.with_exposures(file, source)
    declared = any(key in file for key in VALUE_KEYS)
    if declared:  # before any interpolation, which would blend counts that wrapped
        source = judged(_amendments.with_values(file, source), views=probes)
    frames = source.projections
    if stage != "raw" or record.angles_deg is None:
        frames = without_fill(frames, probes)
    frames = _amendments.with_mask(
        file, replace(source, projections=frames, flats=None), turn
    ).projections

    if transforms is not None:
        frames = transforms.apply(frames)
    if transforms is None or (transforms.matrices == np.eye(2)).all():  # nothing has turned it
        stated = record.axis_deg if record.axis_deg is not None or mdoc is None else mdoc.axis_deg
        axis_deg = _axis(path, file, stage, stated, frames, probes)
        frames, geometry = _with_upright_axis(frames, geometry, axis_deg)
    geometry = replace(geometry, bins=frames.shape[2])
    source = replace(source, geometry=geometry, projections=frames)
    if not declared:
        # FEI's programs store counts less 32768.
        offset = _FEI_OFFSET if record.from_fei and levels[shown].min() < _DEEPLY_NEGATIVE else 0
        levels = np.where(used & ~blank, levels + offset, np.nan)
        source = _contrast.with_contrast(
            source.converted(offset=offset), probes, levels, path, file
        )
    raw = stage == "raw" and (record.angles_deg is not None or mdoc is not None)
    if (raw or stage == "preali") and not aligned and "axis_bin" not in file:
        warn(
            f"{path} seems to be {'as the microscope wrote it' if raw else 'only coarsely aligned'}"
            f"; {ALIGN_ADVICE}, or give axis_bin in {file.path.name} if they need no alignment"
        )
    if (blank & used).any():
        source = replace(source, projections=_with_blanks(source.projections, blank & used))
    return _amendments.with_axis(file, source).without_views(np.flatnonzero(~used).tolist())


def _stage(header: _mrc.Header) -> str:
    """One of raw, preali (only shifted), ali, and transformed (upright, by IMOD's label)."""
    if named := _STAGE.search(header.path.name.lower()):
        return named[1]
    return "transformed" if any("transformed" in label for label in header.labels) else "raw"


def _transforms(
    header: _mrc.Header, file: GeometryFile, stage: str, record: Record
) -> Transforms | None:
    if "transforms" in file:
        path = file.place("transforms") if file.text("transforms") else None
    else:
        path = beside(header.path, ".xf", ".aln") if stage == "raw" else None
    if path is None:
        return None
    try:
        found = read_transforms(path, header.shape)
    except ValueError as error:
        raise ValueError(f'{error}; transforms = "" in {file.path.name} ignores it') from error
    if found.angles_deg is None or not header.is_top_down:
        return found
    # AreTomo took the rows as stored, so it saw a mirror image. The header tells which.
    matrices = found.matrices * (1, -1)
    along = matrices[0, 1] @ upright(record.axis_deg or 0)[1] if record.axis_deg else -1
    signs = np.array([1, -1] if along < 0 else [-1, 1])
    return found._replace(matrices=matrices * signs[:, None], shifts=found.shifts * signs)


def _angles(
    header: _mrc.Header,
    file: GeometryFile,
    listed: FloatArray | None,
    mdoc: Mdoc | None,
    transforms: Transforms | None,
) -> FloatArray:
    """NaN for a view that the .mdoc file or the transforms leave out."""
    every, angles = np.arange(header.shape[0]), listed
    if angles is None and mdoc is not None:
        angles = np.interp(every, mdoc.sections, mdoc.angles_deg)
    if transforms is not None and transforms.angles_deg is not None and "angles_deg" not in file:
        angles = np.interp(every, transforms.sections, transforms.angles_deg)
    if angles is None:
        if header.labels[0] == _mrc.OUR_LABEL:
            raise ValueError("it is an image that dtvct wrote, not a scan")
        stem = header.path.stem
        raise ValueError(
            f"its angles are missing: put {stem}.tlt or {stem}.rawtlt beside it, or its .mdoc "
            f"file, or give angles_deg in {file.path.name}"
        )
    angles = file.signed(angles)
    for listing in (mdoc, transforms):
        if listing is not None and len(listing.sections):
            angles[~np.isin(every, listing.sections)] = np.nan
    return angles


def _pixel_size(
    header: _mrc.Header, file: GeometryFile, record: Record, mdoc: Mdoc | None
) -> tuple[float, str | None]:
    if "bin_size" in file:
        return file.number("bin_size"), file.text("length_unit", "") or None
    file.refuse(("length_unit",), "without bin_size")
    size = record.pixel_size
    if size is None and mdoc is not None and mdoc.pixel_size not in (None, 1):
        binning = (mdoc.bins or 0) / header.shape[2]
        size = (mdoc.pixel_size or 0) * max(np.rint(binning), 1)
    return (size, _mrc.ANGSTROM) if size else (1.0, None)


def _axis(
    path: Path,
    file: GeometryFile,
    stage: str,
    stated: float | None,
    frames: Frames,
    probes: Indices,
) -> float:
    """Degrees counter-clockwise from y. Half a turn more would give the mirror image."""
    if stage in ("ali", "transformed"):
        stated = None  # IMOD keeps the microscope's label on a stack that it has turned upright
    if "rotation_axis" in file:
        if (degrees := file.number_or_none("rotation_axis")) is not None:
            return degrees
        horizontal = file.choice("rotation_axis", ("vertical", "horizontal")) == "horizontal"
        # The key gives the line, and the header which way along it the axis points.
        for degrees in (-90, 90) if horizontal else (0, 180):
            if stated is not None and np.cos(np.radians(stated - degrees)) > 0.5:
                return degrees
        finding = "its tilt axis is horizontal"
    elif stated is not None:
        return stated
    else:
        horizontal = stage != "ali" and _contrast.turns_about_rows(_contrast.sample(frames, probes))
        finding = "its tilt axis seems to be horizontal, and is taken to be"
    if horizontal:
        warn(
            f"{path}: {finding}. Nothing tells which way it points, so the volume may be a mirror "
            f"image; rotation_axis = -90 in {file.path.name} confirms this one, 90 gives the "
            "other, and 0 is vertical"
        )
    return -90 if horizontal else 0


def _with_upright_axis(
    frames: Frames, geometry: ParallelBeam, axis_deg: float
) -> tuple[Frames, ParallelBeam]:
    quarters, views = round(axis_deg / 90), frames.shape[0]
    if abs(np.radians(axis_deg - 90 * quarters)) * max(frames.shape[1:]) / 2 > 1:  # at the edge
        turns = upright(np.full(views, axis_deg))
        return Transforms(np.arange(views), turns, np.zeros((views, 2))).apply(frames), geometry
    if quarters % 4 in (1, 2):  # the rows run against the axis
        geometry = replace(geometry, angles_deg=0.0 - geometry.angles_deg)
    return Turn(transposed=quarters % 2 == 1).undo(frames), geometry


def _with_blanks(stored: Frames, blank: Pixels) -> Frames:
    """Frames of which some hold one value. The others can be read."""

    def read(frames: Indices, rows: slice) -> Pixels:
        if blank[frames].any():
            numbers = ",".join(map(str, np.flatnonzero(blank)))
            raise ValueError(
                "some views have nothing in them, as all their pixels are equal; leave them out "
                f"with --skip-views {numbers}"
            )
        return stored.read(frames, rows)

    return stored.derive(read)
