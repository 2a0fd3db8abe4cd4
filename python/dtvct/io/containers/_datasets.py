"""Frames, angles and lengths in HDF5 files that other programs wrote."""

from pathlib import Path
from typing import Any

import numpy as np

from ..._formats import _hdf5, _hdf5_storage
from ..._support._checks import FloatArray, Indices
from ..._support._files import naming_part, note_inputs, parsing
from .._frames import MAX_FRAMES, Frames, Pixels, stack_shape

_DEGREES_PER_UNIT = {
    **dict.fromkeys(("", "°", "deg", "degree"), 1.0),
    **dict.fromkeys(("rad", "radian"), 180 / np.pi),
}


def find(group: Any, name: str) -> Any:
    """A member, or None if it is missing or its link is broken."""
    try:
        return group[name]
    except (KeyError, OSError, RuntimeError, ValueError, TypeError):
        return None


def numeric(group: Any, name: str) -> Any:
    """A dataset of real numbers that the reader cannot do without."""
    import h5py

    dataset = find(group, name)
    if dataset is None:
        raise ValueError(f"{name} {_broken_link(group, name) or 'is missing'}")
    if isinstance(dataset, h5py.Dataset) and dataset.is_virtual:
        _hdf5_storage.allow_many_sources()
        if not dataset.size:
            raise ValueError(f"{name} is empty: its virtual sources are missing")
    if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "iuf" or not dataset.size:
        raise ValueError(f"{name} must be an array of real numbers")
    return dataset


def _broken_link(group: Any, name: str, hops: int = 8) -> str | None:
    """Words for the link on the way to `name` that leads nowhere."""
    import h5py

    group = group["/"] if name.startswith("/") else group
    for step in filter(None, name.split("/")):
        if not isinstance(group, h5py.Group):
            break
        link, parent, group = group.get(step, getlink=True), group, find(group, step)
        if group is None and isinstance(link, h5py.ExternalLink):
            return f"links to {link.filename}, where it cannot be read"
        if group is None and isinstance(link, h5py.SoftLink) and hops:
            return (
                _broken_link(parent, link.path, hops - 1)
                or f"links to {link.path}, which is missing"
            )
    return None


def open_frames(
    path: Path, root: Any, name: str, axes: tuple[int, ...] | None = None, *, sinogram: bool = True
) -> Frames:
    """`axes` tells which of the frame (0), the row (1) and the bin (2) each stored axis is."""
    dataset = numeric(root, name)
    stored = dataset.shape
    if axes is not None and len(axes) == len(stored):
        sizes = dict(zip(axes, stored, strict=True))
        shape = stack_shape(tuple(sizes.get(axis, 1) for axis in range(3)))
    else:
        shape = stack_shape(stored, sinogram=sinogram)
        axes = (0, 2) if len(stored) == 2 and sinogram else (0, 1, 2)[-len(stored) :]
    note_inputs(_hdf5_storage.files_of(dataset))

    def read(frames: Indices, rows: slice) -> Pixels:
        # HDF5 wants increasing indices, and reads runs of them much faster than lists.
        distinct, order = np.unique(frames, return_inverse=True)
        runs = np.split(distinct, np.flatnonzero(np.diff(distinct) > 1) + 1)
        cuts = ((slice(run[0], run[-1] + 1), rows, slice(None)) for run in runs)
        absent = tuple(axis for axis in range(3) if axis not in axes)
        with naming_part(path), _hdf5.reading(path) as root:
            dataset = numeric(root, name)
            # Of an incomplete dataset, the parts that are there can still be read.
            wanted = (distinct, np.arange(shape[1])[rows], np.arange(shape[2]))
            part = [wanted[axis] for axis in axes]
            _hdf5_storage.require_stored(name, dataset, part, int(np.argmin(axes)))
            with parsing("HDF5"):
                parts = [dataset[tuple(cut[axis] for axis in axes)] for cut in cuts]
        parts = [np.expand_dims(one.transpose(np.argsort(axes)), absent) for one in parts]
        values: Pixels = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return values if np.array_equal(distinct, frames) else values[order]

    return Frames(shape, read, dataset.dtype.kind != "f")


def per_frame(group: Any, name: str) -> Pixels:
    """A list with a number for each frame."""
    dataset = numeric(group, name)
    if dataset.size > MAX_FRAMES:
        raise ValueError(f"{name} declares {dataset.size} values; the limit is {MAX_FRAMES}")
    _hdf5_storage.require_stored(name, dataset)
    note_inputs(_hdf5_storage.files_of(dataset))
    return np.ravel(dataset[()])


def angles_deg(group: Any, name: str) -> FloatArray:
    """Angles, converted from the unit that their attribute states."""
    angles, unit = per_frame(group, name), text(group[name].attrs.get("units"))
    factor = _DEGREES_PER_UNIT.get(unit.lower().removesuffix("s"))
    if factor is None:
        raise ValueError(f"{name} has the unit {unit!r}, which is neither degrees nor radians")
    return angles.astype(np.float64) * factor


def stated(group: Any, name: str, count: int | None = None) -> FloatArray | None:
    """The numbers of an optional field, if they are finite, and as many as any `count`."""
    try:
        numbers = per_frame(group, name).astype(np.float64)
    except ValueError:
        return None  # beamlines write text, or link to nothing, where they have no value
    return numbers if count in (None, len(numbers)) and np.isfinite(numbers).all() else None


def positive_number(group: Any, *names: str) -> tuple[float, str] | None:
    """The first of these optional fields that holds a positive number, and its unit."""
    for name in names:
        if (numbers := stated(group, name)) is not None and numbers[0] > 0:
            return float(numbers[0]), text(group[name].attrs.get("units"))
    return None


def text(value: Any) -> str:
    """The string in an attribute or a dataset; empty if there is none."""
    if getattr(value, "size", None) == 1:
        value = np.asarray(value[()] if hasattr(value, "attrs") else value).item()
    # h5py leaves bytes that are not UTF-8 in its strings, as escapes.
    content = value.encode("utf-8", "surrogateescape") if isinstance(value, str) else value
    if not isinstance(content, bytes):
        return ""
    try:
        return content.decode().strip()
    except UnicodeError:
        return content.decode("latin-1").strip()
