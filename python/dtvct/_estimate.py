"""The error to expect of an image, with no truth at hand: the pilot's network tells it."""

from dataclasses import dataclass, field

import numpy as np

from . import _core
from ._result import Result
from ._scan import Scan
from ._support._checks import FloatArray, check_finite, instance


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """How wrong an image may be.

    Attributes:
        nrmse: The expected root mean square error, over that of the image.
        spread: Where it lies, in the image's shape and unit; its norm is `nrmse` times the image's.
            It is only a rough guide to the error of single pixels.
    """

    nrmse: float
    spread: FloatArray = field(repr=False)


def estimate_error(scan: Scan, result: Result, *, threads: int | None = None) -> ErrorEstimate:
    """The error to expect of `result`, a slice, stack or volume that was solved from `scan`.

    It costs no solve, and so needs no `threads`. It is calibrated on measured slices, and cannot
    know of a feature that has left no trace in the image.

    Raises:
        ValueError: If the learned prior had no part in the result.
    """
    instance("scan", scan, Scan)
    instance("result", result, Result)
    if result.geometry is not None and result.geometry.views != scan.geometry.views:
        raise ValueError("result is not of this scan: their numbers of views differ")
    check_finite("result", image := result.image)
    if (coarse := result._spread) is None:
        raise ValueError("this result has no estimate of its error: only prior='learned' gives one")
    samplings = [
        (0.0, few / many, many) for few, many in zip(coarse.shape, image.shape, strict=True)
    ]
    spread = _core.zoom(coarse.astype(image.dtype), samplings)
    return ErrorEstimate(_norm(spread) / (_norm(image) or 1.0), spread)


def _norm(values: FloatArray) -> float:
    return float(np.sqrt(sum(np.square(part, dtype=np.float64).sum() for part in values)))
