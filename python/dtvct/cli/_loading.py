"""From a file to the scan that is reconstructed, and its grids."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from .. import preprocess
from .._grid import Grid
from .._scan import Scan
from ..io._selection import read_binned, read_scan
from ..io._source import Source
from ..preprocess._axis import centred_geometry
from ._grids import choose_grids
from ._settings import Preparation, Settings
from ._volumes import plan_volume


class Loaded(NamedTuple):
    scan: Scan
    found_center: float | None  # in the file's bins
    upright: Grid
    turned: Grid


def load_scan(source: Source, settings: Settings, announce: Callable[[str], None]) -> Loaded:
    """The reader selects the views, so that no other has a say in any step."""
    steps = settings.preparation
    if steps.binning > source.geometry.bins:
        raise ValueError(f"--bin is {steps.binning}, but there are {source.geometry.bins} bins")
    if steps.center is not None and steps.center != "auto":
        source = replace(_centred(source, steps.center), axis_known=True)
    if source.geometry.ndim == 3:
        return _load_volume(source, settings, announce)
    scan, found = _prepared(read_scan(source, steps.views, steps.rows), steps, source.axis_known)
    if steps.binning > 1:
        scan = preprocess.bin_detector(scan, steps.binning)
    return Loaded(scan, found, *choose_grids(scan.geometry, scan.grid, settings))


def _load_volume(source: Source, settings: Settings, announce: Callable[[str], None]) -> Loaded:
    """Here binning comes first, since the whole scan may not fit in memory."""
    steps, plan = settings.preparation, plan_volume(source, settings)
    plan.require_memory()
    announce(str(plan))
    scan, found = _prepared(
        read_binned(source, steps.views, plan.rows, steps.binning), steps, source.axis_known
    )
    if found is not None:
        found = (found + 0.5) * steps.binning - 0.5
        plan = plan_volume(_centred(source, found), settings)
    return Loaded(scan, found, plan.upright, plan.turned)


def _centred(source: Source, center: float) -> Source:
    return replace(source, geometry=centred_geometry(source.geometry, center))


def _prepared(scan: Scan, steps: Preparation, axis_known: bool) -> tuple[Scan, float | None]:
    """The scan after all steps but binning, and the bin of its axis if that had to be found."""
    if scan.sinogram.dtype != steps.precision.dtype:
        scan = replace(scan, sinogram=scan.sinogram.astype(steps.precision.dtype))
    if steps.subtract_air:
        scan = preprocess.subtract_air(scan)
    found = None
    if steps.center == "auto":
        found = preprocess.find_center(scan)
    elif not axis_known:
        found = _center_if_possible(scan)
    if found is not None:
        scan = preprocess.set_center(scan, found)
    if steps.weigh_by_counts:
        scan = preprocess.weigh_by_counts(scan)
    if steps.beam_hardening is not None:
        scan = preprocess.correct_beam_hardening(scan, steps.beam_hardening)
    return scan, found


def _center_if_possible(scan: Scan) -> float | None:
    try:
        return preprocess.find_center(scan)
    except ValueError as error:
        warnings.warn(f"{error}; taking the detector's middle, unless --center BIN", stacklevel=2)
        return None
