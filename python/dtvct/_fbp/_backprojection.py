"""Filtered backprojection and FDK, from one pose per view."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from numpy.typing import DTypeLike

from .. import _core
from .._geometry import Geometry, matrices_on, poses_in_grid, shadows_of
from .._grid import Grid, corners_of
from .._scan import Scan, suggested_grid
from .._support._batches import in_batches
from .._support._checks import FloatArray, instance, one_of, positive, precision_of
from .._support._resources import require_memory, thread_count
from ..io._locating import with_axis
from ..preprocess._lines import fill
from ._assumptions import warn_of_helix, warn_of_shaded_ends
from ._feldkamp import Panel
from ._ray_weights import open_end, ray_weights

# Each window as a function of frequency over cut-off frequency, from 0 to 1.
WINDOWS: dict[str, Callable[[FloatArray], FloatArray]] = {
    "hann": lambda f: 0.5 + 0.5 * np.cos(np.pi * f),
    "hamming": lambda f: 0.54 + 0.46 * np.cos(np.pi * f),
    "cosine": lambda f: np.cos(np.pi / 2 * f),
    "shepp-logan": lambda f: np.sinc(f / 2),
    "ram-lak": np.ones_like,
}

# Views are filtered in batches of about this many rays, which stay in the cache.
_BATCH_RAYS = 2**17
# Each backprojection passes over the image, so it takes this many rays, or the image's size.
_CHUNK_RAYS = 2**20
# For the memory check: the most values held at once for each ray, margins included.
_CHUNK_COPIES, _BATCH_COPIES, _DOUBLES_FOR_A_WEIGHT = 5, 12, 20


def fbp(
    scan: Scan,
    grid: Grid | None = None,
    *,
    window: str = "hann",
    cutoff: float = 0.5,
    dtype: DTypeLike | None = None,
    threads: int | None = None,
) -> FloatArray:
    """Reconstruct by filtered backprojection. The defaults are the paper's reference method.

    Every measured line counts once, however many rays run along it. Values are therefore right on
    full scans, short scans and offset detectors, and too low on narrower arcs. Rays of weight 0
    are filled in from their neighbours in the view; other weights have no effect.

    Under a 3D geometry this is FDK, which filters along the source's motion. On a circular scan it
    is exact in the source's plane, and for objects that do not change along the axis.

    An axis that the scan does not state is found first; the data are taken as given. It warns if
    the detector's ends do not read 0, of a helix, and of an offset detector over less than a turn.

    Args:
        scan: The sinogram and its geometry.
        grid: Where to reconstruct; by default upright, over `scan.grid` or the detector's field.
        window: "hann", "hamming", "cosine", "shepp-logan", or "ram-lak" for the bare ramp.
        cutoff: Where the window ends, as a fraction of the detector's Nyquist frequency.
        dtype: float32 or float64; by default that of the sinogram.
        threads: How many threads to use; by default, all that the process is allowed.

    Returns:
        The image [y, x], [row, y, x] for the rows of a 2D geometry, or the volume [z, y, x].
    """
    instance("scan", scan, Scan)
    one_of("window", window, WINDOWS)
    cutoff = checked_cutoff("cutoff", cutoff)
    threads = thread_count(threads)
    scan = with_axis(scan, threads)
    geometry = scan.geometry
    grid = suggested_grid(scan, turned=False) if grid is None else grid
    precision = precision_of(scan.sinogram, dtype)
    poses_in_grid(geometry, grid)
    rows = scan.sinogram.shape[1 : 1 + scan.sinogram.ndim - geometry.ndim]
    chunk = min(max(_CHUNK_RAYS, grid.size), math.prod(geometry.shape))
    working = _CHUNK_COPIES * chunk + _BATCH_COPIES * min(threads * _BATCH_RAYS, chunk)
    require_memory(
        (math.prod(rows) * grid.size + working) * precision.itemsize
        + _DOUBLES_FOR_A_WEIGHT * geometry.views * geometry.bins * 8,
        f"filtered backprojection to an image {(*rows, *grid.shape)}",
    )

    warn_of_helix(geometry)

    # A view with no measured ray is left out, so the weights depend on which views a row has.
    # Neighbouring rows mostly have the same ones, hence the cache.
    method_for = lru_cache(1)(lambda views: _Method(geometry, list(views), grid, window, cutoff))
    image, method = np.zeros((*rows, *grid.shape), precision), None
    for row in np.ndindex(rows):
        weights = None if scan.weights is None else scan.weights[:, *row]
        if alive := tuple(v for v in range(geometry.views) if weights is None or weights[v].any()):
            (method := method_for(alive)).add(image[row], scan.sinogram[:, *row], weights, threads)
    if method is not None:
        warn_of_shaded_ends(method.mean_profiles(), geometry, open_end(method.plan))
    return image


def checked_cutoff(name: str, value: float) -> float:
    if (cutoff := positive(name, value)) > 1:
        raise ValueError(f"{name} must be at most 1, the Nyquist frequency, not {cutoff:g}")
    return cutoff


class _Method:
    """The weights, the filter and the backprojection for some views of a geometry, and a grid."""

    def __init__(
        self, geometry: Geometry, views: list[int], grid: Grid, window: str, cutoff: float
    ) -> None:
        self._views = views
        geometry = geometry.select(views) if len(views) < geometry.views else geometry
        self._panel = panel = Panel(geometry) if geometry.ndim == 3 else None
        self.plan = plan = panel.plan if panel else geometry
        self._factors = ray_weights(plan)[:, None] if panel else ray_weights(plan)
        self._sums, self._count = np.zeros(plan.shape), 0
        geometry = panel.geometry if panel else geometry
        self._matrices = matrices = matrices_on(geometry, grid, corner=0.5)
        # Filtered views do not end with the detector: pixels beyond it need their negative tails.
        self._margin = margin = max(_bins_beyond_detector(geometry, grid), 1)
        matrices[:, -2] += margin * matrices[:, -1]
        self._view_shape = (*geometry.shape[1:-1], geometry.bins + 2 * margin)
        self._length, self._response = _ramp(geometry.bins + margin, window, cutoff)

    def add(
        self, image: FloatArray, sinogram: FloatArray, weights: FloatArray | None, threads: int
    ) -> None:
        """Add to `image` what the views contribute."""
        rays, count = math.prod(self._view_shape), len(self._views)
        batch = max(_BATCH_RAYS // rays, 1)
        chunk = min(max(max(_CHUNK_RAYS, image.size) // (batch * rays), 1) * batch, count)
        filtered = np.empty((chunk, *self._view_shape), image.dtype)

        def filter_batch(first: int, part: slice) -> None:
            own = slice(first + part.start, first + part.stop)
            values = sinogram[self._views[own]].astype(image.dtype, copy=False)
            if weights is not None:
                fill(values, weights[self._views[own]] == 0)
            filtered[part][: len(values)] = self._filtered(values, own)

        for first in range(0, count, chunk):
            matrices = self._matrices[first : first + chunk]
            in_batches(partial(filter_batch, first), matrices, threads, batch)
            _core.backproject(filtered[: len(matrices)], matrices, image, threads)
        self._count += 1

    def mean_profiles(self) -> FloatArray:
        """[view, bin]: the mean over all rows that were added, along the lines of the filter."""
        return self._sums / self._count

    def _filtered(self, projections: FloatArray, views: slice) -> FloatArray:
        from scipy import fft

        if self._panel:
            projections = self._panel.levelled(projections, views)
        self._sums[views] += projections.mean(axis=1) if self._panel else projections
        dtype, width = projections.dtype, self._view_shape[-1]
        lines = np.zeros((*projections.shape[:-1], self._length), dtype)
        inside = lines[..., self._margin : width - self._margin]
        np.multiply(projections, self._factors[views].astype(dtype), out=inside)
        spectrum = fft.rfft(lines)
        spectrum *= self._response.astype(dtype)
        return np.asarray(fft.irfft(spectrum, self._length)[..., :width])


def _ramp(reach: int, window: str, cutoff: float) -> tuple[int, FloatArray]:
    """The length and the response of a windowed ramp filter that spans `reach` bins either way."""
    from scipy import fft

    length = fft.next_fast_len(2 * reach, real=True)
    # Sampling the ramp in space, not in frequency, keeps the image's mean right
    # (Kak and Slaney, Principles of Computerized Tomographic Imaging, section 3.3.3).
    lags = np.minimum(np.arange(length), length - np.arange(length))
    kernel = np.where(lags % 2 == 1, -1 / (np.pi * np.maximum(lags, 1)) ** 2, 0)
    kernel[0] = 1 / 4
    frequencies = 2 * fft.rfftfreq(length) / cutoff
    return length, fft.rfft(kernel).real * WINDOWS[window](frequencies) * (frequencies <= 1)


def _bins_beyond_detector(geometry: Geometry, grid: Grid) -> int:
    """How far the grid's shadow reaches past the detector, up to the detector's own width."""
    shadow, bins = shadows_of(geometry, corners_of(grid))[..., -1], geometry.bins
    if np.isnan(shadow).any():
        return bins
    return min(math.ceil(max(-shadow.min(), shadow.max() - (bins - 1), 0)) + 1, bins)
