"""Where a volume is cut. Slices are counted from the top of its upright grid, and may pass it."""

import bisect
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._geometry import Geometry, has_fixed_detector
from ..._grid import Grid
from ..._reconstruct import Plan
from ..._reconstruct._layout import Layout, as_high_as_the_rays, bytes_needed, rows_that_see

# Past each cut, a slab gives this share of its slices to the blend, within these limits. The prior
# settles depth over long distances, so neighbours differ smoothly, and a short blend would show.
_BLENDED_SHARE, _LEAST_BLENDED, _MOST_BLENDED = 0.3, 4, 48
_GUARD = 4  # Slices beyond those, which get all their rays too.
_THINNEST = 16
# The sine of the source's elevation, beyond which a ray crosses too many slices.
_LEVEL_BEAM = 0.1


@dataclass(frozen=True)
class Slab:
    kept: range  # The slices that it gives to the output. Neighbours share some.
    layout: Layout  # Its grid holds its rays from end to end.
    need: float  # In bytes.


def can_be_cut(geometry: Geometry) -> bool:
    sources = geometry.poses[:, 0]  # or the directions of parallel rays
    elevations = np.abs(sources[:, 2]) / np.linalg.norm(sources, axis=1)
    return has_fixed_detector(geometry) or bool(elevations.max() < _LEVEL_BEAM)


@dataclass(frozen=True, eq=False)
class Volume:
    """The plan of the whole, and the `box` that is solved for."""

    plan: Plan
    box: Grid

    @property
    def upright(self) -> Grid:
        return self.plan.layout.upright

    def span(self, grid: Grid) -> range:
        """The slices that `grid` covers."""
        thickness = self.upright.spacing[0]
        middle = self.upright.shape[0] / 2 - (grid.centre[2] - self.upright.centre[2]) / thickness
        half = grid.shape[0] * grid.spacing[0] / thickness / 2
        return range(math.floor(middle - half + 1e-6), math.ceil(middle + half - 1e-6))

    def layers(self, grid: Grid, slices: range) -> Grid:
        """These slices, as wide as `grid`."""
        thickness = self.upright.spacing[0]
        rise = (self.upright.shape[0] - slices.start - slices.stop) / 2 * thickness
        return replace(
            grid,
            shape=(len(slices), *grid.shape[1:]),
            spacing=(thickness, *grid.spacing[1:]),
            centre=(*grid.centre[:2], self.upright.centre[2] + rise),
        )

    @cached_property
    def geometry(self) -> Geometry:
        return self._geometry_of(self.plan.layout.rows)

    @property
    def need(self) -> float:
        """The bytes of a solve of the whole."""
        plan = self.plan
        return bytes_needed(plan.source, plan.layout._replace(grid=self.box), plan.options)

    def cut(self, allowed: float) -> list[Slab] | None:
        """The fewest slabs that need no more bytes than are `allowed`; None if there are none."""
        slabs, (start, end) = [], (self._filled.start, self._filled.stop)
        while start < end:
            stops = range(min(start + _THINNEST, end), end + 1)
            fitting = bisect.bisect(stops, allowed, key=lambda stop: self._slab(start, stop).need)
            if not fitting:
                return None
            slabs.append(self._slab(start, stops[fitting - 1]))
            start = stops[fitting - 1]
        return slabs

    def least_need(self) -> float:
        """The bytes with which `cut` succeeds: those of the worst of the thinnest slabs."""
        starts, end = self._filled, self._filled.stop
        return max(self._slab(start, min(start + _THINNEST, end)).need for start in starts)

    @cached_property
    def _filled(self) -> range:
        """The output's slices in which there may be anything."""
        everything = range(self.upright.shape[0])
        return _within(self.span(self.box), everything) or everything

    def _geometry_of(self, rows: slice) -> Geometry:
        return self.plan.source.geometry_of(rows, self.plan.options.bin)

    def _slab(self, start: int, stop: int) -> Slab:
        plan, options, all_rows = self.plan, self.plan.options, self.plan.layout.rows
        solves = options.method != "fbp"
        blended = min(max(int(_BLENDED_SHARE * (stop - start)), _LEAST_BLENDED), _MOST_BLENDED)
        blended, guard = (blended, _GUARD) if solves else (0, 0)
        kept = _within(range(start - blended, stop + blended), self._filled)
        bounds = self.span(self.box)
        seen = _within(range(kept.start - guard, kept.stop + guard), bounds) or kept
        grid = self.layers(self.box, seen)
        rows = rows_that_see(self.geometry, grid, all_rows, options.bin)
        if rows is None:  # Any rows do, as none of their rays comes here.
            rows = slice(all_rows.start, min(all_rows.start + 2 * options.bin, all_rows.stop), 1)
        if solves:
            grid = as_high_as_the_rays(grid, self._geometry_of(rows))
            seen = _within(self.span(grid), bounds) or kept
        shown = self.layers(self.upright, kept), self.layers(plan.layout.window, kept)
        layout = Layout(rows, *shown, self.layers(self.box, seen))
        return Slab(kept, layout, bytes_needed(plan.source, layout, options))


def _within(slices: range, bounds: range) -> range:
    return range(max(slices.start, bounds.start), min(slices.stop, bounds.stop))
