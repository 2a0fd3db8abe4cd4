"""Medians, trends, runs and interpolation along the lines of a detector."""

from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._support._checks import FloatArray, Indices, Mask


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


def mirrored(places: Indices, length: int) -> Indices:
    period = max(2 * length - 2, 1)
    return np.asarray(np.minimum(places % period, -places % period))


class Runs(NamedTuple):
    """The unbroken runs of a mask [line, place] along its lines."""

    line: Indices
    before: Indices  # the place before the run, -1 at the start of a line
    after: Indices

    @staticmethod
    def of(mask: Mask) -> "Runs":
        edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
        line, place = np.divmod(edges, mask.shape[-1] + 1)
        return Runs(line[::2], place[::2] - 1, place[1::2])

    @property
    def widths(self) -> Indices:
        return self.after - self.before - 1

    def where(self, keep: Mask) -> "Runs":
        return Runs(*(part[keep] for part in self))

    def members(self) -> tuple[Indices, Indices]:
        """The run and the place of every element."""
        run = np.repeat(np.arange(len(self.line)), self.widths)
        return run, np.arange(len(run)) + (self.after - np.cumsum(self.widths))[run]

    def mask(self, shape: tuple[int, ...]) -> Mask:
        run, place = self.members()
        mask = np.zeros(shape, bool)
        mask.reshape(-1, shape[-1])[self.line[run], place] = True
        return mask


def fill(values: FloatArray, dead: Mask) -> None:
    """Interpolate the dead rays in place: along the last axis, and wholly dead lines across it."""
    if not dead.any():
        return
    length, runs = dead.shape[-1], Runs.of(dead)
    runs = runs.where(runs.widths < length)
    run, place = runs.members()
    line, before, after = (part[run] for part in runs)
    lines: Any = (..., *np.unravel_index(line, dead.shape[:-1] or 1)[: dead.ndim - 1])
    left = values[*lines, np.where(before < 0, after, before)]
    right = values[*lines, np.where(after == length, before, after)]
    values[*lines, place] = left + (right - left) * (place - before) / (after - before)
    if dead.ndim > 1:
        fill(np.moveaxis(values, -1, 0), np.asarray(dead.all(axis=-1)))
