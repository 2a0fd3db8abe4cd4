"""Checks that this build on this CPU computes what it should, in both precisions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _core, phantoms
from .._constraints import DTV
from .._geometry import Geometry, ParallelBeam, arc
from .._grid import Grid
from .._projector import Projector, new_projector
from .._reconstruct import Prepared, reconstruct
from .._result import Result, as_result
from .._scan import Scan
from .._simulate import coarsened, simulate
from .._solve import DEFAULT_TOL, Watchers
from .._solvers import ChambollePock
from .._support._checks import FloatArray
from .._support._progress import progress_bar
from .._support._resources import thread_count
from ..metrics import nrmse

_PRECISIONS: dict[str, type[np.floating[Any]]] = {"single": np.float32, "double": np.float64}

_ADJOINT_LIMITS = {"single": 1e-5, "double": 1e-13}
_KERNEL_LIMITS = {"single": 5e-5, "double": 1e-12}
_NRMSE_LIMITS = {"single": 1e-5, "double": 1e-11}
_DOUBLE_OVER_SINGLE_LIMIT = 1e-6

# Single is at its floor by 700 iterations; double is near its own by 1700.
_ITERATIONS = {"single": 1000, "double": 1700}
_HISTORY_INTERVAL = 20
_QUICK_ITERATIONS = {"single": 1000, "double": 2400}  # the coarse problem needs more
_QUICK_COARSENING = 8
_QUICK_STEP_DEG = 4
_DEFAULT_NRMSE_LIMIT = 0.1  # A few times what a sound build gives on the small scan below.


@dataclass(frozen=True)
class Check:
    """A measured error, and the most that it may be."""

    name: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        return self.value <= self.limit  # False for NaN


@dataclass(frozen=True, eq=False)
class Verification:
    """The checks, and the solve in each precision."""

    checks: list[Check]
    results: dict[str, Result]

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def floors(self) -> dict[str, dict[str, float]]:
        """By precision and metric, the median size over the last tenth of the history."""
        return {
            precision: {
                name: float(np.median(np.abs(values[-max(len(values) // 10, 1) :])))
                for name, values in result.history.items()
                if name != "iteration"
            }
            for precision, result in self.results.items()
        }


def verify(
    *, quick: bool = False, threads: int | None = None, progress: bool = False
) -> Verification:
    """The paper's convergence study: Algorithm 1 on exact data of the breast over 360 degrees.

    A small noisy scan checks the default solve. `quick` makes the same checks with coarser
    pixels, bins and angular steps.
    """
    coarsening = _QUICK_COARSENING if quick else 1
    geometry, grid = phantoms.breast_setup(360, _QUICK_STEP_DEG if quick else 1)
    geometry = replace(
        geometry, bins=geometry.bins // coarsening, bin_size=geometry.bin_size * coarsening
    )
    truth = coarsened(phantoms.breast(), coarsening)
    grid = Grid(truth.shape, grid.spacing[0] * coarsening)

    checks, results = _projector_checks(geometry, grid, threads), {}
    for precision, dtype in _PRECISIONS.items():
        scan, image = simulate(truth.astype(dtype), geometry, grid, threads=threads)
        results[precision] = reconstruct(
            scan,
            constraint=DTV.of(image),
            solver=ChambollePock(),
            tol=0,
            max_iterations=(_QUICK_ITERATIONS if quick else _ITERATIONS)[precision],
            threads=threads,
            progress=progress and precision,
            reference=image,
            history_interval=_HISTORY_INTERVAL,
        )
    errors = {precision: nrmse(result.image, truth) for precision, result in results.items()}
    checks += [Check(f"nRMSE, {name}", errors[name], _NRMSE_LIMITS[name]) for name in errors]
    ratio = errors["double"] / errors["single"]
    checks.append(Check("nRMSE, double over single", ratio, _DOUBLE_OVER_SINGLE_LIMIT))
    return Verification(checks + _default_checks(threads), results)


def _default_checks(threads: int | None) -> list[Check]:
    truth, geometry = phantoms.shepp_logan(64), ParallelBeam(arc(120, 2), 96, 0.1)
    grid = Grid(truth.shape, 0.1)
    scan = Scan(phantoms.poisson_noise(Projector(geometry, grid).forward(truth), 1e5), geometry)
    single, double = (
        reconstruct(scan, grid, dtype=dtype, threads=threads).image
        for dtype in _PRECISIONS.values()
    )
    return [
        Check("the default, nRMSE", nrmse(double, truth), _DEFAULT_NRMSE_LIMIT),
        Check("the default, single against double", nrmse(single, double), DEFAULT_TOL),
    ]


def compare_precisions(prepare: Callable[[str], Prepared], threads: int) -> Verification:
    """Prepare and solve a scan in each precision. The last check is how far the images differ.

    It passes if that is less than a solve's own tolerance.
    """
    images, results = [], {}
    for precision in _PRECISIONS:
        prepared = prepare(precision)
        with progress_bar(precision) as report:
            output = prepared.reconstruct(threads, Watchers(report=report), None)
        images.append(output.image)
        if output.result is not None:
            results[precision] = as_result(output.result)
    if not images[-1].any():
        raise ValueError("the scan shows no object to compare the precisions on")
    difference = Check("single against double", nrmse(*images), DEFAULT_TOL)
    checks = _projector_checks(prepared.request.scan.geometry, prepared.upright, threads)
    return Verification([*checks, difference], results)


def _projector_checks(geometry: Geometry, grid: Grid, threads: int | None) -> list[Check]:
    """The adjoint identity, and each vector kernel against the portable one."""
    random, workers = np.random.default_rng(0), thread_count(threads)
    *vector_kernels, portable = _core.kernels()
    checks = []
    for precision, dtype in _PRECISIONS.items():
        image, sinogram = (random.random(space.shape).astype(dtype) for space in (grid, geometry))
        error = _adjoint_error(Projector(geometry, grid, threads), image, sinogram - dtype(0.5))
        checks.append(Check(f"adjoint identity, {precision}", error, _ADJOINT_LIMITS[precision]))

        outputs = {}
        for kernel in (portable, *vector_kernels):
            core = new_projector(geometry, grid, image.dtype, kernel=kernel)
            outputs[kernel] = core.forward(image, workers), core.adjoint(sinogram, workers)
        for kernel in vector_kernels:
            pairs = zip(outputs[kernel], outputs[portable], strict=True)
            error = float(np.max([np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs]))
            name = f"{kernel} against {portable}, {precision}"
            checks.append(Check(name, error, _KERNEL_LIMITS[precision]))
    return checks


def _adjoint_error(projector: Projector, image: FloatArray, sinogram: FloatArray) -> float:
    """|<Hf, g> - <f, H'g>| over the size that such a sum of terms of random sign has."""
    in_data = projector.forward(image).astype(np.float64) * sinogram
    in_image = projector.adjoint(sinogram).astype(np.float64) * image
    return float(abs(in_data.sum() - in_image.sum()) / np.linalg.norm(in_data))
