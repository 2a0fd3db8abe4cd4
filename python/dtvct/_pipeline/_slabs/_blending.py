"""One volume from its finished slabs, of which no more than two are held at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._choose import coarse_spread
from ..._constraints import Constraint, given_bounds
from ..._formats._result_format import ResultFile, Streams
from ..._formats._streams import Stream
from .._memory import release_memory
from ._slabs import Slabs


def blended(
    slabs: Slabs, records: list[ResultFile], read: Callable[..., NDArray[Any]]
) -> tuple[ResultFile, Streams]:
    """The file of the whole volume, and the images that take the place of its own."""
    release_memory()
    volume, content = slabs.volume, records[slabs.typical]
    upright = volume.upright
    window = volume.layers(volume.plan.layout.window, range(upright.shape[0]))
    # The typical slab comes last, and so speaks for the whole where slabs differ.
    findings = {name: x for record in (*records, content) for name, x in record.findings.items()}
    findings.pop("estimated_error", None)
    streams = Streams(
        *(
            Stream(
                shape,
                content.image.dtype,
                _reader(slabs, partial(read, as_solved=as_solved), shape),
            )
            for shape, as_solved in ((upright.shape, False), (window.shape, True))
        )
    )
    if (result := content.result) is not None:
        ends = [record.result for record in records if record.result]
        guide, spread = slabs.guide, None
        if guide and guide.spread:
            spread = coarse_spread(guide.spread, window)
            findings["estimated_error"] = guide.estimated_error(window)
        assert not isinstance(result.constraint, tuple) and streams.as_solved
        result = replace(
            result,
            grid=window,
            _spread=spread,
            converged=all(end.converged for end in ends),
            iterations=max(end.iterations for end in ends),
            constraint=_variations_of(streams.as_solved, result.constraint),
        )
    return replace(
        content,
        image=np.zeros((1, *upright.shape[1:]), content.image.dtype),
        grid=upright,
        geometry=volume.geometry,
        result=result,
        findings=findings | {"slabs": len(records)},
    ), streams


def _reader(
    slabs: Slabs, read_slab: Callable[[int], NDArray[Any]], shape: tuple[int, ...]
) -> Callable[[int], NDArray[Any]]:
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

    return read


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
