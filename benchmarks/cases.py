"""The problems that the sections share, in float32."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import dtvct
from dtvct import phantoms
from dtvct._projector import forget_projectors

# A shell with things inside, as rows of a density, a centre (x, y, z) and half axes. The volume
# reaches from -1 to 1, and densities add.
ELLIPSOIDS = np.array(
    [
        [1.0, 0.0, 0.0, 0.0, 0.72, 0.9, 0.85],
        [-0.6, 0.0, -0.02, 0.0, 0.65, 0.82, 0.78],
        [-0.3, 0.24, 0.0, 0.1, 0.12, 0.32, 0.25],
        [-0.3, -0.25, -0.1, -0.2, 0.17, 0.4, 0.22],
        [0.2, 0.0, 0.42, -0.15, 0.22, 0.2, 0.4],
        [0.5, -0.1, -0.5, 0.3, 0.08, 0.05, 0.06],
        [0.5, 0.15, -0.55, -0.1, 0.04, 0.07, 0.05],
    ]
)


@dataclass(frozen=True)
class Case:
    scan: dtvct.Scan
    grid: dtvct.Grid
    truth: NDArray[np.float64]
    constraint: dtvct.DTV

    def solve(self, **options: Any) -> dtvct.Result:
        return dtvct.reconstruct(self.scan, self.grid, constraint=self.constraint, **options)


def with_noise(lines: NDArray[np.floating], photons: float = 1e5) -> NDArray[np.float32]:
    """The line integrals as measured with `photons` entering each ray."""
    counts = np.random.default_rng(0).poisson(photons * np.exp(-lines))
    return -np.log(np.maximum(counts, 1) / photons).astype(np.float32)


def head(size: int, width: float) -> NDArray[np.float64]:
    """The Shepp-Logan phantom, scaled to stop about as much of the beam at any `width`."""
    return phantoms.shepp_logan(size) * (5 / width)


def forget_set_up() -> None:
    """Make the next solve build its projector and find its norms again."""
    forget_projectors()


def square_setup(size: int, arc_deg: float, views: int) -> tuple[dtvct.FanBeam, dtvct.Grid]:
    """The scanner of the Helsinki Tomography Challenge 2022, its bins scaled with the pixels."""
    scale = 512 / size
    angles = dtvct.arc(arc_deg, arc_deg / (views - 1))
    geometry = dtvct.FanBeam(angles, round(560 / scale), 0.2 * scale, 410.66, 553.74)
    return geometry, dtvct.Grid((size, size), 0.148322 * scale)


def square(size: int, views: int = 121) -> Case:
    """The Shepp-Logan phantom, seen over 60 degrees."""
    return _simulate(phantoms.shepp_logan(size), *square_setup(size, 60, views))


def ellipsoids(
    size: int, arc_deg: float = 90
) -> tuple[dtvct.Scan, dtvct.Grid, NDArray[np.float32]]:
    """A noisy cone-beam scan with a view every 1.5 degrees, a grid, and the truth on it.

    The line integrals are those of the ellipsoids themselves, so they favour no projector.
    """
    side = size * 5 // 4
    geometry = dtvct.ConeBeam(dtvct.arc(arc_deg, 1.5), side, 1.5, 3 * size, 4.5 * size, rows=side)
    densities = ELLIPSOIDS[:, 0] * 4 / size
    centres, half_axes = np.split(ELLIPSOIDS[:, 1:] * size / 2, 2, axis=1)
    offsets = np.arange(side) - (side - 1) / 2
    lines = np.zeros(geometry.shape, np.float32)
    for view, (source, middle, bin_step, row_step) in zip(lines, geometry.poses, strict=True):
        rays = middle - source + offsets[:, None] * bin_step + offsets[:, None, None] * row_step
        rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
        for density, centre, halves in zip(densities, centres, half_axes, strict=True):
            start = (source - centre) / halves
            squares, along = rays**2 @ halves**-2, rays @ (start / halves)
            view += (
                2
                * density
                * np.sqrt(np.maximum(along**2 - squares * (start @ start - 1), 0))
                / squares
            )

    truth = np.zeros((size,) * 3, np.float32)
    places = np.arange(size, dtype=np.float32) - (size - 1) / 2
    for density, centre, halves in zip(densities, centres, half_axes, strict=True):
        x, y, z = ((np.outer([1, -1, -1], places) - centre[:, None]) / halves[:, None]) ** 2
        truth[y[:, None] + x < 1 - z[:, None, None]] += density
    return dtvct.Scan(with_noise(lines, 1e4), geometry), dtvct.Grid(truth.shape, 1.0), truth


def breast(seed: int = 0) -> Case:
    return _simulate(phantoms.breast(seed), *phantoms.breast_setup(20))


def bar(seed: int = 0) -> Case:
    return _simulate(phantoms.bar(seed), *phantoms.bar_setup(20))


def _simulate(truth: NDArray[np.float64], geometry: dtvct.FanBeam, grid: dtvct.Grid) -> Case:
    sinogram = dtvct.Projector(geometry, grid, 1).forward(truth).astype(np.float32)
    return Case(dtvct.Scan(sinogram, geometry), grid, truth, dtvct.DTV.of(truth))
