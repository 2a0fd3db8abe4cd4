"""A source in bands of rows. A band has all views, which is what the repair of bad rays needs."""

import math
from collections.abc import Iterator

import numpy as np

from .._scan import Scan, scan_around
from ._frames import Frames, Pixels, Shape
from ._selection import read_scan
from ._source import Source

# What reading and repairing hold at their peak.
_BYTES_PER_RAY = 40


class _OfScan(Frames):
    """An array of a `Scan`, which needs neither checks nor a copy."""

    def __init__(self, shape: Shape, array: Pixels) -> None:
        self.values = values = array.reshape(shape)
        super().__init__(shape, lambda frames, rows: values[frames, rows])


def source_of(scan: Scan) -> Source:
    """A scan that is in memory takes the way of one that is in its files."""
    views, bins = scan.geometry.views, scan.geometry.bins
    shape = views, scan.sinogram.size // (views * bins), bins
    return Source(
        "Scan",
        scan.geometry,
        _OfScan(shape, scan.sinogram),
        weights=None if scan.weights is None else _OfScan(shape, scan.weights),
        grid=scan.grid,
        length_unit=scan.length_unit,
        axis_known=scan.axis_known,
    )


def read_band(source: Source, rows: slice, *, may_be_dead: bool = False) -> Scan:
    """Its bits depend neither on where the source lies, nor on the rows outside it."""
    if not isinstance(source.projections, _OfScan):
        scan = read_scan(source, rows, may_be_dead=may_be_dead)
        values, weights = scan.sinogram, scan.weights
    else:
        is_slice = source.geometry.ndim == 2 and len(range(source.rows)[rows]) == 1
        part = np.s_[:, rows.start if is_slice else rows]
        values, weights = np.ascontiguousarray(source.projections.values[part]), None
        if isinstance(source.weights, _OfScan):
            weights = np.ascontiguousarray(source.weights.values[part])
    if weights is not None and (weights == 1).all():
        weights = None
    scan = scan_around(values, source.geometry_of(rows), weights, source.grid)
    vars(scan).update(source.labels)
    return scan


def bands_of(source: Source, rows: slice, memory: float, multiple: int = 1) -> Iterator[slice]:
    """`rows` in as few bands as each fit `memory` bytes. Each holds whole runs of `multiple`."""
    wanted = range(source.rows)[rows]
    runs = max(len(wanted) // multiple, 1)
    need = _BYTES_PER_RAY * source.geometry.views * source.geometry.bins * len(wanted)
    count = min(math.ceil(need / memory), runs)
    for at in range(count):
        band = wanted[runs * at // count * multiple : runs * (at + 1) // count * multiple]
        yield slice(band.start, band.stop, band.step)
