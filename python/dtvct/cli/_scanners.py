"""The scanner that `dtvct simulate` builds from its options."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial
from typing import Any

import numpy as np

from .._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam, shadows_of
from .._grid import Grid, corners_of
from .._support._checks import FloatArray, OptionError

_TILT_DEG = 30.0


class Beam(StrEnum):
    FAN = "fan"
    PARALLEL = "parallel"
    CONE = "cone"
    TOMOSYNTHESIS = "tomosynthesis"
    LAMINOGRAPHY = "laminography"

    @property
    def ndim(self) -> int:
        return 2 if self in (Beam.FAN, Beam.PARALLEL) else 3


@dataclass(frozen=True)
class Scanner:
    """The options as given. What is None is chosen to see all of the object, a ray to a pixel."""

    bins: int | None
    bin_size: float | None
    source_to_origin: float | None
    source_to_detector: float | None
    rows: int | None
    tilt_deg: float | None

    def geometry(
        self, beam: Beam | None, angles: FloatArray, grid: Grid, own: Geometry | None
    ) -> Geometry:
        """The scan of `grid`. `own` is the view at 0 degrees of a phantom's own scanner."""
        usual = Beam.FAN if grid.ndim == 2 else Beam.TOMOSYNTHESIS if own else Beam.CONE
        beam = beam or usual
        if beam.ndim != grid.ndim:
            raise OptionError("beam", f"{beam} is for {beam.ndim}D objects, not {grid.ndim}D")
        if self.rows and beam.ndim == 2:
            raise OptionError("rows", "is for volumes only")
        if self.tilt_deg and beam is not Beam.LAMINOGRAPHY:
            raise OptionError("tilt", "is for --beam laminography only")
        if beam is Beam.PARALLEL:
            pitch = self.bin_size or grid.spacing[0]
            return ParallelBeam(angles, self.bins or math.ceil(_diagonal(grid) / pitch), pitch)
        scanner = self._completed_from(own) if own and beam is usual else self
        if beam is Beam.FAN:
            return scanner.fan(angles, grid, whole=own is None)
        return scanner.panel(beam, angles, grid)

    def _completed_from(self, own: Geometry) -> "Scanner":
        source, centre, step = own.poses[0, :3]
        values: dict[str, Any] = {
            "bins": own.bins,
            "bin_size": float(step[0]),
            "source_to_origin": float(-source[1]),
            "source_to_detector": float(centre[1] - source[1]),
            "rows": own.shape[1] if own.ndim == 3 else None,
        }
        return replace(self, **{name: getattr(self, name) or values[name] for name in values})

    def _distances(self, grid: Grid, *, checked: bool = True) -> tuple[float, float]:
        radius, to_detector = _diagonal(grid) / 2, self.source_to_detector
        to_origin = self.source_to_origin or (to_detector / 2 if to_detector else 4 * radius)
        if checked and to_origin <= radius:
            raise OptionError("source-to-origin", f"must exceed the image's radius, {radius:g}")
        return to_origin, to_detector or 2 * to_origin

    def _bins(self, width: float, pixel: float) -> tuple[int, float]:
        pitch = self.bin_size or (width / self.bins if self.bins else pixel)
        return self.bins or math.ceil(width / pitch), pitch

    def fan(self, angles: FloatArray, grid: Grid, *, whole: bool) -> FanBeam:
        to_origin, to_detector = self._distances(grid, checked=whole)
        width = 2 * to_detector * math.tan(math.asin(min(_diagonal(grid) / 2 / to_origin, 1)))
        bins, pitch = self._bins(width, grid.spacing[0] * to_detector / to_origin)
        return FanBeam(angles, bins, pitch, to_origin, to_detector)

    def panel(self, beam: Beam, angles: FloatArray, grid: Grid) -> Geometry:
        to_origin, to_detector = self._distances(grid)
        kinds: dict[Beam, Callable[..., Geometry]] = {
            Beam.CONE: ConeBeam,
            Beam.TOMOSYNTHESIS: ConeBeam.tomosynthesis,
            Beam.LAMINOGRAPHY: partial(ConeBeam.laminography, tilt_deg=self.tilt_deg or _TILT_DEG),
        }
        build = partial(
            kinds[beam], angles, source_to_origin=to_origin, source_to_detector=to_detector
        )
        shadow = shadows_of(build(1, 1.0, rows=1), corners_of(grid))
        height, width = 2 * np.abs(shadow).max(axis=(0, 1))
        bins, pitch = self._bins(width, grid.spacing[0] * to_detector / to_origin)
        return build(bins, pitch, rows=self.rows or math.ceil(height / pitch))


def _diagonal(grid: Grid) -> float:
    return math.hypot(*np.multiply(grid.shape, grid.spacing))
