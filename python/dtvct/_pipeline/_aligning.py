"""A source whose views are aligned as they are read."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._geometry._warping import band_for, warped
from .._support._checks import FloatArray
from .._support._resources import thread_count
from ..io._frames import Frames, Indices, Shape
from ..io._judging import judged
from ..io._selection import Reader, chosen_rows, chosen_views
from ..io._source import Source
from ..preprocess._alignment import find_alignment
from ._options import Options


def aligned(source: Source, options: Options) -> Source:
    """The chosen views. All rows have a say, so that they move alike whichever are solved."""
    views, rows = chosen_views(source.geometry.angles_deg, options.views), chosen_rows(source, None)
    source = judged(source, views, rows)
    reader = Reader(source, rows)
    found = find_alignment(
        (_with_gaps(*reader.read(one))[0] for one in views[:, None]),
        source.geometry.select(views),
        source.rows,
        thread_count(options.threads),
        holds_axis=isinstance(options.center, float),
    )
    frames = _Moved((len(views), *found.sides), source, views, found.to_stored)
    return Source(
        source.format_name,
        found.geometry,
        frames,
        weights=source.weights and replace(frames, gives_weights=True),
        grid=source.grid,
        length_unit=source.length_unit,
        axis_known=source.axis_known or "axis_bin" in found.findings,
        has_gaps=source.weights is None,
        findings=found.findings,
        contrast=found.contrast,
    )


@dataclass(frozen=True, eq=False)
class _Moved(Frames):
    """Line integrals, with NaN where nothing was measured; or their weights."""

    shape: Shape
    source: Source
    views: Indices
    to_stored: FloatArray
    gives_weights: bool = False

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        wanted, bins = range(self.shape[1])[rows], self.shape[2]
        band, maps = band_for(self.to_stored[frames], wanted, bins, self.source.rows)
        reader, moved = Reader(self.source, band), []
        for view, to_band in zip(self.views[frames, None], maps, strict=True):
            values, weights = reader.read(view)
            picture = _with_gaps(weights if self.gives_weights else values, weights)[0]
            moved.append(warped(picture, to_band, (len(wanted), bins)))
        return np.nan_to_num(moved) if self.gives_weights else np.array(moved)


def _with_gaps(values: Any, weights: NDArray[Any] | None) -> NDArray[Any]:
    return np.asarray(values if weights is None else np.where(weights > 0, values, np.nan))
