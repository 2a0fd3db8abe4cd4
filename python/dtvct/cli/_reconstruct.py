"""`dtvct reconstruct`."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from .._formats._findings import describe_bounds
from .._formats._summary import Summary, as_json, fields_of
from .._pipeline import Batch, Listener
from .._reconstruct import Options
from .._reconstruct._options import LONG_JOBS, OPTIONS
from .._support._notes import ignore
from .._support._words import sides
from ._flags import option, switch, takes_options
from ._terminal import INTERRUPTED_STATUS, complain, describe_error, say, status_of, warn

_OUT = "A .npy, .tif, .mrc, .nrrd, .h5 or .png (a volume's 3 cuts). For many scans, a folder."
_JSON = "Print a summary in JSON, and nothing else."


@takes_options(OPTIONS)
def reconstruct(
    scans: Annotated[list[Path], typer.Argument(metavar="SCAN", help="One or more scans.")],
    out: Annotated[str, option("IMAGE|FOLDER", _OUT)],
    options: Options,
    as_json: Annotated[bool, switch("json", _JSON, rich_help_panel=LONG_JOBS)] = False,
) -> None:
    """Turn scans into upright images, stacks or volumes. After any stop, --resume goes on."""
    started, status = time.perf_counter(), 0
    tell = ignore if as_json else say

    def ended(summary: Summary, name: str) -> None:
        if summary.error is not None:
            if sys.flags.dev_mode:
                raise summary.error
            cause = describe_error(summary.error)
            complain(cause if str(summary.scan) in cause else name + cause)
        elif summary.status == "kept":
            tell(f"Kept {summary.output}, which is finished")
        elif summary.shape is not None:
            tell(f"{name}{summary.description}; {_describe_ending(summary)}")
            size = f"{sides(summary.shape)} {'voxels' if summary.is_volume else 'pixels'}"
            tell(f"Wrote {summary.output} ({size}, {time.perf_counter() - started:.1f} s)")

    batch = Batch(scans, out, options)
    try:
        batch.run(Listener(lambda note, name: warn(f"{name}{note}"), ended, tell), progress=True)
    except KeyboardInterrupt:
        warn("stopped; the same command with --resume goes on from here")
        status = INTERRUPTED_STATUS
    if as_json:
        say(_summary_json(batch.summaries, time.perf_counter() - started))
    errors = [summary.error for summary in batch.summaries if summary.error]
    if errors and len(batch.summaries) > 1:
        complain(f"{len(errors)} of {len(batch.summaries)} scans failed")
    if errors and not status:
        status = status_of(errors[0]) if len(batch.summaries) == 1 else 1
    raise typer.Exit(status)


def _describe_ending(summary: Summary) -> str:
    if summary.iterations is None:
        return "FDK" if summary.is_volume else "FBP"
    within = "" if summary.bounds is None else f" within {describe_bounds(summary.bounds)}"
    outcome = "converged" if summary.converged else "stopped"
    return f"{outcome}{within} after {summary.iterations} iterations"


def _summary_json(summaries: list[Summary], seconds: float) -> str:
    files = [
        fields_of(summary) | {"error": summary.error and describe_error(summary.error)}
        for summary in summaries
    ]
    ok = all(summary.status in ("written", "kept") for summary in summaries)
    return as_json("dtvct summary", 2, {"ok": ok, "seconds": round(seconds, 3), "files": files})
