"""`dtvct reconstruct`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from ..io._images import check_image_output, save_output
from ._job import prepare_job
from ._options import OverwriteOption, usage_error
from ._scan_options import takes_settings
from ._settings import Settings
from ._solving import describe_scan, solve
from ._terminal import INTERRUPTED_STATUS, say


@takes_settings
def reconstruct(
    scan_path: Annotated[Path, typer.Argument(metavar="SCAN", help="The scan file.")],
    out: Annotated[
        Path,
        typer.Option(
            metavar="IMAGE",
            help="The image to write: .npy, .tif, .h5 or .png, which shows a volume as 3 slices.",
        ),
    ],
    settings: Settings,
    overwrite: OverwriteOption = False,
) -> None:
    """Turn a scan file into an upright image or volume. Ctrl-C writes the work done so far."""
    check_image_output(out, overwrite=overwrite)
    job = prepare_job(scan_path, settings, announce=say)
    if out.suffix.lower() == ".png" and math.prod(job.scan.geometry.shape) < job.scan.sinogram.size:
        raise usage_error("--out", "a PNG holds one slice; choose it with --rows, or write a .tif")

    outcome = solve(job, progress=True)
    save_output(out, outcome.output, overwrite=overwrite)
    shape = " x ".join(map(str, outcome.output.image.shape))
    say(f"{describe_scan(job)}: {outcome.summary}")
    cells = "voxels" if job.upright.ndim == 3 else "pixels"
    say(f"Wrote {out} ({shape} {cells}, {outcome.seconds:.1f} s)")
    if outcome.interrupted:
        raise typer.Exit(INTERRUPTED_STATUS)
