"""How the time of an iteration and the memory of a solve grow with the image."""

import math
import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import dtvct

from . import cases
from .harness import Settings, print_table


def run(settings: Settings) -> None:
    sizes, views = ((32, 64), 16) if settings.tiny else ((256, 512, 1024, 2048), 121)
    print(
        f"## Scaling\n\n{views} views over 60°, with bins in proportion to the side, in float32. "
        "Each size has four times the pixels of the one before, and a process of its own. Memory "
        "is the rise of the peak resident size during the solve (Linux only).\n"
    )
    columns, previous = {}, None
    for size in sizes:
        case = cases.square(size, views)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            job = pool.submit(measure_solve, case.scan, case.grid, case.constraint, settings)
            seconds, memory = job.result()
        columns[f"{size}²"] = {
            "Iteration, ms": f"{1e3 * seconds:.3g}",
            "Time over the size before": f"{seconds / previous[0]:.2f}x" if previous else "",
            "Memory, MiB": f"{memory / 2**20:.1f}",
            "Memory over the size before": f"{memory / previous[1]:.2f}x" if previous else "",
            "Memory, in images": f"{memory / (4 * case.grid.size):.1f}",
        }
        previous = seconds, memory
    print_table("Size", columns)


def measure_solve(
    scan: dtvct.Scan,
    grid: dtvct.Grid,
    constraint: dtvct.DTV,
    settings: Settings,
    iterations_per_round: int = 10,
) -> tuple[float, float]:
    """The seconds of an iteration in the best round, and the bytes that the solve added."""
    ticks: list[float] = []
    resident = _status_bytes("VmRSS")
    dtvct.reconstruct(
        scan,
        grid,
        constraint=constraint,
        tol=0,
        max_iterations=iterations_per_round * (settings.repeats + 1),
        threads=settings.threads,
        callback=lambda _: ticks.append(time.perf_counter()),
        history_interval=iterations_per_round,
    )
    return np.diff(ticks).min() / iterations_per_round, _status_bytes("VmHWM") - resident


def _status_bytes(field: str) -> float:
    # getrusage would not do: its peak is inherited from the parent process.
    status = Path("/proc/self/status")
    found = re.search(rf"{field}:\s*(\d+) kB", status.read_text() if status.exists() else "")
    return 1024 * int(found[1]) if found else math.nan
