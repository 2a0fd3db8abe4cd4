"""What holds for a whole volume, from a binned read of its scan: the air and the region."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._grid import Grid
from ..._scan import Scan
from ..._support._checks import FloatArray
from ...preprocess._air import level_air
from ...preprocess._rays import repair_rays
from ...preprocess._region import Region, region_for
from ...preprocess._widening import part_of
from .._prepared import with_knowledge
from .._reading import corrected, read_rows
from ._cutting import Volume

_MOST_RAYS, _FEWEST_PIXELS_ACROSS = 1_000_000, 48
# The region is found on thick slices, since a mask of the whole may not fit.
_MOST_VOXELS, _FEWEST_SLICES = 4_000_000, 16


@dataclass(frozen=True, eq=False)
class Survey:
    knowledge: dict[str, Any]  # The fields of `Prepared` that all slabs share.
    box: Grid
    support: NDArray[np.uint8] | None  # [thick slice, y, bits along x] on `thick`
    thick: Grid
    air: FloatArray  # By view.
    transmission: float
    shading: FloatArray  # The mean line integral in each run of rows.

    @classmethod
    def of(cls, path: Path, volume: Volume) -> "Survey":
        options, geometry = volume.options, volume.geometry
        factor = math.ceil(math.sqrt(math.prod(geometry.shape) / _MOST_RAYS))
        factor = max(min(factor, min(geometry.shape[1:]) // _FEWEST_PIXELS_ACROSS), 1)
        scan = read_rows(volume.source, options, volume.rows, factor * options.bin)
        transmission = mean_transmission(scan)
        scan, grids = corrected(scan, options), (_thickened(volume.upright), _thickened(volume.box))
        known = with_knowledge(path, volume.source, options, scan, None, grids)

        without = {*options.without, *options.done_by_hand}
        scan, _ = repair_rays(scan, bad_rays="bad-rays" not in without, rings=False)
        air, findings = np.zeros(geometry.views), dict(known.findings)
        if "air" not in without and options.data_term != "kl":
            levelled, found = level_air(scan)
            air = np.mean(scan.sinogram - levelled.sinogram, axis=(1, 2), dtype=np.float64)
            scan, findings = levelled, findings | found
        widen = "widening" not in without
        region = region_for(scan, known.turned, support=known.support, widen=widen)
        box = volume.layers(region.grid, volume.span(_occupied(region)))
        findings |= region.findings
        if "solved_shape" in findings:
            findings["solved_shape"] = " x ".join(map(str, box.shape))

        outline = None if known.upright_support is None else known.upright_support[:1].copy()
        knowledge = {
            "upright_support": outline,
            "upper": known.upper,
            "findings": findings,
            "round_outline": known.round_outline,
        }
        support = None if region.support is None else np.packbits(region.support, axis=-1)
        shading = scan.sinogram.mean(axis=(0, 2))
        return cls(knowledge, box, support, region.grid, air, transmission, shading)

    def support_on(self, grid: Grid) -> NDArray[np.bool_] | None:
        """`grid` spans slices of `box`, and may be coarser."""
        if self.support is None:
            return None
        depths = (np.arange(grid.shape[0]) + 0.5 - grid.shape[0] / 2) * grid.spacing[0]
        depths += self.thick.centre[2] - grid.centre[2]
        places = np.floor(depths / self.thick.spacing[0] + len(self.support) / 2).astype(int)
        bits = self.support.take(places, axis=0, mode="clip")
        ys, xs = (
            (2 * np.arange(count) + 1) * fine // (2 * count)
            for count, fine in zip(grid.shape[1:], self.box.shape[1:], strict=True)
        )
        return np.unpackbits(bits[:, ys], axis=-1).view(np.bool_).take(xs, axis=-1)


def mean_transmission(scan: Scan) -> float:
    """Over the live rays. Weights by counts are the transmissions over this."""
    live = scan.sinogram if scan.weights is None else scan.sinogram[scan.weights > 0]
    return float(np.mean(np.exp(-np.maximum(live, -50)), dtype=np.float64)) if live.size else 1.0


def _thickened(grid: Grid) -> Grid:
    slices = min(max(_MOST_VOXELS * grid.shape[0] // grid.size, _FEWEST_SLICES), grid.shape[0])
    thickness = grid.spacing[0] * (grid.shape[0] / slices)
    return replace(grid, shape=(slices, *grid.shape[1:]), spacing=(thickness, *grid.spacing[1:]))


def _occupied(region: Region) -> Grid:
    """Its grid without the slices that hold nothing, so that no slab is empty."""
    if region.support is None:
        return region.grid
    used = np.flatnonzero(region.support.any(axis=(1, 2)))
    stop = np.array([used[-1] + 1, *region.grid.shape[1:]])
    return part_of(region.grid, np.array([used[0], 0, 0]), stop)
