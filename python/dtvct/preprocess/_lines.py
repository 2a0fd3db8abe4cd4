"""Runs and interpolation along the lines of a detector."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._support._checks import FloatArray

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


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
