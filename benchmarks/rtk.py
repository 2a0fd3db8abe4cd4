"""ITK-RTK's Joseph projector and its adjoint, set up once for many calls, and its FDK."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import dtvct

from .peers import Array

try:
    import itk
except ImportError as error:
    raise SystemExit(f"this section needs RTK ({error}): pip install '.[benchmark]'") from None


class Rtk:
    """The pair in float32, for a point source and a centred, upright grid."""

    def __init__(self, geometry: Any, grid: dtvct.Grid, volume: Array, threads: int) -> None:
        views, pitches = _described(geometry, threads)
        # ITK's images are views of these arrays.
        self._arrays = volume, np.zeros(geometry.shape, np.float32), np.zeros_like(volume)
        source, empty_sinogram, empty_volume = map(
            _centred, self._arrays, [grid.spacing[::-1], (*pitches, 1), grid.spacing[::-1]]
        )
        image = type(source)
        self._forward = itk.JosephForwardProjectionImageFilter[image, image].New()
        self._adjoint = itk.JosephBackProjectionImageFilter[image, image].New()
        for step, start, given in [
            (self._forward, empty_sinogram, source),
            (self._adjoint, empty_volume, self._forward.GetOutput()),
        ]:
            step.SetInput(0, start)
            step.SetInput(1, given)
            step.SetGeometry(views)
            step.InPlaceOff()

    def pair(self) -> tuple[Array, Array]:
        """The volume's sinogram, and the adjoint of that."""
        self._forward.Modified()
        self._adjoint.Update()
        return (
            itk.array_view_from_image(self._forward.GetOutput()),
            itk.array_view_from_image(self._adjoint.GetOutput()),
        )


def fdk(scan: dtvct.Scan, grid: dtvct.Grid, threads: int) -> Array:
    """With the bare ramp, for a full circle about z."""
    # RTK's FDK turns about ITK's y, and so takes a volume [y, z, x] in our terms.
    views, pitches = _described(scan.geometry, threads, axes=[0, 2, 1])
    arrays = np.zeros(np.take(grid.shape, [1, 0, 2]), np.float32), np.array(scan.sinogram)
    volume, sinogram = map(_centred, arrays, [np.take(grid.spacing, [2, 0, 1]), (*pitches, 1)])
    method = itk.FDKConeBeamReconstructionFilter[type(volume)].New()
    method.SetInput(0, volume)
    method.SetInput(1, sinogram)
    method.SetGeometry(views)
    method.Update()
    return itk.array_from_image(method.GetOutput()).swapaxes(0, 1)


def _described(geometry: Any, threads: int, axes: Sequence[int] = (0, 1, 2)) -> tuple[Any, Array]:
    """RTK's geometry, with our x, y and z in the order of `axes`; and the detector's pitches."""
    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(threads)
    # ITK's coordinates grow with the indices, and ours along y and z fall.
    poses = (geometry.poses * [1, -1, -1])[..., axes]
    pitches = np.linalg.norm(poses[0, 2:], axis=1)
    views = itk.ThreeDCircularProjectionGeometry.New()
    for source, centre, *steps in poses:
        directions = (steps / pitches[:, None]).tolist()
        if not views.AddProjection(
            *(itk.Point[itk.D, 3](point.tolist()) for point in (source, centre)),
            *map(itk.Vector[itk.D, 3], directions),
        ):
            raise SystemExit("RTK cannot describe this geometry")
    return views, pitches


def _centred(array: Array, spacing: tuple[float, ...]) -> Any:
    image = itk.image_view_from_array(array)
    image.SetSpacing([float(step) for step in spacing])
    image.SetOrigin(((1 - np.array(array.shape[::-1])) / 2 * spacing).tolist())
    return image
