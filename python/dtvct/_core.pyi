from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.floating[Any]]
# For each axis: the start, the size and the count of the new samples, in old ones.
_Samplings = list[tuple[float, float, int]]

__version__: str

def kernel() -> str:
    """The vector kernel in use: the best that the CPU has, or the one named by DTVCT_KERNEL."""

def kernels() -> list[str]:
    """The kernels that this build can run on this CPU, best first."""

def return_freed_memory(values: int = ...) -> None: ...  # To the system, if so many are worth it.
def has_openmp() -> bool: ...
def force_team_sizes(forced: bool) -> None:
    """For tests: start all threads that are asked for, even if there are fewer free cores."""

def set_stop_check(check: Callable[[], None]) -> None:
    """Have this thread's long calls into the core call `check` now and then. It may raise."""

class Projector:
    """The Siddon projector in one precision. Several threads may use it at once.

    `poses` is [view, vector, axis] in array coordinates: axes in the image's order, and pixel
    [i, j] covering [i, i+1) x [j, j+1). The vectors are the source (the ray direction if
    `parallel`), the detector's centre, the step from bin to bin and, in 3D, from row to row.
    Arrays are C-contiguous, aligned and of the projector's precision.
    """

    def __init__(
        self,
        poses: NDArray[np.float64],
        parallel: bool,
        detector_shape: tuple[int, ...],
        image_shape: tuple[int, ...],
        spacing: tuple[float, ...],
        double_precision: bool,
        kernel: str = "",
        subsets: list[list[int]] = ...,  # The views of each, for a SubsetSolver.
        threads: int = 1,
    ) -> None: ...
    def forward(self, image: _Array, threads: int) -> _Array: ...
    def adjoint(self, sinogram: _Array, threads: int) -> _Array: ...
    def pieces(self, threads: int) -> list[int]:
        """For a volume: the pieces of work in the main pass, forward and adjoint, of one subset."""

    def norm(self, threads: int) -> float:
        """The largest singular value; computed once."""

class Network:
    """The pilot's U-Net in one precision, from the arrays of its twin in PyTorch, by name."""

    def __init__(
        self, parameters: dict[str, _Array], double_precision: bool, kernel: str = ""
    ) -> None: ...
    @property
    def granule(self) -> int:
        """The sides of a slice must be multiples of this."""

    def apply(self, planes: _Array, numbers: list[float], threads: int) -> _Array:
        """From [slice, plane, y, x] to [slice, 2, y, x]: a better first plane, and its error."""

def backproject(filtered: _Array, matrices: _Array, image: _Array, threads: int) -> None:
    """Add the interpolating backprojection of FBP to `image`.

    `filtered` is [view, bin] or [view, row, bin]. With n image axes, `matrices` is doubles
    [view, n, n + 1] and takes a pixel's index (i, j, 1) to (bin * w, w), or a voxel's index
    (k, i, j, 1) to (row * w, bin * w, w). Each view adds its linearly interpolated value, zero
    off the detector, divided by w squared.
    """

def difference(image: _Array, axis: int, transpose: bool = False) -> _Array:
    """The paper's two-point difference along an axis, or its transpose."""

def l1_threshold(
    values: _Array, radius: float, guess: float = 0.0, gap: float = 0.0, threads: int = 1
) -> float:
    """By how much the projection onto an l1 ball shrinks each value. Hints only save time."""

class Variation:
    """A measure of how much an image varies, with one value for each of its blocks."""

    @staticmethod
    def directional() -> Variation:
        """One block for each axis: the sum of the absolute differences along it."""

    @staticmethod
    def isotropic() -> Variation:
        """One block: the sum of the gradient's lengths."""

    @staticmethod
    def elliptic(
        *,
        scales: list[float],
        weights: NDArray[np.uint8] | None = None,
        corners: float = 0.0,
        origin: _Array | None = None,
    ) -> Variation:
        """The scaled gradient of the image less `origin`, times weights / 255. For penalties only.

        The share `corners` of its size is its l1 norm, and the rest its length.
        """

    def of(self, image: _Array, threads: int = 1) -> list[float]: ...

class Prior:
    """A variation, and one bound or penalty for each of its blocks."""

    @staticmethod
    def bounded(variation: Variation, *, bounds: list[float]) -> Prior: ...
    @staticmethod
    def penalised(variation: Variation, *, penalties: list[float]) -> Prior:
        """Adds these multiples of the variations to the objective. D_TV is then the variation."""

class DataTerm:
    """The misfit "l2", "kl" or "l1" between the image's projection and the sinogram."""

    def __init__(self, *, misfit: str, sinogram: _Array, weights: _Array | None = None) -> None: ...

