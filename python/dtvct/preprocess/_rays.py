"""Finding the rays that the detector got wrong, and mending or dropping them."""

import numpy as np

from .._formats._result_format import Found
from .._geometry import Geometry, turns_deg, view_order
from .._scan import Scan, with_arrays
from .._support._batches import in_batches
from .._support._checks import FloatArray, Mask, instance
from .._support._resources import thread_count
from ._lines import fill, median_of
from ._noise import Levels, levels_of, sample_rows
from ._shade import outside_aperture, passing_shade
from ._stripes import subtract_stripes
from ._stuck import plateaus, stuck_pixels
from ._zingers import zingers

_FEWEST_VIEWS, _FEWEST_BINS = 3, 16
_LARGEST = 1e15  # Fill values beyond this would overflow in sums of squares.
_HUGE = 1000.0  # More than a sheet gains when it is seen edge-on.


def repair(scan: Scan, *, threads: int | None = None) -> Scan:
    """The scan with its bad rays left out and its rings removed, as the default solve has it.

    Bad rays get the weight 0, and a value from their neighbours. A clean scan is given back as it
    is. Do this before binning or aligning, which would spread each fault over its neighbours.
    """
    instance("scan", scan, Scan)
    return repair_rays(scan, threads=thread_count(threads))[0]


def repair_rays(
    scan: Scan, *, bad_rays: bool = True, rings: bool = True, threads: int = 1
) -> tuple[Scan, Found]:
    """`repair`, and what it found."""
    geometry = scan.geometry
    if not (bad_rays or rings) or geometry.bins < _FEWEST_BINS or geometry.views < _FEWEST_VIEWS:
        return scan, {}
    order, shape = view_order(geometry), (geometry.views, -1, geometry.bins)
    stored, geometry = scan.sinogram.reshape(shape), geometry.select(order)
    values, (given, dead) = np.empty_like(stored), np.zeros((2, *stored.shape), bool)

    def take(views: slice) -> None:
        np.clip(stored[order[views]], -_LARGEST, _LARGEST, out=values[views])
        if scan.weights is not None:
            given[views] = dead[views] = scan.weights.reshape(shape)[order[views]] == 0

    in_batches(take, values, threads)

    # Gross faults would mislead the search for stripes, so they are bridged even if they stay.
    if (levels := _drop_gross_faults(values, dead, geometry, threads)) is None:
        return scan, {}
    spikes, flashes = zingers(values, geometry, levels, threads)
    if spikes.size:
        dead[*spikes] = True
        fill(values, dead)
    mended = values if bad_rays else stored[order]
    target = mended if rings else None
    size, lone, erratic = subtract_stripes(values, target, geometry, levels, threads)
    dead[:, erratic] = dead[*flashes[:, ~lone[*flashes[1:]]]] = True

    found: Found = {}
    if bad_rays and np.count_nonzero(dead) > np.count_nonzero(given):
        pixels = "bad_columns" if geometry.ndim == 2 else "bad_pixels"
        for name, axes in (("dropped_rays", ()), ("bad_views", (1, 2)), (pixels, 0)):
            if count := np.count_nonzero(dead.all(axes)) - np.count_nonzero(given.all(axes)):
                found[name] = int(count)
    if not (found or size):
        return scan, {}
    fill(mended, dead if bad_rays else given)
    back = slice(None) if (np.diff(order) > 0).all() else np.argsort(order)
    weights = scan.weights
    if found:
        live = ~dead[back].reshape(scan.sinogram.shape)
        weights = live.astype(values.dtype) if weights is None else weights * live
    found |= {"rings": size} if size else {}
    return with_arrays(scan, mended[back].reshape(scan.sinogram.shape), weights), found


def _drop_gross_faults(
    values: FloatArray, dead: Mask, geometry: Geometry, threads: int
) -> Levels | None:
    """Mark and bridge, in place, all that needs no close look. None if the rest shows nothing."""

    def drop(rays: Mask) -> None:
        if rays.any():
            np.logical_or(dead, rays, out=dead)
            fill(values, dead)

    fill(values, dead)
    drop(outside_aperture(values, dead))
    sample = values[:, rows := sample_rows(values)]
    # The values of stuck pixels can be large enough to drown all else.
    drop(passing_shade(values, sample * (sample != sample[0]).any(axis=0), turns_deg(geometry)))

    views = np.flatnonzero(~dead.all(axis=(1, 2)))
    if len(views) < _FEWEST_VIEWS:
        return None
    some = values[views[:: 1 + len(views) // 16]]
    steady = (some == some[0]).all(axis=0)
    steady[steady] = (values[:, steady][views] == some[0, steady]).all(axis=0)
    telling = ~steady[rows] | steady[rows].all()
    levels = levels_of(values[:, rows], telling & ~dead[:, rows], geometry)
    if levels.contrast <= 0:
        return None
    drop(stuck_pixels(some, steady, levels))

    # A sample of rows can miss a small dense part, which all views show.
    tops = np.concatenate(in_batches(lambda some: values[some].max(axis=(1, 2)), values, threads))
    top = float(median_of(tops[views]))
    brightest = levels.air - levels.least(10, 0.5)
    darkest = levels.air + _HUGE * max(top - levels.air, levels.contrast)

    def unmeasured(batch: slice) -> Mask:
        rays = (values[batch] < brightest) | (values[batch] > darkest)
        return rays | plateaus(values[batch], levels, top) if levels.is_noisy else rays

    drop(np.concatenate(in_batches(unmeasured, values, threads)))
    return levels
