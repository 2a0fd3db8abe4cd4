"""Whether the values of a dataset are really there. HDF5 makes up those that are not."""

import errno
import itertools
import math
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .._support._checks import Indices
from .._support._files import check_sides

Part: TypeAlias = Sequence[Indices]  # increasing indices along each axis

_DEEPEST_SOURCE = 8
_MOST_OPEN_FILES = 65_536
_LONGEST_NUMBERING_GAP = 100
_CIRCLE = "has virtual sources that form a circle, or are nested too deeply"


def allow_many_sources() -> None:
    """Raise the soft limit on open files, which is often below the number of views."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        most = _MOST_OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _MOST_OPEN_FILES)
        if 0 <= soft < most:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))


def require_stored(name: str, dataset: Any, part: Part | None = None, frame_axis: int = 0) -> None:
    """Raise unless all values of the dataset, or of this part of it, can be had."""
    # All sources stay open, as in HDF5, which passes over those that it cannot open.
    with ExitStack() as sources:
        if cause := _fault(dataset, part, frame_axis, sources, 0):
            raise ValueError(f"{name} {cause}")


def files_of(dataset: Any, depth: int = 0) -> set[Path]:
    """Every file that holds some of the dataset."""
    import h5py

    files = {Path(dataset.file.filename), *_raw_files(dataset)}
    if dataset.is_virtual and depth < _DEEPEST_SOURCE:
        for place, name in {(_locate(dataset, one[0]), one[1]) for one in _mappings(dataset)}:
            with suppress(OSError, RuntimeError, KeyError, TypeError), h5py.File(place) as root:
                files |= {Path(root.filename), *files_of(root[name], depth + 1)}
    return set(filter(Path.is_file, files))


def _fault(
    dataset: Any, part: Part | None, axis: int, sources: ExitStack, depth: int
) -> str | None:
    if not dataset.size:
        return None
    if dataset.is_virtual:
        return _virtual_fault(dataset, part, axis, sources, depth)
    if dataset.external:
        return _raw_file_fault(dataset)
    if dataset.chunks:
        return _filter_fault(dataset) or _chunk_fault(dataset, part)
    return None if dataset.id.get_storage_size() else "was never written"


def _filter_fault(dataset: Any) -> str | None:
    from h5py.h5z import filter_avail

    properties = dataset.id.get_create_plist()
    used = [properties.get_filter(at)[0] for at in range(properties.get_nfilters())]
    if not all(map(filter_avail, used)):
        import hdf5plugin  # noqa: F401  (importing it registers its filters)
    for number in itertools.filterfalse(filter_avail, used):
        return f"needs the HDF5 filter {number}, which hdf5plugin lacks; see HDF5_PLUGIN_PATH"
    return None


def _chunk_fault(dataset: Any, part: Part | None) -> str | None:
    sides = list(zip(dataset.shape, dataset.chunks, strict=True))
    written = dataset.id.get_num_chunks()
    if written == 0:
        return "was never written"
    if written >= math.prod(-(-side // chunk) for side, chunk in sides):
        return None
    if part is None:
        return "is incomplete: some of it was never written"
    stored: set[tuple[int, ...]] = set()
    dataset.id.chunk_iter(lambda chunk: stored.add(chunk.chunk_offset))
    starts = (np.unique(at // n * n).tolist() for at, n in zip(part, dataset.chunks, strict=True))
    for corner in itertools.product(*starts):
        if corner not in stored:
            return f"is incomplete: the values at {list(corner)} were never written"
    return None


def _raw_files(dataset: Any) -> list[Path]:
    folder = Path(os.fsdecode(dataset.id.get_access_plist().get_efile_prefix()))
    return [folder / name for name, _, _ in dataset.external or ()]


def _raw_file_fault(dataset: Any) -> str | None:
    left = dataset.nbytes
    for place, (name, offset, size) in zip(_raw_files(dataset), dataset.external, strict=True):
        used = min(left, size)
        if used and not (place.is_file() and place.stat().st_size >= offset + used):
            return f"keeps data in {name}, which is missing or too short"
        left -= used
    return None


def _virtual_fault(
    dataset: Any, part: Part | None, axis: int, sources: ExitStack, depth: int
) -> str | None:
    if depth == _DEEPEST_SOURCE:
        return _CIRCLE
    check_sides(dataset.shape)
    part = part or _indices(None, dataset.shape)
    mapped = np.zeros(dataset.shape[axis], np.int64)  # the values of each frame that have a source
    for file, name, filled, selection in _mappings(dataset):
        if not all(map(len, filled)):
            return f"keeps data in {file}, but an earlier file of that series is missing"
        mapped[filled[axis]] += math.prod(map(len, filled)) // len(filled[axis])
        wanted = [np.isin(own, asked) for own, asked in zip(filled, part, strict=True)]
        if all(map(np.any, wanted)):
            cause = _source_fault(_locate(dataset, file), name, selection, wanted, sources, depth)
            if cause:
                where = name if file == "." else file
                return _CIRCLE if _CIRCLE in cause else f"keeps data in {where}, {cause}"
    # The gaps between a detector's modules are in every frame, and show as dead pixels unless
    # they are filled with a float, which would be believed.
    gaps_show = dataset.ndim == 3 and (dataset.dtype.kind != "f" or np.isnan(dataset.fillvalue))
    due = min(dataset.size // len(mapped), max(mapped.max(), 1) if gaps_show else np.inf)
    return None if mapped[part[axis]].min() >= due else "is incomplete: part has no virtual source"


def _source_fault(
    place: Path | None, name: str, selection: Any, wanted: list[Any], sources: ExitStack, depth: int
) -> str | None:
    """`wanted` marks, along each axis of what the source fills, the indices that are asked for."""
    import h5py

    if place is None:
        return "which is missing"
    try:
        source = sources.enter_context(h5py.File(place, "r")).get(name)
    except (OSError, RuntimeError) as error:
        if getattr(error, "errno", None) == errno.EMFILE:
            return "but no more files can be open; raise ulimit -n"
        return "which cannot be read"
    if not isinstance(source, h5py.Dataset):
        return f"where {name} is missing"
    check_sides(source.shape)
    counts = list(map(len, wanted))
    selected = _indices(selection, source.shape, math.prod(counts))
    short = f"where {name} is too short, of shape {source.shape}"
    if len(selected) != source.ndim or math.prod(map(len, selected)) < math.prod(counts):
        return short
    # Where the two shapes match, only what was asked for has to be there.
    if [n for n in counts if n > 1] == [len(axis) for axis in selected if len(axis) > 1]:
        masks = (mask for mask in wanted if len(mask) > 1)
        selected = [axis[next(masks)] if len(axis) > 1 else axis for axis in selected]
    if any(axis[-1] >= side for axis, side in zip(selected, source.shape, strict=True)):
        return short
    cause = _fault(source, selected, 0, sources, depth + 1)
    return cause and f"where {name} {cause}"


def _mappings(dataset: Any) -> Iterator[tuple[str, str, Part, Any]]:
    """The file and name of each source, the part that it fills, and its own selection.

    A numbered file that HDF5 would pass over, as one before it is missing, gets an empty part.
    """
    for space, *names, selection in dataset.virtual_sources():
        part = _indices(space, dataset.shape)
        if all(_numbered(name, 0) == _numbered(name, 1) for name in names):
            if all(map(len, part)):
                yield _numbered(names[0], 0), _numbered(names[1], 0), part, selection
            continue
        _, _, counts, blocks = space.get_regular_hyperslab()
        axis = int(np.argmax(counts))  # the unlimited one
        used = -(-len(part[axis]) // blocks[axis])
        for number in range(used + _LONGEST_NUMBERING_GAP):
            file, name = (_numbered(name, number) for name in names)
            block = part[axis][number * blocks[axis] : (number + 1) * blocks[axis]]
            if number < used or (file != _numbered(names[0], -1) and _locate(dataset, file)):
                yield file, name, [*part[:axis], block, *part[axis + 1 :]], selection


def _numbered(pattern: str, number: int) -> str:
    return re.sub("%([%b])", lambda found: "%" if found[1] == "%" else str(number), pattern)


def _indices(space: Any, shape: Sequence[int], total: int | None = None) -> Part:
    """A selection's indices along each axis. If unlimited, it ends at `total` values or `shape`."""
    import h5py

    if space is None or space.get_select_type() == h5py.h5s.SEL_ALL:
        return [np.arange(side) for side in shape]
    if not space.is_regular_hyperslab():
        blocks = space.get_select_hyper_blocklist().astype(np.intp)
        check_sides((int(blocks.max()),))
        part = [
            np.unique(np.concatenate([np.arange(first, last + 1) for first, last in ends]))
            for ends in blocks.transpose(2, 0, 1)
        ]
        if math.prod(map(len, part)) != space.get_select_npoints():
            raise ValueError("a virtual dataset has a selection that is not rectangular")
        return part
    slabs = list(zip(*space.get_regular_hyperslab(), strict=True))
    sizes = [count * block for _, _, count, block in slabs]
    limited = math.prod(size for size in sizes if size < h5py.h5s.UNLIMITED)
    part = []
    for axis, ((start, stride, _, block), size) in enumerate(zip(slabs, sizes, strict=True)):
        endless = size >= h5py.h5s.UNLIMITED
        if endless:
            size = shape[axis] if total is None else total // limited
        check_sides((start, size))
        turns, within = np.divmod(np.arange(size), max(min(block, size), 1))
        indices = start + turns * stride + within
        part.append(indices[indices < shape[axis]] if total is None else indices)
    return part


def _locate(dataset: Any, name: str) -> Path | None:
    """The file that HDF5 takes for a source, by the order in which it searches."""
    own = Path(dataset.file.filename).absolute()
    if name == ".":
        return own
    places = [Path(name)] if Path(name).is_absolute() else []
    relative = Path(name).name if places else name
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").split(os.pathsep)
    prefixes.append(os.fsdecode(dataset.id.get_access_plist().get_virtual_prefix()))
    folders = [*map(Path, filter(None, prefixes)), own.parent, Path(), own.resolve().parent]
    places += [folder / relative for folder in folders]
    return next((place for place in places if place.is_file()), None)
