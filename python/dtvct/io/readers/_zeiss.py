"""Zeiss Xradia scans (.txrm).

Zeiss publishes no specification. The streams and directions are those of the readers in DXchange,
the Core Imaging Library and MBIRJAX. They negate the angles; mirroring the bins is the same scan,
and keeps the file's angles.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._geometry import ConeBeam, Geometry, ParallelBeam
from ..._support._checks import FloatArray, Indices, positive
from .._frames import Frames, Shape, Turn
from .._resampling import resampled
from .._source import Source, cone_or_fan
from .._timing import Timing, exposures_or_none
from ..containers import _xradia
from ..sidecars._geometry_file import VALUE_KEYS, GeometryFile
from . import _amendments

NAME = "Zeiss txrm"
_CENTRES = ("AutoRecon/CenterShift", "ReconSettings/CenterShift")
_CONE = 1
_MICRONS_IN_A_MM = 1000


def open_source(path: Path, file: GeometryFile) -> Source:
    if path.suffix.lower() == ".txm":
        raise ValueError("a .txm file holds a reconstruction; name the scan's .txrm file")
    with _xradia.opening(path) as streams:
        frames, references = streams.images(), streams.references()
        centre = next(
            filter(None, (streams.number(one) for one in _CENTRES if one in streams)), 0.0
        )
        geometry, unit = _geometry(streams, frames.shape, centre)
        shifts = _shifts(streams, frames.shape)
        timing = _timing(streams, frames.shape[0], references)
    source = Source(
        NAME, geometry, frames, references, length_unit=unit, axis_known=centre != 0, timing=timing
    )
    _amendments.check_keys(file)
    source = _amendments.with_exposures(file, source)
    if any(key in file for key in VALUE_KEYS):
        source = _amendments.with_values(file, source)
    elif references is None:
        source = replace(
            source, flats=_amendments.brightest_level(path, frames, f"{path.stem}.toml")
        )
    if source.flats == 1 and "exposures" not in file:  # transmissions, which need none
        source = replace(source, timing=None)
    source = _amendments.with_mask(file, source, Turn()).with_frames(Turn(mirrored=True).undo)

    def to_stored(view: int, *pixels: Indices) -> Any:
        """Where the rows and the bins of a view come from. Its edges are repeated."""
        moves = zip(pixels, shifts[view] * (1, -1), frames.shape[1:], strict=True)
        return tuple(np.clip(places - shift, 0, side - 1) for places, shift, side in moves)

    source = resampled(source, geometry, to_stored) if shifts.any() else source
    return _amendments.with_axis(file, source)


def _timing(streams: _xradia.Streams, views: int, references: Frames | None) -> Timing:
    def exposures(name: str, count: int) -> FloatArray | None:
        try:
            return exposures_or_none(streams.numbers(name, count))
        except ValueError:
            return None

    timing, count = Timing(), references.shape[0] if references else 0
    if (of_views := exposures("ImageInfo/ExpTimes", views)) is not None:
        # Without a reference, `brightest_level` looks at the middle view.
        timing = Timing(view_exposures=of_views, flat_exposures=of_views[views // 2])
    folder = "ReferenceData" if "ReferenceData/Image" in streams else "MultiReferenceData"
    names = (("ExpTime", 1), ("ImageInfo/ExpTimes", 1), ("ImageInfo/ExpTimes", count))
    for name, listed in names if count and of_views is not None else ():
        if (stated := exposures(f"{folder}/{name}", listed)) is not None:
            timing = replace(timing, flat_exposures=np.resize(stated, count))
    if count > 1:
        view_times = streams.seconds("ImageInfo/Date", views)
        flat_times = streams.seconds(f"{folder}/ImageInfo/Date", count)
        if view_times is not None and flat_times is not None:
            return replace(timing, view_times=view_times, flat_times=flat_times)
    return timing


def _geometry(streams: _xradia.Streams, shape: Shape, centre: float) -> tuple[Geometry, str]:
    views, rows, bins = shape
    offset = 0.0 - centre  # in bins, which are mirrored
    angles = streams.numbers("ImageInfo/Angles", views).astype(np.float64)
    if np.ptp(angles) == 0:
        raise ValueError("it is no scan: its pictures all have the same angle")
    pixel = positive("ImageInfo/PixelSize", streams.number("ImageInfo/PixelSize"))  # at the axis
    names = ("ImageInfo/StoRADistance", "ImageInfo/DtoRADistance")
    beam = "ImageInfo/XrayGeometry"
    if beam not in streams or streams.integer(beam) == _CONE:
        to_axis, beyond = (abs(streams.number(name)) for name in names)
        if (to_axis, beyond) != (1, 1):  # as microscopes with lenses leave them
            to_detector = positive(names[0], to_axis) + beyond
            size = pixel / _MICRONS_IN_A_MM * to_detector / to_axis
            cone = ConeBeam(angles, bins, size, to_axis, to_detector, offset * size, rows=rows)
            return cone_or_fan(cone), "mm"
    return ParallelBeam(angles, bins, pixel, offset * pixel), "µm"


def _shifts(streams: _xradia.Streams, shape: Shape) -> FloatArray:
    """How far each view must move, [view, (row, bin)]."""
    shifts = np.zeros((shape[0], 2))
    for axis, name in enumerate(("Alignment/Y-Shifts", "Alignment/X-Shifts")):
        if name in streams:
            shifts[:, axis] = streams.numbers(name, shape[0])
            if np.abs(shifts[:, axis]).max() > shape[axis + 1]:
                raise ValueError(f"{name} moves a view off the detector")
    return shifts
