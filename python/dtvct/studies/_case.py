"""One reconstruction of a study: a pure function of settings that pickle."""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._choose import Request
from .._constraints import DTV, ITV
from .._core import __version__
from .._fbp import fbp
from .._geometry import Geometry
from .._projector import Projector
from .._reconstruct import solve as solve_request
from .._scan import Scan
from .._solvers import Solver
from .._support._checks import FloatArray
from .._support._digest import digest
from ..phantoms import poisson_noise
from ._phantom import Phantom

METHODS = ("DTV", "ITV", "FBP")


@dataclass(frozen=True)
class Setting:
    """What studies vary."""

    arc_deg: float
    step_deg: float = 1.0
    photons: float | None = None
    bound_scale: float = 1.0


@dataclass(frozen=True)
class Case:
    phantom: Phantom
    method: str
    setting: Setting
    geometry: Geometry
    solver: Solver
    dtype: np.dtype[Any]
    seed: int
    tol: float
    max_iterations: int

    @property
    def key(self) -> str:
        """Equal for cases with the same solution, whichever study they belong to."""
        photons = self.setting.photons
        solve = (self.setting.bound_scale, self.solver, self.tol, self.max_iterations)
        return digest(
            *(__version__, self.phantom.image, self.phantom.grid, self.dtype, self.method),
            *(self.geometry.poses, self.geometry.parallel, self.geometry.shape),
            None if photons is None else (photons, self.seed),
            None if self.method == "FBP" else solve,
        )

    @property
    def cost(self) -> float:
        """A guess at the running time, good only for putting cases in order."""
        iterations = 1 if self.method == "FBP" else self.max_iterations
        # The narrower the arc, the more of its cap a solve uses.
        return (
            iterations * self.geometry.views * self.phantom.grid.size / (self.setting.arc_deg + 30)
        )


class Solution(NamedTuple):
    image: FloatArray
    iterations: int
    converged: bool
    seconds: float


def solve(case: Case) -> Solution:
    """Simulate the scan and reconstruct it on one thread."""
    truth, grid = case.phantom.image, case.phantom.grid
    sinogram = Projector(case.geometry, grid, threads=1).forward(truth)
    if case.setting.photons is not None:
        sinogram = poisson_noise(sinogram, case.setting.photons, case.seed)
    scan = Scan(sinogram.astype(case.dtype), case.geometry)

    start = time.perf_counter()
    if case.method == "FBP":
        return Solution(fbp(scan, grid, threads=1), 0, True, time.perf_counter() - start)
    # Variations grow in proportion to the image.
    constraint = (DTV if case.method == "DTV" else ITV).of(case.setting.bound_scale * truth)
    request = Request.of(
        scan,
        grid,
        constraint=constraint,
        solver=case.solver,
        tol=case.tol,
        max_iterations=case.max_iterations,
        history_interval=case.max_iterations,
    )
    result = solve_request(request, threads=1)
    return Solution(result.image, result.iterations, result.converged, time.perf_counter() - start)
