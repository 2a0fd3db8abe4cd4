"""`dtvct simulate`."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import _simulate, phantoms
from .._formats import _hdf5
from .._geometry import Geometry, arc
from .._grid import Grid
from .._reconstruct import Options
from .._support._checks import FloatArray, OptionError
from .._support._files import check_writable
from .._support._words import sides
from ..io.images._images import check_image_output, load_image, save_image
from ._flags import amount, option, switch, takes_options
from ._scanners import Beam, Scanner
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
