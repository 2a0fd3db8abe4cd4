"""How the time and the memory of a default cone-beam solve grow with the volume."""

import dtvct

from . import cases
from .harness import Settings, print_table
from .scaling import alone, default_solve


def run(settings: Settings) -> None:
    print(
        "## Growth of a volume\n\nThe default solve of 61 noisy views over 90°, with the detector "
        "in proportion. Each size runs once, in a process of its own. Memory is the rise of the "
        "peak resident size during the solve, its sinograms included (Linux only).\n"
    )
    sizes = (16, 32) if settings.tiny else (128, 256)
    print_table("Default solve", {f"{size}³": _measure(size, settings) for size in sizes})


def _measure(size: int, settings: Settings) -> dict[str, str]:
    scan, grid, truth = cases.ellipsoids(size)
    result, seconds, memory = alone(default_solve, scan, grid, settings)
    return {
        "Solve, s": f"{seconds:.3g}",
        "Iterations": f"{result.iterations}{'' if result.converged else ' (cut off)'}",
        "nRMSE": f"{dtvct.metrics.nrmse(result.upright(grid), truth):.3f}",
        "Time over rays times side, ns": f"{1e9 * seconds / (scan.sinogram.size * size):.1f}",
        "Memory, MiB": f"{memory / 2**20:.0f}",
        "Memory, in volumes": f"{memory / truth.nbytes:.1f}",
    }
