"""A source whose views are repaired first, and then aligned as they are read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._formats._result_format import Setting
from .._geometry._warping import band_for, warped
from .._support._checks import FloatArray
from .._support._files import atomic_output
from .._support._resources import require_memory
from ..preprocess._alignment import Alignment
from ._bands import bands_of, read_band, repair_band
from ._frames import Frames, Indices, InMemory, Shape, Uncompressed
from ._source import Source


def repaired_views(
    source: Source, without: frozenset[str], threads: int, memory: float, scratch: Path | None
) -> tuple[Frames, dict[str, Setting]]:
    """Line integrals with NaN for dead rays, and the findings. Moving a view would spread faults.

    With a `scratch` file they lie in that, and no more than `memory` bytes are held.
    """
    shape, findings = source.projections.shape, dict[str, Setting]()

    def bands() -> Iterator[tuple[int, NDArray[Any]]]:
        for rows in bands_of(source, slice(None), memory):
            band = read_band(source, rows, may_be_dead=True)
            band = repair_band(band, without, threads, findings)
            live = True if band.weights is None else band.weights > 0
            yield rows.start, np.where(live, band.sinogram, np.nan).reshape(shape[0], -1, shape[2])

    if scratch is None:
        require_memory(8 * np.prod(shape, dtype=float), f"aligning [view, row, bin] = {shape}")
        return InMemory(shape, np.concatenate([values for _, values in bands()], axis=1)), findings
    with atomic_output(scratch, overwrite=True) as file:
        for row, values in bands():
            for view, picture in enumerate(values):
                file.seek((view * shape[1] + row) * shape[2] * values.itemsize)
                file.write(picture.tobytes())
    return Uncompressed(shape, scratch, values.dtype, 0), findings


def moved_source(source: Source, views: Frames, found: Alignment) -> Source:
    """`source` with its `repaired_views`, which are moved as was `found`."""
    moved = _Moved((views.shape[0], *found.sides), views, found.to_stored)
    return Source(
        source.format_name,
        found.geometry,
        moved,
        weights=source.weights and replace(moved, weights=source.weights),
        grid=source.grid,
        length_unit=source.length_unit,
        axis_known=source.axis_known or "axis_bin" in found.findings,
        has_gaps=source.weights is None,
    )


@dataclass(frozen=True, eq=False)
class _Moved(Frames):
    """Line integrals, with NaN where nothing was measured; or else their `weights`."""

    shape: Shape
    views: Frames
    to_stored: FloatArray
    weights: Frames | None = None

    def read(self, frames: Indices, rows: slice) -> NDArray[Any]:
        wanted, bins = range(self.shape[1])[rows], self.shape[2]
        band, maps = band_for(self.to_stored[frames], wanted, bins, self.views.shape[1])
        moved = []
        for view, to_band in zip(frames[:, None], maps, strict=True):
            picture = self.views.read(view, band)[0]
            if self.weights is not None:
                picture = np.where(np.isnan(picture), np.nan, self.weights.read(view, band)[0])
            moved.append(warped(picture, to_band, (len(wanted), bins)))
        return np.array(moved) if self.weights is None else np.nan_to_num(moved)
