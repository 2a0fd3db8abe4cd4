"""Runs and interpolation along the lines of a detector."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._support._checks import FloatArray

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

_BATCH_RAYS = 40_000  # what stays in the cache


def batches(values: FloatArray, axis: int = 0) -> Iterator[slice]:
    """Small ranges that cover an axis."""
    length = values.shape[axis]
    step = max(_BATCH_RAYS * length // values.size, 1)
    return (slice(start, start + step) for start in range(0, length, step))


def mirrored(places: Indices, length: int) -> Indices:
    period = max(2 * length - 2, 1)
    return np.asarray(np.minimum(places % period, -places % period))


@dataclass(frozen=True, eq=False)
class Runs:
    """The unbroken runs of a mask [line, place] along its lines."""

    line: Indices
    before: Indices  # the place before the run, -1 at the start of a line
    after: Indices

    @staticmethod
    def of(mask: Mask) -> "Runs":
        line, place = np.divmod(np.flatnonzero(mask), mask.shape[1])
        starts = (np.diff(place, prepend=-2) != 1) | (np.diff(line, prepend=-1) != 0)
        return Runs(line[starts], place[starts] - 1, place[np.roll(starts, -1)] + 1)

    @property
    def widths(self) -> Indices:
        return self.after - self.before - 1

    def where(self, keep: Mask) -> "Runs":
        return Runs(self.line[keep], self.before[keep], self.after[keep])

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
    """Interpolate the dead rays of [view, row, bin] in place, mostly across the shortest gap."""
    if not dead.any():
        return
    blank = np.asarray(dead.all(axis=(1, 2)))
    if values.shape[1] == 1:  # all views at once
        _fill_frame(values[:, 0], dead[:, 0] & ~blank[:, None], both_ways=False)
    else:
        for view in np.flatnonzero(~blank):
            _fill_frame(values[view], dead[view].copy(), both_ways=True)
    live = np.flatnonzero(~blank)
    for view in np.flatnonzero(blank) if live.size else ():
        place = float(np.interp(view, live, np.arange(len(live))))
        before, after = values[live[int(place)]], values[live[int(np.ceil(place))]]
        values[view] = before + (place % 1) * (after - before)


def _fill_frame(frame: FloatArray, dead: Mask, *, both_ways: bool) -> None:
    while (places := np.flatnonzero(dead)).size:  # twice where dead lines cross
        guess, trust = _bridge(frame, dead)
        if both_ways:
            order = np.argsort(np.argsort(places % frame.shape[1], kind="stable"))
            other, other_trust = (part[order] for part in _bridge(frame.T, dead.T))
            trust = trust + other_trust
            guess += (other - guess) * other_trust / np.maximum(trust, 1e-300)
        known = np.unravel_index(places[trust > 0], frame.shape)
        frame[known], dead[known] = guess[trust > 0], False


def _bridge(frame: FloatArray, dead: Mask) -> tuple[FloatArray, FloatArray]:
    """The straight line over each dead element, and a weight: 0 if its whole line is dead."""
    runs, length = Runs.of(dead), frame.shape[1]
    run, place = runs.members()
    line, before, after = runs.line[run], runs.before[run], runs.after[run]
    left = frame[line, np.where(before < 0, after % length, before)].astype(np.float64)
    right = frame[line, np.where(after == length, before, after)]
    span = after - before
    trust = (span <= length) / span**2
    return np.where(trust > 0, left + (right - left) * (place - before) / span, 0), trust
