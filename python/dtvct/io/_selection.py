"""From a source to a `Scan`: choosing views and rows, reading them, and taking the logarithm."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._angles import views_in_range
from .._checks import FloatArray, count, finite
from .._resources import require_memory
from .._scan import Scan
from ..preprocess._flat_field import line_integrals
from ._frames import Frames, Indices
from ._source import Source

# At the peak there are the values and the weights, each with the scan's own copy.
_BYTES_PER_RAY = 16


def read_scan(source: Source, views: tuple[float, float] | None, rows: slice | int | None) -> Scan:
    chosen, rows = _chosen_views(source.geometry.angles_deg, views), _chosen_rows(source, rows)
    values = _read(source.projections, chosen, rows)
    weights = None if source.weights is None else _read(source.weights, chosen, rows)
    if source.cone is not None:
        warnings.warn(
            f"this is a cone-beam scan; only its central row ({rows.start} of {source.rows}) is "
            f"read, as a fan beam{', and its roll is ignored' if source.cone.roll_deg else ''}",
            stacklevel=4,
        )
    if source.flats is not None:
        darks = None if source.darks is None else _levels(source.darks, rows)
        values, weights = line_integrals(values, _levels(source.flats, rows), darks)
        if weights is not None and not weights.any():
            raise ValueError("every ray is dead: no count and flat are above the dark level")
    if values.shape[1] == 1:
        values, weights = values[:, 0], None if weights is None else weights[:, 0]
    return Scan(values, source.geometry.select(chosen), weights, source.grid)


def _chosen_views(angles_deg: FloatArray, views: tuple[float, float] | None) -> Indices:
    if views is None:
        return np.arange(len(angles_deg))
    if np.shape(views) != (2,):
        raise ValueError(f"views must be (first_deg, last_deg), not {views!r}")
    first, last = (finite("views", angle) for angle in views)
    chosen = np.flatnonzero(views_in_range(angles_deg, first, last))
    if chosen.size == 0:
        raise ValueError(
            f"no view lies between {first:g} and {last:g} degrees; "
            f"the scan has views from {angles_deg.min():g} to {angles_deg.max():g}"
        )
    return chosen


def _chosen_rows(source: Source, rows: slice | int | None) -> slice:
    if source.cone is not None:
        if rows is not None:
            raise ValueError("rows cannot be chosen: of a cone beam, only the central row is read")
        rows = source.cone.central_row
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


def _levels(levels: Frames | float, rows: slice) -> NDArray[Any] | float:
    return _read(levels, np.arange(levels.shape[0]), rows) if isinstance(levels, Frames) else levels


def _read(frames: Frames, chosen: Indices, rows: slice) -> NDArray[Any]:
    shape = (len(chosen), len(range(frames.shape[1])[rows]), frames.shape[2])
    try:
        require_memory(_BYTES_PER_RAY * np.prod(shape, dtype=float), f"[view, row, bin] = {shape}")
    except MemoryError as error:
        raise ValueError(f"{error}; read fewer rows or views") from error
    return frames.read(chosen, rows)
