"""Where the rotation axis lies, and whether the views agree on it. All rows share the answer.

The rows that show it are spread over the source, so that it is the same whichever are solved.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from .._formats._result_format import Found
from .._geometry import ConeBeam, origin_pixel
from .._scan import Scan, with_arrays
from .._support._files import atomic_output
from .._support._notes import ignore, noting, warn, with_notes
from .._support._resources import require_memory, thread_count
from ..preprocess._alignment import find_alignment
from ..preprocess._axis import TRUSTED_BINS, estimate_axis, rough_axis
from ..preprocess._misalignment import is_misaligned
from ..preprocess._short_arc import Axis
from ..preprocess._steps import added_up, repair_alone
from ._frames import Frames, Pixels, in_memory, moved, uncompressed
from ._selection import bands_of, read_band, source_of, with_rays
from ._source import Source

_SAMPLED_ROWS = 16
# For a band of rows on its way to be aligned. It is fixed, since the bands shape the repair.
_BAND_BYTES = 256 << 20
_ADVICE = "give --center BIN (dtvct.preprocess.set_center) if you know it, as from a wider scan"


@dataclass(frozen=True, eq=False)
class Locator:
    """What was asked. Unless `without` forbids, a search for the axis also mends the views."""

    center: float | Literal["auto"] | None = None
    align: bool = False
    mends: bool = False  # Even if the axis is stated.
    without: frozenset[str] = frozenset()
    rows: slice | None = None  # Those to be solved, if the others show no object.
    scratch: Path | None = None
    threads: int = 1
    dtype: DTypeLike | None = None  # That of the repair; by default, the source's own.

    def locate(self, source: Source) -> Source:
        source = source.with_axis_at(self.center) if isinstance(self.center, float) else source
        sample = None
        if self.align:
            source = self._align(source)
        elif (self.mends or self._seeks_axis(source)) and "alignment" not in self.without:
            with suppress(ValueError):  # What cannot be aligned is solved as it is.
                rows = sampled_rows(slice(0, source.rows, 1))
                (sample, found), notes = with_notes(self._repaired, source, rows)
                if is_misaligned(sample, rows.step if source.geometry.ndim == 2 else 1):
                    source, sample = self._align(source), None
                elif source.rows == 1 and not self._seeks_axis(source):  # The sample is all of it.
                    for note in notes:
                        warn(note)
                    return replace(with_rays(source, sample), findings=found, is_repaired=True)
        if not self._seeks_axis(source) or (axis := self._search(source, sample)) is None:
            return source
        return replace(source.with_axis_at(axis), findings=source.findings | {"axis_bin": axis})

    def _seeks_axis(self, source: Source) -> bool:
        return not source.axis_known or (
            self.center == "auto" and "axis_bin" not in source.findings
        )

    def _sample(self, source: Source, rows: slice) -> Scan:
        with noting(ignore):  # The rows that are solved will tell of their dead rays.
            return self._repaired(source, rows)[0]

    def _repaired(self, source: Source, rows: slice) -> tuple[Scan, Found]:
        band = read_band(
            source, rows, self.dtype, threads=self.threads, may_be_dead=source.rows > 1
        )
        return repair_alone(band, self.without, self.threads)

    def _align(self, source: Source) -> Source:
        views, findings = _repaired_views(
            source, self.without, self.threads, _BAND_BYTES, self.scratch
        )
        is_stated = source.axis_known and not self.align and self.center is None
        found = find_alignment(
            map(views.picture, range(views.shape[0])),
            source.geometry,
            source.rows,
            self.threads,
            holds_axis=is_stated or isinstance(self.center, float),
            asked=self.align,
        )
        move = partial(moved, to_stored=found.to_stored, sides=found.sides)
        weights = source.weights and _moved_weights(source.weights, views, move)
        return replace(
            source.with_line_integrals(found.geometry, move(views), weights),
            axis_known=source.axis_known or "axis_bin" in found.findings,
            findings=findings | found.findings,
            contrast=found.contrast,
            is_repaired=True,
        )

    def _search(self, source: Source, sample: Scan | None) -> float | None:
        """A failure is an error only if the user asked for the search."""
        try:
            axis = self._estimate(source, sample)
        except ValueError as error:
            if self.center == "auto":
                raise ValueError(f"{error}; {_ADVICE}") from None
            estimated = getattr(source.geometry, "detector_offset", 0)
            taken = "the file's estimate" if estimated else "the detector's middle"
            warn(f"{error}; taking {taken}; {_ADVICE}")
            return None
        if axis.margin > TRUSTED_BINS:
            warn(f"{rough_axis(source.geometry, axis)}; {_ADVICE}")
        return float(axis.bin)

    def _estimate(self, source: Source, sample: Scan | None) -> Axis:
        if isinstance(cone := source.geometry, ConeBeam):  # Only the source's plane holds a fan.
            reach = max(_SAMPLED_ROWS, cone.bins // 32) // 2
            start = int(np.clip(origin_pixel(cone)[0, 0] - reach, 0, max(cone.rows - 2 * reach, 0)))
            return estimate_axis(self._sample(source, slice(start, start + 2 * reach, 1)))
        try:
            return estimate_axis(
                sample or self._sample(source, sampled_rows(slice(0, source.rows)))
            )
        except ValueError:
            if self.rows is None:
                raise
            return estimate_axis(self._sample(source, sampled_rows(self.rows)))


def sampled_rows(rows: slice) -> slice:
    """A few that are spread over `rows`."""
    step = math.ceil(int(rows.stop - rows.start) / _SAMPLED_ROWS)
    return slice(rows.start + step // 2, rows.stop, step)


def with_axis(scan: Scan, threads: int | None = None) -> Scan:
    """`scan`, with its axis found if that is not known."""
    if scan.axis_known:
        return scan
    source = Locator(threads=thread_count(threads)).locate(source_of(scan))
    found = read_band(source, slice(0, source.rows, 1))
    shape = found.sinogram.shape if source.rows > 1 else scan.sinogram.shape
    weights = None if found.weights is None else found.weights.reshape(shape)
    return with_arrays(found, found.sinogram.reshape(shape), weights)


def with_axis_of_all_rows(source: Source, rows: slice) -> Source:
    """For a reader of some `rows`. If no axis is found, the search of its user will say so."""
    located, notes = with_notes(Locator(rows=rows, threads=thread_count(None)).locate, source)
    for note in notes if located.axis_known else ():
        warn(note)
    return located


def _repaired_views(
    source: Source, without: frozenset[str], threads: int, memory: float, scratch: Path | None
) -> tuple[Frames, Found]:
    """Line integrals with NaN for dead rays, and the findings. Moving a view would spread faults.

    With a `scratch` file they lie in that, and no more than `memory` bytes are held.
    """
    shape, findings = source.projections.shape, list[Found]()

    def bands() -> Iterator[tuple[int, Pixels]]:
        for rows in bands_of(source, slice(None), memory):
            band = read_band(source, rows, threads=threads, may_be_dead=True)
            band, found = repair_alone(band, without, threads)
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


def _moved_weights(weights: Frames, views: Frames, move: Callable[[Frames], Frames]) -> Frames:
    """0 wherever the moved `views` have a gap."""
    gappy = move(
        views.derive(lambda *at: np.where(np.isnan(views.read(*at)), np.nan, weights.read(*at)))
    )
    return gappy.derive(lambda *at: np.nan_to_num(gappy.read(*at)))
