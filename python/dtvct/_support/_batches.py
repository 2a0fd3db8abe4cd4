"""NumPy on several threads, in batches that stay in the cache. The threads change no bit."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

_Value = TypeVar("_Value")

_BATCH_VALUES, _RUNS_PER_THREAD = 50_000, 8
_this_thread = threading.local()


def in_batches(
    work: Callable[[slice], _Value], values: NDArray[Any], threads: int, at_once: int = 0
) -> list[_Value]:
    """`work` on ranges that cover the first axis of `values`: small ones, or of `at_once`."""
    step = at_once or max(_BATCH_VALUES * len(values) // max(values.size, 1), 1)
    batches = [slice(start, start + step) for start in range(0, len(values), step)]
    if min(threads, len(batches)) <= 1:
        return list(map(work, batches))
    # Starting dozens of threads takes longer than most work. A forked child has none of them.
    if getattr(_this_thread, "key", None) != (key := (threads, os.getpid())):
        _this_thread.key, _this_thread.pool = key, ThreadPoolExecutor(threads - 1, "dtvct-batch")
    # Neighbours go to one thread, which would else wait for another to clear their page of memory.
    runs = np.array_split(np.array(batches), min(_RUNS_PER_THREAD * threads, len(batches)))
    futures = [_this_thread.pool.submit(list, map(work, run)) for run in runs]
    try:  # This thread takes those that no other has begun, from the far end.
        own = {
            at: [*map(work, runs[at])] for at in reversed(range(len(runs))) if futures[at].cancel()
        }
        return [value for at in range(len(runs)) for value in own.get(at) or futures[at].result()]
    finally:
        for future in futures:
            future.cancel()


def mapped(
    formula: Callable[..., Any], *arrays: NDArray[Any], threads: int, dtype: DTypeLike | None = None
) -> NDArray[Any]:
    """`formula(*arrays)`, if that works value by value. It has the shape and type of the first."""
    out = np.empty(arrays[0].shape, dtype or arrays[0].dtype)

    def work(batch: slice) -> None:
        out[batch] = formula(*(x[batch] for x in arrays))

    in_batches(work, out, threads)
    return out


def summed(formula: Callable[..., Any], *arrays: NDArray[Any], threads: int) -> float:
    """The sum of what `mapped` would give, in double precision."""

    def work(batch: slice) -> float:
        return float(np.sum(formula(*(x[batch] for x in arrays)), dtype=float))

    return sum(in_batches(work, arrays[0], threads))
