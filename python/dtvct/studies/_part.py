"""The object of a plan: its scans as a real detector gives them, and its defect."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._geometry import ParallelBeam, arc
from .._grid import Grid, checked_image, resample, to_world
from .._projector import Projector
from .._scan import Scan
from .._simulate import coarsened, refined
from .._support._checks import FloatArray, Mask, positive
from ..io import load_image
from ..io.images._meshes import Mesh, is_mesh
from ..phantoms import poisson_noise
from ._phantom import checked_object

_FINER = 2  # Pixels and rays of the simulation, to one of the solve.
_BLUR_BINS = 0.5  # The deviation of the detector's blur.
_LONGEST_PATH = 2.0  # About the line integral at which a scan's contrast over noise is best.
_MARGIN = 6  # Pixels of air on each side.
_FEWEST_PIXELS = 8
_MESH_PIXELS = 200  # Along the longer side of a mesh.
_RING = (1, 4)  # A defect's surroundings lie between so many pixels from it.
_NO_CONTRAST = 0.01  # Of its surroundings.


@dataclass(frozen=True, eq=False)
class Part:
    """Lengths are in pixels, and the object's middle is on the axis, whatever air is around it."""

    image: FloatArray
    grid: Grid
    fine: FloatArray
    field: Grid  # A square that holds the object however it is turned.
    gain: float  # From the image's values to attenuation.
    defect: tuple[Mask, Mask] | None  # Its pixels, and its surroundings.

    @classmethod
    def of(cls, image: Any, defect: Any, pixel_size: float | None) -> "Part":
        from scipy import ndimage

        image, defect = _as_images(image, defect, pixel_size)
        values, masks = checked_object(image).astype(np.float32), None
        if min(values.shape) < _FEWEST_PIXELS:
            raise ValueError(f"image must be {_FEWEST_PIXELS} pixels wide, not {values.shape}")
        if defect is not None:
            values, masks = _with_defect(values, defect)
        if not values.any():
            raise ValueError("image is empty: every pixel is 0, or lies in the defect")
        fine = ndimage.zoom(values, _FINER, mode="nearest", grid_mode=True).clip(0, values.max())
        places = to_world(Grid(values.shape), np.argwhere(values) + 0.5)
        middle = (places.min(axis=0) + places.max(axis=0)) / 2
        middle += np.ptp(places, axis=0) % 2 / 2 - 0.5  # So that the pixels' edges meet the bins'.
        side = 2 * math.ceil(np.hypot(*(places - middle).T).max() + _MARGIN)
        part = cls(values, Grid(values.shape, 1.0, -middle), fine, Grid((side, side)), 1.0, masks)
        if pixel_size is not None:
            return replace(part, gain=positive("pixel_size", pixel_size))
        paths = Projector(part.scanner(arc(180, 5)), part.grid).forward(values)
        return replace(part, gain=_LONGEST_PATH / float(paths.max()))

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


def _as_images(image: Any, defect: Any, pixel_size: float | None) -> list[Any]:
    """Files are read. A mesh is cut across z, and a defect that is one in the same place."""
    paths = [Path(x) if isinstance(x, str | os.PathLike) else None for x in (image, defect)]
    part, flaw = (Mesh.load(path) if path and is_mesh(path) else None for path in paths)
    if flaw and not part:
        raise ValueError("defect may be a mesh only if the object is one")
    if part and (pixel_size or (defect is not None and not flaw)):
        raise ValueError("a mesh has no pixels: give no pixel size, and a defect as a mesh too")
    if not part:
        return [
            load_image(path) if path else x for path, x in zip(paths, (image, defect), strict=True)
        ]
    box, z = part.box((1, 1)), (flaw or part).level()
    pixel = max(box.spacing) / _MESH_PIXELS
    grid = Grid([round(side / pixel) + 2 * _MARGIN for side in box.spacing], pixel, box.centre)
    return [part.on(grid, z), flaw and flaw.on(grid, z) > 0.25]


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
