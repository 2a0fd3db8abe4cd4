"""Running filters. Loading scipy.ndimage would take longer than a small solve."""

from typing import Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .. import _core
from .._support._checks import FloatArray

Ends = Literal["edge", "constant", "reflect"]  # as `np.pad` carries a line on


def windows(values: NDArray[Any], width: int, axis: int, ends: Ends) -> NDArray[Any]:
    """[place in the window, ...]: the neighbours of each value. `width` is odd."""
    pads = [(0, 0)] * values.ndim
    pads[axis] = (width // 2, width // 2)
    return np.moveaxis(sliding_window_view(np.pad(values, pads, ends), width, axis), -1, 0)


def box_mean(values: FloatArray, widths: tuple[int, ...], ends: Ends) -> FloatArray:
    """Over so many neighbours along each of the last axes."""
    for axis, width in enumerate(widths, -len(widths)):
        if width > 1:
            first, second, *others = windows(values, width, axis, ends)
            values = first + second
            for other in others:
                values += other
    return np.asarray(values / float(np.prod(widths)))


def running_median(values: FloatArray, width: int) -> FloatArray:
    """Along the last axis, mirrored at its ends."""
    lines = np.ascontiguousarray(values).reshape(-1, values.shape[-1])
    return _core.running_median(lines, width).reshape(values.shape)


def median_of(arrays: FloatArray | list[FloatArray]) -> FloatArray:
    """The median over the first axis, or the upper of the two in the middle."""
    return np.asarray(np.sort(arrays, axis=0)[len(arrays) // 2])


def blurred(lines: FloatArray, deviation: float) -> FloatArray:
    """Each line under a Gaussian."""
    return _core.blur(np.ascontiguousarray(lines), [0, deviation])


def fade(value: FloatArray | np.floating[Any] | float, start: float, end: float) -> Any:
    """0 up to `start` and 1 from `end` on. Unlike a threshold, it lets no trace of noise decide."""
    return np.minimum(np.maximum((value - start) / (end - start), 0), 1)
