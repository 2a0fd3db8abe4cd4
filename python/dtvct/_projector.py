"""The X-ray transform of a grid under a geometry, and its adjoint."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _core
from ._geometry import Geometry, poses_in_grid, sinogram_axes
from ._grid import Grid, axis_names
from ._support._checks import FloatArray, check_finite, check_shape, clean_array, instance
from ._support._resources import require_memory, thread_count

# How many arrays of each size a core projector holds while it works, for the memory check.
_CORE_SINOGRAMS = 8
_CORE_IMAGES = 2
# Those of fewer rays are small enough to keep many of, as the levels of a stack's slices need.
_FEW_RAYS = 2**16
_slots = [lru_cache(count)(lambda *_: list[_core.Projector]()) for count in (128, 16)]
_PRECISIONS = (np.dtype(np.float32), np.dtype(np.float64))

# The views of each subset, for a solver that takes them in turn.
Subsets: TypeAlias = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Projector:
    """Exact line integrals through the pixels of `grid`, and their matched adjoint.

    Results have the precision of the input. SciPy's solvers take a projector wherever they take a
    `LinearOperator`, on flattened arrays.

    Args:
        geometry: Where the rays run.
        grid: Where the pixels lie.
        threads: How many threads to use; by default, all that the process is allowed.
    """

    geometry: Geometry
    grid: Grid
    threads: int | None = None

    def __post_init__(self) -> None:
        # Bad arguments fail here rather than at the first projection.
        poses_in_grid(self.geometry, self.grid)
        thread_count(self.threads)

    def forward(self, image: ArrayLike) -> FloatArray:
        """The sinogram of `image`."""
        return self._apply(_core.Projector.forward, "image", image, self.grid)

    def adjoint(self, sinogram: ArrayLike) -> FloatArray:
        """The transpose of `forward` applied to `sinogram`: an unfiltered backprojection."""
        return self._apply(_core.Projector.adjoint, "sinogram", sinogram, self.geometry)

    def _apply(
        self,
        operator: Callable[[_core.Projector, FloatArray, int], FloatArray],
        name: str,
        array: ArrayLike,
        space: Geometry | Grid,
    ) -> FloatArray:
        threads = int(self.threads or thread_count())
        # Checking in Python takes longer than a small projection, so the core tries first. If it
        # refuses the array, we convert it or say what is wrong with it.
        if type(array) is np.ndarray and array.dtype in _PRECISIONS:
            with suppress(ValueError):
                return operator(
                    core_projector(self.geometry, self.grid, array.dtype), array, threads
                )
        values = clean_array(name, array)
        axes = axis_names(space) if isinstance(space, Grid) else sinogram_axes(space)
        check_shape(name, values, space.shape, axes)
        check_finite(name, values)
        return operator(core_projector(self.geometry, self.grid, values.dtype), values, threads)

    # SciPy's operator protocol. A subclass of LinearOperator would clash with its `adjoint()`.

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix: rays by pixels."""
        return math.prod(self.geometry.shape), self.grid.size

    @property
    def dtype(self) -> np.dtype[np.float64]:
        """The precision that SciPy's solvers work in."""
        return np.dtype(np.float64)

    def matvec(self, image: ArrayLike) -> FloatArray:
        """`forward` on flattened arrays."""
        return self.forward(_unflattened("image", image, self.grid.shape)).ravel()

    def rmatvec(self, sinogram: ArrayLike) -> FloatArray:
        """`adjoint` on flattened arrays."""
        return self.adjoint(_unflattened("sinogram", sinogram, self.geometry.shape)).ravel()


def core_projector(
    geometry: Geometry, grid: Grid, dtype: DTypeLike, subsets: Subsets = (), threads: int = 1
) -> _core.Projector:
    """The core's projector. The last few are kept, and with them their operator norms."""
    instance("geometry", geometry, Geometry)
    instance("grid", grid, Grid)
    dtype, slots = np.dtype(dtype), _slots[math.prod(geometry.shape) > _FEW_RAYS]
    if not (slot := slots(geometry, grid, dtype, _core.kernel(), subsets)):
        slot.append(new_projector(geometry, grid, dtype, subsets=subsets, threads=threads))
    return slot[0]  # Threads that have raced to build it all get the first.


def forget_projectors() -> None:
    """Free the tables of those that are kept for another use."""
    for slots in _slots:
        slots.cache_clear()


def new_projector(
    geometry: Geometry, grid: Grid, dtype: np.dtype[Any], **options: Any
) -> _core.Projector:
    rays = poses_in_grid(geometry, grid), geometry.parallel, geometry.shape[1:]
    values = _CORE_SINOGRAMS * math.prod(geometry.shape) + _CORE_IMAGES * grid.size
    require_memory(
        values * dtype.itemsize, f"projecting a grid {grid.shape} to a sinogram {geometry.shape}"
    )
    return _core.Projector(*rays, grid.shape, grid.spacing, dtype == np.float64, **options)


def _unflattened(name: str, array: ArrayLike, shape: tuple[int, ...]) -> FloatArray:
    values = clean_array(name, array)
    size = math.prod(shape)
    if values.shape not in ((size,), (size, 1)):
        raise ValueError(f"{name} must be a vector of {size} values, not of shape {values.shape}")
    return values.reshape(shape)
