"""One slice's or volume's problem, checked and in the form that the core takes."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._checks import FloatArray, check_finite, check_shape, clean_array, precision_of
from ._geometry import Geometry
from ._grid import Grid
from ._scan import Scan


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything but the bounds. The arrays are clean, and of one precision."""

    sinogram: FloatArray
    weights: FloatArray | None
    geometry: Geometry
    grid: Grid
    data_term: str = "l2"
    upper: float = math.inf
    support: NDArray[np.bool_] | None = None

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.sinogram.dtype

    def image(self, name: str, image: ArrayLike) -> FloatArray:
        """A user's image, checked against the grid."""
        values = clean_array(name, image, self.dtype)
        check_shape(name, values, self.grid.shape, self.grid._axis_names)
        check_finite(name, values)
        return values


def pose_problem(scan: Scan, grid: Grid, dtype: DTypeLike | None = None) -> Problem:
    precision = precision_of(scan.sinogram, dtype)
    sinogram, weights = scan.sinogram, scan.weights
    if weights is not None:
        # A wild value in a dead ray would swamp its neighbours in the solver's filter.
        sinogram = np.where(weights > 0, sinogram, 0)
        weights = clean_array("weights", weights, precision)
    return Problem(clean_array("sinogram", sinogram, precision), weights, scan.geometry, grid)


def digest(*parts: object) -> str:
    """A fingerprint of arrays, and of other values by their repr."""
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hasher.update(f"{part.dtype}{part.shape}".encode())
            hasher.update(np.ascontiguousarray(part).data)
        else:
            hasher.update(f"{part!r};".encode())
    return hasher.hexdigest()
