"""An objective's data on coarser grids, and short fits that move from one of them to the next.

A coarse ray weighs as much as the rays that it stands for, so all levels have one misfit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .. import _tuning as tuning
from .._geometry import Geometry, from_poses, holds_a_source, pitches_at_axis, view_order
from .._grid import Grid, samplings, to_array, to_world, with_shape, zoom
from .._objective import Objective
from .._solvers import Accelerated
from .._support._batches import in_batches, mapped
from .._support._checks import FloatArray, Indices
from ._cores import Method, State, core_solver, dual_sizes, project, residual_of
from ._lockstep import advance
from ._scales import chord, face_areas, ray_directions

_FEWEST_SAMPLES = 6  # along an axis of a coarse grid or detector
_FINEST_SPLIT = 0.25  # of a bin


@dataclass(frozen=True, eq=False)
class Level:
    objective: Objective  # The data and the box, with no other term.
    view_of: Indices  # For each view of the finest level, the one that stands for it.
    binning: tuple[float, ...]  # Along each axis of the detector, whose middle stays.

    @classmethod
    def finest(cls, objective: Objective) -> "Level":
        geometry = objective.geometry
        return cls(objective, np.arange(geometry.views), (1.0,) * (geometry.ndim - 1))

    @classmethod
    def of(cls, objective: Objective, pixel: float, threads: int = 1) -> "Level":
        """With pixels of this side, wherever those of the objective are shorter."""
        grid = _coarse_grid(objective.grid, pixel)
        if holds_a_source(grid, objective.geometry):
            return cls.finest(objective)
        geometry, sinogram = objective.geometry, objective.sinogram
        sides = geometry.shape[1:]
        pitches = pitches_at_axis(geometry)[::-1]
        # Rays further apart than the pixels would pass some by, so such bins are split.
        binning = tuple(
            max(min(min(grid.spacing) / pitch, max(side / _FEWEST_SAMPLES, 1)), _FINEST_SPLIT)
            for pitch, side in zip(pitches, sides, strict=True)
        )
        # A ray beyond the detector's last one could miss a grid that holds all those measured.
        counts = [
            n if by == 1 else max(2 * math.floor(n / by / 2 + 1e-6), 1)
            for n, by in zip(sides, binning, strict=True)
        ]
        order, starts = _view_groups(geometry, objective.grid, min(grid.spacing))
        sizes = np.diff(starts, append=geometry.views)

        totals, weights = np.empty((2, len(starts), *counts), sinogram.dtype)

        def bin_groups(groups: slice) -> None:
            firsts = starts[groups] - starts[groups.start]
            views = order[starts[groups.start] :][: sizes[groups].sum()]
            lines = sinogram[views]
            own = np.ones_like(lines) if objective.weights is None else objective.weights[views]
            rays = [(0, 1, len(views)), *_about_the_middle(sides, binning, counts)]
            for sums, values in ((totals, lines * own), (weights, own)):
                sums[groups] = np.add.reduceat(_core.zoom(values, rays, math.prod(binning)), firsts)

        in_batches(bin_groups, sinogram[: len(starts)], threads)
        poses = np.add.reduceat(geometry.poses[order], starts) / sizes[:, None, None]
        poses[:, 2:] *= np.array(binning[::-1])[:, None]
        coarse = from_poses(poses, counts, geometry.parallel)
        means = mapped(lambda x, by: x / np.where(by > 0, by, 1), totals, weights, threads=threads)
        if min(binning) < 1:  # An unsharp mask undoes the blur of the interpolation.
            blur = [0.0] + [math.sqrt(max(1 - by, 0) / 2) / by for by in binning]
            blurred = _core.blur(totals, blur) / np.maximum(_core.blur(weights, blur), 1e-30)
            means += (weights > 0) * (means - blurred)
        level = replace(
            _on(objective, grid, threads), sinogram=means, weights=weights, geometry=coarse
        )
        return cls(level, np.repeat(np.arange(len(starts)), sizes)[np.argsort(order)], binning)


@dataclass(eq=False)
class Fit:
    """Short solves of changing objectives, each starting where the last one stopped."""

    level: Level  # That of the next run.
    threads: int
    state: State
    grid: Grid  # That of the state.
    last: tuple[Level, Objective] | None = None  # The run that left the state, if one did.

    @classmethod
    def on(cls, level: Level, threads: int) -> "Fit":
        """It starts from zero."""
        return cls(level, threads, {}, level.objective.grid)

    @property
    def image(self) -> FloatArray:
        return self.state["image"]

    def run(
        self,
        objective: Objective,
        iterations: int,
        method: Method | None = None,
        start: FloatArray | None = None,
    ) -> None:
        """`objective` has the rays and the grid of the level. `start` becomes the image."""
        self.state, self.grid = self.start_for(objective, start), objective.grid
        self.last = self.level, replace(objective, pixel_costs=None)  # They take an image's memory.
        solver = core_solver(objective, method or Accelerated(), self.state, self.threads)
        advance(solver, None, (iterations, 0.0, 0, 0))
        if objective.penalty:  # The rest of the state serves no other objective.
            self.state = _core.restarted(self.state)

    def residual(self) -> FloatArray:
        """The model less the data of the last run."""
        assert self.last is not None
        return residual_of(self.last[1], self.image, self.threads)

    def start_for(self, objective: Objective, image: FloatArray | None = None) -> State:
        """The state as a start for an objective on the level. It may share the fit's arrays."""
        own = {} if image is None else {"image": image}
        if self.last is None:
            return self.state | own
        (level, before), after = self.last, self.level
        if level is after and before.grid == objective.grid:
            return _core.restarted(self.state) | own
        views = np.empty(objective.geometry.views, np.intp)
        views[after.view_of] = level.view_of
        steps = np.divide(after.binning, level.binning).tolist()
        start = _core.transferred(
            {name: x for name, x in self.state.items() if name not in own},
            pixels=samplings(before.grid, objective.grid),
            gains=np.divide(_dual_sizes(objective), _dual_sizes(before)).tolist(),
            views=views.tolist(),
            rays=_about_the_middle(before.sinogram.shape[1:], steps, objective.sinogram.shape[1:]),
            weights=before.weights,
            new_weights=objective.weights,
            threads=self.threads,
        )
        return start | own


