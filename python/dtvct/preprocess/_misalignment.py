"""Whether the data alone prove that their views need aligning. No image is made."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .. import _core
from .._geometry import ConeBeam, ParallelBeam, fan_of, origin_pixel, view_order
from .._scan import Scan, with_arrays
from .._support._checks import FloatArray
from ._alignment import fixes_axis
from ._axis import TRUSTED_BINS, estimate_axis
from ._shadow import readings_of

# Set on the measured slices, as they are and shaken, and on the measured needle.
_FEWEST_VIEWS, _FEWEST_BINS = 12, 16
_SCALES = (16, 48, 144)  # cells across the detector; large jumps show only on few
_PLAIN_JUMP = 0.45  # bins
_SHARE_OF_BLUR = 0.1  # Less than this may be noise that the blur has spread over both halves.
_AGREEMENT = 4.0  # standard errors
_PLAIN_LEAN, _EXPLAINED = 1.5, 0.5  # bins over all rows; and a share of the change in their masses
_BANDS, _STRIPS = 4, 8  # of rows: for the axis, and for jumps


def is_misaligned(scan: Scan, row_step: int = 1) -> bool:
    """Whether the views plainly jump, or the axis plainly leans. Rows are `row_step` apart."""
    if scan.geometry.views < _FEWEST_VIEWS or scan.geometry.bins < _FEWEST_BINS:
        return False
    return _jumps(scan) or _leans(scan, row_step)


def _jumps(scan: Scan) -> bool:
    """Both halves of the shadow tell the same jumps, unlike noise, flicker or the object's turn."""
    geometry = scan.geometry
    stated = origin_pixel(geometry)[view_order(geometry)]
    if np.median(np.abs(np.diff(stated, 3, axis=0)), axis=0).max() > _PLAIN_JUMP:
        return False  # The poses know of jumps.
    for axis in range(1, geometry.ndim):
        strips = (_STRIPS, 3 * _SCALES[-1])[:: 1 if axis == 1 else -1][1 - scan.sinogram.ndim :]
        readings = readings_of(scan, strips)
        if readings is None or len(readings.views) < _FEWEST_VIEWS:
            return False
        if (cells := readings.cells[-axis]) < _FEWEST_BINS:
            continue
        lines = readings.values.swapaxes(-1, -axis).reshape(len(readings.views), -1, cells)
        lines, gaps = np.ascontiguousarray(lines, np.float32), np.diff(readings.turns_deg) + 1e-6
        later = (gaps[:-1] / (gaps[:-1] + gaps[1:])).astype(np.float32)[:, None, None]
        for scale in _SCALES:
            blur, bins = max(cells / scale, 1), geometry.shape[-axis]
            smooth = _core.blur(lines, [0, 0, blur])[..., :: cells // _SCALES[-1] + 1]
            shifts = _shifts_of_halves(smooth, later) * bins / smooth.shape[-1]
            least = max(_PLAIN_JUMP, _SHARE_OF_BLUR * blur * bins / cells)
            if _common_size(*np.diff(shifts, axis=1)) > least:
                return True
    return False


def _shifts_of_halves(lines: FloatArray, later: FloatArray) -> FloatArray:
    """[half, view]: how far each view lies from the mean of its two neighbours, in cells."""
    expected = lines[:-2] + later * (lines[2:] - lines[:-2])
    slopes, errors = np.gradient(expected + lines[1:-1], axis=2) / 2, lines[1:-1] - expected
    errors -= errors.mean(axis=2, keepdims=True)
    pulls, sizes = (np.einsum("vrb,vrb->vb", slopes, x).cumsum(axis=1) for x in (errors, slopes))
    views, middles = np.arange(len(sizes)), np.argmax(sizes >= sizes[:, -1:] / 2, axis=1)
    pulls, sizes = ([x[views, middles], x[:, -1] - x[views, middles]] for x in (pulls, sizes))
    return np.asarray(np.divide(pulls, np.maximum(sizes, 1e-30), dtype=np.float64))


def _common_size(one: FloatArray, other: FloatArray) -> float:
    """The deviation of the jumps behind two readings of their third differences; 0 unless sure."""
    one, other = (np.clip(x, *np.quantile(x, (0.05, 0.95))) for x in (one, other))
    shared, powers = np.mean(one * other), math.sqrt(np.mean(one**2) * np.mean(other**2))
    is_sure = shared > powers * math.tanh(_AGREEMENT * math.sqrt(2.3 / len(one)))
    return math.sqrt(shared / 4) if is_sure else 0.0


def _leans(scan: Scan, row_step: int) -> bool:
    """Whether the axis crosses more bins from row to row than the geometry says, by either test."""
    beam, stated = scan.geometry, 0.0
    if scan.sinogram.ndim != 3 or scan.sinogram.shape[1] < _BANDS or not fixes_axis(beam):
        return False
    if isinstance(beam, ConeBeam):
        stated = -math.tan(math.radians(beam.roll_deg)) * beam.row_size / beam.bin_size
        beam = replace(fan_of(beam), detector_offset=0.0)
    elif not isinstance(beam, ParallelBeam):
        return False
    stack = with_arrays(scan, scan.sinogram, scan.weights, beam)
    least = max(_PLAIN_LEAN / (row_step * scan.sinogram.shape[1]), abs(stated) / 2)
    slopes = (test(stack, row_step) for test in (_slope_by_masses, _slope_by_axes))
    return any(abs(slope - stated) > least for slope in slopes)


def _slope_by_masses(stack: Scan, row_step: int) -> float:
    """A level row keeps its mass. A slanting one gains as the parts above and below it go round."""
    if (readings := readings_of(stack)) is None:
        return math.nan
    _, rows, bins = np.divide(stack.sinogram.shape, readings.values.shape)
    levers = (np.arange(readings.cells[1]) - (readings.cells[1] - 1) / 2) * bins / (rows * row_step)
    masses, flows = readings.values.sum(axis=2), np.gradient(readings.values @ levers, axis=1)
    masses, flows = (x - x.mean(0) - x.mean(1, keepdims=True) + x.mean() for x in (masses, flows))
    shared, power = np.sum(masses * flows), np.sum(flows**2)
    return shared / power if shared**2 > _EXPLAINED * power * np.sum(masses**2) else math.nan


def _slope_by_axes(scan: Scan, row_step: int) -> float:
    """An object that is alike all along the axis puts that on one line in all bands of rows."""
    found = []
    for band in np.array_split(np.arange(scan.sinogram.shape[1]), _BANDS):
        band = band[:: 1 + len(band) // 8]
        weights = None if scan.weights is None else scan.weights[:, band]
        with suppress(ValueError):  # rows above or below the object
            axis = estimate_axis(with_arrays(scan, scan.sinogram[:, band], weights))
            if axis.margin <= TRUSTED_BINS:
                found.append((band.mean() * row_step, *axis))
    if len(found) < 3:
        return math.nan
    rows, bins, margins = np.transpose(found)
    line = np.polyfit(rows, bins, 1)
    scatter = abs(np.polyval(line, rows) - bins).max()
    return line[0] if abs(line[0]) * np.ptp(rows) > max(8 * scatter, 2 * max(margins)) else math.nan
