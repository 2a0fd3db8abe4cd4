"""One forward projection and one adjoint, through the public `Projector`."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import dtvct
from dtvct import _core

from .cases import square_setup
from .harness import Job, Settings, best_times, forced_kernel, print_table
from .peers import Array, Astra, StoredMatrix

# ASTRA steps along each ray in single precision; a flip or a half-pixel shift is far above this.
AGREEMENT = 2e-3


def run(settings: Settings) -> None:
    columns = {
        name: _measure(geometry, grid, settings) for name, geometry, grid in _cases(settings)
    }
    print("## Projector\n\nFloat32 unless stated. ASTRA and SciPy run on one thread.\n")
    print_table("Forward + adjoint", columns)


def _cases(settings: Settings) -> Iterator[tuple[str, dtvct.FanBeam, dtvct.Grid]]:
    yield "breast, 20°", *dtvct.phantoms.breast_setup(20, 10 if settings.tiny else 1)
    size, views = (64, 16) if settings.tiny else (512, 121)
    for arc_deg in (60, 120):
        yield f"{size}², {views} views over {arc_deg}°", *square_setup(size, arc_deg, views)


def _measure(geometry: dtvct.FanBeam, grid: dtvct.Grid, settings: Settings) -> dict[str, str]:
    image = np.random.default_rng(0).random(grid.shape, np.float32)
    threaded, serial = (dtvct.Projector(geometry, grid, n) for n in (settings.threads, 1))
    others = [kernel for kernel in _core.kernels() if kernel != _core.kernel()]
    with Astra(geometry, grid, image) as astra:
        jobs = {
            "dtvct": Job(partial(pair, threaded, image)),
            "ASTRA": Job(astra.pair),
            "SciPy": Job(StoredMatrix(astra.matrix(), image).pair),
            "serial": Job(partial(pair, serial, image)),
            "double": Job(partial(pair, threaded, image.astype(np.float64))),
            **{kernel: Job(partial(pair, threaded, image), kernel) for kernel in others},
        }
        expected = pair(serial, image.astype(np.float64))
        difference = {name: _difference(name, job, expected) for name, job in jobs.items()}
        seconds = best_times(jobs, settings)

    ratio = {name: f"{time / seconds['dtvct']:.2f}x" for name, time in seconds.items()}
    return {
        "dtvct, ms": f"{1e3 * seconds['dtvct']:.3g}",
        "Speed-up over ASTRA CPU `line_fanflat`": ratio["ASTRA"],
        "Speed-up over SciPy CSR, matrix and transpose stored": ratio["SciPy"],
        "Speed-up over dtvct on one thread": ratio["serial"],
        "Time in float64 over float32": ratio["double"],
        **{
            f"Kernel {kernel}: speed-up over ASTRA": f"{seconds['ASTRA'] / seconds[kernel]:.2f}x"
            for kernel in others
        },
        **{
            f"{name}: relative distance from dtvct in float64": f"{difference[name]:.0e}"
            for name in ("dtvct", "ASTRA", "SciPy")
        },
    }


def pair(projector: dtvct.Projector, image: Array) -> tuple[Array, Array]:
    sinogram = projector.forward(image)
    return sinogram, projector.adjoint(sinogram)


def _difference(name: str, job: Job, expected: tuple[Array, Array]) -> float:
    """The worse relative l2 distance of a job's two outputs. A job that disagrees ends the run."""
    with forced_kernel(job.kernel):
        outputs = job.call()
    worst = np.max(
        [
            np.linalg.norm(actual.ravel() - wanted.ravel()) / np.linalg.norm(wanted)
            for actual, wanted in zip(outputs, expected, strict=True)
        ]
    )
    if not worst < AGREEMENT:
        raise SystemExit(f"{name} computes something else: it is off by {worst:.1e}")
    return float(worst)
