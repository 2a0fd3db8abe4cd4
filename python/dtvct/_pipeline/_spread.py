"""The spread of `--estimate-error`. It waits in a job's folder until the output is published."""

from dataclasses import replace
from pathlib import Path

from .._estimate import estimate_error
from .._formats._result_format import ResultFile, Streams, read_image
from .._formats._streams import Stream
from .._grid import resample
from .._result import as_result
from ..io.images._images import save_output
from ._prepared import Prepared


def with_estimate(path: Path, prepared: Prepared, content: ResultFile) -> ResultFile:
    """A slice or a volume, with the error among its findings. Its spread goes to `path`."""
    if not prepared.options.estimate_error or content.result is None:
        return content
    result = as_result(content.result)
    estimate = estimate_error(prepared.scan, result, threads=prepared.options.threads)
    spread = resample(estimate.spread, result.grid, prepared.upright)
    save_output(path, ResultFile(spread), overwrite=True)
    found = {"estimated_error": estimate.nrmse}
    result = replace(result, findings={**result.findings, **found})
    return replace(content, result=result, findings={**content.findings, **found})


def write_spread(path: Path, parts: list[Path], content: ResultFile) -> None:
    """One part, or the slices of a stack, placed as `content` is."""
    first = read_image(parts[0])
    stack = Stream((len(parts), *first.shape), first.dtype, lambda at: read_image(parts[at]))
    streams = Streams(stack, None) if len(parts) > 1 else None
    save_output(path, replace(content, image=first, result=None), streams, overwrite=True)
