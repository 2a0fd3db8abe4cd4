"""Line integrals together with the geometry that they were measured in."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._formats import _hdf5
from ._geometry import Geometry, check_grid, default_grid, sinogram_axes
from ._geometry._angles import views_in_range
from ._grid import Grid
from ._objective import Objective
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

FORMAT = _hdf5.Format("dtvct scan", version=2)  # docs/formats.md gives the layout.


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Scan:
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

    sinogram: FloatArray
    geometry: Geometry
    weights: FloatArray | None
    grid: Grid | None
    length_unit: str | None = None
    axis_known: bool = True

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
            check_grid("grid", grid, geometry)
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
        vars(self).update(sinogram=frozen_copy(values), geometry=geometry, weights=weights)
        vars(self).update(grid=grid, length_unit=length_unit, axis_known=bool(axis_known))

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
        with _hdf5.creating(Path(path), FORMAT, self.length_unit, overwrite=overwrite) as root:
            root.attrs["axis_known"] = int(self.axis_known)
            _hdf5.write_array(root, "sinogram", self.sinogram, by_row=True)
            _hdf5.write_value(root, "geometry", self.geometry)
            if self.weights is not None:
                _hdf5.write_array(root, "weights", self.weights, by_row=True)
            _hdf5.write_value(root, "grid", self.grid)

    def __reduce__(self) -> tuple[Any, ...]:
        known = {"length_unit": self.length_unit, "axis_known": self.axis_known}
        return Scan, (self.sinogram, self.geometry, self.weights, self.grid), known

    def __repr__(self) -> str:
        shape = sides(self.sinogram.shape)
        weighted = "" if self.weights is None else " with weights"
        axis = "" if self.axis_known else ", its axis to be found"
        return f"Scan({shape} {self.sinogram.dtype}{weighted}, {self.geometry!r}{axis})"


def scan_around(
    sinogram: FloatArray, geometry: Geometry, weights: FloatArray | None, **known: Any
) -> Scan:
    """A scan of valid arrays, which it takes over without a check or a copy."""
    for array in (sinogram, weights):
        if array is not None:
            array.flags.writeable = False
    rays = {"sinogram": sinogram, "geometry": geometry, "weights": weights}
    vars(scan := object.__new__(Scan)).update({"grid": None} | known | rays)
    return scan


def with_arrays(
    scan: Scan, sinogram: FloatArray, weights: FloatArray | None, geometry: Geometry | None = None
) -> Scan:
    """Like `scan_around`, with all else that `scan` knows."""
    return scan_around(sinogram, geometry or scan.geometry, weights, **labels_of(scan))


def in_precision(scan: Scan, dtype: DTypeLike | None) -> Scan:
    sinogram = clean_array("sinogram", scan.sinogram, dtype)
    return scan if sinogram is scan.sinogram else replace(scan, sinogram=sinogram)


def labels_of(scan: Any) -> dict[str, Any]:
    """What a scan or its source knows beside the rays. All that is made of it keeps this."""
    return {name: getattr(scan, name) for name in ("grid", "length_unit", "axis_known")}


def scan_of(data: Objective) -> Scan:
    return scan_around(data.sinogram, data.geometry, data.weights)


def weights_of(rays: Scan | Objective) -> FloatArray:
    """Ones, if it has none."""
    return np.ones_like(rays.sinogram) if rays.weights is None else rays.weights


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
