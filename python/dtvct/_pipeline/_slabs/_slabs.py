"""A volume's slabs, each read from its own rows and made ready to solve like the others."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._choose import Guide, guide_for, settled
from ..._choose._checks import Denoiser
from ..._choose._request import moved
from ..._geometry import pitches_at_axis
from ..._grid import Grid
from ..._reconstruct import Plan, Prepared
from ..._reconstruct._layout import Layout
from ..._reconstruct._plan import Findings
from ..._scan import Scan, with_arrays
from ..._solve import solve_bytes
from ..._support._checks import FloatArray
from ..._support._notes import with_notes
from ...preprocess._air import level_air
from ...preprocess._binning import bin_detector, binned_geometry
from .._memory import PROCESS_BYTES, release_memory
from ._cutting import Slab, Volume
from ._survey import Survey, coarsened

# Of the coarse solve, which one task makes and no checkpoint saves.
_MOST_VOXELS = 5_000_000
_FEWEST_BINS = 48


@dataclass(frozen=True, eq=False)
class _Levels:
    """What must be the same in all slabs, from a read of the whole that is `binning` coarser."""

    binning: int
    air_by_view: FloatArray
    air_by_pixel: FloatArray
    transmission: float
    findings: Findings


@dataclass(frozen=True, eq=False)
class Slabs:
    volume: Volume
    survey: Survey | None  # FDK needs none of what follows the cut.
    limit: int  # The memory for which the volume is cut.
    cut: list[Slab]
    levels: _Levels | None = None
    typical: int = 0  # The slab whose rays meet the most material.
    guide: Guide | None = None

    def guided(self, threads: int) -> "Slabs":
        """With the pilot of the whole, on the finest pixels that fit."""
        if self.survey is None:
            return self
        whole, (grid, binning) = self.volume.plan, self._coarse_grid()
        # The air must still show at the sides.
        first = min(binning, max(self.volume.geometry.bins // _FEWEST_BINS, 1))
        options = replace(whole.options, bin=whole.options.bin * first)
        coarse = replace(whole, options=options, layout=Layout(whole.layout.rows, grid, grid, grid))
        raw, findings = with_notes(coarse.read, threads, self.limit - PROCESS_BYTES)[0]
        scan = levelled = coarse.correct(raw)
        found = Findings()
        if "air" not in coarse.without and coarse.options.data_term != "kl":
            levelled, found = level_air(scan, refuses_negative=True)
        air = scan.sinogram - levelled.sinogram
        by_view = air.mean(axis=(1, 2), keepdims=True)
        levels = _Levels(first, by_view, (air - by_view).mean(axis=0), _transmission(raw), found)
        shading, rows = levelled.sinogram.mean(axis=(0, 2)), coarse.layout.rows
        runs = np.linspace(rows.start, rows.stop, len(shading) + 1)
        ends = [(slab.layout.rows.start, slab.layout.rows.stop) for slab in self.cut]
        totals = np.interp(ends, runs, np.append(0, np.cumsum(shading, dtype=np.float64)))
        slabs = replace(self, levels=levels, typical=int(np.argmax(np.diff(totals))))
        rays = (first * (more := round(binning / first))) ** 2
        request = slabs._pose(coarse, bin_detector(levelled, more), findings).request  # noqa: SLF001
        del raw, scan, levelled, air

        typical = with_notes(slabs.prepare, slabs.typical, threads)[0].request
        assert request is not None and typical is not None
        noise = float(typical.prepared(threads).findings["noise"])  # Binning hides it.
        del typical
        request = replace(request, prior=slabs._choose_prior(threads))  # noqa: SLF001
        return replace(slabs, guide=guide_for(request.prepared(threads), rays, noise, threads))

    def _choose_prior(self, threads: int) -> str | Denoiser:
        """It shows only on the output's voxels, and in the slab that holds the sources' plane."""
        geometry = self.volume.geometry
        heights = np.array([slab.layout.window.centre[2] for slab in self.cut])
        level = int(np.argmin(abs(heights - np.mean(geometry.poses[:, 0, 2]))))
        at = self.typical if geometry.parallel else level
        request = with_notes(self.prepare, at, threads)[0].request
        assert request is not None
        return with_notes(settled, request.prepared(threads), threads)[0].prior

    def prepare(self, at: int, threads: int) -> Prepared:
        release_memory()
        whole, layout = self.volume.plan, self.cut[at].layout
        plan = replace(whole, layout=layout)
        raw, findings = plan.read(threads)
        scan = plan.correct(raw)
        if (levels := self.levels) is None:
            return plan.pose(scan, findings)
        weights, first = (
            scan.weights,
            (layout.rows.start - whole.layout.rows.start) // plan.options.bin,
        )
        if plan.options.weigh_by_counts and weights is not None:
            weights = weights * (_transmission(raw) / levels.transmission)
        rows, bins = (np.arange(side) for side in scan.sinogram.shape[1:])
        air = levels.air_by_pixel.take((first + rows) // levels.binning, axis=0, mode="clip")
        air = air.take(bins // levels.binning, axis=1, mode="clip")
        scan = with_arrays(scan, scan.sinogram - levels.air_by_view - air, weights)
        return replace(self._pose(plan, scan, findings), guide=self.guide)

    def _pose(self, plan: Plan, scan: Scan, findings: Findings) -> Prepared:
        """With the region of the whole. The air of `scan` is level."""
        assert self.survey is not None and self.levels is not None
        (known, _, support, coarse), (_, _, window, grid) = self.survey, plan.layout
        if support is not None:
            support = moved(support, coarse, grid) > 0
        keywords = {"support": support, "without": plan.without | {"air", "widening"}}
        known = known._replace(keywords=known.keywords | keywords)
        plan = replace(plan, layout=plan.layout._replace(window=grid))
        prepared = plan.pose(scan, findings | self.levels.findings, known)
        request = prepared.request
        assert request is not None
        return replace(
            prepared, request=replace(request, data=replace(request.data, window=window))
        )

    def _coarse_grid(self) -> tuple[Grid, int]:
        """The finest on which the whole fits, and the further binning that suits it."""
        box, geometry, itemsize = (
            self.volume.box,
            self.volume.geometry,
            self.volume.plan.options.dtype.itemsize,
        )
        pixel, pitch = min(box.spacing), min(pitches_at_axis(geometry))
        while True:
            axes = zip(box.shape, box.spacing, strict=True)
            grid = coarsened(box, tuple(min(math.ceil(n * x / pixel - 1e-6), n) for n, x in axes))
            binning = max(min(round(pixel / pitch), min(geometry.shape[1:]) // 4), 1)
            need = solve_bytes(grid, binned_geometry(geometry, binning), itemsize)
            if grid.size <= _MOST_VOXELS and (
                need <= self.limit - PROCESS_BYTES or min(grid.shape) < 4
            ):
                return grid, binning
            pixel *= math.sqrt(2)


def _transmission(scan: Scan) -> float:
    """The mean over the live rays. Weights by counts are the transmissions over this."""
    live = scan.sinogram if scan.weights is None else scan.sinogram[scan.weights > 0]
    return float(np.mean(np.exp(-np.maximum(live, -50)), dtype=np.float64)) if live.size else 1.0
