"""The object of a plan: its scans as a real detector gives them, and its defect."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._geometry import ParallelBeam, arc
from .._grid import Grid, checked_image, resample
from .._projector import Projector
from .._scan import Scan
from .._simulate import coarsened, refined
from .._support._checks import FloatArray, positive
from ..phantoms import poisson_noise
from ._phantom import checked_object

_FINER = 2  # Pixels and rays of the simulation, to one of the solve.
_BLUR_BINS = 0.5  # The deviation of the detector's blur.
_LONGEST_PATH = 2.0  # About the line integral at which a scan's contrast over noise is best.
_MARGIN = 6  # Pixels of air on each side.
_FEWEST_PIXELS = 8
_RING = (1, 4)  # A defect's surroundings lie between so many pixels from it.
_NO_CONTRAST = 0.01  # Of its surroundings.

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Part:
    """Lengths are in pixels."""

    image: FloatArray
    fine: FloatArray
    field: Grid  # A square that holds the object however it is turned.
    gain: float  # From the image's values to attenuation.
    defect: tuple[Mask, Mask] | None  # Its pixels, and its surroundings.

    @classmethod
    def of(cls, image: ArrayLike, defect: ArrayLike | None, pixel_size: float | None) -> "Part":
        from scipy import ndimage

        values, masks = checked_object(image).astype(np.float32), None
        if min(values.shape) < _FEWEST_PIXELS:
            raise ValueError(f"image must be {_FEWEST_PIXELS} pixels wide, not {values.shape}")
        if defect is not None:
            values, masks = _with_defect(values, defect)
        if not values.any():
            raise ValueError("image is empty: every pixel is 0, or lies in the defect")
        fine = ndimage.zoom(values, _FINER, mode="nearest", grid_mode=True).clip(0, values.max())
        places = np.argwhere(values) - np.subtract(values.shape, 1) / 2
        side = 2 * math.ceil(np.hypot(*places.T).max() + _MARGIN)
        part = cls(values, fine, Grid((side, side)), 1.0, masks)
        if pixel_size is not None:
            return replace(part, gain=positive("pixel_size", pixel_size))
        paths = Projector(part.scanner(arc(180, 5)), part.grid).forward(values)
        return replace(part, gain=_LONGEST_PATH / float(paths.max()))

    @property
    def grid(self) -> Grid:
        return Grid(self.image.shape)

    def scanner(self, angles_deg: FloatArray, finer: int = 1) -> ParallelBeam:
        return ParallelBeam(angles_deg, finer * self.field.shape[1], 1 / finer)

    def scan(self, angles_deg: FloatArray, photons: float, seed: int, threads: int) -> Scan:
        """The detector blurs and sums the light, not the line integrals."""
        from scipy import ndimage

        projector = Projector(self.scanner(angles_deg, _FINER), refined(self.grid, _FINER), threads)
        light = np.exp(-self.gain * projector.forward(self.fine).astype(np.float64))
        if photons * light.min() < 1:
            raise ValueError(
                f"not one of {photons:g} photons gets through the object; give more photons, or "
                "leave out the pixel size if the image is not attenuation"
            )
        light = ndimage.gaussian_filter1d(light, _BLUR_BINS * _FINER)
        lines = -np.log(light.reshape(len(light), -1, _FINER).mean(axis=2)).astype(np.float32)
        return Scan(poisson_noise(lines, photons, seed), self.scanner(angles_deg))

    def truth(self, rotation_deg: float) -> tuple[Grid, FloatArray]:
        """The field at this turn, and on it the object with the detector's blur."""
        from scipy import ndimage

        turned = replace(self.field, rotation_deg=rotation_deg)
        fine = resample(self.fine, refined(self.grid, _FINER), refined(turned, _FINER))
        return turned, coarsened(ndimage.gaussian_filter(fine, _BLUR_BINS * _FINER), _FINER)

    def surviving(self, image: FloatArray) -> float | None:
        """The defect's contrast with its surroundings in `image`, over that in the object."""
        if self.defect is None:
            return None
        inside, around = self.defect
        seen, true = (float(x[inside].mean() - x[around].mean()) for x in (image, self.image))
        return seen / true


def _with_defect(image: FloatArray, defect: ArrayLike) -> tuple[FloatArray, tuple[Mask, Mask]]:
    from scipy import ndimage

    inside = checked_image("defect", defect, Grid(image.shape), None) != 0
    if not inside.any():
        raise ValueError("defect is empty: it must be true on the defect's pixels")
    distance = ndimage.distance_transform_edt(~inside)
    around = (distance > _RING[0]) & (distance <= _RING[1]) & (image > 0)
    if not around.any():
        raise ValueError("defect has none of the object around it")
    own, usual = np.median(image[inside]), np.median(image[around])
    if abs(own - usual) <= _NO_CONTRAST * usual:
        image, own = image * ~inside, 0
    # Pixels that are more like the defect are no background to it.
    return image, (inside, around & (np.abs(image - usual) <= np.abs(image - own)))
