"""Fan and parallel beams that turn about the origin."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support._checks import FloatArray, count, finite, frozen_copy, positive
from ._angles import checked_angles
from ._base import Geometry
from ._poses import PoseGeometry, PoseGeometry3D
from ._vectors import view_axes

_CHECKS: dict[str, Any] = {
    "bins": count,
    "rows": count,
    "angles_deg": lambda _, angles: checked_angles(angles),
}
_CHECKS |= dict.fromkeys(
    ("bin_size", "row_size", "source_to_origin", "source_to_detector"), positive
)


class Circular(Geometry):
    """A scanner that turns about the origin, and keeps its own parameters."""

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Check those of its constructor, and make them its fields."""
        for name in (field.name for field in fields(self)):  # type: ignore[arg-type]
            vars(self)[name] = _CHECKS.get(name, finite)(name, arguments[name])
        to_origin, to_detector = (
            vars(self).get(f"source_to_{x}", 0) for x in ("origin", "detector")
        )
        if to_detector < to_origin:
            raise ValueError(
                f"source_to_detector ({to_detector:g}) must be at least "
                f"source_to_origin ({to_origin:g}): both are measured from the source"
            )


@dataclass(frozen=True, init=False, eq=False, repr=False)
class FanBeam(Circular):
    """A point source and a flat line of bins that turn together about the origin.

    Args:
        angles_deg: The angle of each view. At 0 the source is below the origin; it moves
            counter-clockwise.
        bins: The number of detector bins.
        bin_size: The distance between bins, on the detector.
        source_to_origin: The distance from the source to the rotation axis.
        source_to_detector: The distance from the source to the detector.
        detector_offset: The detector's shift towards its higher bins, as a length.
    """

    angles_deg: FloatArray
    bins: int
    bin_size: float
    source_to_origin: float
    source_to_detector: float
    detector_offset: float

    def __init__(
        self,
        angles_deg: ArrayLike,
        bins: int,
        bin_size: float,
        source_to_origin: float,
        source_to_detector: float,
        detector_offset: float = 0.0,
    ) -> None:
        self._keep(locals())

    @staticmethod
    def from_poses(
        sources: ArrayLike, detector_centres: ArrayLike, bin_steps: ArrayLike, bins: int
    ) -> PoseGeometry:
        """A fan beam along any path. Each array is [view, xy], or one (x, y) for all views."""
        return PoseGeometry.of((sources, detector_centres, bin_steps), bins, parallel=False)

    parallel = False

    @cached_property
    def poses(self) -> FloatArray:
        along, across = view_axes(self.angles_deg)
        origin_to_detector = self.source_to_detector - self.source_to_origin
        centres = origin_to_detector * along + self.detector_offset * across
        return frozen_copy(
            np.stack([-self.source_to_origin * along, centres, self.bin_size * across], axis=1)
        )


@dataclass(frozen=True, init=False, eq=False, repr=False)
class ParallelBeam(Circular):
    """Parallel rays that turn about the origin.

    Args:
        angles_deg: The angle of each view. At 0 the rays run up; they turn counter-clockwise.
        bins: The number of detector bins.
        bin_size: The distance between bins.
        detector_offset: The detector's shift towards its higher bins, as a length.
    """

    angles_deg: FloatArray
    bins: int
    bin_size: float
    detector_offset: float

    def __init__(
        self, angles_deg: ArrayLike, bins: int, bin_size: float = 1.0, detector_offset: float = 0.0
    ) -> None:
        self._keep(locals())

    @staticmethod
    def from_poses(
        directions: ArrayLike,
        detector_centres: ArrayLike,
        bin_steps: ArrayLike,
        bins: int,
        *,
        row_steps: ArrayLike | None = None,
        rows: int | None = None,
    ) -> PoseGeometry | PoseGeometry3D:
        """Parallel rays in any directions. Each array is [view, xy], or one (x, y) for all.

        With `row_steps` and `rows` the geometry is 3D, and its vectors are (x, y, z).
        """
        vectors = directions, detector_centres, bin_steps
        if row_steps is None and rows is None:
            return PoseGeometry.of(vectors, bins, parallel=True)
        if row_steps is None or rows is None:
            raise ValueError("a 3D geometry needs both row_steps and rows")
        return PoseGeometry3D.of((*vectors, row_steps), bins, parallel=True, rows=rows)

    parallel = True

    @cached_property
    def poses(self) -> FloatArray:
        along, across = view_axes(self.angles_deg)
        return frozen_copy(
            np.stack([along, self.detector_offset * across, self.bin_size * across], axis=1)
        )
