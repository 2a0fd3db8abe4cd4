"""One sinogram of a scan, and what a fit leaves of it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._formats._result_format import RESIDUAL, SolveRecord, solver_state
from ..._grid import Grid
from ..._projector import Projector
from ..._scan import Scan, middle_plane
from ..._support._checks import FloatArray
from ...preprocess._panel import cropped_rows


class Rays(NamedTuple):
    """[view, bin]; of a panel, the middle row. Dropped rays are NaN."""

    data: FloatArray
    residual: FloatArray | None = None  # The model less the data.

    @classmethod
    def of(cls, scan: Scan) -> "Rays":
        return cls(middle_plane(scan.sinogram, scan.weights))

    @classmethod
    def of_solve(cls, scan: Scan, result: SolveRecord, threads: int | None = None) -> "Rays":
        """An automatic solve fits corrected rays on a region of its own, and keeps its residual."""
        data, state = cls.of(scan).data, solver_state(result)
        if state is None or (residual := state.arrays.get(RESIDUAL)) is None:
            return cls.of_image(scan, result.image, result.grid, threads)
        return cls(np.where(np.isnan(residual), residual, data), residual)

    @classmethod
    def of_image(
        cls, scan: Scan, image: NDArray[Any], grid: Grid, threads: int | None = None
    ) -> "Rays":
        data, geometry = cls.of(scan).data, scan.geometry
        if geometry.ndim == 3:
            geometry = cropped_rows(geometry, slice(row := geometry.shape[1] // 2, row + 1))
        model = Projector(geometry, grid, threads).forward(image)
        return cls(data, model.reshape(data.shape) - data)
