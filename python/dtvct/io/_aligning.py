"""A source whose views are repaired first, and then aligned as they are read."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._support._files import atomic_output
from .._support._resources import require_memory
from ..preprocess._alignment import Alignment
from ..preprocess._steps import Findings, added_up, repair_alone
from ._bands import bands_of, read_band
from ._frames import Frames, Indices, Pixels, in_memory, moved, uncompressed
from ._source import Source


def repaired_views(
    source: Source, without: frozenset[str], threads: int, memory: float, scratch: Path | None
) -> tuple[Frames, Findings]:
    """Line integrals with NaN for dead rays, and the findings. Moving a view would spread faults.

    With a `scratch` file they lie in that, and no more than `memory` bytes are held.
    """
    shape, findings = source.projections.shape, list[Findings]()

    def bands() -> Iterator[tuple[int, Pixels]]:
        for rows in bands_of(source, slice(None), memory):
            band, found = repair_alone(read_band(source, rows, may_be_dead=True), without, threads)
            findings.append(found)
            live = True if band.weights is None else band.weights > 0
            yield rows.start, np.where(live, band.sinogram, np.nan).reshape(shape[0], -1, shape[2])

    if scratch is None:
        require_memory(8 * np.prod(shape, dtype=float), f"aligning [view, row, bin] = {shape}")
        whole = np.concatenate([values for _, values in bands()], axis=1)
        return in_memory(shape, whole), added_up(findings)
    with atomic_output(scratch, overwrite=True) as file:
        for row, values in bands():
            for view, picture in enumerate(values):
                file.seek((view * shape[1] + row) * shape[2] * values.itemsize)
                file.write(picture.tobytes())
    return uncompressed(shape, scratch, values.dtype, 0), added_up(findings)


def moved_source(source: Source, views: Frames, found: Alignment) -> Source:
    """`source` with its `repaired_views`, which are moved as was `found`."""

    def weigh(frames: Indices, rows: slice) -> Pixels:
        assert source.weights is not None
        return np.where(
            np.isnan(views.read(frames, rows)), np.nan, source.weights.read(frames, rows)
        )

    weights = moved(views.derive(weigh), found.to_stored, found.sides)
    return source.with_line_integrals(
        found.geometry,
        moved(views, found.to_stored, found.sides),
        weights=source.weights and weights.derive(lambda *at: np.nan_to_num(weights.read(*at))),
        in_patient_frame=source.in_patient_frame,
        has_gaps=source.weights is None,
        axis_known=source.axis_known or "axis_bin" in found.findings,
    )