class Box:
    """0 <= image <= upper, and 0 outside the support. A finite `ceiling` replaces both."""

    def __init__(
        self,
        *,
        upper: float = ...,
        support: NDArray[np.bool_] | None = None,
        ceiling: _Array | None = None,
    ) -> None: ...

class PixelCosts:
    """For a SubsetSolver: sum linear f + proximal_weight f^2 / 2."""

    def __init__(self, *, linear: _Array | None = None, proximal_weight: float = 0.0) -> None: ...

class Problem:
    """Arrays are checked when a solver is made. `reference` serves only the history's nRMSE."""

    def __init__(
        self,
        *,
        projector: Projector,
        data: DataTerm,
        prior: Prior,
        box: Box,
        reference: _Array | None = None,
        reported: Variation | None = None,  # For the history's D_TV, in place of the prior's.
        pixel_costs: PixelCosts = ...,
    ) -> None: ...

class Solver:
    """One solve. `state` holds its arrays by name; it adds those that are missing, as zeros."""

    def history(self) -> NDArray[np.float64]:
        """[row, column]: iteration, dDg, D_TV of three blocks, dDf, cPD, T, S, Dg, nRMSE."""

    def release(self) -> None:
        """Free the working memory. Only `history`, `iteration` and `distance` still answer."""

    def phase_seconds(self) -> dict[str, float]:
        """The wall time so far in each phase of the accelerated solver's iteration."""

    @property
    def bundle_size(self) -> int:
        """How many such solvers on one projector can advance together."""

    @property
    def iteration(self) -> int: ...
    @property
    def distance(self) -> float:
        """The stopping rule's estimate of the relative distance from the minimiser."""

class Accelerated(Solver):
    """It takes bounds, not penalties."""

    def __init__(self, problem: Problem, *, state: dict[str, _Array], threads: int) -> None: ...

class ChambollePock(Solver):
    """The paper's Algorithm 1, with its step-size ratio `b`. It takes bounds, not penalties."""

    def __init__(
        self, problem: Problem, *, state: dict[str, _Array], threads: int, b: float
    ) -> None: ...

class SubsetSolver(Solver):
    """For penalties or bounds, on a projector with subsets.

    A step under the largest penalty moves a pixel by `primal_step`. The metric of the data rises
    over the `band` of frequencies along the detector, in radians per bin. Bounds start from the
    penalties in the state's "first_thresholds"; those below `full_penalty` shorten the step.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        state: dict[str, _Array],
        threads: int,
        primal_step: float,
        band: tuple[float, float],
        full_penalty: float = 0.0,
    ) -> None: ...

def zoom(values: _Array, samplings: _Samplings, gain: float = 1.0, threads: int = 1) -> _Array:
    """`gain` times the means of `values` over larger samples, or interpolated onto smaller ones."""

def restarted(state: dict[str, _Array]) -> dict[str, _Array]:
    """A subset solver's state as the start for another problem of the same shapes."""

def transferred(
    state: dict[str, _Array],
    *,
    pixels: _Samplings,
    gains: list[float],  # By axis: the new limit of the prior's dual variable over the old.
    views: list[int],  # For each new view, the old one.
    rays: _Samplings,
    weights: _Array | None,
    new_weights: _Array | None,
    threads: int = 1,
) -> dict[str, _Array]:
    """A subset solver's state as the start on another grid and detector."""

def thresholds(state: dict[str, _Array]) -> list[float]:
    """For each of three blocks, the penalty that stands for its bound."""

def resample(
    values: _Array, mapping: list[list[float]], shape: tuple[int, ...], threads: int = 1
) -> _Array:
    """A volume, interpolated linearly at `mapping` @ (plane, row, column, 1); zero outside it."""

def blur(values: _Array, sigmas: list[float], threads: int = 1) -> _Array:
    """A Gaussian blur by a deviation for each axis, which is at most that axis's length."""

def running_median(lines: _Array, width: int, threads: int = 1) -> _Array:
    """Along each of `lines` [line, place], which are mirrored about their outermost values."""

def edge_weights(
    image: _Array, gains: list[float], discount: float, threads: int = 1
) -> NDArray[np.uint8]:
    """1 - discount + 2 discount / (1 + |each difference times its gain|), in units of 2 / 255."""

def advance(legs: list[tuple[Solver, int, float, int, int]]) -> None:
    """Iterate each (solver, until, tolerance, history_interval, last) until one of them is done.

    A solver is done at iteration `until`, or when its `distance` is at most `tolerance`. Several
    run on one thread, and get the bits that they would get alone.
    """