def cropped(
    objective: Objective, part: Grid, image: FloatArray, grid: Grid, threads: int
) -> Objective:
    """The data and the box on a `part` of the grid, with the rest fixed at `image` on `grid`."""
    if part == objective.grid:
        return objective
    outside = image * (1 - zoom(np.ones(part.shape, image.dtype), part, grid))
    rest = project(replace(objective, grid=grid, upper=math.inf, support=None), outside, threads)
    return replace(_on(objective, part, threads), sinogram=objective.sinogram - rest)


def _on(objective: Objective, grid: Grid, threads: int) -> Objective:
    """With its box on another grid, which may reach a little past its own."""
    if grid == objective.grid:
        return objective
    upper, whole = objective.upper, with_shape(objective.grid, [1] * grid.ndim)
    allowed, own = (
        (np.ones(whole.shape), whole)
        if objective.support is None
        else (objective.support, objective.grid)
    )
    shares = mapped(np.asarray, allowed, threads=threads, dtype=np.float32)
    support = zoom(shares, own, grid, threads=threads) > tuning.COVERED
    if isinstance(upper, np.ndarray):
        upper = zoom(upper, objective.grid, grid)
    return replace(objective, grid=grid, upper=upper, support=None if support.all() else support)


def _coarse_grid(grid: Grid, pixel: float) -> Grid:
    """Its lattice passes through the origin, so that it does not move as the grid grows."""
    shape = np.array(grid.shape)
    factors = np.maximum(np.minimum(pixel / np.array(grid.spacing), shape / _FEWEST_SAMPLES), 1)
    if factors.max() < 1 + 1e-6:
        return grid
    # The faces of a thin grid tell where the object ends, so they must stay where they are.
    extent = shape * grid.spacing
    is_fitted = (extent < extent.max() / 2) | (factors < 1 + 1e-6)
    factors = np.where(is_fitted, shape / np.ceil(shape / factors - 1e-6), factors)
    origin = np.where(is_fitted, 0, to_array(grid, np.zeros(grid.ndim)))
    start, stop = np.floor(1e-6 - origin / factors), np.ceil((shape - origin) / factors - 1e-6)
    return replace(
        grid,
        shape=tuple((stop - start).astype(int).tolist()),
        spacing=tuple(factors * grid.spacing),
        centre=tuple(to_world(grid, origin + factors * (start + stop) / 2)),
    )


def _view_groups(geometry: Geometry, grid: Grid, pixel: float) -> tuple[Indices, Indices]:
    """The views along the arc, and where each run of them starts that can be averaged."""
    order, views = view_order(geometry), geometry.views
    fewest = tuning.FEWEST_VIEWS[grid.ndim]
    if views < 2 * fewest:
        return order, np.arange(views)
    centres = geometry.poses[order, 1]
    apart = np.linalg.norm(np.diff(ray_directions(geometry, grid)[order], axis=0), axis=1)
    # A detector may also move without turning, as in a helical or a tiled scan.
    turning = apart * np.linalg.norm(centres[1:], axis=1)
    shifts = np.maximum(np.linalg.norm(np.diff(centres, axis=0), axis=1) - 1.1 * turning, 0)
    parting = float(np.max(apart * chord(geometry, grid) + shifts)) / pixel
    size = int(np.clip(tuning.PARTING / max(parting, 1e-9), 1, views / fewest))
    # The two ends stay single, since they see what no other view does.
    inner = np.linspace(1, views - 1, math.ceil((views - 2) / size) + 1)
    return order, np.append(0, np.rint(inner)).astype(np.intp)


def _about_the_middle(
    sides: Sequence[int], steps: Sequence[float], counts: Sequence[int]
) -> list[tuple[float, float, int]]:
    return [((n - by * m) / 2, by, m) for n, by, m in zip(sides, steps, counts, strict=True)]


def _dual_sizes(objective: Objective) -> FloatArray:
    """Under bounds, the penalties that stand for them are the same per area on every level."""
    penalty = objective.penalty
    return np.array(dual_sizes(penalty)) if penalty else face_areas(objective.grid)
