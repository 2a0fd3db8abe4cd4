"""Other implementations of the projector, each set up once for many calls, and of FBP."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import dtvct

try:
    import astra
except ImportError as error:
    raise SystemExit(f"the benchmarks need ASTRA ({error}): pip install '.[benchmark]'") from None

Array = NDArray[np.floating[Any]]


class Astra:
    """ASTRA's CPU `line_fanflat`, on a centred, upright grid. Use it in a `with` block."""

    def __init__(self, geometry: dtvct.FanBeam, grid: dtvct.Grid, image: Array) -> None:
        half_height, half_width = np.multiply(grid.shape, grid.spacing) / 2
        volume = astra.create_vol_geom(
            *grid.shape, -half_width, half_width, -half_height, half_height
        )
        views = astra.create_proj_geom(
            "fanflat",
            geometry.bin_size,
            geometry.bins,
            np.radians(geometry.angles_deg),
            geometry.source_to_origin,
            geometry.source_to_detector - geometry.source_to_origin,
        )
        self._projector = astra.create_projector("line_fanflat", views, volume)
        self._sinogram = np.zeros(geometry.shape, np.float32)
        self._back = np.zeros(grid.shape, np.float32)
        # Linked arrays are used in place, so that no copy is timed.
        self._data = source, sinogram, back = [
            astra.data2d.link("-vol", volume, image),
            astra.data2d.link("-sino", views, self._sinogram),
            astra.data2d.link("-vol", volume, self._back),
        ]
        shared = {"ProjectorId": self._projector, "ProjectionDataId": sinogram}
        self._algorithms = [
            astra.algorithm.create({"type": "FP", "VolumeDataId": source, **shared}),
            astra.algorithm.create({"type": "BP", "ReconstructionDataId": back, **shared}),
        ]

    def pair(self) -> tuple[Array, Array]:
        """The image's sinogram, and the adjoint of that."""
        for algorithm in self._algorithms:
            astra.algorithm.run(algorithm)
        return self._sinogram, self._back

    def matrix(self) -> sparse.csr_matrix:
        handle = astra.projector.matrix(self._projector)
        matrix = sparse.csr_matrix(astra.matrix.get(handle), dtype=np.float32)
        astra.matrix.delete(handle)
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix

    def __enter__(self) -> "Astra":
        return self

    def __exit__(self, *_: object) -> None:
        astra.algorithm.delete(self._algorithms)
        astra.data2d.delete(self._data)
        astra.projector.delete(self._projector)


def astra_fbp(sinogram: Array, angles_deg: Array) -> Array:
    """ASTRA's CPU FBP with the bare ramp, for parallel rays and as many pixels as bins."""
    bins = sinogram.shape[1]
    views = astra.create_proj_geom("parallel", 1.0, bins, np.radians(angles_deg))
    projector = astra.create_projector("linear", views, astra.create_vol_geom(bins, bins))
    handle, image = astra.create_reconstruction("FBP", projector, sinogram)
    astra.data2d.delete(handle)
    astra.projector.delete(projector)
    return image


class StoredMatrix:
    """SciPy's CSR products, with the matrix and its transpose both stored."""

    def __init__(self, matrix: sparse.csr_matrix, image: Array) -> None:
        self._matrix, self._transpose, self._image = matrix, matrix.T.tocsr(), image.ravel()

    def pair(self) -> tuple[Array, Array]:
        sinogram = self._matrix @ self._image
        return sinogram, self._transpose @ sinogram
