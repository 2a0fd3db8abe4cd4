"""`dtvct reconstruct`."""

import sys
import time
import warnings
from pathlib import Path
from typing import Annotated

import typer

from .._pipeline import Batch, Listener, Options, Summary
from ._flags import JOB_FLAGS, LONG_JOBS, SCAN_FLAGS, takes_options
from ._options import option
from ._summaries import describe_solve, summary_json
from ._terminal import INTERRUPTED_STATUS, complain, describe_error, say, status_of, warn

_OUT = "A .npy, .tif, .mrc, .nrrd, .h5 or .png (a volume's 3 cuts). For many scans, a folder."
_JSON = "Print a summary in JSON, and nothing else."


@takes_options(SCAN_FLAGS | JOB_FLAGS)
def reconstruct(
    scans: Annotated[list[Path], typer.Argument(metavar="SCAN", help="One or more scans.")],
    out: Annotated[str, option("IMAGE|FOLDER", _OUT)],
    options: Options,
    as_json: Annotated[bool, typer.Option("--json", help=_JSON, rich_help_panel=LONG_JOBS)] = False,
) -> None:
    """Turn scans into upright images, stacks or volumes. After any stop, --resume goes on."""
    started, status = time.perf_counter(), 0
    tell = (lambda _: None) if as_json else say

    def ended(name: str, summary: Summary) -> None:
        if summary.error is not None:
            if sys.flags.dev_mode:
                raise summary.error
            cause = describe_error(summary.error)
            complain(cause if str(summary.scan) in cause else name + cause)
        elif summary.status == "kept":
            tell(f"Kept {summary.output}, which is finished")
        elif summary.shape is None:
            tell(f"Wrote {summary.output}")
        else:
            tell(name + describe_solve(summary, automatic=options.chooses_bounds))
            size = " x ".join(map(str, summary.shape))
            size += " voxels" if summary.is_volume else " pixels"
            tell(f"Wrote {summary.output} ({size}, {time.perf_counter() - started:.1f} s)")

    # A job's warnings belong to its summary, whatever Python is told to do with warnings.
    warnings.filterwarnings("always", category=UserWarning, module="dtvct")
    batch = Batch(scans, out, options)
    try:
        batch.run(Listener(lambda name, note: warn(f"{name}{note}"), ended, tell), progress=True)
    except KeyboardInterrupt:
        warn("stopped; the same command with --resume goes on from here")
        status = INTERRUPTED_STATUS
    if as_json:
        say(summary_json(batch.summaries, time.perf_counter() - started))
    errors = [summary.error for summary in batch.summaries if summary.error]
    if errors and len(batch.summaries) > 1:
        complain(f"{len(errors)} of {len(batch.summaries)} scans failed")
    if errors and not status:
        status = status_of(errors[0]) if len(batch.summaries) == 1 else 1
    raise typer.Exit(status)
