"""`dtvct simulate`, and the scanner that it builds from its options."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from .. import _simulate, phantoms
from .._formats import _hdf5
from .._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam, arc, shadows_of
from .._grid import Grid, corners_of
from .._reconstruct import Options
from .._support._checks import FloatArray, OptionError
from .._support._files import check_writable
from .._support._words import sides
from ..io.images._images import check_image_output, load_image, save_image
from ._flags import amount, option, switch, takes_options
from ._terminal import say

_Setup = Callable[[float], tuple[Geometry, Grid]]
_DRAWN: dict[str, tuple[Callable[..., FloatArray], _Setup]] = {
    "breast": (phantoms.breast, phantoms.breast_setup),
    "bar": (phantoms.bar, phantoms.bar_setup),
    "breast-3d": (phantoms.breast_3d, phantoms.breast_3d_setup),
}
_HEAD, _HEAD_PIXELS, _HEAD_PIXEL_CM = "shepp-logan", 256, 0.073
_NAMES = ", ".join([*_DRAWN, _HEAD])
_PHANTOM = f"{_NAMES}, or a .npy, .tif or .h5 image or volume."
_REFINE = "Project from a grid N times finer than the true image's. An image file is the fine one."
_BEAM = "fan or parallel for an image; cone, tomosynthesis or laminography for a volume."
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


@takes_options(["precision", "threads", "overwrite"])
def simulate(
    options: Options,
    phantom: Annotated[str, typer.Argument(metavar="PHANTOM", help=_PHANTOM)],
    out: Annotated[Path, option("SCAN", "The scan file to write: .h5.")],
    truth: Annotated[Path | None, option("IMAGE", "Also write the true image.")] = None,
    arc_deg: Annotated[float, amount("DEGREES", "The length of the arc.", True, "--arc")] = 20.0,
    centre: Annotated[float, option("DEGREES", "The middle of the arc.")] = 0.0,
    step: Annotated[float, amount("DEGREES", "The angle between views.")] = 1.0,
    photons: Annotated[float | None, amount("N", "Photons entering each ray.", "no noise")] = None,
    seed: Annotated[int, option("N", "Picks the phantom's pattern and the noise.", min=0)] = 0,
    blurred: Annotated[bool, switch("blurred", "Blur a breast or the bar.")] = False,
    refine: Annotated[int, option("N", _REFINE, min=1)] = 1,
    pixel_size: Annotated[float | None, amount("LENGTH", "An image file's pixel width.")] = None,
    beam: Annotated[Beam | None, option("KIND", _BEAM, "the phantom's own, fan or cone")] = None,
    tilt: Annotated[float | None, amount("DEGREES", "A laminography beam's slope.", "30")] = None,
    rows: Annotated[int | None, option("N", "Detector rows.", min=1)] = None,
    bins: Annotated[int | None, option("N", "Detector bins.", min=1)] = None,
    bin_size: Annotated[float | None, amount("LENGTH", "The distance between bins.")] = None,
    source_to_origin: Annotated[float | None, amount("LENGTH", "Source to rotation axis.")] = None,
    source_to_detector: Annotated[float | None, amount("LENGTH", "Source to detector.")] = None,
) -> None:
    """Make a scan file from a phantom or an image.

    The breast and the bar have the paper's scanners and breast-3d a tomosynthesis unit, in cm.
    Other objects and beams get a scanner that sees all of the object.
    """
    if out.suffix.lower() not in _hdf5.SUFFIXES:
        raise OptionError("out", f"{out} must end in one of {', '.join(_hdf5.SUFFIXES)}")
    if truth is not None and truth.resolve() == out.resolve():
        raise OptionError("truth", "must not be the same file as --out")
    if beam is Beam.PARALLEL and (source_to_origin or source_to_detector):
        raise OptionError("beam", "a parallel beam has no source distances")
    check_writable(out, overwrite=(overwrite := options.overwrite))
    if truth is not None:
        check_image_output(truth, overwrite=overwrite)

    image, grid, unit = _object(phantom, seed, blurred, refine, pixel_size)
    setup = _DRAWN[phantom][1] if phantom in _DRAWN else None
    scanner = Scanner(bins, bin_size, source_to_origin, source_to_detector, rows, tilt)
    geometry = scanner.geometry(beam, arc(arc_deg, step, centre), grid, setup and setup(0)[0])

    noisy: Any = {"photons": photons, "seed": seed, "threads": options.threads}
    image = image.astype(options.dtype)
    scan, true_image = _simulate.simulate(image, geometry, grid, refine=refine, **noisy)
    replace(scan, length_unit=unit).save(out, overwrite)
    noise = "no noise" if photons is None else f"{photons:g} photons a ray"
    detector = sides(geometry.shape[1:])
    say(f"Wrote {out} ({geometry.views} views of {detector} bins, {noise})")
    if truth is not None:
        save_image(truth, true_image, grid, unit=unit, overwrite=overwrite)
        say(f"Wrote {truth} ({sides(grid.shape)} pixels)")


def _object(
    phantom: str, seed: int, blurred: bool, refine: int, pixel_size: float | None
) -> tuple[FloatArray, Grid, str | None]:
    """The fine image, the grid of the true image, and the unit of length."""
    if blurred and phantom not in _DRAWN:
        raise OptionError("blurred", f"is for {', '.join(_DRAWN)} only")
    if pixel_size is not None and (phantom in _DRAWN or phantom == _HEAD):
        raise OptionError("pixel-size", f"is for image files; {phantom} has its own")
    if phantom in _DRAWN:
        draw, setup = _DRAWN[phantom]
        return draw(seed, blurred, refine=refine), setup(0)[1], "cm"
    if phantom == _HEAD:
        grid = Grid((_HEAD_PIXELS, _HEAD_PIXELS), _HEAD_PIXEL_CM)
        return phantoms.shepp_logan(_HEAD_PIXELS * refine), grid, "cm"

    if not Path(phantom).exists():
        raise typer.BadParameter(f"{phantom} is neither a file nor one of {_NAMES}")
    if pixel_size is None:
        raise OptionError("pixel-size", "an image file needs it")
    image = load_image(phantom)
    if any(length % refine for length in image.shape):
        raise OptionError("refine", f"{refine} must divide the image's shape {image.shape}")
    return image, Grid([length // refine for length in image.shape], pixel_size * refine), None
