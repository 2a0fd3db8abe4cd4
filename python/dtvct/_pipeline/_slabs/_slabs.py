"""A volume's slabs, each read from its own rows and made ready to solve like the others."""

import json
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._choose import Guide, guide_for
from ..._constraints import DTV, ITV
from ..._geometry import pitches_at_axis
from ..._grid import Grid
from ..._support._files import atomic_output, naming, parsing
from ..._support._resources import thread_count
from ...preprocess._binning import binned_geometry
from ...preprocess._steps import prepare
from .._memory import PROCESS_BYTES, release_memory
from .._options import Options
from .._prepared import Prepared
from .._reading import corrected, read_rows
from .._volumes import volume_bytes
from ._cutting import Slab, Volume
from ._survey import Survey, mean_transmission

# Of the coarse solve, which one task makes and no checkpoint saves.
_MOST_VOXELS = 5_000_000


@dataclass(frozen=True, eq=False)
class Slabs:
    volume: Volume
    turned: Grid  # What a solve of the whole would be asked for.
    center: float | None  # The axis's bin, if it had to be found.
    survey: Survey | None  # FDK needs none.
    limit: int  # The memory for which the volume is cut.
    cut: list[Slab]

    def as_solved(self, slices: range) -> Grid:
        return self.volume.layers(self.turned, slices)

    @property
    def typical(self) -> int:
        """The slab whose rays meet the most material."""
        if self.survey is None:
            return 0
        rows, shading = self.volume.rows, self.survey.shading
        runs = np.linspace(rows.start, rows.stop, len(shading) + 1)
        totals = np.append(0, np.cumsum(shading, dtype=np.float64))
        ends = [(slab.rows.start, slab.rows.stop) for slab in self.cut]
        return int(np.argmax(np.diff(np.interp(ends, runs, totals))))

    def guide(self, path: Path, options: Options) -> Guide | None:
        """What is stored at `path`. Any task that finds nothing makes it; the first stays."""
        if self.survey is None:
            return None
        if not path.exists():
            guide = self._piloted(options)
            with suppress(FileExistsError), atomic_output(path, overwrite=False) as file:
                import pickle; pickle.dump(guide, file)
        import pickle
        return pickle.loads(path.read_bytes())

    def prepared(self, at: int, options: Options, guide: Guide | None) -> Prepared:
        volume, slab = self.volume, self.cut[at]
        grids = volume.layers(volume.upright, slab.kept), volume.layers(volume.box, slab.solved)
        return replace(self._read(slab.rows, 1, grids, options), guide=guide)

    def _piloted(self, options: Options) -> Guide:
        """The pilot of the whole, on the finest pixels that fit. A typical slab shows the noise."""
        volume, factor = self.volume, 1.0
        box, pitch = volume.box, min(pitches_at_axis(volume.geometry))
        while True:
            pixel = factor * min(box.spacing)
            axes = zip(box.shape, box.spacing, strict=True)
            shape = [min(math.ceil(n * side / pixel - 1e-6), n) for n, side in axes]
            grid = replace(
                box, shape=tuple(shape), spacing=tuple(np.multiply(box.shape, box.spacing) / shape)
            )
            binning = max(min(int(pixel / pitch + 1e-6), min(volume.geometry.shape[1:]) // 4), 1)
            geometry = binned_geometry(volume.geometry, binning)
            need = volume_bytes(grid, grid, geometry, replace(options, bin=options.bin * binning))
            if grid.size <= _MOST_VOXELS and (need <= self.limit - PROCESS_BYTES or min(shape) < 4):
                break
            factor *= 2
        without = frozenset([*options.without, "air"])
        noise = float(prepare(self.prepared(self.typical, options, None).scan, without)[1]["noise"])

        def guide_of(part: Prepared, rays: int) -> Guide:
            request = part.request()
            request = replace(request, without=request.without | {"air", "widening"})
            return guide_for(request, rays, noise, thread_count(options.threads))

        return guide_of(self._read(volume.rows, binning, (grid, grid), options), binning**2)

    def _read(
        self, rows: slice, binning: int, grids: tuple[Grid, Grid], options: Options
    ) -> Prepared:
        release_memory()
        source, survey = self.volume.source, self.survey
        raw = read_rows(source, options, rows, options.bin * binning)
        scan = corrected(raw, options)
        known: dict[str, Any] = {"support": None, "upright_support": None, "upper": None}
        known |= {"findings": source.findings, "round_outline": False}
        if survey is not None:
            if options.weigh_by_counts and scan.weights is not None:
                gain = mean_transmission(raw) / survey.transmission
                scan = replace(scan, weights=scan.weights * gain)
            if survey.air.any():
                air = survey.air.astype(scan.sinogram.dtype)[:, None, None]
                scan = replace(scan, sinogram=scan.sinogram - air)
            known |= {**survey.knowledge, "support": survey.support_on(grids[1])}
        if self.center is not None:
            known["findings"] = {"axis_bin": float(self.center), **known["findings"]}
        bounds = ITV() if options.method == "itv" else DTV()
        return Prepared(options, scan, source.length_unit, *grids, bounds, **known)
