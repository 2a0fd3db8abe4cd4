"""The 3D projector beside ITK-RTK's."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import dtvct

from .harness import Job, Settings, best_times, print_table
from .peers import Array
from .projector import pair
from .rtk import Rtk

VIEWS = 31

# Joseph's method interpolates, so it agrees only on a smooth volume. A flip is far above this.
AGREEMENT = 0.05


def run(settings: Settings) -> None:
    # A call takes seconds, so a few rounds do.
    settings = replace(settings, repeats=min(settings.repeats, 2))
    size = 32 if settings.tiny else 128
    print(
        f"## Cone beam\n\n{VIEWS} views of {size * 3 // 2}², in float32. The volume is {size}³, or "
        "in tomosynthesis a slab a quarter as deep and as wide as the detector. RTK is given the "
        f"same threads. Best of {settings.repeats} rounds.\n"
    )
    setups = {
        "Circular, 30°": _circular(size, 30),
        "Circular, 180°": _circular(size, 180),
        "Rolled by 1.5°, 30°": _circular(size, 30, roll_deg=1.5),
        "Tomosynthesis, 30°": _tomosynthesis(size),
    }
    print_table("Forward + adjoint", {n: _compare(*s, settings) for n, s in setups.items()})


def _circular(size: int, arc_deg: float, roll_deg: float = 0.0) -> tuple[Any, dtvct.Grid]:
    angles, side = dtvct.arc(arc_deg, arc_deg / (VIEWS - 1)), size * 3 // 2
    geometry = dtvct.ConeBeam(angles, side, 1.5, 4 * size, 6 * size, rows=side, roll_deg=roll_deg)
    return geometry, dtvct.Grid((size,) * 3, 1.0)


def _tomosynthesis(size: int) -> tuple[Any, dtvct.Grid]:
    angles, side = dtvct.arc(30, 30 / (VIEWS - 1)), size * 3 // 2
    geometry = dtvct.ConeBeam.tomosynthesis(angles, side, 1.1, 4 * size, 4.2 * size, rows=side)
    return geometry, dtvct.Grid((side, size // 4, side), 1.0)


def _blob(grid: dtvct.Grid) -> Array:
    """A smooth volume with no symmetry, 0 at its faces."""
    z, y, x = np.ix_(*(np.sin(np.pi * np.linspace(0, 1, n) ** 1.5) ** 2 for n in grid.shape))
    return (z * y * x).astype(np.float32)


def _compare(geometry: Any, grid: dtvct.Grid, settings: Settings) -> dict[str, str]:
    # The offset keeps subnormal numbers, which are slow, out of both.
    volume = _blob(grid) + np.float32(1e-3)
    threaded, serial = (dtvct.Projector(geometry, grid, n) for n in (settings.threads, 1))
    jobs = {
        "dtvct": Job(partial(pair, threaded, volume)),
        "RTK": Job(Rtk(geometry, grid, volume, settings.threads).pair),
        "serial": Job(partial(pair, serial, volume)),
        "double": Job(partial(pair, threaded, volume.astype(np.float64))),
    }
    (our_sinogram, our_back), (sinogram, back) = jobs["dtvct"].call(), jobs["RTK"].call()
    # The two adjoints ripple differently from voxel to voxel, so they are compared on the volume.
    distances = [
        np.linalg.norm(sinogram - our_sinogram) / np.linalg.norm(our_sinogram),
        abs(np.sum(back * volume) / np.sum(our_back * volume) - 1),
    ]
    if not np.max(distances) < AGREEMENT:
        raise SystemExit(f"RTK computes something else: it is off by {np.max(distances):.1e}")
    seconds = best_times(jobs, settings)
    ratio = {name: f"{time / seconds['dtvct']:.2f}x" for name, time in seconds.items()}
    return {
        "dtvct, ms": f"{1e3 * seconds['dtvct']:.0f}",
        "Speed-up over RTK's Joseph pair": ratio["RTK"],
        "Speed-up over dtvct on one thread": ratio["serial"],
        "Time in float64 over float32": ratio["double"],
        "RTK: relative distance from dtvct, forward": f"{distances[0]:.0e}",
        "RTK: the same for the adjoint's product with the volume": f"{distances[1]:.0e}",
    }
