"""NumPy on several threads, in batches that stay in the cache. The threads change no bit."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

_Value = TypeVar("_Value")

_BATCH_VALUES = 100_000


def in_batches(
    work: Callable[[slice], _Value], values: NDArray[Any], threads: int, at_once: int = 0
) -> list[_Value]:
    """`work` on ranges that cover the first axis of `values`: small ones, or of `at_once`."""
    step = at_once or max(_BATCH_VALUES * len(values) // max(values.size, 1), 1)
    batches = [slice(start, start + step) for start in range(0, len(values), step)]
    with ThreadPoolExecutor(threads) as pool:
        return list((pool.map if min(threads, len(batches)) > 1 else map)(work, batches))


def mapped(
    formula: Callable[..., Any], *arrays: NDArray[Any], threads: int, dtype: DTypeLike | None = None
) -> NDArray[Any]:
    """`formula(*arrays)`, if that works value by value. It has the shape and type of the first."""
    out = np.empty(arrays[0].shape, dtype or arrays[0].dtype)

    def work(batch: slice) -> None:
        out[batch] = formula(*(x[batch] for x in arrays))

    in_batches(work, out, threads)
    return out
