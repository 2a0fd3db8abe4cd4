"""The reconstructions of a study. Each is a pure function of its settings, and is kept on disk."""

import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._constraints import DTV, ITV
from .._core import __version__
from .._fbp import fbp
from .._geometry import Geometry, arc
from .._projector import Projector
from .._reconstruct import reconstruct
from .._scan import Scan
from .._solvers import Solver
from .._support._checks import FloatArray
from .._support._digest import digest
from .._support._files import atomic_output, parsing
from .._support._notes import ignore, noting, warn
from .._support._progress import progress_bar
from .._support._workers import Workers
from ..phantoms import poisson_noise
from ._phantom import Phantom

_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Case:
    phantom: Phantom
    method: str
    solver: Solver
    dtype: np.dtype[Any]
    seed: int
    tol: float
    max_iterations: int
    # What studies vary.
    arc_deg: float
    step_deg: float = 1.0
    photons: float | None = None
    bound_scale: float = 1.0

    @cached_property
    def geometry(self) -> Geometry:
        angles_deg = arc(self.arc_deg, self.step_deg, self.phantom.grid.rotation_deg)
        return replace(self.phantom.geometry, angles_deg=angles_deg)

    @cached_property
    def file_name(self) -> str:
        """Equal for cases with the same solution, whichever study they belong to."""
        solve = (self.bound_scale, self.solver, self.tol, self.max_iterations)
        key = digest(
            *(__version__, self.phantom.image, self.phantom.grid, self.dtype, self.method),
            *(self.geometry.poses, self.geometry.parallel, self.geometry.shape),
            None if self.photons is None else (self.photons, self.seed),
            None if self.method == "FBP" else solve,
        )
        return f"{self.method.lower()}-{key[:24]}.npz"

    @property
    def cost(self) -> float:
        """A guess at the running time. The narrower the arc, the more of its cap a solve uses."""
        iterations = 1 if self.method == "FBP" else self.max_iterations
        return iterations * self.geometry.views * self.phantom.grid.size / (self.arc_deg + 30)


class Solution(NamedTuple):
    image: FloatArray
    iterations: int
    converged: bool
    seconds: float


def solve(case: Case) -> Solution:
    """Simulate the scan and reconstruct it on one thread."""
    truth, grid = case.phantom.image, case.phantom.grid
    sinogram = Projector(case.geometry, grid, threads=1).forward(truth)
    if case.photons is not None:
        sinogram = poisson_noise(sinogram, case.photons, case.seed)
    scan, start = Scan(sinogram.astype(case.dtype), case.geometry), time.perf_counter()
    if case.method == "FBP":
        return Solution(fbp(scan, grid, threads=1), 0, True, time.perf_counter() - start)
    # Variations grow in proportion to the image.
    bounds = (DTV if case.method == "DTV" else ITV).of(case.bound_scale * truth)
    options = {name: getattr(case, name) for name in ("solver", "tol", "max_iterations")}
    options["history_interval"] = case.max_iterations
    with noting(ignore):  # The table says which solves hit their cap.
        result = reconstruct(scan, grid, constraint=bounds, threads=1, **options)
    return Solution(result.image, result.iterations, result.converged, time.perf_counter() - start)


def solve_all(
    cases: Sequence[Case], folder: Path | None, executor: Executor | None, label: str | None
) -> list[Solution]:
    """Those that `folder` lacks are solved side by side. One that fails does not stop the rest."""
    distinct = {case.file_name: case for case in sorted(cases, key=lambda case: -case.cost)}
    done = {name: kept for name in distinct if folder and (kept := _load(folder / name))}
    tasks = [(name, partial(solve, case)) for name, case in distinct.items() if name not in done]
    workers, failures = Workers.for_tasks(len(tasks), None, executor), []
    with workers.run(tasks) as finished, progress_bar(label) as report:
        for name, future in finished:
            if error := future.exception():
                error.add_note(f"in {distinct[name]}")
                failures.append(error)
                continue
            done[name] = future.result()
            if folder:
                with atomic_output(folder / name, overwrite=True) as file:
                    np.savez(file, version=_FORMAT_VERSION, **done[name]._asdict())
            share = sum(distinct[x].cost for x in done) / sum(x.cost for x in distinct.values())
            report(share, f"{len(done)} of {len(distinct)} cases")
    if failures:
        raise failures[0]
    return [done[case.file_name] for case in cases]


def _load(path: Path) -> Solution | None:
    """None if there is no such file, or one that cannot be used."""
    if not path.exists():
        return None
    try:
        with parsing("case"), path.open("rb") as file, np.load(file) as kept:
            if kept["version"] != _FORMAT_VERSION:
                raise ValueError("it is of another version")
            return Solution(kept["image"], *(kept[name].item() for name in Solution._fields[1:]))
    except ValueError as error:
        warn(f"{path}: {error}; solving it again")
        return None
