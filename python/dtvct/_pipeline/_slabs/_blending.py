"""One volume from its finished slabs, of which no more than two are held at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._constraints import Constraint, given_bounds
from ..._formats import _result_format
from ..._formats._result_format import ResultFile, Streams
from ..._formats._streams import Stream
from .._memory import release_memory
from ._slabs import Slabs


def blended(slabs: Slabs, paths: list[Path]) -> tuple[ResultFile, Streams]:
    """The file of the whole volume, and the images that take the place of its own."""
    release_memory()
    volume, iterations, converged = slabs.volume, 0, True
    findings: dict[str, Any] = {}
    # The typical slab comes last, and so speaks for the whole where slabs differ.
    for at in sorted(range(len(paths)), key=lambda at: at == slabs.typical):
        content = _result_format.read(paths[at])
        findings |= content.findings
        if content.result is not None:
            iterations = max(iterations, content.result.iterations)
            converged = converged and content.result.converged
    findings["slabs"] = len(paths)

    def stream(like: NDArray[Any], *, as_solved: bool) -> Stream:
        shape = (volume.upright.shape[0], *like.shape[1:])
        return Stream(shape, like.dtype, _reader(slabs, paths, shape[1:], as_solved=as_solved))

    upright, as_solved, result = stream(content.image, as_solved=False), None, content.result
    if result is not None:
        assert not isinstance(result.constraint, tuple)
        as_solved = stream(result.image, as_solved=True)
        result = replace(
            result,
            image=result.image[:1].copy(),
            grid=slabs.as_solved(range(upright.shape[0])),
            converged=converged,
            iterations=iterations,
            objective=None,
            constraint=_bounds_of(as_solved, result.constraint),
        )
    settings = {name: value for name, value in content.settings.items() if name != "slice_of"}
    return ResultFile(
        content.image[:1].copy(),
        volume.upright,
        volume.geometry,
        settings,
        result,
        content.length_unit,
        findings,
    ), Streams(upright, as_solved)


def _reader(
    slabs: Slabs, paths: list[Path], shape: tuple[int, ...], *, as_solved: bool
) -> Callable[[int], NDArray[Any]]:
    spans = [slab.kept for slab in slabs.cut]

    @lru_cache(maxsize=2)
    def image(at: int) -> NDArray[Any]:
        return _result_format.read_image(paths[at], as_solved=as_solved)

    def read(z: int) -> NDArray[Any]:
        """A slab's weight falls linearly towards its ends. Where there is none, nothing lies."""
        weights = {
            at: min(z - span.start, span.stop - 1 - z) + 0.5
            for at, span in enumerate(spans)
            if z in span
        }
        total = np.zeros(shape)
        for at, weight in weights.items():
            total += image(at)[z - spans[at].start] * (weight / sum(weights.values()))
        if z == slabs.volume.upright.shape[0] - 1:
            image.cache_clear()
        return total

    return read


def _bounds_of(volume: Stream, kind: Constraint) -> Constraint:
    """Those that it just meets. Each slice adds what it adds to the one below it."""

    def variations(*slices: NDArray[Any]) -> NDArray[np.float64]:
        return np.array(list(given_bounds(kind.of(np.stack(slices))).values()))

    slices = iter(volume)
    above, total = next(slices), np.zeros(len(given_bounds(kind)))
    for below in slices:
        total += variations(above, below) - variations(below)
        above = below
    return type(kind)(*np.maximum(total + variations(above), 0).tolist())
