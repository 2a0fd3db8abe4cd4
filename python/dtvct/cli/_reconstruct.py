"""`dtvct reconstruct`."""

import os
import time
from collections import Counter
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from ..io._images import IMAGE_SUFFIXES
from ._batch import Batch, Policy
from ._cluster import SchedulerOption, cluster
from ._options import OverwriteOption, usage_error
from ._outcome import Entry, summary_json
from ._scan_options import takes_settings
from ._settings import Settings
from ._terminal import INTERRUPTED_STATUS, complain, say, warn


class Format(StrEnum):
    TIF = "tif"
    NPY = "npy"
    H5 = "h5"
    PNG = "png"


def _long_jobs(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Long jobs and batches", **more)


@takes_settings
def reconstruct(
    scans: Annotated[list[Path], typer.Argument(metavar="SCAN", help="One or more scans.")],
    out: Annotated[
        str,
        typer.Option(
            metavar="IMAGE|FOLDER",
            help="The image to write: .npy, .tif, .h5 or .png, which shows a volume as 3 slices. "
            "For several scans, a folder.",
        ),
    ],
    settings: Settings,
    overwrite: OverwriteOption = False,
    image_format: Annotated[
        Format | None, _long_jobs("Of the images in a folder.", "--format", show_default="tif")
    ] = None,
    resume: Annotated[
        bool, _long_jobs("Go on from where the same command stopped.", "--resume")
    ] = False,
    checkpoint_every: Annotated[
        float | None,
        _long_jobs(
            "How often a solve saves its state.",
            metavar="SECONDS",
            min=0,
            show_default="10, or more if saving is slow",
        ),
    ] = None,
    scheduler: SchedulerOption = None,
    as_json: Annotated[
        bool, _long_jobs("Print a summary in JSON, and nothing else.", "--json")
    ] = False,
) -> None:
    """Turn scans into upright images, stacks or volumes. After any stop, --resume goes on."""
    started = time.perf_counter()
    entries = _entries(list(dict.fromkeys(scans)), out, image_format)
    policy = Policy(overwrite, resume, checkpoint_every)
    batch = Batch(entries, settings, policy, say=(lambda _: None) if as_json else say)
    status = 0
    try:
        batch.plan()
        pending = any(entry.status == "unfinished" for entry in entries)
        with cluster(scheduler if pending else None) as elsewhere:
            batch.run(elsewhere)
    except KeyboardInterrupt:
        warn("stopped; the same command with --resume goes on from here")
        status = INTERRUPTED_STATUS
    if as_json:
        say(summary_json(entries, time.perf_counter() - started))
    failed = [entry for entry in entries if entry.status == "failed"]
    if failed and len(entries) > 1:
        complain(f"{len(failed)} of {len(entries)} scans failed")
    if failed and not status:
        status = failed[0].exit_code if len(entries) == 1 else 1
    raise typer.Exit(status)


def _entries(scans: list[Path], out: str, image_format: Format | None) -> list[Entry]:
    path = Path(out)
    if not out.endswith(("/", os.sep)):
        names_an_image = path.suffix.lower() in IMAGE_SUFFIXES
        if names_an_image and len(scans) > 1:
            raise usage_error("--out", f"{len(scans)} scans need a folder, not the image {out}")
        if names_an_image and image_format is not None:
            raise usage_error("--format", f"it is for a folder; {out} names its own format")
        if names_an_image or (len(scans) == 1 and path.suffix and not path.is_dir()):
            return [Entry(scans[0], path)]
    if path.exists() and not path.is_dir():
        raise usage_error("--out", f"{out} must be a folder, but is a file")
    names = _distinct_names(scans)
    path.mkdir(parents=True, exist_ok=True)
    ending = image_format or Format.TIF
    return [Entry(scan, path / f"{name}.{ending}") for scan, name in zip(scans, names, strict=True)]


def _distinct_names(scans: list[Path]) -> list[str]:
    """Each scan's stem. Where two are alike, their folders tell them apart, or their endings."""
    paths = [Path(os.path.abspath(scan)) for scan in scans]  # noqa: PTH100 (links keep their names)
    names = [path.name if path.is_dir() else path.stem for path in paths]
    for with_ending in (False, True):
        counts = Counter(name.casefold() for name in names)
        alike = [at for at, name in enumerate(names) if counts[name.casefold()] > 1]
        root = os.path.commonpath([paths[at].parent for at in alike]) if alike else ""
        for at in alike:
            parts = [*paths[at].parent.relative_to(root).parts, paths[at].stem]
            names[at] = "-".join([*parts, paths[at].suffix[1:]] if with_ending else parts)
    name, count = Counter(name.casefold() for name in names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} of the scans would be written under the one name {name}")
    return names
