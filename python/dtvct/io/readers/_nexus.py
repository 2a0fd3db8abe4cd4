"""Finding the parts of a NeXus file: groups, the keys of the frames, and their angles."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..._support._checks import FloatArray
from .._frames import Frames, Pixels, Subset
from .._timing import Timing, exposures_or_none, run_times
from ..containers import _datasets
from ..containers._datasets import find, stated, text

_PROJECTION, _FLAT, _DARK = 0, 1, 2
_ALIGNMENT = -1  # in the ESRF's image_key_control; image_key calls these frames projections
_ANGLE_NAME = re.compile(r"theta|angle|omega|rotation|(?<![a-z])(rot|phi)(?![a-z])", re.IGNORECASE)
_TIME_STAMPS = ("start_time", "time_stamp", "timestamp")
_RATE = re.compile(r"[munµ]?A|(milli)?amp.*|Hz|cps|.*/ ?s(ec)?", re.IGNORECASE)
_SAME_ANGLE_DEG = 0.05  # a motor's demand and its encoder differ a little


def members(root: Any, parent: str) -> list[str]:
    """The full names of all in a group; none if it is not a group."""
    import h5py

    group = find(root, parent or "/")
    return [f"{parent}/{name}" for name in group] if isinstance(group, h5py.Group) else []


def groups(root: Any, parent: str, kind: str = "") -> list[str]:
    """The groups in a group, or only those whose name or NeXus class is `kind`, by name first."""
    import h5py

    found = [name for name in members(root, parent) if isinstance(find(root, name), h5py.Group)]
    if not kind:
        return found
    named = [name for name in found if name == f"{parent}/{kind}"]
    classes = (f"NX{kind}", f"NX_{kind}")  # the ESRF's nxtomo writes NX_transformations
    others = (name for name in found if name not in named)
    return named + [name for name in others if text(root[name].attrs.get("NX_class")) in classes]


def keyed_detectors(root: Any, entry: str) -> list[str]:
    """The detectors of an entry that have an image_key."""
    parts = (part for one in groups(root, entry, "instrument") for part in groups(root, one))
    return [part for part in parts if {"data", "image_key"} <= set(root[part])]


def image_key_of(root: Any, dataset: str) -> str:
    """The name of the image_key beside these frames or in their detector; empty if none."""
    parent = f"/{dataset.strip('/')}".rpartition("/")[0]
    if f"{parent}/image_key" in members(root, parent):
        return f"{parent}/image_key"
    entries = groups(root, "")
    for entry in entries + [name for top in entries for name in groups(root, top)]:
        for detector in keyed_detectors(root, entry):
            if find(root, f"{detector}/data") == root[dataset]:
                return f"{detector}/image_key"
    return ""


def told_apart(root: Any, name: str, frames: Frames) -> tuple[Subset, Subset | None, Subset | None]:
    """The projections, flats and darks among frames, by the image_key of this name."""
    keys: Pixels = _datasets.per_frame(root, name)
    if len(keys) != frames.shape[0]:
        raise ValueError(f"there are {len(keys)} image keys for {frames.shape[0]} frames")
    if getattr(find(root, f"{name}_control"), "size", None) == len(keys):
        control = _datasets.per_frame(root, f"{name}_control")
        keys = np.where(control == _ALIGNMENT, _ALIGNMENT, keys.astype(np.float64))
    views, flats, darks = (np.flatnonzero(keys == key) for key in (_PROJECTION, _FLAT, _DARK))
    if views.size == 0:
        raise ValueError("image_key marks no frame as a projection")
    flat, dark = (Subset(frames, one) if one.size else None for one in (flats, darks))
    return Subset(frames, views), flat, dark


def timing(
    root: Any, detector: str, views: Subset, flats: Subset | None, darks: Subset | None
) -> Timing:
    """Without time stamps, the frames are taken to follow each other at an even pace."""
    total = views.stored.shape[0]
    stamps = (stated(root, f"{detector}/{name}", total) for name in _TIME_STAMPS)
    rising = (one for one in stamps if one is not None and (np.diff(one) > 0).all())
    times = next(rising, np.arange(float(total)))
    exposures = stated(root, f"{detector}/count_time", total)
    if exposures is None or exposures_or_none(exposures[views.indices]) is None:
        exposures = np.ones(total)
    fluxes = _fluxes(root, detector.rpartition("/")[0].rpartition("/")[0], views, exposures)
    found = Timing(times[views.indices], view_exposures=exposures[views.indices])
    found = replace(found, view_fluxes=fluxes[views.indices]).for_one_level()
    if flats:
        if len(flats.indices) > 2:  # two lone frames differ more by noise than by drift
            found = replace(found, flat_times=run_times(flats.indices, views.indices, times))
        if (known := exposures_or_none(exposures[flats.indices])) is not None:
            found = replace(found, flat_exposures=known)
        if (known := exposures_or_none(fluxes[flats.indices])) is not None:
            found = replace(found, flat_fluxes=known)
    if darks:
        found = replace(found, dark_exposures=exposures[darks.indices])
    return found


def _fluxes(root: Any, entry: str, views: Subset, exposures: FloatArray) -> FloatArray:
    """A monitor counts for as long as each frame lasts. Synchrotrons store their current there."""
    for name in (f"{one}/data" for one in (f"{entry}/control", *groups(root, entry, "monitor"))):
        monitor = stated(root, name, len(exposures))
        if (of_views := stated(root, name, len(views.indices))) is not None:
            (monitor := np.zeros(len(exposures)))[views.indices] = of_views
        if monitor is not None and np.median(monitor[views.indices]) > 0:
            is_rate = _RATE.fullmatch(text(root[name].attrs.get("units")))
            return monitor if is_rate else monitor / np.where(exposures > 0, exposures, np.nan)
    return np.ones(len(exposures))


def angles_deg(root: Any, entry: str, detector: str, views: Subset) -> FloatArray:
    """The views' angles: the sample's rotation_angle, or else the motor that the plots follow."""
    total = views.stored.shape[0]
    for sample in groups(root, entry, "sample"):
        if "rotation_angle" in root[sample]:
            angles = _datasets.angles_deg(root, f"{sample}/rotation_angle")
            if len(angles) != total:
                raise ValueError(f"there are {len(angles)} angles for {total} frames")
            return angles[views.indices]
    top = "/" + entry.split("/")[1]
    plots = [plot for one in {entry: 0, top: 0} for plot in groups(root, one, "data")]
    own = [plot for plot in plots if find(root, f"{plot}/data") == root[f"{detector}/data"]]
    for names in (
        [f"{plot}/{_first_axis(root[plot])}" for plot in own],
        [name for plot in own for name in members(root, plot)],
        [name for plot in plots for name in members(root, plot)],
    ):
        turning = {name: a for name in names if (a := _turns(root, name, views)) is not None}
        if turning:
            angles = next(iter(turning.values()))
            if all(np.abs(other - angles).max() < _SAME_ANGLE_DEG for other in turning.values()):
                return angles
            cause = f"the angles could be any of {', '.join(turning)}"
            break
    else:
        cause = f"no NXdata group has an angle for each of the {total} frames"
    raise ValueError(
        f"{entry}/sample/rotation_angle is missing, and {cause}; give the angles in a geometry "
        f'file, with dataset = "{detector}/data"'
    )


def _first_axis(plot: Any) -> str:
    axes = np.ravel(plot.attrs.get("axes", ""))
    return re.split("[:,]", text(axes[0]))[0] if axes.size else ""


def _turns(root: Any, name: str, views: Subset) -> FloatArray | None:
    """The views' angles, if this field is an angle that changes between them."""
    field = find(root, name)
    if getattr(field, "shape", None) != views.stored.shape[:1]:
        return None
    if not text(field.attrs.get("units")) and not _ANGLE_NAME.search(name.rpartition("/")[2]):
        return None
    try:
        angles = _datasets.angles_deg(root, name)[views.indices]
    except ValueError:
        return None  # a time, a current or a length
    return angles if np.ptp(angles) > _SAME_ANGLE_DEG else None
