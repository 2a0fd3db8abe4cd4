"""From a file to the scan that is reconstructed, and its grids."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from .. import preprocess
from .._grid import Grid
from .._scan import Scan
from ..io._selection import chosen_rows, read_binned, read_scan
from ..io._source import Source
from ..preprocess._axis import centred_geometry
from ._grids import choose_grids
from ._settings import Preparation, Settings
from ._volumes import plan_volume

_ROWS_FOR_THE_AXIS = 16


class Loaded(NamedTuple):
    scan: Scan
    found_center: float | None  # in the file's bins
    upright: Grid
    turned: Grid


def load_scan(source: Source, settings: Settings, announce: Callable[[str], None]) -> Loaded:
    """The reader selects the views, so that no other has a say in any step."""
    steps = settings.preparation
    if source.geometry.ndim == 3:
        return _load_volume(_with_given_axis(source, steps), settings, announce)
    source, found = locate_axis(source, steps)
    return load_slice(read_scan(source, steps.views, steps.rows), settings, found)


def locate_axis(source: Source, steps: Preparation) -> tuple[Source, float | None]:
    """A source of slices with its axis in place, and that axis's bin if it had to be found.

    The rows that show it are spread over the file, so that it is the same whichever are solved.
    """
    source = _with_given_axis(source, steps)
    if source.axis_known and steps.center != "auto":
        return source, None

    def sample(rows: slice) -> Scan:
        step = math.ceil((rows.stop - rows.start) / _ROWS_FOR_THE_AXIS)
        spread = slice(rows.start + step // 2, rows.stop, step)
        return _levelled(read_scan(source, steps.views, spread), steps)

    whole, asked = chosen_rows(source, None), chosen_rows(source, steps.rows)
    found = None
    if asked != whole:
        with suppress(ValueError):  # the object may lie only in the rows that were asked for
            found = preprocess.find_center(sample(whole))
    if found is None:
        found = _find_center(sample(asked), steps)
    return source if found is None else _centred(source, found), found


def load_slice(scan: Scan, settings: Settings, found_center: float | None) -> Loaded:
    """Prepare a slice whose axis is in place."""
    steps = settings.preparation
    scan = _corrected(_levelled(scan, steps), steps)
    if steps.binning > 1:
        scan = preprocess.bin_detector(scan, steps.binning)
    return Loaded(scan, found_center, *choose_grids(scan.geometry, scan.grid, settings))


def _load_volume(source: Source, settings: Settings, announce: Callable[[str], None]) -> Loaded:
    """Here binning comes first, since the whole scan may not fit in memory."""
    steps, plan = settings.preparation, plan_volume(source, settings)
    plan.require_memory()
    announce(str(plan))
    scan, found = _levelled(read_binned(source, steps.views, plan.rows, steps.binning), steps), None
    if steps.center == "auto" or not source.axis_known:
        found = _find_center(scan, steps)
    if found is not None:
        scan = preprocess.set_center(scan, found)
        found = (found + 0.5) * steps.binning - 0.5
        plan = plan_volume(_centred(source, found), settings)
    return Loaded(_corrected(scan, steps), found, plan.upright, plan.turned)


def _with_given_axis(source: Source, steps: Preparation) -> Source:
    if steps.center is None or steps.center == "auto":
        return source
    return _centred(source, steps.center)


def _centred(source: Source, center: float) -> Source:
    return replace(source, geometry=centred_geometry(source.geometry, center), axis_known=True)


def _levelled(scan: Scan, steps: Preparation) -> Scan:
    """The steps that come before the search for the axis."""
    if scan.sinogram.dtype != steps.precision.dtype:
        scan = replace(scan, sinogram=scan.sinogram.astype(steps.precision.dtype))
    return preprocess.subtract_air(scan) if steps.subtract_air else scan


def _corrected(scan: Scan, steps: Preparation) -> Scan:
    if steps.weigh_by_counts and (scan.weights is None or scan.weights.any()):
        scan = preprocess.weigh_by_counts(scan)
    if steps.beam_hardening is not None:
        scan = preprocess.correct_beam_hardening(scan, steps.beam_hardening)
    return scan


def _find_center(scan: Scan, steps: Preparation) -> float | None:
    """A failure is an error only if the user asked for the search."""
    try:
        return preprocess.find_center(scan)
    except ValueError as error:
        if steps.center == "auto":
            raise
        warnings.warn(f"{error}; taking the detector's middle, unless --center BIN", stacklevel=2)
        return None
