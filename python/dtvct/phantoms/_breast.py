"""A compressed breast: skin, a layer of fat, and a random pattern of fat and glands."""

import numpy as np

from .._geometry import FanBeam, arc
from .._grid import Grid
from ._raster import Image, blur, pixel_centres, random_texture

_SHAPE = (80, 256)
_PIXEL_CM = 0.073

_FAT = 0.194
_GLAND = 0.233  # skin attenuates like glandular tissue
_GLAND_FRACTION = 1 / 3

# Lengths in pixels. The outline is two half circles joined by the flat compression plates.
_HALF_THICKNESS = 36.0
_HALF_FLAT_LENGTH = 85.0
_SKIN_DEPTH = 2.0
_GLAND_DEPTH = 7.0
_UNIFORM_RADIUS = 5.0  # wider than the blur, so that the blurred phantom is uniform there too

_SPECTRUM = 3.5, 0.015  # Its exponent and its knee.


def breast(seed: int = 0, blurred: bool = False, *, refine: int = 1) -> Image:
    """The breast phantom: 80 x 256 pixels of 0.073 cm, in 1/cm.

    `seed` picks the pattern of glands. `blurred` applies a Gaussian of FWHM 2 pixels. `refine`
    samples the same object on a grid that many times finer.
    """
    y, x = pixel_centres(_SHAPE, refine)
    depth = _depth_below_surface(y, x)
    is_gland = (depth > _GLAND_DEPTH) & (_glandularity(seed, y, x) > 0)
    tissue = np.where(is_gland | (depth < _SKIN_DEPTH), _GLAND, _FAT)
    image = np.where(depth > 0, tissue, 0.0)
    return blur(image, refine) if blurred else image


def breast_setup(arc_deg: float, step_deg: float = 1.0) -> tuple[FanBeam, Grid]:
    """The paper's scan of the breast over an arc, and the phantom's grid, in cm."""
    geometry = FanBeam(
        angles_deg=arc(arc_deg, step_deg),
        bins=512,
        bin_size=0.073,
        source_to_origin=36.0,
        source_to_detector=72.0,
    )
    return geometry, Grid(shape=_SHAPE, spacing=_PIXEL_CM)


def _depth_below_surface(y: Image, x: Image) -> Image:
    return np.asarray(_HALF_THICKNESS - np.hypot(y, np.maximum(abs(x) - _HALF_FLAT_LENGTH, 0)))


def _glandularity(seed: int, y: Image, x: Image) -> Image:
    """A random field that is positive in glands, and the same function of y and x on any grid."""
    texture, coarse = random_texture(_SHAPE, seed, *_SPECTRUM), pixel_centres(_SHAPE, 1)
    inside = texture(*coarse)[_depth_below_surface(*coarse) > _GLAND_DEPTH]
    threshold = np.quantile(inside, 1 - _GLAND_FRACTION)

    # A narrow arc crosses pixels stacked at the rotation centre with the very same rays, so no
    # method can place an edge between them. Fade the field to its central value there.
    central = texture(np.zeros((1, 1)), np.zeros((1, 1)))
    fade = np.clip(np.hypot(y, x) / _UNIFORM_RADIUS - 1, 0, 1)
    return np.asarray(central + fade * (texture(y, x) - central) - threshold)
