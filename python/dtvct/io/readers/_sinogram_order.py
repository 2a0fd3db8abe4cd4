"""Arrays in another order, [row, view, bin] or [bin, view]: reading them, and noticing them."""

import numpy as np

from ..._support._checks import FloatArray, Indices
from ...preprocess._binning import pixel_means
from .._frames import Frames, Pixels

_BANDS = 16  # a page is averaged down to this many rows and bins, which removes its noise


def from_sinograms(stored: Frames) -> Frames:
    def read(frames: Indices, rows: slice) -> Pixels:
        return np.stack([stored.picture(page)[frames] for page in range(pages)[rows]], axis=1)

    pages, views, bins = stored.shape
    return stored.derive(read, (views, pages, bins))


def from_columns(stored: Frames) -> Frames:
    lines = np.arange(stored.shape[0])
    return stored.derive(lambda at, rows: stored.read(lines, rows).T[at], stored.shape[::-1])


def looks_transposed(sinogram: Frames, *, counts: bool) -> bool:
    """Whether each column holds the same matter, while the first and last lines are in air."""
    lines, _, columns = sinogram.shape
    if min(lines, columns) < _BANDS:
        return False
    try:
        chosen = np.unique(np.linspace(0, lines - 1, 8 * _BANDS).round().astype(np.intp))
        values = sinogram.read(chosen, slice(None))[:, 0]
    except ValueError:
        return False  # views that are not asked for may be lost
    with np.errstate(all="ignore"):
        values = values.astype(np.float64)
        values = np.log(values.max() / values) if counts else values
        of_lines = values.mean(axis=1)
        air = of_lines[[0, -1]].min()
        of_columns, of_lines = _bands(values).mean(axis=0) - air, of_lines - air
        steady = np.ptp(of_columns) < 0.2 * of_columns.mean()
        # Views of a plate that fills them change too, but never fall to nothing.
        empty = max(of_lines[[0, -1]].max(), abs(air)) < 0.2 * of_lines.max()
        return bool(steady and empty)


def look_like_sinograms(stack: Frames, *, counts: bool) -> bool:
    """Whether matter only moves sideways down each page, but comes and goes between the pages.

    Turning an object keeps the sum of its line integrals, so projections do the opposite.
    """
    pages, rows, bins = stack.shape
    if pages < 2 or min(rows, bins) < _BANDS:
        return False
    chosen = np.unique(np.linspace(0, pages - 1, 6)[1:-1].round().astype(np.intp))
    with np.errstate(all="ignore"):
        sample = np.stack([_bands(stack.picture(page)) for page in chosen])
        sample = np.log(sample.max() / sample) if counts else sample
        (down, lost_down), (across, lost_across) = _changes(sample, 1), _changes(sample, 0)
        smooth = np.abs(np.diff(sample, 2, axis=1)).mean() < 1.5 * down
        moves = smooth and down > 0.01 * sample.std(axis=2).mean() and lost_down < 0.1 * down
        return bool(moves and (across < 0.1 * down or lost_across > 0.3 * across))


def _bands(page: Pixels) -> FloatArray:
    return np.asarray(pixel_means(page[None].astype(np.float64), None, (_BANDS, _BANDS))[0])


def _changes(sample: FloatArray, axis: int) -> tuple[float, float]:
    """How far the values stray from their mean along `axis`, and how far the lines' means do."""
    strays = sample - sample.mean(axis=axis, keepdims=True)
    return float(np.abs(strays).mean()), float(np.abs(strays.mean(axis=2)).mean())
