"""From a source to a `Scan`: choosing views and rows, reading them, and taking the logarithm."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import DTypeLike

from .._geometry import Geometry
from .._geometry._angles import views_in_range
from .._scan import Scan, in_precision, labels_of, scan_around, weights_of, with_arrays
from .._support._batches import in_batches
from .._support._checks import FloatArray, Indices, count, finite
from .._support._resources import require_memory
from ..preprocess._binning import bin_detector
from ..preprocess._flat_field import logarithms, warn_of_dead_rays
from ._frames import MAX_FRAMES, Frames, Pixels, Shape
from ._judging import judged, shade_level
from ._source import Source
from ._timing import OpenBeam

# One range of angles in degrees, (first, last), or several; None is all views.
Views: TypeAlias = tuple[float, float] | Sequence[tuple[float, float]] | None

# At the peak there are the values and the weights, each with the scan's own copy.
_BYTES_PER_RAY = 16
_BYTES_PER_REPAIRED_RAY = 40  # What reading and repairing hold at their peak.
_RAYS_PER_BATCH = 1 << 21
# What `read_binned` holds beside its result, unless one view exceeds a batch.
READING_BYTES = 2 * _BYTES_PER_RAY * _RAYS_PER_BATCH


def read_binned(source: Source, rows: slice, binning: int, threads: int) -> Scan:
    """`bin_detector` of `read_band` under a 3D geometry, with few unbinned views held at a time."""
    whole, reader, parts = source.geometry_of(rows), Reader(source, rows, threads), []
    batch = max(_RAYS_PER_BATCH // math.prod(whole.shape[1:]), 1)
    for some in np.split(np.arange(whole.views), range(batch, whole.views, batch)):
        values, weights = reader.read(some)
        part = Scan(values, whole.select(some), weights, **labels_of(source))
        parts.append(bin_detector(part, binning, threads=threads))
    scan = joined_scans(parts, 0, source.geometry_of(rows, binning))
    reader.report(scan.weights, rays=math.prod(whole.shape))
    return scan


def joined_scans(parts: Sequence[Scan], axis: int, geometry: Geometry) -> Scan:
    """One of their views or of their rows."""
    values, weights = np.concatenate([part.sinogram for part in parts], axis), None
    if any(part.weights is not None for part in parts):
        each = [weights_of(x) for x in parts]
        weights = np.concatenate(each, axis)
    return with_arrays(parts[0], values, weights, geometry)


class Reader:
    """Line integrals of some rows, view by view. It counts the dead rays as it goes."""

    def __init__(self, source: Source, rows: slice, threads: int = 1) -> None:
        rows = chosen_rows(source, rows)
        source = judged(source, rows)
        self._source, self._rows, self._threads, self.dead = source, rows, threads, 0
        stacks = () if source.flats is None else (source.flats, source.darks)
        self._levels = [_levels(levels, rows) for levels in stacks if levels is not None]
        self._shade, self._beam = np.False_, None
        if (level := shade_level(source, rows)) is not None:
            flat, *dark = (np.mean(np.atleast_3d(levels), axis=0) for levels in self._levels)
            self._shade = flat - sum(dark) < level
            self._levels[0] = np.where(self._shade, np.nan, self._levels[0])
        if self._levels and source.timing is not None and source.timing.matters:
            self._beam, self._levels = OpenBeam(source.timing, *self._levels), [1.0]

    def read(self, views: Indices) -> tuple[Pixels, Pixels | None]:
        source = self._source
        values = _read(source.projections, views, self._rows, self._threads)
        gaps = np.isnan(values) if source.has_gaps else np.False_
        if source.flats is not None:
            if self._beam is not None:
                values = self._beam.transmissions(values, views)
            values, weights = logarithms(values, *self._levels)
            if weights is not None:
                unlit = np.broadcast_to(gaps | self._shade, values.shape)
                self.dead += int(np.sum(weights == 0) - unlit.sum())
            return values, weights
        if gaps.any():
            return values, np.asarray(~gaps)
        return values, _read(source.weights, views, self._rows) if source.weights else None

    def report(self, weights: Pixels | None, rays: int = 0, may_be_dead: bool = False) -> None:
        """Of the dead rays among all that were read, which have these `weights` unless binned."""
        if weights is None or self._source.weights:
            return
        if not (may_be_dead or weights.any()):
            raise ValueError(
                "every ray is dead or masked: none has a count and a flat above the dark"
            )
        if self.dead:
            warn_of_dead_rays(self.dead, rays or weights.size)


def chosen_views(angles_deg: FloatArray, views: Views) -> Indices:
    if views is None:
        return np.arange(len(angles_deg))
    ranges = np.array(views, object, ndmin=2)
    if ranges.shape[1:] != (2,) or not len(ranges):
        raise ValueError(f"views must be (first_deg, last_deg) or a list of such, not {views!r}")
    ends = ([finite("views", angle) for angle in pair] for pair in ranges)
    return np.unique(np.concatenate([views_in_range(angles_deg, *pair) for pair in ends]))


def view_numbers(name: str, value: Iterable[int] | int) -> tuple[int, ...]:
    """Numbers of views, in order and each once."""
    numbers: Any = value if np.iterable(value) and not isinstance(value, str) else [value]
    checked = set()
    for number in numbers:
        if count(name, number, minimum=0) >= MAX_FRAMES:
            raise ValueError(f"{name} must be below {MAX_FRAMES}, not {number}")
        checked.add(int(number))
    return tuple(sorted(checked))


def chosen_rows(source: Source, rows: slice | int | None) -> slice:
    if rows is None:
        rows = slice(None)
    elif not isinstance(rows, slice):
        row = count("rows", rows, minimum=-source.rows)
        rows = slice(row, row + 1 or None)
    start, stop, step = rows.indices(source.rows)
    if step < 0:
        raise ValueError(f"the step of rows must be positive, not {step}")
    if start >= stop:
        raise ValueError(f"rows selects nothing; the scan has rows 0 to {source.rows - 1}")
    return slice(start, stop, step)


def _levels(levels: Frames | float, rows: slice) -> Pixels | float:
    return _read(levels, np.arange(levels.shape[0]), rows) if isinstance(levels, Frames) else levels


def _read(frames: Frames, chosen: Indices, rows: slice, threads: int = 1) -> Pixels:
    shape = (len(chosen), len(range(frames.shape[1])[rows]), frames.shape[2])
    try:
        require_memory(_BYTES_PER_RAY * np.prod(shape, dtype=float), f"[view, row, bin] = {shape}")
    except MemoryError as error:
        raise ValueError(f"{error}; read fewer rows or views") from error
    if threads == 1 or not frames.lie_apart:
        return frames.read(chosen, rows)
    return np.concatenate(in_batches(lambda at: frames.read(chosen[at], rows), chosen, threads, 1))


class _OfScan(Frames):
    """An array of a `Scan`, which needs neither checks nor a copy."""

    def __init__(self, shape: Shape, array: Pixels) -> None:
        self.values = values = array.reshape(shape)
        super().__init__(shape, lambda frames, rows: values[frames, rows])


def source_of(scan: Scan) -> Source:
    """A scan that is in memory takes the way of one that is in its files."""
    views, bins = scan.geometry.views, scan.geometry.bins
    shape = views, scan.sinogram.size // (views * bins), bins
    rays, weights = _OfScan(shape, scan.sinogram), scan.weights
    weighed = None if weights is None else _OfScan(shape, weights)
    return Source("Scan", scan.geometry, rays, weights=weighed, **labels_of(scan))


def with_rays(source: Source, scan: Scan) -> Source:
    """With the rays of some of its rows, which have been read."""
    own = source_of(scan)
    return source.with_line_integrals(own.geometry, own.projections, own.weights)


def read_band(
    source: Source,
    rows: slice,
    dtype: DTypeLike | None = None,
    *,
    threads: int = 1,
    may_be_dead: bool = False,
    whole: bool = False,
) -> Scan:
    """Its bits depend neither on where the source lies, nor on the rows outside it.

    For that, weights that are all 1 are dropped, unless the scan is wanted `whole`.
    """
    geometry, make = source.geometry_of(rows), scan_around
    if isinstance(source.projections, _OfScan):
        values = source.projections.values[:, rows]
        weights = source.weights.values[:, rows] if isinstance(source.weights, _OfScan) else None
    else:
        reader, make = Reader(source, rows, threads), cast(Any, Scan)
        values, weights = reader.read(np.arange(geometry.views))
        reader.report(weights, may_be_dead=may_be_dead)
    shape = geometry.shape if values.shape[1] == 1 else values.shape
    if weights is not None:
        is_plain = not whole and (weights == 1).all()
        weights = None if is_plain else np.ascontiguousarray(weights).reshape(shape)
    scan = make(np.ascontiguousarray(values).reshape(shape), geometry, weights, **labels_of(source))
    return in_precision(scan, dtype)


def bands_of(source: Source, rows: slice, memory: float, multiple: int = 1) -> Iterator[slice]:
    """`rows` in as few bands as each fit `memory` bytes. Each holds whole runs of `multiple`.

    A band has all views, which is what the repair of bad rays needs.
    """
    wanted = range(source.rows)[rows]
    runs = max(len(wanted) // multiple, 1)
    need = _BYTES_PER_REPAIRED_RAY * source.geometry.views * source.geometry.bins * len(wanted)
    count = min(math.ceil(need / memory), runs)
    for at in range(count):
        band = wanted[runs * at // count * multiple : runs * (at + 1) // count * multiple]
        yield slice(band.start, band.stop, band.step)
