"""Finished slices become one file, without being held in memory together."""

from dataclasses import replace
from typing import Any, cast

from numpy.typing import NDArray

from .._constraints import Constraint
from .._result import Result
from ..io import _result_format
from ..io._images import save_output
from ..io._streams import Stream
from ._outcome import Outcome
from ._solving import Order

# The settings that all slices share; the others are what was found in one of them.
_OF_ONE_SLICE = ("slice_of", "disc")


def join_slices(order: Order, rows: range) -> Outcome:
    """Write the output from the finished slices, with the history of the longest solve."""
    paths = [order.work.slice(row) for row in rows]
    content = _result_format.read(paths[0])
    image = content.image
    upright = Stream(
        (len(rows), *image.shape), image.dtype, lambda at: _result_format.read_image(paths[at])
    )
    as_solved = None
    if (longest := content.result) is not None:
        constraints, converged = [], True
        for path in paths:
            result = Result.load(path)
            constraints.append(cast(Constraint, result.constraint))
            converged &= result.converged
            longest = max(longest, result, key=lambda one: one.iterations)
        joined = replace(longest, converged=converged, constraint=tuple(constraints))
        content = replace(content, result=joined)

        def read_solved(at: int) -> NDArray[Any]:
            return Result.load(paths[at]).image

        as_solved = Stream((len(rows), *longest.image.shape), image.dtype, read_solved)

    shared = {name: value for name, value in content.settings.items() if name not in _OF_ONE_SLICE}
    content = order.labelled(replace(content, settings=shared))
    streams = _result_format.Streams(upright, as_solved)
    save_output(order.work.output, content, streams, overwrite=True)

    assert content.geometry is not None
    scan = f"{content.geometry.views} views over {content.geometry.arc_deg:g} degrees"
    if "axis" in shared:
        scan += f", axis {shared['axis']}"
    return Outcome.of(content, upright.shape, scan)
