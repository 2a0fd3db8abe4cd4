"""Scientific Data Exchange files (De Carlo et al. 2014, doi:10.1107/S160057751401604X)."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._geometry import ParallelBeam
from ..._support._checks import FloatArray
from ..._support._notes import warn
from .._frames import Frames
from .._source import Source
from .._timing import Timing
from ..containers import _datasets
from ..sidecars._angle_lists import matched

NAME = "Data Exchange"
_DETECTOR, _FLAT_FIELDS = "measurement/instrument/detector", "process/acquisition/flat_fields"
_FLAT_MODES = (f"{_FLAT_FIELDS}/flat_field_mode", f"{_FLAT_FIELDS}/mode")
_FLAT_EXPOSURE_MODES = tuple(f"{one}/different_flat_exposure" for one in (_DETECTOR, _FLAT_FIELDS))
_FLAT_EXPOSURES = (
    f"{_DETECTOR}/exposure_time_flat",
    f"{_FLAT_FIELDS}/flat_exposure_time",
    f"{_DETECTOR}/brightfield_exposure_time",
)
_PIXEL_SIZES = tuple(
    f"{_DETECTOR}/{name}" for name in ("actual_pixel_size_x", "x_actual_pixel_size")
)
_APS_PIXEL_SIZES = tuple(
    f"measurement/instrument/{name}/resolution"
    for name in ("detection_system/objective", "objective")
)


def recognises(root: Any) -> bool:
    return _datasets.find(root, "exchange") is not None


def open_source(path: Path, root: Any) -> Source:
    projections = _frames(path, root, "data", sinogram=True)
    views, _, bins = projections.shape
    flats = _levels(path, root, "data_white", "flat_fields/flat_field_value", projections)
    darks = _levels(path, root, "data_dark", "dark_fields/dark_field_value", projections)
    if not flats:
        raise ValueError(
            "exchange/data_white is missing or blank; describe the data in a geometry file, "
            'with dataset = "exchange/data"'
        )
    for name in ("exchange/data_shift_x", "exchange/data_shift_y"):
        if (shifts := _datasets.stated(root, name)) is not None and np.ptp(shifts) > 0:
            warn(f"{path}: {name} is not applied; align the projections first")
    size, unit = _pixel_size(root)
    geometry = ParallelBeam(_angles(path, root, views), bins, size)
    timing = (
        _timing(root, geometry.angles_deg, flats.shape[0]) if isinstance(flats, Frames) else None
    )
    return Source(
        NAME, geometry, projections, flats, darks, length_unit=unit, axis_known=False, timing=timing
    )


def _timing(root: Any, angles_deg: FloatArray, flats: int) -> Timing:
    """The angle stands for the time, where the scan turns one way."""
    timing = Timing()
    if abs(np.sign(np.diff(angles_deg)).sum()) == len(angles_deg) - 1:
        if _word(root, _FLAT_MODES) == "both" and flats % 2 == 0:
            timing = Timing(angles_deg, np.repeat(angles_deg[[0, -1]], flats // 2))
        with suppress(ValueError):
            stated = _datasets.angles_deg(root, "exchange/theta_white")
            if len(stated) == flats and np.isfinite(stated).all() and np.ptp(stated):
                timing = Timing(angles_deg, stated)
    of_views = _datasets.positive_number(root, f"{_DETECTOR}/exposure_time")
    of_flats = _datasets.positive_number(root, *_FLAT_EXPOSURES)
    # The APS keeps a time for flats even while it is not in use.
    if of_views and of_flats and _word(root, _FLAT_EXPOSURE_MODES) != "same":
        timing = replace(
            timing, view_exposures=_seconds(*of_views), flat_exposures=_seconds(*of_flats)
        )
    return timing


def _seconds(time: float, unit: str) -> float:
    return time / 1000 if unit.lower().startswith(("ms", "milli")) else time


def _word(root: Any, names: tuple[str, ...]) -> str:
    words = (_datasets.text(_datasets.find(root, name)) for name in names)
    return next(filter(None, words), "").lower()


def _levels(
    path: Path, root: Any, name: str, constant: str, projections: Frames
) -> Frames | float | None:
    """Flats or darks. Where it took none, the APS states one level, and may write a blank frame."""
    _, rows, bins = projections.shape
    level = _stated(root, constant)
    if name not in root["exchange"]:
        return level
    stored = _datasets.find(root, f"exchange/{name}")
    one_frame = (getattr(stored, "size", None) or np.inf) <= rows * bins
    if level is not None and one_frame and not stored.is_virtual and not np.any(stored[()]):
        return level
    return _frames(path, root, name, sinogram=rows == 1)


def _angles(path: Path, root: Any, views: int) -> FloatArray:
    if "theta" in root["exchange"]:
        return matched(_datasets.angles_deg(root, "exchange/theta"), views)
    for prefix in ("rotation/rotation_", "rotation/"):
        start, step = _stated(root, f"{prefix}start"), _stated(root, f"{prefix}step")
        if start is not None and step:
            count = _stated(root, "rotation/num_angles") or views
            if count not in (views, views + 1):
                raise ValueError(
                    f"exchange/theta is missing, and num_angles is {count:g} for {views} "
                    "projections; give the angles in a geometry file, "
                    'with dataset = "exchange/data"'
                )
            return matched(start + step * np.arange(count, dtype=np.float64), views)
    warn(f"{path}: no exchange/theta; taking 0 to 180 degrees inclusive")
    return np.linspace(0, 180, views)


def _pixel_size(root: Any) -> tuple[float, str]:
    for names, usual_unit in ((_PIXEL_SIZES, "m"), (_APS_PIXEL_SIZES, "µm")):
        if found := _datasets.positive_number(root, *names):
            return found[0], found[1] or usual_unit
    return 1.0, "pixel"


def _stated(root: Any, name: str) -> float | None:
    """A setting of the APS's tomoscan, if the file has it."""
    numbers = _datasets.stated(root, f"process/acquisition/{name}")
    return None if numbers is None else float(numbers[0])


def _frames(path: Path, root: Any, name: str, *, sinogram: bool) -> Frames:
    name = f"exchange/{name}"
    stated = _datasets.text(_datasets.numeric(root, name).attrs.get("axes"))
    axes = tuple({"y": 1, "x": 2}.get(axis.strip().lower(), 0) for axis in stated.split(":"))
    if len(set(axes)) != len(axes):
        raise ValueError(f"{name} has the axes {stated!r}; expected theta, y and x in any order")
    return _datasets.open_frames(path, root, name, axes if stated else None, sinogram=sinogram)
