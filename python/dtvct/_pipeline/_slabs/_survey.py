"""Where the object lies in a volume that may not fit the memory."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._geometry import spread_views
from ..._grid import Grid, corners_of, part_of, to_array, with_shape
from ..._reconstruct._knowledge import Knowledge, knowledge_of
from ..._reconstruct._layout import Layout
from ..._support._checks import Mask
from ..._support._notes import ignore, noting
from ..._support._words import sides
from ...io._selection import read_binned
from ...preprocess._corrections import log_transmission
from ...preprocess._region import region_for
from ...preprocess._steps import prepare, repair_alone
from ._cutting import Volume

_SURVEYED_VIEWS, _SURVEYED_RAYS, _FEWEST_PIXELS_ACROSS = 32, 500_000, 48
# The region is found on large voxels, since a mask of the whole may not fit.
_SURVEYED_VOXELS, _FEWEST_SLICES = 4_000_000, 16


class Survey(NamedTuple):
    known: Knowledge  # Its outline has one slice, which stands for all.
    box: Grid
    support: Mask | None
    coarse: Grid  # That of the support.
    transmission: float  # Its `log_transmission`.


def survey_of(volume: Volume, threads: int) -> Survey:
    """The region of the whole, from a binned read of a few of its views."""
    plan, geometry, options = volume.plan, volume.geometry, volume.plan.options
    source = plan.source.with_views(views := np.sort(spread_views(geometry, _SURVEYED_VIEWS)))
    factor = math.ceil(math.sqrt(len(views) * math.prod(geometry.shape[1:]) / _SURVEYED_RAYS))
    factor = max(min(factor, min(geometry.shape[1:]) // _FEWEST_PIXELS_ACROSS), 1)
    with noting(ignore):  # The slabs will tell of their dead rays.
        scan = read_binned(source, plan.layout.rows, factor * options.bin, threads)
    mean = log_transmission(scan)
    # Too few views are read to show rings, and they are binned already.
    repair = partial(repair_alone, without=plan.without | {"rings"}, threads=threads)
    scan = prepare(scan, plan.steps(threads) | {"repair": repair, "bin": None, "noise": None})[0]

    grid, layer = _coarse(volume.box), volume.layers(volume.upright, range(1))
    known = knowledge_of(scan, options, Layout(plan.layout.rows, layer, grid, grid))
    support, widen = known.keywords.get("support"), "widening" not in plan.without
    region = region_for(scan, grid, support=support, widen=widen)
    used = region.grid
    if region.support is not None:  # Without the slices that hold nothing, no slab is empty.
        first, *_, last = np.repeat(np.flatnonzero(region.support.any(axis=(1, 2))), 2)
        used = part_of(used, np.array([first, 0, 0]), np.array([last + 1, *used.shape[1:]]))
    corners = to_array(volume.box, corners_of(used))
    start, stop = np.floor(corners.min(axis=0) + 1e-6), np.ceil(corners.max(axis=0) - 1e-6)
    box = part_of(volume.box, start.astype(int), stop.astype(int))
    findings = known.findings | region.findings
    if "solved_shape" in findings:
        findings["solved_shape"] = sides(box.shape)
    return Survey(known._replace(findings=findings), box, region.support, region.grid, mean)


def _coarse(grid: Grid) -> Grid:
    slices = min(max(_SURVEYED_VOXELS * grid.shape[0] // grid.size, _FEWEST_SLICES), grid.shape[0])
    factor = max(math.sqrt(slices * math.prod(grid.shape[1:]) / _SURVEYED_VOXELS), 1)
    return with_shape(grid, (slices, *(math.ceil(side / factor) for side in grid.shape[1:])))
