"""NeXus files that follow the application definition NXtomo, or at least have its image_key."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._geometry import ParallelBeam
from ..._support._checks import Indices
from ..._support._notes import warn
from ..._support._units import metres_in
from .._frames import Turn
from .._source import Source
from ..containers import _datasets
from ..containers._datasets import find, text
from ..sidecars._text import parse_number
from . import _nexus
from ._nexus import groups

NAME = "NeXus NXtomo"
_STILL_PIXELS = 0.25  # encoders jitter
_LEVEL_DEG = 0.01


def recognises(root: Any) -> bool:
    return bool(_entries(root))


def open_source(path: Path, root: Any) -> Source:
    entry, *others = _entries(root)
    if others:
        warn(f"{path}: reading {entry}, the first of its NXtomo entries")
    detector = _detector(path, root, entry)
    turn = _flips(path, root, entry, detector)
    frames = turn.undo(_datasets.open_frames(path, root, f"{detector}/data"))
    views, flats, darks = _nexus.told_apart(root, f"{detector}/image_key", frames)
    angles = _nexus.angles_deg(root, entry, detector, views)
    if flats is None:
        raise ValueError(
            "image_key marks no frame as a flat; describe the data in a geometry file, "
            f'with dataset = "{detector}/data"'
        )
    samples, bins = groups(root, entry, "sample")[:1], frames.shape[2]
    sizes = (f"{group}/x_pixel_size" for group in (*samples, detector))
    size, unit = _datasets.positive_number(root, *sizes) or (1.0, "pixel")
    for name in (f"{sample}/{axis}_translation" for sample in samples for axis in "xyz"):
        if _moves(root, name, views.indices, size, unit):
            warn(
                f"{path}: {name} changes between the projections, and is not applied; "
                "align them first, or the image will be blurred"
            )
    from_middle, known = _axis(root, detector, bins)
    offset = (from_middle if turn.mirrored else -from_middle) * size + 0.0
    geometry = ParallelBeam(angles, bins, size, offset)
    timing = _nexus.timing(root, detector, views, flats, darks)
    source = Source(NAME, geometry, views, flats, darks, axis_known=known, timing=timing)
    return replace(source, length_unit=unit or None)


def _entries(root: Any) -> list[str]:
    """The entries or subentries that claim to be NXtomo, or else those that have an image_key."""
    entries = groups(root, "")
    subentries = [name for entry in entries for name in groups(root, entry)]
    both = (entries, subentries)
    defined = [
        [x for x in names if text(find(root, f"{x}/definition")) == "NXtomo"] for names in both
    ]
    keyed = ([x for x in names if _nexus.keyed_detectors(root, x)] for names in both)
    return defined[0] or defined[1] or next(filter(None, keyed), [])


def _detector(path: Path, root: Any, entry: str) -> str:
    instruments = groups(root, entry, "instrument")
    declared = [name for one in instruments for name in groups(root, one, "detector")]
    keyed = _nexus.keyed_detectors(root, entry)
    if declared and (not keyed or (declared[0] in keyed and declared[0].endswith("/detector"))):
        return declared[0]
    if not keyed:
        raise ValueError(f"{entry}/instrument/detector is missing")
    # Diamond also gives keys to the sum of each frame, and to monitors.
    # One whose link leads nowhere may be either, so it comes last, for its error.
    axes = {name: getattr(find(root, f"{name}/data"), "ndim", None) for name in keyed}
    cameras = [name for name in keyed if axes[name] == 3]
    cameras = cameras or [name for name in keyed if axes[name] is None]
    default = "/" + text(root[entry].attrs.get("default"))
    first, *others = [name for name in cameras if name.endswith(default)] or cameras or keyed
    if any(find(root, f"{other}/data") != find(root, f"{first}/data") for other in others):
        warn(
            f"{path}: reading {first}, the first of its detectors; "
            "dataset in a geometry file chooses another"
        )
    return first


def _flips(path: Path, root: Any, entry: str, detector: str) -> Turn:
    # NeXus has x across the beam and y up. Before version 2 the ESRF had y across and z up.
    attributes = root[entry].attrs
    system = text(attributes.get("NeXus_Coordinate_System")).lower()
    old = system == "esrf" or (not system and (_number(attributes.get("version")) or 2) < 2)
    across, up = (1, 2) if old else (0, 1)
    signs = np.ones(3)
    for group in groups(root, detector, "transformations"):
        for name in _nexus.members(root, group):
            stated = getattr(find(root, name), "attrs", {})
            if text(stated.get("transformation_type")) != "rotation":
                continue
            turns = np.abs((_datasets.angles_deg(root, name) + 180) % 360 - 180)
            along = np.ravel(stated.get("vector", 0)) != 0
            if np.all(turns > 180 - _LEVEL_DEG) and along.size == 3 and along.sum() == 1:
                signs *= np.where(along, 1, -1)
            elif not np.all(turns < _LEVEL_DEG):
                warn(
                    f"{path}: {name} turns the detector by {turns.max():g} degrees, and is not "
                    "applied; if the axis lies across the frames, give rotation_axis in a "
                    "geometry file"
                )
    return Turn(
        mirrored=bool(signs[across] < 0) or _is_set(find(root, f"{detector}/x_flipped")),
        upside_down=bool(signs[up] < 0) or _is_set(find(root, f"{detector}/y_flipped")),
    )


def _axis(root: Any, detector: str, bins: int) -> tuple[float, bool]:
    """The axis in bins from the middle of the stored frames, and whether to rely on it."""
    stated = _number(find(root, f"{detector}/x_rotation_axis_pixel_position"))
    from_motor = _number(find(root, f"{detector}/estimated_cor_from_motor"))
    half = text(find(root, f"{detector}/field_of_view")).lower() == "half"
    half = half or _is_set(find(root, f"{detector}/half_acquisition"))
    instrument = detector.rpartition("/")[0]
    source = "".join(text(find(root, f"{one}/name")) for one in groups(root, instrument, "source"))
    esrf = "esrf" in (source + text(find(root, f"{instrument}/name"))).lower()
    # The ESRF counts from the middle, and its marks of a half acquisition tell its files too.
    centred = stated if stated is not None and (esrf or (half and not source)) else from_motor
    if centred is not None and abs(centred) < (bins - 1) / 2:
        # A motor's position is a first guess, unless the axis is too near the edge to be found.
        return centred, half and centred != 0
    # Others count from the edge or the middle: trust only what makes no sense as the latter.
    if stated is not None and not half and bins / 4 < stated < bins:
        return stated - (bins - 1) / 2, True
    return 0.0, False


def _moves(root: Any, name: str, views: Indices, pixel: float, pixel_unit: str) -> bool:
    try:
        positions = _datasets.per_frame(root, name)[views].astype(np.float64)
    except (ValueError, IndexError):
        return False  # absent, or one value for all frames
    positions = positions[np.isfinite(positions)]
    units = (text(root[name].attrs.get("units")) or pixel_unit, pixel_unit)
    own, pixels = map(metres_in, units)
    if own and pixels:
        pixel *= pixels / own
    elif units[0] != units[1] or pixel_unit == "pixel":
        pixel = 1e-6 / (own or 1e-3)  # a usual pixel, and the usual unit of a stage
    return bool(positions.size and np.ptp(positions) > _STILL_PIXELS * pixel)


def _number(value: Any) -> float | None:
    """The finite number in a dataset or an attribute, which may hold it as text."""
    if getattr(value, "size", None) == 1 and value.dtype.kind in "biuf":
        number = float(np.ravel(value[()])[0])
    else:
        number = np.nan if (parsed := parse_number(text(value))) is None else parsed
    return number if np.isfinite(number) else None


def _is_set(flag: Any) -> bool:
    return bool(_number(flag)) or text(flag).lower() == "true"
