"""How close an image is to a reference. Every sum is in double precision."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ._support._checks import FloatArray, Indices, check_finite, clean_array

__all__ = ["mcc", "nmi", "nrmse", "pcc"]

_NMI_BINS = 64
_STEPS_PER_BIN = 16  # the resolution at which the edges of those bins are placed


def nrmse(image: ArrayLike, reference: ArrayLike) -> float:
    """The normalised root-mean-square error, ||image - reference|| / ||reference||."""
    values, truth = _paired(image, reference)
    if not truth.any():
        raise ValueError("reference is zero everywhere, so nRMSE is undefined")
    return float(np.linalg.norm(values - truth) / np.linalg.norm(truth))


def pcc(image: ArrayLike, reference: ArrayLike) -> float:
    """The absolute value of Pearson's correlation coefficient; 0 for a uniform image."""
    values, truth = _paired(image, reference)
    _require_contrast(truth, "PCC")
    return abs(_correlation(values, truth))


def nmi(image: ArrayLike, reference: ArrayLike) -> float:
    """The normalised mutual information, MI(image, reference) / MI(reference, reference).

    Both images share 64 bins, centred on equal steps from the reference's least value to its
    greatest; the outer two are open-ended. Each edge then moves, by at most a quarter of a bin,
    to where the reference's values are least crowded. So no edge cuts through a uniform region,
    and a rounding error does not scatter that region over two bins.
    """
    values, truth = _paired(image, reference)
    _require_contrast(truth, "nMI")
    edges = _bin_edges(truth)
    rows, columns = np.digitize(values, edges), np.digitize(truth, edges)
    reference_entropy = _entropy(columns)
    mutual = _entropy(rows) + reference_entropy - _entropy(rows * _NMI_BINS + columns)
    return min(max(mutual / reference_entropy, 0.0), 1.0)


def mcc(segmentation: ArrayLike, reference: ArrayLike) -> float:
    """The Matthews correlation of two masks, from -1 to 1; 0 if either has only one class."""
    masks = _paired(segmentation, reference, name="segmentation")
    for name, mask in zip(("segmentation", "reference"), masks, strict=True):
        if not np.isin(mask, (0, 1)).all():
            raise ValueError(f"{name} must be boolean, or hold only 0 and 1: threshold it first")
    return _correlation(*masks)


def _paired(
    image: ArrayLike, reference: ArrayLike, name: str = "image"
) -> tuple[FloatArray, FloatArray]:
    values, truth = _finite(name, image), _finite("reference", reference)
    if values.shape != truth.shape:
        hint = " (it looks transposed)" if values.shape == truth.shape[::-1] else ""
        raise ValueError(f"{name} has shape {values.shape}{hint}, but reference has {truth.shape}")
    return values.ravel(), truth.ravel()


def _finite(name: str, values: ArrayLike) -> FloatArray:
    array = clean_array(name, values, np.float64)
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    check_finite(name, array)
    return array


def _require_contrast(truth: FloatArray, metric: str) -> None:
    if np.ptp(truth) == 0:
        raise ValueError(f"reference is uniform, so {metric} is undefined")


def _correlation(first: FloatArray, second: FloatArray) -> float:
    if np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])


def _bin_edges(truth: FloatArray) -> FloatArray:
    low, high = truth.min(), truth.max()
    steps = (_NMI_BINS - 1) * _STEPS_PER_BIN
    counts = np.bincount(np.rint((truth - low) / (high - low) * steps).astype(np.intp))
    halfway = np.arange(_STEPS_PER_BIN // 2, steps, _STEPS_PER_BIN)
    reach = _STEPS_PER_BIN // 4
    candidates = halfway[:, None] + np.arange(-reach, reach + 1)
    distances = candidates[..., None] - np.arange(counts.size)
    crowding = (counts / (1 + distances**2)).sum(axis=-1)
    chosen = halfway - reach + crowding.argmin(axis=1)
    return np.asarray(low + chosen / steps * (high - low))


def _entropy(labels: Indices) -> float:
    counts = np.bincount(labels)
    shares = counts[counts > 0] / labels.size
    return -math.fsum(shares * np.log(shares))
