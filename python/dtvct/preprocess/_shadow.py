"""Where the object's shadow lies on the detector."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._geometry import Geometry, rays_through, shadows_of, turns_deg, view_order
from .._geometry._vectors import unit
from .._scan import Scan
from .._support._checks import FloatArray, Indices, Mask
from ._binning import pixel_means
from ._lines import fill, median_of
from ._noise import MEDIAN_DEVIATE, has_dense_views

# Shadows, held by the measured discs and by simulated faint parts of 2 to 5 times the noise.
SHADOW_NOISES = 4.0  # Deviations of the noise.
SHADOW_HAZE = 0.005  # Of the top: the scatter that surrounds a measured shadow.
SHADOW_FIRM = 0.03  # Of the top: no flaw of the air is mistaken for this much.
AIR_SHADED = 0.05  # A side or a view this much above the others may lie behind the object.

_MOST_CELLS = 250_000  # a larger panel is averaged over blocks of rays,
_LEAST_CELLS_ACROSS = 48  # but no further than this
_ROUNDING_SHARE = 1e-4  # of the top: what counts as nothing in data without noise
_BROAD_CELLS = 9
LEAST_TILT = 0.12  # the elevation from which a scan is laminography


class Shadow(NamedTuple):
    """Two outlines [view, axis, first and last border], in cells; NaN in a view that has none."""

    faint: FloatArray  # holds all that may be material
    firm: FloatArray  # holds only what surely is


@dataclass(frozen=True, eq=False)
class Readings:
    """The live views of a scan in the order of their angles, with dead rays filled in.

    A cell is one ray of a slice, or the mean of a block of a large panel's rays. Cell k covers
    [k, k + 1) along each axis of the detector.
    """

    values: FloatArray  # [view, cell] or [view, cell down, cell across]
    geometry: Geometry
    views: Indices  # their places in the scan
    turns_deg: FloatArray  # from the middle of the arc

    @cached_property
    def is_dense(self) -> bool:
        return has_dense_views(self.geometry)

    @cached_property
    def shadow(self) -> Shadow:
        """Of readings whose air is at 0."""
        return _shadow_of(self.values, self.is_dense)

    @property
    def elevation(self) -> float:
        """The sine of that of the ray through the origin, in the view where it is least."""
        rises = unit(self.geometry.poses[:, 0])[:, 2:].sum(axis=1)
        return float(max(rises.min(), -rises.max()))  # A helix rises and falls.

    @property
    def cells(self) -> Indices:
        return np.array(self.values.shape[1:])

    @property
    def pixels_per_cell(self) -> FloatArray:
        return np.asarray(self.geometry.shape[1:] / self.cells)

    def rays(self, cells: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A point and the direction [view, n, xyz] of the rays at `cells` [n, axis]."""
        return rays_through(self.geometry, cells * self.pixels_per_cell - 0.5)

    def side_rays(self) -> tuple[FloatArray, FloatArray]:
        """The rays [view, side, xyz] through the middle of each side of the detector."""
        outwards = np.kron(np.eye(len(self.cells)), [[-1], [1]])
        return self.rays((self.cells + outwards * (self.cells - 1)) / 2)

    def outline(self, points: FloatArray) -> FloatArray:
        """[view, axis, first and last border]: the shadow that `points` cast."""
        cells = (shadows_of(self.geometry, points, 1e-9) + 0.5) / self.pixels_per_cell
        return np.stack([cells.min(axis=1), cells.max(axis=1)], axis=-1)

    @property
    def covered_sides(self) -> Mask:
        """[view, axis, end]: where the firm shadow runs off the detector."""
        return np.asarray(self.shadow.firm == np.outer(self.cells, (0, 1)))


class SurveyedScan(Scan):
    """It carries its readings, so that later steps need not find the shadow again."""

    readings: Readings | None = None

    @classmethod
    def of(cls, scan: Scan, readings: Readings) -> "SurveyedScan":
        vars(surveyed := object.__new__(cls)).update(vars(scan), readings=readings)
        return surveyed


def readings_of(
    scan: Scan, cells: tuple[int, ...] | None = None, threads: int = 1
) -> Readings | None:
    """On at most so many `cells`. None if no ray is alive."""
    if cells is None and isinstance(scan, SurveyedScan) and scan.readings is not None:
        return scan.readings
    geometry, shape = scan.geometry, scan.sinogram.shape[1:]
    block = math.sqrt(scan.sinogram.size / _MOST_CELLS) if len(shape) == 2 else 1
    cells = cells or tuple(max(int(n / block), _LEAST_CELLS_ACROSS) for n in shape)
    live = None if scan.weights is None else scan.weights > 0
    values = pixel_means(scan.sinogram, live, np.minimum(cells, shape).tolist(), threads=threads)
    views = view_order(geometry)
    views = views[np.any(np.isfinite(values).reshape(len(views), -1)[views], axis=1)]
    if not views.size:
        return None
    values = values[views].astype(np.float64 if values[0].size == values.shape[-1] else np.float32)
    # What a post or a blade hides for a while is best told by the views before and after.
    fill(np.moveaxis(values, 0, -1), np.moveaxis(np.isnan(values), 0, -1))
    return Readings(values, geometry.select(views), views, turns_deg(geometry)[views])


