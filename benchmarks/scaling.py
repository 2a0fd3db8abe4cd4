"""How the time and the memory of a solve grow with the image."""

import math
import multiprocessing
import re
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import dtvct

from . import cases
from .harness import Settings, print_table

ROUND = 10  # iterations


def run(settings: Settings) -> None:
    sizes, views = ((32, 64), 16) if settings.tiny else ((256, 512, 1024, 2048), 121)
    print(
        f"## Scaling\n\n{views} views over 60°, with bins in proportion to the side, in float32. "
        "Each size has four times the pixels of the one before, and a process of its own. Memory "
        "is the rise of the peak resident size during the solve (Linux only).\n"
    )
    print_table("Given bounds, exact data", _with_given_bounds(sizes, views, settings))
    print(
        "The default solve of noisy data runs once, to its end, with all set-up and choosing. Its "
        "work is the pixels times the views, and its values are the pixels plus the rays.\n"
    )
    print_table("Default solve", {f"{n}²": _by_default(n, views, settings) for n in sizes})


def _with_given_bounds(
    sizes: Sequence[int], views: int, settings: Settings
) -> dict[str, dict[str, str]]:
    columns, previous = {}, None
    for size in sizes:
        case = cases.square(size, views)
        seconds, memory = alone(_measure_solve, case.scan, case.grid, case.constraint, settings)
        columns[f"{size}²"] = {
            "Iteration, ms": f"{1e3 * seconds:.3g}",
            "Time over the size before": f"{seconds / previous[0]:.2f}x" if previous else "",
            "Memory, MiB": f"{memory / 2**20:.1f}",
            "Memory over the size before": f"{memory / previous[1]:.2f}x" if previous else "",
            "Memory, in images": f"{memory / (4 * case.grid.size):.1f}",
        }
        previous = seconds, memory
    return columns


def _by_default(size: int, views: int, settings: Settings) -> dict[str, str]:
    geometry, grid = cases.square_setup(size, 60, views)
    truth = cases.head(size, size * grid.spacing[0])
    lines = cases.with_noise(dtvct.Projector(geometry, grid).forward(truth))
    result, seconds, memory = alone(default_solve, dtvct.Scan(lines, geometry), grid, settings)
    return {
        "Solve, s": f"{seconds:.3g}",
        "Iterations": f"{result.iterations}{'' if result.converged else ' (cut off)'}",
        "nRMSE": f"{dtvct.metrics.nrmse(result.upright(grid), truth):.3f}",
        "Time over work, ns": f"{1e9 * seconds / (grid.size * views):.0f}",
        "Memory, MiB": f"{memory / 2**20:.1f}",
        "Memory over values, bytes": f"{memory / (grid.size + lines.size):.0f}",
    }


def default_solve(
    scan: dtvct.Scan, grid: dtvct.Grid, settings: Settings
) -> tuple[dtvct.Result, float, float]:
    """The result, its seconds, and the bytes that it added."""
    resident, started = _status_bytes("VmRSS"), time.perf_counter()
    result = dtvct.reconstruct(replace(scan, grid=grid), threads=settings.threads)
    return result, time.perf_counter() - started, _status_bytes("VmHWM") - resident


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function` in a new process, whose peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _measure_solve(
    scan: dtvct.Scan, grid: dtvct.Grid, constraint: dtvct.DTV, settings: Settings
) -> tuple[float, float]:
    """The seconds of an iteration in the best round, and the bytes that the solve added."""
    ticks: list[float] = []
    resident = _status_bytes("VmRSS")
    dtvct.reconstruct(
        scan,
        grid,
        constraint=constraint,
        tol=0,
        max_iterations=ROUND * (settings.repeats + 1),
        threads=settings.threads,
        callback=lambda _: ticks.append(time.perf_counter()),
        history_interval=ROUND,
    )
    return np.diff(ticks).min() / ROUND, _status_bytes("VmHWM") - resident


def _status_bytes(field: str) -> float:
    # getrusage would not do: its peak is inherited from the parent process.
    status = Path("/proc/self/status")
    found = re.search(rf"{field}:\s*(\d+) kB", status.read_text() if status.exists() else "")
    return 1024 * int(found[1]) if found else math.nan
