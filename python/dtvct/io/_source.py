"""What every format yields: a header, and frames that have not been read yet."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._checks import finite, positive
from .._geometry import FanBeam, Geometry
from .._grid import Grid
from ._frames import Frames


@dataclass(frozen=True)
class ConeRows:
    """What a cone beam has beyond the fan in the plane of its source.

    Row 0 is at the top, and `row_offset` moves the detector up. `roll_deg` turns it
    counter-clockwise, as seen from the source.
    """

    rows: int
    row_size: float
    row_offset: float = 0.0
    roll_deg: float = 0.0

    def __post_init__(self) -> None:
        positive("row_size", self.row_size)
        finite("row_offset", self.row_offset)
        finite("roll_deg", self.roll_deg)

    @property
    def central_row(self) -> int:
        """The row that is nearest to the plane of the source."""
        row = int(np.floor(self.rows / 2 + self.row_offset / self.row_size))
        if not 0 <= row < self.rows:
            raise ValueError("row_offset puts the whole detector outside the plane of the source")
        return row


def cone_geometry(
    angles_deg: ArrayLike,
    bins: int,
    bin_size: float,
    source_to_origin: float,
    source_to_detector: float,
    detector_offset: float,
    cone: ConeRows,
) -> tuple[Geometry, ConeRows | None]:
    """The fan in the plane of the source, and the rows that it leaves out, if any."""
    fan = FanBeam(angles_deg, bins, bin_size, source_to_origin, source_to_detector, detector_offset)
    return fan, cone if cone.rows > 1 else None


@dataclass(frozen=True)
class Source:
    """A scan that is still in its files. It can be pickled, to be read in another process.

    The projections are counts if there are `flats`, and otherwise line integrals.
    `axis_known` tells whether the file states where the rotation axis is.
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
    cone: ConeRows | None = None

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
        if (shape[0], shape[2]) != (self.geometry.views, self.geometry.bins):
            expected = (self.geometry.views, shape[1], self.geometry.bins)
            raise ValueError(f"sinogram must have shape [view, row, bin] = {expected}, not {shape}")

    @property
    def rows(self) -> int:
        return self.projections.shape[1]
