"""What our HDF5 formats share: the header, arrays, and values stored by kind and fields."""

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._constraints import DTV, ITV
from .._core import __version__
from .._geometry import ConeBeam, FanBeam, ParallelBeam, PoseGeometry, PoseGeometry3D
from .._grid import Grid
from .._support._files import atomic_output, check_sides, parsing
from .._support._resources import require_memory
from . import _hdf5_output, _hdf5_storage
from ._streams import Stream, Values

SUFFIXES = (".h5", ".hdf5")
# A larger array goes chunk by chunk, so that a full disk or a signal stops it soon.
_WRITTEN_AT_ONCE_BYTES = 64 << 20

# The classes' names are part of the formats. Each one's constructor takes its fields.
_KINDS: dict[str, type] = {
    cls.__name__: cls
    for cls in (FanBeam, ParallelBeam, ConeBeam, PoseGeometry, PoseGeometry3D, Grid, DTV, ITV)
}


class Format(NamedTuple):
    name: str
    version: int


@contextmanager
def creating(path: Path, form: Format, unit: str | None, *, overwrite: bool) -> Iterator[Any]:
    """The root of a new file, which takes the name `path` once it is complete."""
    with atomic_output(path, overwrite=overwrite) as file, _hdf5_output.writing(file) as root:
        root.attrs.update(format=form.name, format_version=form.version, dtvct_version=__version__)
        if unit is not None:
            root.attrs["length_unit"] = unit
        yield root


@contextmanager
def reading(file: Path | BinaryIO, kind: str = "HDF5") -> Iterator[Any]:
    """The root of any HDF5 file. What the library raises on damage becomes a `ValueError`."""
    import h5py

    with parsing("HDF5"):
        root = h5py.File(file, "r")
    with root:
        try:
            yield root
        except (KeyError, OSError, RuntimeError, OverflowError) as error:
            raise ValueError(f"damaged or incomplete {kind} file ({error})") from error


@contextmanager
def opening(path: Path, form: Format) -> Iterator[Any]:
    """The root of a file, if it has this format in a version that we know."""
    with path.open("rb") as file, reading(file, form.name) as root:
        _check_header(attributes(root), form)
        yield root


def attributes(item: Any) -> dict[str, Any]:
    """The attributes of a group, as Python's own strings, numbers and lists."""
    return {name: _plain(value) for name, value in item.attrs.items()}


def length_unit(root: Any) -> str | None:
    unit = attributes(root).get("length_unit")
    return unit if isinstance(unit, str) else None


def member(group: Any, name: str) -> Any:
    """A group or dataset that lies in this very file."""
    import h5py

    link, where = group.get(name, getlink=True), f"{group.name.rstrip('/')}/{name}"
    if not isinstance(link, h5py.HardLink):
        raise ValueError(f"{where} is {'missing' if link is None else 'a link, not data'}")
    return group[name]


def group_member(parent: Any, name: str) -> Any:
    """A group in this very file. Iterating over a dataset in its place would read all of it."""
    import h5py

    group = member(parent, name)
    if not isinstance(group, h5py.Group):
        raise ValueError(f"{group.name} must be a group")
    return group


def write_array(group: Any, name: str, array: Values, *, by_row: bool = False) -> None:
    """Store an array with checksums. `by_row` lets a row of [view, row, bin] be read alone."""
    chunks: tuple[int, ...] | None
    chunks = (array.shape[0], 1, array.shape[2]) if by_row and len(array.shape) == 3 else None
    if isinstance(array, Stream):
        chunks = (1, *array.shape[1:])
    elif array.nbytes <= _WRITTEN_AT_ONCE_BYTES:
        group.create_dataset(name, data=array, chunks=chunks, fletcher32=array.size > 0)
        return
    dataset = group.create_dataset(name, array.shape, array.dtype, chunks=chunks, fletcher32=True)
    for chunk in range(len(array)) if isinstance(array, Stream) else dataset.iter_chunks():
        dataset[chunk] = array[chunk]
        _hdf5_output.raise_pending()


def array_member(group: Any, name: str) -> Any:
    """A dataset of real numbers whose data lie in this very file."""
    import h5py

    dataset = member(group, name)
    if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "biuf":
        raise ValueError(f"{dataset.name} must be an array of real numbers")
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{dataset.name} keeps its data in other files")
    return dataset


def read_array(group: Any, name: str) -> NDArray[Any]:
    dataset = array_member(group, name)
    try:
        require_memory(dataset.nbytes, f"reading {dataset.name} of shape {dataset.shape}")
    except MemoryError as error:
        raise ValueError(str(error)) from error
    _hdf5_storage.require_stored(dataset.name, dataset)
    return np.asarray(dataset[()], dataset.dtype.newbyteorder("="))


def write_fields(parent: Any, name: str, fields: Mapping[str, Any]) -> None:
    """A group with arrays as datasets and all else as attributes, in order. None is left out."""
    group = parent.create_group(name, track_order=True)
    for field, value in fields.items():
        if isinstance(value, np.ndarray):
            write_array(group, field, value)
        elif value is not None:
            group.attrs[field] = value


def read_fields(parent: Any, name: str) -> dict[str, Any]:
    group = group_member(parent, name)
    return attributes(group) | {field: read_array(group, field) for field in group}


def write_value(parent: Any, name: str, value: Any) -> None:
    """Store a geometry, a grid or a constraint. None is left out."""
    if value is None:
        return
    kind = next((kind for kind, cls in _KINDS.items() if type(value) is cls), None)
    if kind is None:
        raise ValueError(f"a {type(value).__name__} cannot be saved")
    fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    write_fields(parent, name, {"kind": kind, **fields})


def read_value(parent: Any, name: str, expected: Any) -> Any:
    """Rebuild a value of the `expected` type through its constructor, which checks it."""
    for field in (group := group_member(parent, name)):
        check_sides(array_member(group, field).shape)
    fields = read_fields(parent, name)
    known = {kind: cls for kind, cls in _KINDS.items() if issubclass(cls, expected)}
    kind = str(fields.pop("kind", None))
    if kind not in known:
        raise ValueError(f"{name} is of the unknown kind {kind!r} (known: {', '.join(known)})")
    return known[kind](**fields)


def read_optional(parent: Any, name: str, expected: Any) -> Any:
    return read_value(parent, name, expected) if name in parent else None


def _check_header(header: Mapping[str, Any], form: Format) -> None:
    name, version = header.get("format"), header.get("format_version")
    if name != form.name:
        found = f"a {name} file" if isinstance(name, str) else "an HDF5 file of unknown layout"
        raise ValueError(f"expected a {form.name} file, but this is {found}")
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"format_version must be a positive integer, not {version!r}")
    if version > form.version:
        raise ValueError(
            f"this {form.name} file has format version {version}, and dtvct {__version__} reads "
            f"up to version {form.version}: upgrade dtvct"
        )


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value
