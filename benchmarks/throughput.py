"""Slices for each core-hour, from the command with no options."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

import dtvct

from . import cases
from .batch import run_command
from .harness import Settings, print_table

# Of a detector, in bins. Without any, the edges of single pixels show, and the default takes DTV.
_BLUR = 0.6


def run(settings: Settings) -> None:
    stacks = [(64, 512, 121, _BLUR), (16, 1024, 241, _BLUR), (64, 512, 121, 0)]
    if settings.tiny:
        stacks = [(4, 48, 31, _BLUR)]
    print(
        "## Throughput\n\nNoisy stacks over 60°, from file to file, each timed once. A core-hour "
        "is an hour of the wall clock over the number of threads, whether they work or wait.\n"
    )
    columns = {
        f"{n} x {side}², {views} views, blur {blur}": _measure(n, side, views, blur, settings)
        for n, side, views, blur in stacks
    }
    print_table("`dtvct reconstruct`", columns)


def _measure(count: int, side: int, views: int, blur: float, settings: Settings) -> dict[str, str]:
    """The phantom moves sideways by a pixel from each slice to the next."""
    geometry = dtvct.ParallelBeam(dtvct.arc(60, 60 / (views - 1)), side, 1.0)
    head, grid = cases.head(side, side).astype(np.float32), dtvct.Grid((side, side), 1.0)
    truth = np.stack([np.roll(head, row - count // 2, axis=1) for row in range(count)])
    lines = np.stack([dtvct.Projector(geometry, grid).forward(image) for image in truth], axis=1)
    lines = gaussian_filter(lines, blur, axes=-1)
    with tempfile.TemporaryDirectory() as folder:
        dtvct.Scan(cases.with_noise(lines), geometry, grid=grid).save(
            scan := Path(folder, "scan.h5")
        )
        command = run_command(scan, f"--threads {settings.threads}")
    return {
        "Time, s": f"{command.seconds:.3g}",
        "Slices for each core-hour": f"{3600 * count / (command.seconds * settings.threads):.0f}",
        "nRMSE": f"{dtvct.metrics.nrmse(command.image, truth):.3f}",
    }
