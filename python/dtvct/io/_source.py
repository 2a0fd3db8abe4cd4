"""What every format yields: a header, and frames that have not been read yet."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._formats._result_format import Found
from .._geometry import ConeBeam, Geometry, binned_geometry, centred_geometry, cropped_rows, fan_of
from .._grid import Grid
from .._support._checks import Indices
from ._frames import Frames, Pixels, Subset
from ._timing import Timing


def cone_or_fan(cone: ConeBeam) -> Geometry:
    """A single level row in the plane of the source is a fan beam, and gives a slice."""
    return cone if cone.rows > 1 or cone.row_offset or cone.roll_deg else fan_of(cone)


@dataclass(frozen=True)
class Source:
    """A scan that is still in its files. It can be pickled, to be read in another process.

    The projections are counts if there are `flats`, and otherwise line integrals.
    `axis_known` tells whether the file states where the rotation axis is, and `values_known`
    whether it states what the projections hold; if not, they are judged as they are read.
    With `has_gaps`, a NaN marks a ray that was never measured, rather than one that failed.
    `left_out` numbers those of the file's projections that are not among the views.
    `files` are all that it is read from. The search for its axis adds `findings`; if that has
    aligned its views, their `contrast` is the range of their line integrals.
    """

    format_name: str
    geometry: Geometry
    projections: Frames
    flats: Frames | float | None = None
    darks: Frames | float | None = None
    weights: Frames | None = None
    grid: Grid | None = None
    length_unit: str | None = None
    axis_known: bool = True
    values_known: bool = True
    timing: Timing | None = None
    has_gaps: bool = False
    in_patient_frame: bool = False  # whether (x, y, z) is DICOM's LPS
    left_out: frozenset[int] = frozenset()
    files: tuple[Path, ...] = ()
    findings: Found = field(default_factory=dict)
    contrast: float | None = None
    is_repaired: bool = False
    # What samples of it showed, so that the slices of a stack do not each read them again.
    verdicts: dict[object, Any] = field(default_factory=dict, init=False, compare=False)

    def __post_init__(self) -> None:
        shape = self.projections.shape
        for name, frames in (("flats", self.flats), ("darks", self.darks)):
            if isinstance(frames, Frames) and frames.shape[1:] != shape[1:]:
                raise ValueError(
                    f"the {name} have [row, bin] = {frames.shape[1:]}, "
                    f"but the projections have {shape[1:]}"
                )
        if self.weights is not None and self.weights.shape != shape:
            raise ValueError(f"weights must have shape {shape}, not {self.weights.shape}")
        rows = self.geometry.shape[1] if self.geometry.ndim == 3 else shape[1]
        if shape != (expected := (self.geometry.views, rows, self.geometry.bins)):
            raise ValueError(f"sinogram must have shape [view, row, bin] = {expected}, not {shape}")

    @property
    def rows(self) -> int:
        return self.projections.shape[1]

    def geometry_of(self, rows: slice, binning: int = 1) -> Geometry:
        """That of the scan which these rows give."""
        geometry = self.geometry
        if geometry.ndim == 3:
            geometry = cropped_rows(geometry, slice(*rows.indices(self.rows)))
        return geometry if binning == 1 else binned_geometry(geometry, binning)

    def with_axis_at(self, bin: float) -> "Source":
        return replace(self, geometry=centred_geometry(self.geometry, bin), axis_known=True)

    def with_frames(self, change: Callable[[Frames], Frames]) -> "Source":
        """With one change to the projections, the flats and the darks."""
        stacks: dict[str, Any] = {
            name: change(frames)
            for name in ("projections", "flats", "darks")
            if isinstance(frames := getattr(self, name), Frames)
        }
        return replace(self, **stacks)

    def with_line_integrals(
        self, geometry: Geometry, frames: Frames, weights: Frames | None = None
    ) -> "Source":
        """With the line integrals that were made of it. Without `weights`, NaN marks their gaps."""
        done: Any = dict.fromkeys(("flats", "darks", "timing"))
        done |= {"values_known": True, "has_gaps": weights is None, "weights": weights}
        return replace(self, geometry=geometry, projections=frames, **done)

    def converted(self, scale: float = 1, offset: float = 0, *, unsigned: bool = False) -> "Source":
        """Its frames read `scale * stored + offset`, if `unsigned` from 16 such bits."""

        def convert(stored: Pixels) -> Pixels:
            values = stored.astype(np.result_type(stored.dtype, np.float32))
            if unsigned:
                values[values < 0] += 2**16
            with np.errstate(all="ignore"):
                values *= scale
                values += offset
            return values

        if (scale, offset, unsigned) == (1, 0, False):
            return self
        return self.with_frames(
            lambda one: Frames(one.shape, lambda *at: convert(one.read(*at)), False, one.lie_apart)
        )

    def without_views(self, numbers: Iterable[int]) -> "Source":
        """Without the file's projections of these numbers, counted from 0."""
        left_out, total = self.left_out.union(numbers), self.geometry.views + len(self.left_out)
        if (last := max(left_out, default=0)) >= total:
            raise ValueError(f"there is no view {last} to leave out; the last is {total - 1}")
        present = np.delete(np.arange(total), list(self.left_out))
        kept = np.flatnonzero(~np.isin(present, list(left_out)))
        if len(kept) == len(present):
            return self
        if len(kept) == 0:
            raise ValueError("every view is left out")
        return replace(self.with_views(kept), left_out=left_out)

    def with_views(self, kept: Indices) -> "Source":
        """With only these of its present views."""
        return replace(
            self,
            geometry=self.geometry.select(kept),
            projections=Subset(self.projections, kept),
            weights=self.weights and Subset(self.weights, kept),
            timing=self.timing and self.timing.of_views(kept),
        )
