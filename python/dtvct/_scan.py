"""Line integrals together with the geometry that they were measured in."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._formats import _scan_format
from ._geometry import Geometry, default_grid, sinogram_axes
from ._geometry._angles import views_in_range
from ._grid import Grid
from ._support._checks import (
    FloatArray,
    check_finite,
    check_shape,
    clean_array,
    finite,
    frozen_copy,
    instance,
)
from ._support._files import PathLike
from ._support._words import sides


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Scan(_scan_format.ScanRecord):
    """A sinogram and its geometry. It keeps read-only copies of the arrays.

    Args:
        sinogram: Line integrals, [view, bin] or [view, row, bin]. Under a 2D geometry the rows
            are independent slices.
        geometry: Where the rays run.
        weights: How much each ray counts, in the sinogram's shape. A ray of weight 0 is ignored;
            only such a ray may be NaN or infinite, and is then stored as 0.
        grid: The grid that the scan suggests, for reconstructions that are given none.
        length_unit: That of the geometry, such as "mm".
        axis_known: False if the geometry only assumes where the rotation axis is. `reconstruct`
            and `fbp` then find it from the data; `preprocess.set_center` states it.
    """

    def __init__(
        self,
        sinogram: ArrayLike,
        geometry: Geometry,
        weights: ArrayLike | None = None,
        grid: Grid | None = None,
        *,
        length_unit: str | None = None,
        axis_known: bool = True,
    ) -> None:
        instance("geometry", geometry, Geometry)
        if length_unit is not None:
            instance("length_unit", length_unit, str)
        if grid is not None:
            instance("grid", grid, Grid)
            if grid.ndim != geometry.ndim:
                raise ValueError(f"grid is {grid.ndim}D but geometry is {geometry.ndim}D")
        values = clean_array("sinogram", sinogram)
        axes = _check_sinogram_shape(values, geometry)
        if weights is not None:
            weights = frozen_copy(clean_array("weights", weights, values.dtype))
            check_shape("weights", weights, values.shape, axes)
            check_finite("weights", weights)
            if weights.min() < 0:
                raise ValueError(f"weights must not be negative, but go down to {weights.min():g}")
            values = np.where((weights == 0) & ~np.isfinite(values), values.dtype.type(0), values)
        check_finite("sinogram", values)
        known = length_unit, bool(axis_known)
        super().__init__(frozen_copy(values), geometry, weights, grid, *known)

    def select_views(self, first_deg: float, last_deg: float) -> "Scan":
        """The views from `first_deg` up to `last_deg` inclusive, in their present order.

        The range may pass through 0: 350 to 10, -10 to 10 and 350 to 370 are the same.
        """
        first, last = finite("first_deg", first_deg), finite("last_deg", last_deg)
        keep = views_in_range(self.geometry.angles_deg, first, last)
        weights = None if self.weights is None else self.weights[keep]
        return with_arrays(self, self.sinogram[keep], weights, self.geometry.select(keep))

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write an HDF5 scan file, whole or not at all."""
        _scan_format.write(Path(path), self, overwrite=overwrite)

    def __reduce__(self) -> tuple[Any, ...]:
        known = {"length_unit": self.length_unit, "axis_known": self.axis_known}
        return Scan, (self.sinogram, self.geometry, self.weights, self.grid), known

    def __repr__(self) -> str:
        shape = sides(self.sinogram.shape)
        weighted = "" if self.weights is None else " with weights"
        axis = "" if self.axis_known else ", its axis to be found"
        return f"Scan({shape} {self.sinogram.dtype}{weighted}, {self.geometry!r}{axis})"


def scan_around(
    sinogram: FloatArray, geometry: Geometry, weights: FloatArray | None, grid: Grid | None = None
) -> Scan:
    """A scan of valid arrays, which it takes over without a check or a copy."""
    for array in (sinogram, weights):
        if array is not None:
            array.flags.writeable = False
    scan = object.__new__(Scan)
    _scan_format.ScanRecord.__init__(scan, sinogram, geometry, weights, grid)
    return scan


def with_arrays(
    scan: Scan, sinogram: FloatArray, weights: FloatArray | None, geometry: Geometry | None = None
) -> Scan:
    """Like `scan_around`, with all else that `scan` knows."""
    other = scan_around(sinogram, geometry or scan.geometry, weights, scan.grid)
    vars(other).update(length_unit=scan.length_unit, axis_known=scan.axis_known)
    return other


def middle_plane(rays: FloatArray, weights: FloatArray | None) -> FloatArray:
    """A copy [view, bin] of a sinogram, or of its middle row, with NaN for dead rays."""
    middle = np.s_[:, rays.shape[1] // 2] if rays.ndim == 3 else np.s_[:, :]
    plane = rays[middle].copy()
    if weights is not None:
        plane[weights[middle] == 0] = np.nan
    return plane


def suggested_grid(scan: Scan, *, turned: bool) -> Grid:
    """The suggested grid or the detector's field, upright or `turned` to the arc."""
    return default_grid(scan.geometry, turned=turned, suggested=scan.grid)


def _check_sinogram_shape(sinogram: FloatArray, geometry: Geometry) -> tuple[str, ...]:
    """Refuse a sinogram that does not fit; return the names of its axes."""
    expected, axes = geometry.shape, sinogram_axes(geometry)
    if sinogram.ndim == 3 and geometry.ndim == 2:
        # If the axes are in another order, the rows are the one that is neither views nor bins.
        others = [length for length in sinogram.shape if length not in expected]
        rows = others[0] if len(others) == 1 else sinogram.shape[1]
        expected, axes = (geometry.views, max(rows, 1), geometry.bins), ("view", "row", "bin")
    check_shape("sinogram", sinogram, expected, axes)
    return axes
