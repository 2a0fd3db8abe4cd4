"""The trained network, and the planes of an image in which it works."""

from functools import cache
from importlib import resources
from typing import NamedTuple

import numpy as np

from .. import _core
from .._grid import Grid, to_array
from .._objective import Objective
from .._solve._scales import SHADED, Scales, ray_directions
from .._support._batches import in_batches
from .._support._checks import FloatArray
from ._pilot import Pilot

# Rays that leave the planes by a larger share of their spread, in squares, sweep a cone.
_MOST_OUT_OF_PLANE = 0.1
_FEWEST_PIXELS = 20
_MARGIN, _FAINT = 3, 0.01  # Pixels around the object; and a share of its largest line of mass.


class Planes(NamedTuple):
    """The array axes of the slices (none in 2D), along the middle ray, and across it."""

    axes: tuple[int, ...]

    @classmethod
    def of(cls, data: Objective, scales: Scales) -> "Planes | None":
        """None if the rays do not turn within one family of planes, as under laminography."""
        spread = np.mean(ray_directions(data.geometry, data.grid) ** 2, axis=0)
        *slices, one, other = np.argsort(spread, kind="stable").tolist()
        if slices and spread[slices[0]] > _MOST_OUT_OF_PLANE * spread[one] + 1e-9:
            return None
        along, across = sorted((one, other), key=lambda at: (-round(scales.unseen_deg[at]), at))
        return cls((*slices, along, across))

    def suit(self, data: Objective, scales: Scales) -> bool:
        """Whether the network does better here than a plain variation.

        It does not for an object of very few pixels, nor for a plate that runs off the detector,
        as no ray tells how its mass lies between its faces.
        """
        counts, pixels = (np.take(x, self.axes[-2:]) for x in (data.grid.shape, data.grid.spacing))
        depth, breadth = counts * pixels
        runs_off = np.median(data.sinogram[..., [0, -1]]) > SHADED * scales.line_integral
        is_plate = depth < breadth / 2 and runs_off
        return bool(scales.width >= _FEWEST_PIXELS * pixels.max() and not is_plate)

    def window(self, image: FloatArray, grid: Grid) -> tuple[slice, ...]:
        """Whole blocks of the network about the object. They may reach past the grid.

        They are counted from the origin, so that a wider grid changes nothing.
        """
        window, granule = [slice(0, side) for side in grid.shape], _network("f").granule
        origin = np.floor(to_array(grid, np.zeros(grid.ndim)) + 0.25).astype(int)
        step = granule // (2 if grid.ndim == 2 else 1)  # Slabs must share their blocks.
        for axis in self.axes[-2:]:
            mass = image.sum(axis=tuple(set(range(grid.ndim)) - {axis}))
            first, last = np.flatnonzero(mass >= _FAINT * mass.max())[[0, -1]]
            start = origin[axis] + (first - _MARGIN - origin[axis]) // step * step
            window[axis] = slice(start, start + ((last + _MARGIN - start) // granule + 1) * granule)
        return tuple(window)

    def guess(self, pilot: Pilot) -> tuple[FloatArray, FloatArray]:
        """A better image than the pilot's, and its likely error."""
        image, threads = pilot.fit.image, pilot.fit.threads
        window = self.window(image, pilot.fit.grid)
        part = [
            slice(max(x.start, 0), min(x.stop, n)) for x, n in zip(window, image.shape, strict=True)
        ]
        margins = [
            (part[a].start - window[a].start, window[a].stop - part[a].stop) for a in self.axes[-2:]
        ]
        guess, spread = image.copy(), np.zeros_like(image)

        def improve(slices: slice, threads: int = 1) -> None:
            own = tuple(x if at in self.axes[-2:] else slices for at, x in enumerate(part))
            images, numbers, unit = pilot.describe(self.axes[-2:], own)
            planes = np.stack([self._as_slices(x) for x in images], axis=1)
            outputs = _apply(planes, margins, numbers, pilot.rounds, threads)
            for at, whole in enumerate((guess, spread)):
                self._as_slices(whole[own])[:] = outputs[:, at] * self._as_slices(unit)

        if image.ndim == 2:
            improve(slice(None), threads)
        else:
            slices = self._as_slices(image)  # Several at once spend less time under Python's lock.
            in_batches(improve, slices, threads, np.clip(len(slices) // (4 * threads), 1, 4))
        return guess, spread

    def _as_slices(self, image: FloatArray) -> FloatArray:
        """A view, [slice, along the rays, across them]."""
        return image.transpose(self.axes)[(None,) * (3 - image.ndim)]


def _apply(
    planes: FloatArray,
    margins: list[tuple[int, int]],
    numbers: list[float],
    turn: int,
    threads: int,
) -> FloatArray:
    """Each turn mirrors the planes in another way, so that the network's errors do not add up."""
    mirror = np.s_[..., :: -1 if turn & 1 else 1, :: -1 if turn & 2 else 1]
    padded = np.ascontiguousarray(np.pad(planes, [(0, 0), (0, 0), *margins])[mirror])
    outputs = _network(planes.dtype.char).apply(padded, numbers, threads)[mirror]
    (top, _), (left, _) = margins
    return outputs[..., top : top + planes.shape[2], left : left + planes.shape[3]]


def forget_network() -> None:
    _load_network.cache_clear()


def _network(precision: str) -> _core.Network:
    return _load_network(precision, _core.kernel())


@cache
def _load_network(precision: str, kernel: str) -> _core.Network:
    with (resources.files(__package__) / "weights.npz").open("rb") as file, np.load(file) as stored:
        return _core.Network(dict(stored), precision == "d", kernel)
