"""What a volume's slabs share, and how each is read from its own rows and made ready to solve."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._choose import Denoiser, Guide, guide_for, settled
from ..._choose._request import moved
from ..._formats._result_format import Found
from ..._geometry import binned_geometry, pitches_at_axis
from ..._grid import Grid, with_shape
from ..._reconstruct import Plan, Prepared
from ..._reconstruct._layout import Layout
from ..._scan import Scan, with_arrays
from ..._solve import solve_bytes
from ..._support._checks import FloatArray
from ..._support._notes import ignore, noting
from ...preprocess._binning import bin_detector
from ...preprocess._corrections import weigh_by_transmission
from ...preprocess._steps import prepare
from .._memory import PROCESS_BYTES, release_memory
from ._cutting import Slab, Volume
from ._survey import Survey

# Of the coarse solve, which one task makes and no checkpoint saves.
_MOST_VOXELS = 5_000_000
_FEWEST_BINS = 48


class _Air(NamedTuple):
    """That of the whole, from a read that is `binning` coarser."""

    binning: int
    by_view: FloatArray
    by_pixel: FloatArray
    findings: Found

    def subtract(self, first_row: int, slab: Scan) -> tuple[Scan, Found]:
        rows, bins = (np.arange(side) for side in slab.sinogram.shape[1:])
        air = self.by_pixel.take((first_row + rows) // self.binning, axis=0, mode="clip")
        air = air.take(bins // self.binning, axis=1, mode="clip")
        return with_arrays(slab, slab.sinogram - self.by_view - air, slab.weights), self.findings


@dataclass(frozen=True, eq=False)
class Slabs:
    volume: Volume
    survey: Survey | None  # FDK needs none of what follows the cut.
    limit: int  # The memory for which the volume is cut.
    cut: list[Slab]
    air: _Air | None = None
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
        memory = self.limit - PROCESS_BYTES
        with noting(ignore):  # The slabs will give the warnings.
            scan, findings = coarse.read(threads, memory, air=None, **self._weighing())
        levelled, found = prepare(scan, {"air": coarse.steps(threads)["air"]})
        air = scan.sinogram - levelled.sinogram
        by_view = air.mean(axis=(1, 2), keepdims=True)
        shading, rows = levelled.sinogram.mean(axis=(0, 2)), coarse.layout.rows
        runs = np.linspace(rows.start, rows.stop, len(shading) + 1)
        ends = [(slab.layout.rows.start, slab.layout.rows.stop) for slab in self.cut]
        totals = np.interp(ends, runs, np.append(0, np.cumsum(shading, dtype=np.float64)))
        shared = _Air(first, by_view, (air - by_view).mean(axis=0), found)
        slabs = replace(self, air=shared, typical=int(np.argmax(np.diff(totals))))
        rays = (first * (more := round(binning / first))) ** 2
        request = self._pose(
            coarse, bin_detector(levelled, more, threads=threads), findings
        ).request
        del scan, levelled, air

        with noting(ignore):
            # Binning hides the noise.
            noise = float(slabs.prepare(slabs.typical, threads).request.findings["noise"])
            request = replace(request, prior=slabs._choose_prior(threads))  # noqa: SLF001
        return replace(slabs, guide=guide_for(request, rays, noise, threads))

    def _choose_prior(self, threads: int) -> str | Denoiser:
        """It shows only on the output's voxels, and in the slab that holds the sources' plane."""
        geometry = self.volume.geometry
        heights = np.array([slab.layout.window.centre[2] for slab in self.cut])
        level = int(np.argmin(abs(heights - np.mean(geometry.poses[:, 0, 2]))))
        at = self.typical if geometry.parallel else level
        return settled(self.prepare(at, threads).request, threads).prior

    def prepare(self, at: int, threads: int) -> Prepared:
        release_memory(self.volume.plan.options)
        whole, layout = self.volume.plan, self.cut[at].layout
        plan = replace(whole, layout=layout)
        if self.air is None:
            return plan.prepare(threads)
        first_row = (layout.rows.start - whole.layout.rows.start) // plan.options.bin
        rays = plan.read(threads, air=partial(self.air.subtract, first_row), **self._weighing())
        return replace(self._pose(plan, *rays), guide=self.guide)

    def _weighing(self) -> dict[str, Any]:
        """As if each part were weighed with the whole."""
        assert self.survey is not None
        weigh = partial(weigh_by_transmission, usual=self.survey.transmission)
        return {"counts": weigh} if self.volume.plan.options.weigh_by_counts else {}

    def _pose(self, plan: Plan, scan: Scan, findings: Found) -> Prepared:
        """With the region of the whole."""
        assert self.survey is not None
        (known, _, support, coarse, _), (_, _, window, grid) = self.survey, plan.layout
        if support is not None:
            support = moved(support, coarse, grid) > 0
        keywords = {"support": support, "without": plan.without | {"widening"}}
        known = known._replace(keywords=known.keywords | keywords)
        plan = replace(plan, layout=plan.layout._replace(window=grid))
        prepared = plan.pose(scan, findings, known)
        data = replace(prepared.request.data, window=window)
        return replace(prepared, request=replace(prepared.request, data=data))

    def _coarse_grid(self) -> tuple[Grid, int]:
        """The finest on which the whole fits, and the further binning that suits it."""
        box, geometry = self.volume.box, self.volume.geometry
        itemsize = self.volume.plan.options.dtype.itemsize
        pixel, pitch = min(box.spacing), min(pitches_at_axis(geometry))
        while True:
            axes = zip(box.shape, box.spacing, strict=True)
            grid = with_shape(box, tuple(min(math.ceil(n * x / pixel - 1e-6), n) for n, x in axes))
            binning = max(min(round(pixel / pitch), min(geometry.shape[1:]) // 4), 1)
            need = solve_bytes(grid, binned_geometry(geometry, binning), itemsize)
            if grid.size <= _MOST_VOXELS and (
                need <= self.limit - PROCESS_BYTES or min(grid.shape) < 4
            ):
                return grid, binning
            pixel *= math.sqrt(2)
