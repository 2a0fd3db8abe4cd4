"""A scan whose views are moved or bent while they are read."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .._geometry import Geometry
from .._support._checks import Indices
from ._frames import Frames, Pixels, stack_shape
from ._judging import judged
from ._selection import Reader
from ._source import Source

# From a view, a column of new rows and a line of new bins to the stored rows and bins there.
Places: TypeAlias = Callable[[int, Indices, Indices], tuple[Any, Any]]


def resampled(source: Source, geometry: Geometry, to_stored: Places) -> Source:
    """Linearly. A ray is a gap if it misses the stored view, or if a dead one would add to it."""
    stored = judged(source)
    shape = stack_shape((geometry.views, source.rows, geometry.bins))

    def read(frames: Indices, rows: slice) -> Pixels:
        from scipy.ndimage import map_coordinates

        sample = partial(map_coordinates, output=np.float64, order=1, mode="nearest")
        wanted, bins = np.arange(shape[1])[rows, None], np.arange(shape[2])
        reach = [to_stored(view, wanted[[0, -1]], bins)[0] for view in frames]
        top, bottom = np.clip([np.min(reach), np.max(reach) + 1], 0, shape[1] - 1).astype(int)
        reader = Reader(stored, slice(top, bottom + 1, 1))
        pictures = np.empty((len(frames), len(wanted), len(bins)), np.float32)
        for picture, view in zip(pictures, frames, strict=True):
            values, weights = reader.read(np.array([view]))
            down, across = to_stored(view, wanted, bins)
            places = np.broadcast_arrays(down - top, across)
            dead = ~np.isfinite(values[0]) if weights is None else weights[0] == 0
            values = np.where(dead, 0, values[0])
            if stored.flats is None:
                picture[:] = sample(values, places)
            else:  # a pixel averages intensities
                picture[:] = -np.log(sample(np.exp(-values), places))
            if dead.any():
                picture[sample(dead, places) > 0] = np.nan
            for place, side in zip(places, dead.shape, strict=True):
                picture[abs(place - (side - 1) / 2) > side / 2] = np.nan
        return pictures

    return source.with_line_integrals(geometry, Frames(shape, read))
