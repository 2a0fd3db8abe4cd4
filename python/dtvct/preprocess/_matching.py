"""Matching each view with the projection of a stiff fit, on ever finer detectors."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .. import _core
from .._geometry import (
    Geometry,
    ParallelBeam,
    default_grid,
    moved_detector,
    pitches_at_axis,
    shadows_of,
    view_order,
)
from .._geometry._cone import parallel_panel
from .._geometry._warping import about_middles, warped
from .._grid import zoom
from .._objective import Objective, Penalty
from .._scan import Scan
from .._solve import Fit, Level, Scales, face_areas
from .._support._checks import FloatArray
from ._air import level_air
from ._binning import pixel_means
from ._lines import trend_of
from ._region import region_for

# Alignment, set on six of the measured slices (dendrite, hl60_cell, neutron_rods, steel_wire, tooth
# and xrd_lattice) with their views shaken, on the measured needle, and on simulated slabs.
ALIGNED_SIDE = 8  # Rows or bins, below which nothing shows a shift.
ALIGNED_PIXELS = {2: (64, 128, 256), 3: (32, 64, 128)}  # Across a picture, on each level.
ALIGNED_RAYS = 2e6  # The most on the last level of a volume.
ALIGNMENT_ROUNDS = {2: (12, 10, 8), 3: (14, 6, 2)}
ALIGNMENT_ITERATIONS = {2: (15, 5), 3: (8, 3)}  # In the first round of a level, and in others.
STIFFNESS, STIFF_STEP = 1e-4, 0.04  # Shares of `Scales.penalty` on 64 bins, and of a typical pixel.
DETAIL_PIXELS = (1.0, 12.0)  # The two blurs whose difference is compared.
SHIFT_DAMPING, MOMENTUM = 0.02, 0.6
ROLL_GAIN = 2.0  # The fit takes up most of an error in the roll, so its steps must be long.
STRETCH_DEG = 2.0  # Between the views that are compared.
UNLIKE_A_SLAB = 0.6  # The share of a slab's stretch, in squares, that the pictures may miss.
NEAR_ROLL_DEG = 4.0  # A trial that has turned further is not near its end.
EQUAL_MISFIT = 1.1  # Another direction of the axis must beat the stated one by this factor.


class Moves(NamedTuple):
    """Each view is turned about its middle to undo the roll, and then shifted."""

    shifts: FloatArray  # [view, (bin, row)], in the scan's own pixels.
    roll_deg: float


@dataclass(frozen=True, eq=False)
class Views:
    """Pictures [view, row, bin], shrunk about their middles. Dead rays are NaN."""

    pictures: FloatArray
    geometry: Geometry  # Of the scan's own pixels; 3D if the rows tell anything.
    sides: tuple[int, int]  # The scan's own rows and bins.

    @classmethod
    def of(cls, pictures: Iterable[FloatArray], geometry: Geometry, rows: int) -> "Views":
        if isinstance(geometry, ParallelBeam) and rows >= ALIGNED_SIDE:
            geometry = parallel_panel(geometry, rows=rows)
        whole = cls(np.empty(0), geometry, (rows, geometry.bins))
        small = np.array([_shrunk(one[None], whole.shapes[-1])[0] for one in pictures])
        levels = [np.nan_to_num(x.reduce(small, axis=(1, 2))) for x in (np.fmin, np.fmax)]
        if len(blank := np.flatnonzero(levels[1] - levels[0] <= 1e-5 * abs(levels[1]))):
            numbers = ",".join(map(str, blank[:12])) + ",..." * (len(blank) > 12)
            raise ValueError(
                f"cannot align views that have nothing in them: {numbers}; leave them out "
                "(--skip-views)"
            )
        return replace(whole, pictures=small)

    @cached_property
    def shapes(self) -> list[tuple[int, int]]:
        """The rows and bins of each level."""
        (rows, bins), ndim, shapes = self.sides, self.geometry.ndim, list[tuple[int, int]]()
        for pixels in ALIGNED_PIXELS[ndim]:
            by = max((bins if ndim == 2 else math.sqrt(bins * max(rows, bins / 4))) / pixels, 1)
            high, wide = (min(max(round(n / by), ALIGNED_SIDE), n) for n in self.sides)
            is_dear = by < 2 or self.geometry.views * high * wide > ALIGNED_RAYS
            if len(shapes) < 2 or ndim == 2 or not is_dear:
                shapes.append((high if ndim == 3 else 1, wide))
        return shapes

    @cached_property
    def translations(self) -> list[FloatArray]:
        """The shifts that move the object along each axis."""
        geometry = self.geometry
        points = np.eye(geometry.ndim + 1, geometry.ndim) * pitches_at_axis(geometry)[0]
        pixels = shadows_of(geometry, 1e-3 * points).swapaxes(0, 1)[..., ::-1]
        return list(
            1e3 * np.pad(pixels[:-1] - pixels[-1], [(0, 0), (0, 0), (0, 3 - geometry.ndim)])
        )

    @property
    def offsets(self) -> list[FloatArray]:
        """Those that move the whole detector."""
        return list(np.eye(2)[:, None] * np.ones((self.geometry.views, 1)))

    def matrix(self, roll_deg: float) -> FloatArray:
        """It undoes that roll, on pixels that need not be square."""
        cos, sin = math.cos(math.radians(roll_deg)), math.sin(math.radians(roll_deg))
        pitches = pitches_at_axis(self.geometry)
        aspect = pitches[-1] / pitches[0]
        return np.array([[cos, sin * aspect], [-sin / aspect, cos]])

    def moved(self, pictures: FloatArray, moves: Moves) -> FloatArray:
        shape = pictures.shape[1:]
        by = np.divide(self.sides, shape)[::-1]
        matrix = self.matrix(moves.roll_deg) * by / by[:, None]
        maps = about_middles(matrix, moves.shifts / by, shape, shape)
        return np.array([warped(*one, shape) for one in zip(pictures, maps, strict=True)])


def matched(views: Views, threads: int, *, finds_axis: bool, finds_roll: bool) -> Moves:
    held, jumps = views.translations + ([] if finds_axis else views.offsets), _jumps(views)
    finds_roll &= min(views.shapes[0]) >= ALIGNED_SIDE
    rounds = ALIGNMENT_ROUNDS[views.geometry.ndim]
    # A fit hides the roll of a slab, which its stretch shows. Other objects show it to the fit.
    roll = _roll_of_slab(views, jumps) if finds_roll else 0.0
    period = 180 if views.geometry.parallel else 360
    on_level = partial(_on_level, views, held=held, finds_roll=roll is None, threads=threads)

    def starting_at(roll_deg: float, rounds: int) -> tuple[float, Moves, Fit]:
        start = Moves(less(jumps @ views.matrix(roll_deg).T, held), roll_deg)
        return on_level(views.shapes[0], rounds, start, None)

    if roll is None:
        trials = [starting_at(x, rounds[0] // 2)[:2] for x in range(0, period, 90)]
        least = min(misfit for misfit, _ in trials)
        roll = next(x.roll_deg for misfit, x in trials if misfit <= EQUAL_MISFIT * least)
        if abs(math.remainder(roll, 90)) > NEAR_ROLL_DEG:
            roll = starting_at(roll, rounds[0])[1].roll_deg
    # Level axes all get one sense, whichever way they lean.
    _, moves, fit = starting_at(math.remainder(roll - 10, period) + 10, rounds[0])
    for shape, count in zip(views.shapes[1:], rounds[1:], strict=False):
        _, moves, fit = on_level(shape, count, moves, fit)
    return moves


def _on_level(
    views: Views,
    shape: tuple[int, int],
    rounds: int,
    moves: Moves,
    fit: Fit | None,
    *,
    held: list[FloatArray],
    finds_roll: bool,
    threads: int,
) -> tuple[float, Moves, Fit]:
    """Rounds of a short fit and a Gauss-Newton step. It gives the share of the detail left over."""
    pictures, sizes = _shrunk(views.pictures, shape), np.divide(views.sides, shape)
    sides, by = slice(1 - views.geometry.ndim, None), sizes[::-1]
    geometry = moved_detector(
        views.geometry, 0 * sizes[sides], list(shape)[sides], sizes[sides].tolist()
    )

    def rays() -> tuple[FloatArray, FloatArray]:
        values = views.moved(pictures, moves).reshape(geometry.shape)
        return np.nan_to_num(values), np.isfinite(values).astype(np.float32)

    values, weights = rays()
    scan = level_air(Scan(values, geometry, weights))[0]
    pictures -= np.mean(values - scan.sinogram, where=weights > 0)
    grid = default_grid(geometry, turned=True)
    # Pixels as wide as the bins would shift a view that runs along them by up to half of one.
    grid = replace(grid, spacing=tuple(np.multiply(grid.spacing, (1, 1.1, 1.1)[-grid.ndim :])))
    region = region_for(scan, grid)
    data = Objective(scan.sinogram, weights, geometry, region.grid, region.grid)
    scales, contrast = Scales.of(data, region.width), np.nanstd(pictures, axis=(1, 2)).mean()
    share = STIFFNESS * (64 / shape[1]) ** 1.5 * contrast / scales.line_integral
    strengths = share * scales.penalty * face_areas(data.grid)
    penalty = Penalty(tuple(strengths.tolist()), 0.0, STIFF_STEP * scales.value)
    start = {} if fit is None else {"image": zoom(fit.image, fit.grid, data.grid).copy()}
    fit = Fit(Level.finest(data), threads, start, data.grid)

    rows, bins = (np.indices(shape) - np.subtract(shape, 1)[:, None, None] / 2).astype(np.float32)
    turn = np.radians(views.matrix(90) * by / by[:, None]).tolist()
    step, roll_step = np.zeros_like(moves.shifts), 0.0
    for done in range(rounds):
        values, weights = rays() if done else (values, weights)
        posed = replace(data, sinogram=values, weights=weights, penalty=penalty)
        fit.run(posed, ALIGNMENT_ITERATIONS[grid.ndim][done > 0])
        residual, live = (x.reshape(pictures.shape) for x in (fit.residual(), weights))
        model, error = _detail(values.reshape(live.shape) + residual), _detail(residual * live)
        across = np.gradient(model, axis=2)
        along = np.gradient(model, axis=1) if shape[0] >= ALIGNED_SIDE else 0 * across
        turning = across * (turn[0][1] * rows) + along * (turn[1][0] * bins)
        parts = np.stack([across, along, model, turning, -error], axis=1) * live[:, None]
        shifts, roll = _newton_step(parts.reshape(len(live), 5, -1), finds_roll)
        step = np.clip(shifts, -1, 1) * by + MOMENTUM * step
        roll_step = ROLL_GAIN * roll + MOMENTUM * roll_step
        moves = Moves(less(moves.shifts + step, held), moves.roll_deg + roll_step)
    return float(np.sum(live * error**2) / np.sum(live * (model - error) ** 2)), moves, fit


def less(shifts: FloatArray, patterns: list[FloatArray]) -> FloatArray:
    """What is left of `shifts` after their fit by `patterns`."""
    basis = np.reshape(patterns, (len(patterns), -1)).T
    fitted: FloatArray = basis @ np.linalg.lstsq(basis, shifts.ravel(), 1e-4)[0]
    return shifts - fitted.reshape(-1, 2)


def _newton_step(parts: FloatArray, finds_roll: bool) -> tuple[FloatArray, float]:
    """The last of `parts` [view, part, ray] as each view's own first three, and a common roll.

    The third is a gain, without which a fit's loss of contrast would pull at the pictures' edges.
    """
    sums = np.einsum("vip,vjp->vij", parts, parts).astype(np.float64)
    # Damped, since an object that is the same all along the axis shows no shift along it.
    damping = SHIFT_DAMPING * np.mean(sums[:, 0, 0] + sums[:, 1, 1]) + 1e-30
    own = np.linalg.solve(sums[:, :3, :3] + damping * np.eye(3), sums[:, :3, 3:])
    curvature, pull = np.sum(sums[:, 3, 3:] - np.einsum("vi,vij->vj", sums[:, 3, :3], own), axis=0)
    roll = float(pull / (curvature + 1e-30)) if finds_roll else 0.0
    return own[:, :2, 1] - roll * own[:, :2, 0], roll


def _jumps(views: Views) -> FloatArray:
    """The shifts that lay each view on the one before it, less their trend, which is parallax."""
    order, shape = view_order(views.geometry), views.shapes[1]
    window = np.outer(*(np.minimum(2 * np.hanning(n + 2)[1:-1], 1) for n in shape))
    pictures = np.nan_to_num(_detail(_shrunk(views.pictures, shape)[order])) * window
    spectra = np.fft.rfft2(pictures, padded := (2 * shape[0], 2 * shape[1]))
    products = np.fft.irfft2(spectra[:-1] * spectra[1:].conj(), padded)
    peaks = np.unravel_index(products.reshape(len(products), -1).argmax(axis=1), padded)
    steps = (np.transpose(peaks) + shape) % padded - shape
    chain = np.cumsum(np.vstack([(0, 0), steps]), axis=0) * np.divide(views.sides, shape)
    chain -= trend_of(chain, 4)
    return np.asarray(chain[np.argsort(order), ::-1])


def _roll_of_slab(views: Views, jumps: FloatArray) -> float | None:
    """A slab's pictures narrow across the axis with the cosine of the tilt. None if these don't."""
    shape, order = views.shapes[1], view_order(views.geometry)
    pictures = _detail(views.moved(_shrunk(views.pictures, shape), Moves(jumps, 0.0))[order])
    lag = max(round(STRETCH_DEG * len(order) / views.geometry.arc_deg), 1)
    pitches = np.divide(views.sides, shape) * pitches_at_axis(views.geometry)[::-1]
    y, x = (np.indices(shape) - np.subtract(shape, 1)[:, None, None] / 2) * pitches[:, None, None]

    def strain(earlier: FloatArray, later: FloatArray) -> FloatArray:
        down, right = np.gradient(mean := (earlier + later) / 2, *pitches)
        parts = [right * x, right * y, down * x, down * y, right * pitches[1], down * pitches[0]]
        live = np.isfinite(down + right + mean)
        basis = np.array([*parts, mean])[:, live].T
        return np.reshape(np.linalg.lstsq(basis, (earlier - later)[live], None)[0][:4], (2, 2))

    strains = np.array(list(map(strain, pictures, pictures[lag:])))
    stretches = np.trace(strains, axis1=1, axis2=2)
    sizes, ways = np.linalg.eig(np.tensordot(stretches, strains, 1))
    right, down = ways[:, np.argmax(sizes.real)].real
    tilts = np.radians(views.geometry.angles_deg[order] - views.geometry.arc_centre_deg)
    widths = np.log(np.maximum(np.cos(tilts), 0.1))
    expected = widths[lag:] - widths[:-lag]
    is_slab = np.sum((stretches - expected) ** 2) < UNLIKE_A_SLAB * np.sum(expected**2)
    return math.remainder(math.degrees(math.atan2(down, right)), 180) if is_slab else None


def _detail(pictures: FloatArray) -> FloatArray:
    """Without the noise of single pixels, and without broad shading. NaN stays."""
    live = np.isfinite(pictures)
    values, weights = np.where(live, pictures, np.float32(0)), live.astype(np.float32)
    fine, broad = (
        _core.blur(values, sides) / (1 if live.all() else _core.blur(weights, sides) + 1e-9)
        for sides in ([0, x * (pictures.shape[1] > 1), x] for x in DETAIL_PIXELS)
    )
    return np.where(live, fine - broad, np.float32("nan"))


def _shrunk(pictures: FloatArray, shape: tuple[int, int]) -> FloatArray:
    return pixel_means(pictures, np.isfinite(pictures), shape).astype(np.float32, copy=False)
