"""FBP beside ASTRA's and algotom's, and FDK beside ITK-RTK's."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

import dtvct

from . import cases, rtk
from .harness import Job, Settings, best_times, print_table
from .peers import Array, astra_fbp

try:
    import numba
    from algotom.rec.reconstruction import fbp_reconstruction
except ImportError as error:
    raise SystemExit(f"this section needs algotom ({error}): pip install '.[benchmark]'") from None

# Each interpolates and pads in its own way. A flip or a wrong scale is far above this.
AGREEMENT = 0.1


def run(settings: Settings) -> None:
    settings = replace(settings, repeats=1)  # A peer's call takes seconds.
    side, size = (128, 32) if settings.tiny else (1024, 128)
    print(
        "## Filtered backprojection\n\nFrom a sinogram in memory, with the bare ramp, in float32. "
        "ASTRA has one thread, and the others the same as dtvct. Each gets the best of two calls, "
        "so that no compiling is timed.\n"
    )
    bare = partial(dtvct.fbp, window="ram-lak", cutoff=1.0, threads=settings.threads)

    grid, angles = dtvct.Grid((side, side), 1.0), np.linspace(0, 180, side * 7 // 8, False)
    geometry = dtvct.ParallelBeam(angles, side, 1.0)
    lines = dtvct.Projector(geometry, grid).forward(cases.head(side, side).astype(np.float32))
    numba.set_num_threads(min(settings.threads, numba.config.NUMBA_NUM_THREADS))
    plain = {"filter_name": None, "pad": side // 2, "apply_log": False, "gpu": False}
    slices = {
        "dtvct": partial(bare, dtvct.Scan(lines, geometry), grid),
        "ASTRA": partial(astra_fbp, lines, angles),
        "algotom": partial(fbp_reconstruction, lines, (side - 1) / 2, np.radians(angles), **plain),
    }
    scan, grid, _ = cases.ellipsoids(size, 360)
    volumes = {
        "dtvct": partial(bare, scan, grid),
        "RTK": partial(rtk.fdk, scan, grid, settings.threads),
    }
    columns = {
        f"{side}² from {len(angles)} parallel views": _race(slices, settings),
        f"{size}³ from {scan.geometry.views} views of a cone": _race(volumes, settings),
    }
    print_table("FBP and FDK", columns)


def _race(methods: Mapping[str, Callable[[], Array]], settings: Settings) -> dict[str, str]:
    images: dict[str, Array] = {}

    def keep(name: str) -> None:
        images[name] = methods[name]()

    seconds = best_times({name: Job(partial(keep, name)) for name in methods}, settings)
    ours = images.pop("dtvct")
    inside = np.hypot(*np.ogrid[-1 : 1 : ours.shape[-2] * 1j, -1 : 1 : ours.shape[-1] * 1j]) < 0.95
    cells = {"dtvct, s": f"{seconds['dtvct']:.3g}"}
    for name, image in images.items():
        distance = dtvct.metrics.nrmse(image * inside, ours * inside)
        if not distance < AGREEMENT:
            raise SystemExit(f"{name} computes something else: it is off by {distance:.1e}")
        cells[f"Speed-up over {name}"] = f"{seconds[name] / seconds['dtvct']:.1f}x"
        cells[f"{name}: relative distance from dtvct"] = f"{distance:.0e}"
    return cells
