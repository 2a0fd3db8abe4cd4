"""NeXus files that follow the application definition NXtomo."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._geometry import ParallelBeam
from . import _datasets
from ._datasets import find, text
from ._frames import Subset
from ._source import Source

NAME = "NeXus NXtomo"
_PROJECTION, _FLAT, _DARK = 0, 1, 2
_ALIGNMENT = -1  # in the ESRF's image_key_control; image_key calls these frames projections


def recognises(root: Any) -> bool:
    return bool(_entries(root))


def open_source(path: Path, root: Any) -> Source:
    entry, *others = _entries(root)
    if others:
        warnings.warn(f"{path}: reading {entry}, the first of its NXtomo entries", stacklevel=2)
    detector = _member(root, _member(root, entry, "instrument"), "detector")
    sample = _member(root, entry, "sample")
    frames = _datasets.open_frames(path, root, f"{detector}/data")
    total, _, bins = frames.shape
    keys = _datasets.per_frame(root, f"{detector}/image_key")
    angles = _datasets.angles_deg(root, f"{sample}/rotation_angle")
    if not len(keys) == len(angles) == total:
        raise ValueError(
            f"there are {len(angles)} angles and {len(keys)} image keys for {total} frames"
        )
    if getattr(find(root, f"{detector}/image_key_control"), "size", None) == total:
        control = _datasets.per_frame(root, f"{detector}/image_key_control")
        keys = np.where(control == _ALIGNMENT, _ALIGNMENT, keys)
    views, flats, darks = (np.flatnonzero(keys == key) for key in (_PROJECTION, _FLAT, _DARK))
    if views.size == 0:
        raise ValueError("image_key marks no frame as a projection")
    if flats.size == 0:
        raise ValueError(
            "image_key marks no frame as a flat; describe the data in a geometry file, "
            f'with dataset = "{detector}/data"'
        )
    sizes = (f"{sample}/x_pixel_size", f"{detector}/x_pixel_size")
    size, unit = _datasets.positive_number(root, *sizes) or (1.0, "pixel")
    axis_bin = _axis_bin(root, detector, bins)
    offset = 0.0 if axis_bin is None else ((bins - 1) / 2 - axis_bin) * size
    return Source(
        NAME,
        ParallelBeam(angles[views], bins, size, offset),
        Subset(frames, views),
        Subset(frames, flats),
        Subset(frames, darks) if darks.size else None,
        length_unit=unit or None,
        axis_known=axis_bin is not None,
    )


def _axis_bin(root: Any, detector: str, bins: int) -> float | None:
    # Some beamlines count from the detector's edge and others from its middle, so only a value
    # that makes no sense as the latter can be trusted.
    stated = _datasets.positive_number(root, f"{detector}/x_rotation_axis_pixel_position")
    half_field = text(find(root, f"{detector}/field_of_view")).lower() == "half"
    return stated[0] if stated and not half_field and bins / 4 < stated[0] < bins else None


def _entries(root: Any) -> list[str]:
    """The names of the entries and subentries that claim to be NXtomo."""
    entries = _groups(root, "")
    subentries = [name for entry in entries for name in _groups(root, entry)]
    for names in (entries, subentries):
        found = [name for name in names if text(find(root, f"{name}/definition")) == "NXtomo"]
        if found:
            return found
    return []


def _member(root: Any, parent: str, name: str) -> str:
    """The group of this name, or else the first of the NeXus class of this name."""
    groups = _groups(root, parent)
    if f"{parent}/{name}" in groups:
        return f"{parent}/{name}"
    for group in groups:
        if text(root[group].attrs.get("NX_class")) == f"NX{name}":
            return group
    raise ValueError(f"{parent}/{name} is missing")


def _groups(root: Any, parent: str) -> list[str]:
    import h5py

    names = (f"{parent}/{name}" for name in root[parent or "/"])
    return [name for name in names if isinstance(find(root, name), h5py.Group)]
