"""Medians, trends, and a soft threshold."""

from typing import Any

import numpy as np

from .. import _core
from .._support._checks import FloatArray


def running_median(values: FloatArray, width: int) -> FloatArray:
    """Along the last axis, mirrored at its ends. The core's is many times as fast as SciPy's."""
    lines = np.ascontiguousarray(values).reshape(-1, values.shape[-1])
    return _core.running_median(lines, width).reshape(values.shape)


def median_of(arrays: FloatArray | list[FloatArray]) -> FloatArray:
    """The median over the first axis, or the upper of the two in the middle."""
    return np.asarray(np.sort(arrays, axis=0)[len(arrays) // 2])


def trend_of(values: FloatArray, degree: int, places: FloatArray | None = None) -> FloatArray:
    """The polynomial that fits best along the first axis, whose `places` are by default even."""
    places = np.linspace(-1, 1, len(values)) if places is None else places
    basis = np.polynomial.legendre.legvander(places, degree)
    return np.asarray(basis @ np.linalg.lstsq(basis, values, rcond=None)[0])


def fade(value: FloatArray | np.floating[Any] | float, start: float, end: float) -> Any:
    """0 up to `start` and 1 from `end` on. Unlike a threshold, it lets no trace of noise decide."""
    return np.minimum(np.maximum((value - start) / (end - start), 0), 1)
