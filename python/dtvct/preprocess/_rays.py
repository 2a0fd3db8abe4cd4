"""Finding the rays that the detector got wrong, and mending or dropping them."""

from typing import TypeVar

import numpy as np

from .._formats._result_format import Setting
from .._geometry import turns_deg, view_order
from .._scan import Scan, with_arrays
from .._support._checks import FloatArray, instance
from .._support._resources import thread_count
from ._collimator import shaded_pixels
from ._filters import median_of
from ._lines import Indices, Mask, batches, fill
from ._noise import has_dense_views, noise_of, sample_rows
from ._spoilt import Levels, clipped, out_of_range, spoilt_views, steady_pixels, stuck_pixels
from ._stripes import Stripes, find_stripes
from ._zingers import zingers

_Array = TypeVar("_Array", FloatArray, Mask)

_FEWEST_BINS = 16
_FEWEST_VIEWS = 3
_STRIPE_VIEWS = 5
_LARGEST = 1e15  # fill values beyond this would overflow in sums of squares


def repair(scan: Scan, *, threads: int | None = None) -> Scan:
    """The scan with its bad rays left out and its rings removed, as the default solve has it.

    Bad rays get the weight 0, and a value from their neighbours. A clean scan is given back as it
    is. Do this before binning or aligning, which would spread each fault over its neighbours.
    """
    instance("scan", scan, Scan)
    return repair_rays(scan, threads=thread_count(threads))[0]


def repair_rays(
    scan: Scan, *, bad_rays: bool = True, rings: bool = True, threads: int = 1
) -> tuple[Scan, dict[str, Setting]]:
    """The scan without its bad rays and stripes, and what was found; `scan` itself if nothing.

    Bad rays get the weight 0, and all rays of that weight a value from their neighbours.
    """
    geometry = scan.geometry
    if not (bad_rays or rings) or geometry.bins < _FEWEST_BINS or geometry.views < _FEWEST_VIEWS:
        return scan, {}
    order, shape = view_order(geometry), (geometry.views, -1, geometry.bins)
    values = scan.sinogram.reshape(shape)[order]
    dead = np.zeros(values.shape, bool)
    if scan.weights is not None:
        dead = (scan.weights.reshape(shape) == 0)[order]
    if dead.all():
        return scan, {}
    given = _count(dead)
    geometry = geometry.select(order)
    dense = has_dense_views(geometry)

    # Gross faults would mislead the search for stripes, so they are bridged even if they stay.
    levels = _drop_spoilt(values, dead, turns_deg(scan.geometry)[order], dense=dense)
    if levels.contrast <= 0:
        return scan, {}
    spikes, flashes = zingers(values, geometry, levels, dense=dense)
    dead[tuple(spikes.T)] = True
    if len(spikes):
        fill(values, dead)
    stripes = find_stripes(values, geometry, levels) if len(order) >= _STRIPE_VIEWS else None

    if not bad_rays:
        values = scan.sinogram.reshape(shape)[order]
        dead = (
            np.zeros_like(dead) if scan.weights is None else scan.weights.reshape(shape)[order] == 0
        )
    else:
        _drop_fickle(dead, flashes, stripes)
    names = ("dropped_rays", "bad_views", "bad_columns" if geometry.ndim == 2 else "bad_pixels")
    counts = zip(names, _count(dead), given, strict=True)
    found: dict[str, Setting] = {name: now - was for name, now, was in counts if now > was}
    if rings and stripes is not None and (size := _subtract(values, stripes)):
        found["rings"] = size
    if not found:
        return scan, {}

    fill(values, dead)
    weights = scan.weights
    if "dropped_rays" in found:
        live = _unsorted(~dead, order).reshape(scan.sinogram.shape)
        weights = live.astype(values.dtype) if weights is None else weights * live
    values = _unsorted(values, order).reshape(scan.sinogram.shape)
    return with_arrays(scan, values, weights), found


def _drop_spoilt(values: FloatArray, dead: Mask, turns: FloatArray, *, dense: bool) -> Levels:
    """Mark and bridge, in place, all that needs no close look."""
    rows = sample_rows(values)
    np.clip(values, -_LARGEST, _LARGEST, out=values)
    dead |= shaded_pixels(values, dead)
    fill(values, dead)
    views = np.flatnonzero(~dead.all(axis=(1, 2)))
    sample = values[np.ix_(views, rows)]
    varies = ~steady_pixels(sample, np.arange(len(views)))
    # Fill values can be large enough to drown all else.
    dead[views[spoilt_views(np.where(varies, sample, 0), turns[views])]] = True

    views = np.flatnonzero(~dead.all(axis=(1, 2)))
    steady = steady_pixels(values, views)
    rays = np.ix_(views, rows)
    levels = _levels(values[rays], steady[rows], dead[rays], dense=dense)
    if levels.contrast <= 0:
        return levels
    dead |= stuck_pixels(values, views, steady, levels)
    # A sample of rows can miss a small dense part, which all views show.
    tops = np.concatenate(
        [
            np.where(dead[some] | steady, levels.air, values[some]).max((1, 2))
            for some in batches(values)
        ]
    )
    top = float(median_of(tops[views]))
    for some in batches(values):
        dead[some] |= out_of_range(values[some], levels, top)
        if levels.is_noisy:
            dead[some] |= clipped(values[some], top)
    fill(values, dead)
    return levels


def _levels(sample: FloatArray, steady: Mask, dead: Mask, *, dense: bool) -> Levels:
    telling = sample[:, ~steady] if steady.mean() < 1 else sample.reshape(len(sample), -1)
    ranked = np.sort(telling, axis=1)
    rank = ranked.shape[1] // 50
    air, top = (float(np.median(ranked[:, place])) for place in (rank, -1 - rank))
    noise = noise_of(sample, ~(dead | steady), dense=dense)
    air = min(air, 0.0)  # the object may cover all that changes
    return Levels(air, top - air, *noise)


def _drop_fickle(dead: Mask, flashes: Indices, stripes: Stripes | None) -> None:
    """Mark the rays of faulty pixels that no offset mends."""
    striped = np.zeros(dead.shape[1:], bool)
    if stripes is not None:
        striped[stripes.rows, stripes.bins] = True
        dead[:, stripes.rows[stripes.erratic], stripes.bins[stripes.erratic]] = True
    dead[tuple(flashes[~striped[flashes[:, 1], flashes[:, 2]]].T)] = True


def _subtract(values: FloatArray, stripes: Stripes) -> float:
    """Take the stripes out in place, and return their root mean square over all rays."""
    mendable = ~stripes.erratic
    rows, bins, offsets = (
        stripes.rows[mendable],
        stripes.bins[mendable],
        stripes.offsets[:, mendable],
    )
    squares = float(np.sum(offsets**2)) / len(values)
    values[:, rows, bins] -= offsets
    if stripes.common is not None:
        stripes.common[stripes.rows, stripes.bins] = 0
        values -= stripes.common
        squares += float(np.sum(stripes.common**2, dtype=np.float64))
    return float(np.sqrt(squares / values[0].size))


def _count(dead: Mask) -> tuple[int, int, int]:
    """The dead rays, views and pixels."""
    return (
        int(np.count_nonzero(dead)),
        int(dead.all(axis=(1, 2)).sum()),
        int(dead.all(axis=0).sum()),
    )


def _unsorted(array: _Array, order: Indices) -> _Array:
    return array if (np.diff(order) > 0).all() else array[np.argsort(order)]
