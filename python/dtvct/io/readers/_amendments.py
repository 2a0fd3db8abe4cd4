"""The keys of a geometry file that apply to any scan: what its values are, and which count."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._support._checks import Indices
from ..._support._notes import warn
from .._frames import Frames, Pixels, Turn
from .._judging import judged
from .._source import Source
from .._timing import Timing, exposures_or_none
from ..containers._formats import open_files
from ..sidecars._angle_lists import read_exposures
from ..sidecars._geometry_file import VALUE_KEYS, GeometryFile
from ..sidecars._places import files_at

_KEYS = ("format_version", "projections", "axis_bin", "exposures", "mask", *VALUE_KEYS)
_KINDS = ("line_integrals", "transmission", "counts", "unsigned_counts")
_BRIGHT_PERCENTILE = 99.9
_MOST_TRANSMISSION = 2


def check_keys(file: GeometryFile, *own: str) -> None:
    """For a file without `beam`, which adds to what a scan's own file says."""
    others = tuple(key for key in file.values if key not in (*_KEYS, *own))
    file.refuse(others, f"in {file.path.name} without beam and the rest of the geometry")
    file.refuse_conflicts()


def with_exposures(file: GeometryFile, source: Source) -> Source:
    """The open beam is taken to be that of the median exposure."""
    if "exposures" not in file:
        return source
    exposures, views = file.numbers("exposures", read_exposures), source.geometry.views
    if len(exposures) != views or exposures_or_none(exposures) is None:
        raise ValueError(f"exposures must be {views} positive numbers, one for each view")
    return replace(source, timing=Timing(view_exposures=exposures).for_one_level())


def with_values(file: GeometryFile, source: Source) -> Source:
    """As the keys `open_beam`, `values`, `value_scale` and `value_offset` describe it."""
    kind = file.choice("values", _KINDS) if "values" in file else None
    if "open_beam" in file:
        timing = source.timing and source.timing.for_one_level()
        source = replace(source, flats=file.positive("open_beam"), timing=timing)
    if (scale := file.number("value_scale", 1)) == 0:
        raise ValueError("value_scale must not be 0")
    offset = file.number("value_offset", 0)
    source = source.converted(scale, offset, unsigned=kind == "unsigned_counts")
    if source.flats is None and kind == "transmission":
        source = replace(source, flats=1.0)
    if source.flats is None:
        file.refuse(("darks", "exposures"), "without flats or open_beam")
        if kind in ("counts", "unsigned_counts"):
            raise ValueError(f'values = "{kind}" needs flats or open_beam')
        if kind is None and source.projections.whole_numbers:
            raise ValueError(
                "the projections are whole numbers, so counts: give flats or open_beam; if they "
                'are line integrals, give values = "line_integrals" and their value_scale'
            )
    return replace(source, values_known=kind is not None)


def brightest_level(path: Path, frames: Frames, geometry_file: str) -> float:
    """A stand-in for the open beam, from the middle view."""
    middle = frames.picture(frames.shape[0] // 2)
    lit = middle[np.isfinite(middle) & (middle > 0)]
    level = float(np.percentile(lit, _BRIGHT_PERCENTILE)) if lit.size else 1.0
    if not frames.whole_numbers and level < _MOST_TRANSMISSION:
        return 1.0  # the scanner has divided by the reference
    warn(
        f"{path} has no reference image, so its brightest level, {level:.4g}, is taken for the "
        f"open beam; give open_beam in {geometry_file} if you know it"
    )
    return level


def with_mask(file: GeometryFile, source: Source, turn: Turn) -> Source:
    """With gaps where the mask is 0. It is stored like the projections, so needs their `turn`."""
    if "mask" not in file:
        return source
    mask = turn.undo(open_files(files_at(file.place("mask")), sinogram=source.rows == 1))
    shape = source.projections.shape
    if mask.shape not in ((1, *shape[1:]), shape):
        raise ValueError(
            f"the mask has [view, row, bin] = {mask.shape}, but the projections have {shape}"
        )
    if source.flats is not None:  # whether counts wrapped shows only in their stored type
        source = judged(source)
    stored = source.projections

    def read(frames: Indices, rows: slice) -> Pixels:
        lit = mask.read(frames if mask.shape[0] > 1 else np.arange(1), rows) > 0
        values = stored.read(frames, rows)
        return np.where(lit, values.astype(np.result_type(values.dtype, np.float32)), np.nan)

    return replace(source, projections=stored.derive(read), has_gaps=True)


def with_axis(file: GeometryFile, source: Source) -> Source:
    return source.with_axis_at(file.number("axis_bin")) if "axis_bin" in file else source
