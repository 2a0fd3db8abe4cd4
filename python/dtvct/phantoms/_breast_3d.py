"""A compressed breast in three dimensions, and a tomosynthesis unit to scan it."""

import numpy as np

from .._geometry import ConeBeam, Geometry, arc
from .._grid import Grid
from ._breast import _FAT, _GLAND, _GLAND_FRACTION
from ._raster import Image, blur, pixel_centres, random_texture

_SHAPE = (32, 48, 96)
_VOXEL_CM = 0.1
_MASS = 0.26

# Lengths in voxels. The chest wall is the plane of the last slice. Seen along y the breast is half
# an ellipse, whose rim is rounded between the two flat compression plates.
_HALF_THICKNESS = 21.0
_HALF_WIDTH = 45.0
_REACH = 30.0
_RIM = 0.45  # as a share of the ellipse's radius
_SKIN_DEPTH = 1.5
_GLAND_DEPTH = 4.0
# Centre (z, y, x) and radius. The first two hide each other in the middle view.
_MASSES = (((-5.5, 8.0, -14.0), 4.0), ((-5.5, -8.0, -14.0), 4.0), ((-5.5, 2.0, 18.0), 3.0))

_SPECTRUM = 6.0, 0.03  # Its exponent and its knee.


def breast_3d(seed: int = 0, blurred: bool = False, *, refine: int = 1) -> Image:
    """A breast with three masses, [z, y, x]: 32 x 48 x 96 voxels of 0.1 cm, in 1/cm.

    It is compressed along y. `seed`, `blurred` and `refine` act as in `breast`.
    """
    z, y, x = centres = pixel_centres(_SHAPE, refine)
    depth = _depth_below_surface(z, y, x)
    is_gland = (depth > _GLAND_DEPTH) & (_glandularity(seed, centres) > 0)
    tissue = np.where(is_gland | (depth < _SKIN_DEPTH), _GLAND, _FAT)
    for (at_z, at_y, at_x), radius in _MASSES:
        tissue[(z - at_z) ** 2 + (y - at_y) ** 2 + (x - at_x) ** 2 < radius**2] = _MASS
    image = np.where(depth > 0, tissue, 0.0)
    return blur(image, refine) if blurred else image


def breast_3d_setup(arc_deg: float, step_deg: float = 1.0) -> tuple[Geometry, Grid]:
    """Tomosynthesis of `breast_3d` over an arc of up to 60 degrees, and its grid, in cm."""
    geometry = ConeBeam.tomosynthesis(
        arc(arc_deg, step_deg),
        bins=272,
        bin_size=0.06,
        source_to_origin=60.0,
        source_to_detector=64.0,
        rows=64,
    )
    return geometry, Grid(_SHAPE, _VOXEL_CM)


def _depth_below_surface(z: Image, y: Image, x: Image) -> Image:
    """Exact under the plates, and roughly so at the rim."""
    radius = np.hypot((z + _SHAPE[0] / 2) / _REACH, x / _HALF_WIDTH)
    into_rim = np.maximum(radius - 1 + _RIM, 0) / _RIM
    return np.asarray(_HALF_THICKNESS - np.hypot(y, _HALF_THICKNESS * into_rim))


def _glandularity(seed: int, centres: tuple[Image, ...]) -> Image:
    """A random field that is positive in glands, and the same function on any grid."""
    texture, coarse = random_texture(_SHAPE, seed, *_SPECTRUM), pixel_centres(_SHAPE, 1)
    inside = texture(*coarse)[_depth_below_surface(*coarse) > _GLAND_DEPTH]
    return np.asarray(texture(*centres) - np.quantile(inside, 1 - _GLAND_FRACTION))
