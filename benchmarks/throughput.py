"""Slices for each core-hour, from the command with no options."""

import tempfile
from pathlib import Path

import numpy as np

import dtvct

from . import cases
from .batch import run_command
from .harness import Settings, print_table


def run(settings: Settings) -> None:
    stacks = [(4, 48, 31)] if settings.tiny else [(64, 512, 121), (16, 1024, 241)]
    print(
        "## Throughput\n\nNoisy stacks over 60°, from file to file, each timed once. A core-hour "
        "is an hour of the wall clock over the number of threads, whether they work or wait.\n"
    )
    columns = {
        f"{n} x {side}², {views} views": _measure(n, side, views, settings)
        for n, side, views in stacks
    }
    print_table("`dtvct reconstruct`", columns)


def _measure(count: int, side: int, views: int, settings: Settings) -> dict[str, str]:
    """The phantom moves sideways by a pixel from each slice to the next."""
    geometry = dtvct.ParallelBeam(dtvct.arc(60, 60 / (views - 1)), side, 1.0)
    head, grid = cases.head(side, side).astype(np.float32), dtvct.Grid((side, side), 1.0)
    truth = np.stack([np.roll(head, row - count // 2, axis=1) for row in range(count)])
    lines = np.stack([dtvct.Projector(geometry, grid).forward(image) for image in truth], axis=1)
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
