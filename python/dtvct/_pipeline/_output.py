"""A job's output, with its spread and its report."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._formats._findings import describe_findings
from .._formats._result_format import ResultFile, stacked_findings, streamed
from .._formats._streams import Stream, Values
from .._geometry import bin_size_at_axis
from .._grid import resample, with_shape
from .._reconstruct import Plan, Prepared, joined
from .._result import as_result
from .._support._notes import warn
from ..io.images._image_notes import FRAME, JOB, SLICE_SPACING, TOP_SLICE_Z
from ..io.images._images import save_output
from ..plots._report import Rays
from ._destination import Destination
from ._reporting import write_report


def rays_of(
    prepared: Prepared, content: ResultFile, threads: int, *, is_slab: bool = False
) -> NDArray[Any] | None:
    """The planes of `Rays`, if a report is wanted. FDK makes too little of a slab to project."""
    if prepared.options.report is None:
        return None
    rays = Rays.of(scan := prepared.request.scan)
    if content.result is not None:
        rays = Rays.of_solve(scan, content.result, threads)
    elif not is_slab:
        rays = Rays.of_image(scan, content.image, prepared.upright, threads)
    return np.stack([plane for plane in rays if plane is not None])


def stacked(plan: Plan, records: list[ResultFile], read: Callable[..., NDArray[Any]]) -> ResultFile:
    """The file of a stack, whose images are read as it is written."""
    content, (rows, upright, window, _) = records[0], plan.layout
    dtype, count = content.image.dtype, len(records)
    result = None
    if results := [as_result(record.result) for record in records if record.result]:
        solved = Stream((count, *window.shape), dtype, partial(read, as_solved=True))
        result = streamed(joined(results), solved)
    return replace(
        content,
        image=Stream((count, *upright.shape), dtype, partial(read, as_solved=False)),
        geometry=plan.source.geometry_of(rows, plan.options.bin),
        result=result,
        findings=stacked_findings([record.findings for record in records]),
    )


def write_output(
    destination: Destination,
    job: str,
    title: str,
    plan: Plan,
    content: ResultFile,
    rays: NDArray[Any] | None,
) -> dict[str, Any]:
    """The image is left in the job's folder, to be published. It gives fields for the `Summary`."""
    settings, source, geometry = {**content.settings, JOB: job}, plan.source, content.geometry
    if source.in_patient_frame:
        settings[FRAME] = "LPS"
    if plan.slices and source.rows > 1:
        # Detector pixels are taken to be square, and z is 0 at the middle row.
        settings[SLICE_SPACING] = pitch = bin_size_at_axis(source.geometry)
        settings[TOP_SLICE_Z] = pitch * ((source.rows - 1) / 2 - plan.slices.start)
    content = replace(content, settings=settings)
    save_output(destination.folder.finished, content, overwrite=True)
    spread = _spread_of(content) if destination.spread or destination.report else None
    if destination.spread is not None and spread is None:
        warn("there is no estimate of the error, and no spread: only the learned prior gives one")
    elif destination.spread is not None:
        save_output(destination.spread, replace(content, image=spread, result=None), overwrite=True)
    if destination.report is not None:
        shown = None if rays is None else Rays(*rays)
        write_report(destination.report, title, content, rays=shown, spread=spread)

    assert geometry is not None
    words = [f"{geometry.views} views over {geometry.arc_deg:g} degrees"]
    words += [f"{topic.lower()} {x}" for topic, x in describe_findings(content.findings).items()]
    facts: dict[str, Any] = {
        "shape": content.image.shape,
        "description": "; ".join(words),
        "findings": dict(content.findings),
        "is_volume": geometry.ndim == 3,
    }
    if (end := content.result) is not None:
        facts.update(converged=end.converged, iterations=end.iterations)
        facts["bounds"] = None if plan.is_automatic else end.constraint
    return facts


def _spread_of(content: ResultFile) -> Values | None:
    """On the upright grid; of a stack or a volume, slice by slice."""
    result, upright, shape = content.result, content.grid, content.image.shape
    if result is None or upright is None or (coarse := result._spread) is None:
        return None
    grid = with_shape(result.grid, coarse.shape[-result.grid.ndim :])
    if len(shape) == 2:
        return resample(coarse, grid, upright)

    def read(at: int) -> NDArray[Any]:
        if upright.ndim == 2:
            return resample(coarse[at], grid, upright)
        height = upright.centre[2] + ((shape[0] - 1) / 2 - at) * upright.spacing[0]
        layer = replace(upright, shape=(1, *shape[1:]), centre=(*upright.centre[:2], height))
        return resample(coarse, grid, layer)

    return Stream(shape, coarse.dtype, read)
