"""A point source and a flat panel: circular scans, tomosynthesis and laminography."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._grid import Grid, cos_sin
from .._support._checks import FloatArray, finite, frozen_copy, one_of
from ._angles import KnownDegrees
from ._base import Geometry
from ._circular import Circular, FanBeam, ParallelBeam
from ._poses import PoseGeometry3D
from ._vectors import refuse_views, view_axes


@dataclass(frozen=True, init=False, eq=False, repr=False)
class ConeBeam(Circular):
    """A point source and a flat panel that turn together about the z axis.

    Args:
        angles_deg: The angle of each view. At 0 the beam runs along y; it turns counter-clockwise
            as seen from above.
        bins: The number of detector columns.
        bin_size: The distance between bins, on the detector.
        source_to_origin: The distance from the source to the rotation axis.
        source_to_detector: The distance from the source to the detector.
        detector_offset: The detector's shift towards its higher bins, as a length.
        rows: The number of detector rows. Row 0 is at the top.
        row_size: The distance between rows; by default `bin_size`.
        row_offset: The detector's shift upwards, as a length.
        roll_deg: The detector's turn about its centre, counter-clockwise as seen from the source.
    """

    angles_deg: FloatArray
    bins: int
    bin_size: float
    source_to_origin: float
    source_to_detector: float
    detector_offset: float
    rows: int
    row_size: float
    row_offset: float
    roll_deg: float

    def __init__(
        self,
        angles_deg: ArrayLike,
        bins: int,
        bin_size: float,
        source_to_origin: float,
        source_to_detector: float,
        detector_offset: float = 0.0,
        *,
        rows: int,
        row_size: float | None = None,
        row_offset: float = 0.0,
        roll_deg: float = 0.0,
    ) -> None:
        row_size = bin_size if row_size is None else row_size
        self._keep(locals())

    @staticmethod
    def from_poses(
        sources: ArrayLike,
        detector_centres: ArrayLike,
        bin_steps: ArrayLike,
        bins: int,
        *,
        row_steps: ArrayLike,
        rows: int,
    ) -> PoseGeometry3D:
        """A cone beam along any path. Each array is [view, xyz], or one (x, y, z) for all views.

        The steps lead from one bin to the next, and from one row to the next.
        """
        vectors = sources, detector_centres, bin_steps, row_steps
        return PoseGeometry3D.of(vectors, bins, parallel=False, rows=rows)

    @staticmethod
    def tomosynthesis(
        angles_deg: ArrayLike,
        bins: int,
        bin_size: float,
        source_to_origin: float,
        source_to_detector: float,
        detector_offset: float = 0.0,
        *,
        rows: int,
        row_size: float | None = None,
        row_offset: float = 0.0,
        roll_deg: float = 0.0,
        path: Literal["arc", "line"] = "arc",
    ) -> PoseGeometry3D:
        """A source that moves over a detector which stays where a `ConeBeam` has it at 0 degrees.

        y is the depth. The source is seen from the origin at `angles_deg`, and its `path` is an
        "arc" about the origin or a "line" along x. The distances are those at 0 degrees.
        """
        one_of("path", path, ("arc", "line"))
        fan = angles_deg, bins, bin_size, source_to_origin, source_to_detector, detector_offset
        circle = ConeBeam(
            *fan, rows=rows, row_size=row_size, row_offset=row_offset, roll_deg=roll_deg
        )
        cosines = cos_sin(circle.angles_deg)[0][:, None]
        refuse_views(cosines <= 0, "angles_deg must be within 90 degrees of 0, but is not")
        sources = circle.poses[:, 0] / (cosines if path == "line" else 1)
        _, *detector = replace(circle, angles_deg=np.zeros(1)).poses[0]
        return PoseGeometry3D.of((sources, *detector), bins, parallel=False, rows=rows)

    @staticmethod
    def laminography(
        angles_deg: ArrayLike,
        bins: int,
        bin_size: float,
        source_to_origin: float,
        source_to_detector: float,
        detector_offset: float = 0.0,
        *,
        rows: int,
        row_size: float | None = None,
        row_offset: float = 0.0,
        roll_deg: float = 0.0,
        tilt_deg: float,
    ) -> PoseGeometry3D:
        """A `ConeBeam` tilted about the origin, so that the beam rises through a plate in x and y.

        `tilt_deg` is the angle between the beam and the plate: 0 is ordinary CT. The detector
        faces the source, and both turn about z.
        """
        fan = angles_deg, bins, bin_size, source_to_origin, source_to_detector, detector_offset
        circle = ConeBeam(
            *fan, rows=rows, row_size=row_size, row_offset=row_offset, roll_deg=roll_deg
        )
        return PoseGeometry3D(_tilted_poses(circle, tilt_deg), bins, parallel=False, rows=rows)

    parallel = False

    @cached_property
    def poses(self) -> FloatArray:
        return frozen_copy(_tilted_poses(self, 0.0))


def parallel_panel(beam: ParallelBeam, *, tilt_deg: float = 0.0, **panel: Any) -> PoseGeometry3D:
    """A parallel beam on a panel, with the keywords and signs of `ConeBeam.laminography`."""
    angles = beam.angles_deg.view(KnownDegrees)
    cone = ConeBeam(angles, beam.bins, beam.bin_size, 1.0, 1.0, beam.detector_offset, **panel)
    poses = _tilted_poses(cone, tilt_deg)
    poses[:, 0] *= -1  # from a source at the distance 1 to the rays' direction
    return PoseGeometry3D(poses, beam.bins, True, beam.angles_deg, rows=cone.rows)


def fan_of(cone: ConeBeam) -> FanBeam:
    """With its bins on a level line in the plane of the source."""
    return FanBeam(**{field.name: getattr(cone, field.name) for field in fields(FanBeam)})


def coupled_rows(beam: Geometry, rows: int, grid: Grid | None) -> tuple[Geometry, Grid | None]:
    """A stack's geometry and grid as those of one volume. Rows are as far apart as bins."""
    if beam.ndim == 3 or rows == 1:
        return beam, grid
    if not isinstance(beam, ParallelBeam):
        raise ValueError(f"only the rows of a ParallelBeam can be coupled, not of a {beam!r}")
    if grid is not None and grid.ndim == 2:
        layers = (rows, *grid.shape), (beam.bin_size, *grid.spacing), (*grid.centre, 0.0)
        grid = Grid(*layers, grid.rotation_deg)
    return parallel_panel(beam, rows=rows), grid


def _tilted_poses(cone: ConeBeam, tilt_deg: float) -> FloatArray:
    if abs(finite("tilt_deg", tilt_deg)) >= 90:
        raise ValueError(f"tilt_deg must lie between -90 and 90, not {tilt_deg:g}")
    level, across = (np.pad(axis, [(0, 0), (0, 1)]) for axis in view_axes(cone.angles_deg))
    along, up = _turned(level, np.array([0.0, 0.0, 1.0]), tilt_deg)
    centres = (cone.source_to_detector - cone.source_to_origin) * along
    centres = centres + cone.detector_offset * across + cone.row_offset * up
    across, up = _turned(across, up, cone.roll_deg)
    sources = -cone.source_to_origin * along
    return np.stack([sources, centres, cone.bin_size * across, -cone.row_size * up], axis=1)


def _turned(first: FloatArray, second: FloatArray, degrees: float) -> tuple[FloatArray, FloatArray]:
    """Two axes, turned in their plane from the first towards the second."""
    cos, sin = cos_sin(degrees)
    return cos * first + sin * second, cos * second - sin * first
