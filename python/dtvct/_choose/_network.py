"""The trained network, and the planes of an image in which it works."""

from functools import cache
from importlib import resources
from typing import NamedTuple

import numpy as np

from .. import _core
from .._grid import Grid, to_array
from .._objective import Objective
from .._solve._scales import SHADED, Scales, ray_directions
from .._support._checks import FloatArray

# Rays that leave the planes by a larger share of their spread, in squares, sweep a cone.
_MOST_OUT_OF_PLANE = 0.1
_MARGIN, _FAINT = 3, 0.01  # Pixels around the object; and a share of its largest line of mass.


class Planes(NamedTuple):
    """The array axes of the slices (none in 2D), along the middle ray, and across it."""

    axes: tuple[int, ...]

    @classmethod
    def of(cls, data: Objective, scales: Scales) -> "Planes | None":
        """None where the network cannot help.

        That is if the rays do not turn within one family of planes, as under laminography; or for
        a plate that runs off the detector, as no ray tells how its mass lies between its faces.
        """
        spread = np.mean(ray_directions(data.geometry, data.grid) ** 2, axis=0)
        *slices, one, other = np.argsort(spread, kind="stable").tolist()
        if slices and spread[slices[0]] > _MOST_OUT_OF_PLANE * spread[one] + 1e-9:
            return None
        along, across = sorted((one, other), key=lambda at: (-round(scales.unseen_deg[at]), at))
        extent, ends = np.multiply(data.grid.shape, data.grid.spacing), data.sinogram[..., [0, -1]]
        if extent[along] < extent[across] / 2 and np.median(ends) > SHADED * scales.line_integral:
            return None
        return cls((*slices, along, across))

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

    def apply(
        self, images: list[FloatArray], grid: Grid, numbers: list[float], flip: int, threads: int
    ) -> tuple[FloatArray, FloatArray]:
        """A better first image, and its likely error. The bits of `flip` mirror the planes."""
        window = self.window(images[0], grid)
        inside = tuple(slice(max(part.start, 0), part.stop) for part in window)
        shape = images[0][inside].shape
        filled = tuple(
            slice(own.start - part.start, own.start - part.start + side)
            for own, part, side in zip(inside, window, shape, strict=True)
        )
        sides = [window[axis].stop - window[axis].start for axis in self.axes]
        planes = np.zeros(
            (sides[0] if grid.ndim == 3 else 1, len(images), *sides[-2:]), images[0].dtype
        )

        def as_image(values: FloatArray) -> FloatArray:
            values = values[:, :: -1 if flip & 1 else 1, :: -1 if flip & 2 else 1]
            return (values if grid.ndim == 3 else values[0]).transpose(np.argsort(self.axes))[
                filled
            ]

        for at, image in enumerate(images):
            as_image(planes[:, at])[:] = image[inside]
        outputs = _network(planes.dtype.char).apply(planes, numbers, threads)
        guess, spread = images[0].copy(), np.zeros_like(images[0])
        guess[inside], spread[inside] = as_image(outputs[:, 0]), as_image(outputs[:, 1])
        return guess, spread


def _network(precision: str) -> _core.Network:
    return _load_network(precision, _core.kernel())


@cache
def _load_network(precision: str, kernel: str) -> _core.Network:
    with (resources.files(__package__) / "weights.npz").open("rb") as file, np.load(file) as stored:
        return _core.Network(dict(stored), precision == "d", kernel)
