"""One volume from its finished slabs, of which no more than two are held at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._choose import coarse_spread
from ..._constraints import Constraint, given_bounds
from ..._formats._result_format import ResultFile, streamed
from ..._formats._streams import Stream
from .._memory import release_memory
from ._slabs import Slabs


def blended(
    slabs: Slabs, records: list[ResultFile], read: Callable[..., NDArray[Any]]
) -> ResultFile:
    """The file of the whole volume, whose images are blended as it is written."""
    release_memory(slabs.volume.plan.options)
    volume, content = slabs.volume, records[slabs.typical]
    upright = volume.upright
    window = volume.layers(volume.plan.layout.window, range(upright.shape[0]))
    # The typical slab comes last, and so speaks for the whole where slabs differ.
    findings = {name: x for record in (*records, content) for name, x in record.findings.items()}
    findings.pop("estimated_error", None)
    image, solved = (
        _blend(slabs, partial(read, as_solved=as_solved), grid.shape, content.image.dtype)
        for grid, as_solved in ((upright, False), (window, True))
    )
    if (result := content.result) is not None:
        ends = [record.result for record in records if record.result]
        guide, spread = slabs.guide, None
        if guide and guide.spread:
            spread = coarse_spread(guide.spread, window)
            findings["estimated_error"] = guide.estimated_error(window)
        assert not isinstance(result.constraint, tuple)
        result = replace(
            streamed(result, solved),
            grid=window,
            _spread=spread,
            converged=all(end.converged for end in ends),
            iterations=max(end.iterations for end in ends),
            constraint=_variations_of(solved, result.constraint),
        )
    return replace(
        content,
        image=image,
        grid=upright,
        geometry=volume.geometry,
        result=result,
        findings=findings | {"slabs": len(records)},
    )


def _blend(
    slabs: Slabs, read_slab: Callable[[int], NDArray[Any]], shape: tuple[int, ...], dtype: Any
) -> Stream:
    spans, image = [slab.kept for slab in slabs.cut], lru_cache(maxsize=2)(read_slab)

    def read(z: int) -> NDArray[Any]:
        """A slab's weight falls linearly towards its ends. Where there is none, nothing lies."""
        weights = {
            at: min(z - span.start, span.stop - 1 - z) + 0.5
            for at, span in enumerate(spans)
            if z in span
        }
        total = np.zeros(shape[1:])
        for at, weight in weights.items():
            total += image(at)[z - spans[at].start] * (weight / sum(weights.values()))
        if z == shape[0] - 1:
            image.cache_clear()
        return total

    return Stream(shape, dtype, read)


def _variations_of(volume: Stream, kind: Constraint) -> Constraint:
    """Each slice adds what it adds to the one below it."""

    def variations(*slices: NDArray[Any]) -> NDArray[np.float64]:
        return np.array(list(given_bounds(kind.of(np.stack(slices))).values()))

    slices = iter(volume)
    above, total = next(slices), np.zeros(len(given_bounds(kind)))
    for below in slices:
        total += variations(above, below) - variations(below)
        above = below
    return type(kind)(*np.maximum(total + variations(above), 0).tolist())