def profiles_of(scan: Scan) -> Readings:
    """One line of bins for each view: the mean of its rows."""
    if (readings := readings_of(scan, (1, scan.geometry.bins)[1 - scan.sinogram.ndim :])) is None:
        raise ValueError("scan has no ray of positive weight")
    return replace(readings, values=readings.values.reshape(len(readings.views), -1))


def overhang(outline: FloatArray, other: FloatArray) -> FloatArray:
    """How many cells each border of `outline` lies outside `other`."""
    return np.asarray((outline - other) * (-1, 1))


def top_of(values: FloatArray) -> float:
    """The highest reading of a typical view."""
    return float(np.median(values.reshape(len(values), -1).max(axis=1)))


def _shadow_of(values: FloatArray, is_dense: bool) -> Shadow:
    from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter

    across, values = values.ndim - 1, values.astype(np.float32, copy=False)  # for speed
    fine = uniform_filter(values, (1, *[3] * across), mode="nearest")
    top, noise = max(top_of(fine), 0.0), _air_noise(fine)
    least = max(_ROUNDING_SHARE * top, min(SHADOW_HAZE * top, noise))
    limit = max(SHADOW_NOISES * noise, least)
    # What is too faint for that shows in a broad mean, which the rest must not leak far into.
    window = (5 if is_dense else 1, *[_BROAD_CELLS] * across)
    broad = uniform_filter(np.clip(fine, -limit, limit), window, mode="constant")
    faint = (fine > limit) | (broad > max(SHADOW_NOISES * _air_noise(broad), least))

    firm = values > max(SHADOW_NOISES * noise, SHADOW_FIRM * top)
    for axis in range(1, values.ndim):  # A lone ray or line of rays proves nothing.
        if firm.shape[axis] > 2:
            firm = maximum_filter1d(minimum_filter1d(firm, 3, axis, mode="constant"), 3, axis)
    return Shadow(_outline(faint | firm), _outline(firm))


def slab_fit(levels: FloatArray, directions: FloatArray) -> tuple[FloatArray, float]:
    """The normal of the slab that best explains positive `levels`, and the squares left over.

    A ray along d reads 1 / (n . d) in a slab, for a normal n of the right length.
    """
    normal = np.linalg.lstsq(directions * levels[:, None] ** 2, levels, rcond=None)[0]
    return normal, float(np.sum((levels - levels**2 * (directions @ normal)) ** 2))


def sides_of(values: NDArray[Any], share: float) -> list[NDArray[Any]]:
    """Strips [view, inwards, along] that hold this share of the detector on each of its sides."""
    strips = []
    for axis in range(1, values.ndim):
        lines = np.moveaxis(values, axis, 1).reshape(len(values), values.shape[axis], -1)
        width = max(int(lines.shape[1] * share), 2)
        strips += [lines[:, :width], lines[:, ::-1][:, :width]]
    return strips


def side_levels(values: FloatArray, share: float = 1 / 32) -> FloatArray:
    """[view, side]: the median of each strip."""
    return np.stack([np.median(strip, axis=(1, 2)) for strip in sides_of(values, share)], axis=1)


def air_at_sides(values: FloatArray, share: float = 1 / 64) -> FloatArray:
    """What each line or panel of `values` reads on those sides that see past the object."""
    sides, ranges = side_levels(values, share), np.ptp(values.reshape(len(values), -1), 1)
    clear = sides <= (sides.min(axis=1) + AIR_SHADED * ranges)[:, None]
    return np.asarray(np.mean(sides, axis=1, where=clear))


def _air_noise(values: FloatArray) -> float:
    """Material only adds, so the readings below 0 tell how far noise, stripes and haze go."""
    below = values[values < 0]
    return float(-median_of(below) / MEDIAN_DEVIATE) if below.size > 0.005 * values.size else 0.0


def _outline(shaded: Mask) -> FloatArray:
    borders = []
    for axis in range(1, shaded.ndim):
        line = np.asarray(shaded.any(axis=tuple(set(range(1, shaded.ndim)) - {axis})))
        ends = np.stack([line.argmax(axis=1), line.shape[1] - line[:, ::-1].argmax(axis=1)], axis=1)
        borders.append(np.where(line.any(axis=1, keepdims=True), ends, np.nan))
    return np.stack(borders, axis=1)
