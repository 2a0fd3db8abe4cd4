"""Lines that a scan of half a turn or more measures from both sides."""

import numpy as np

from .. import _core
from .._geometry import FanBeam, ParallelBeam
from .._geometry._angles import distinct_angles, opening
from .._support._checks import FloatArray, Mask

_REACH_STEPS = 1.5  # how far past its last view an arc is extrapolated
_COMPARED_VIEWS = 24
_BLUR_BINS = 1.5  # which also keeps interpolation, a mean of noise, from favouring half bins
_LEAST_OVERLAP = 0.1  # the share of the bins that must have an opposed ray
_WORST_MISMATCH = 0.5  # unrelated profiles give 1


class OpposedRays:
    """The ray at fan angle g of the view at a is also the ray at -g of the view at a + 180 - 2g."""

    UNCOMPARED = 2.0

    def __init__(self, geometry: FanBeam | ParallelBeam, values: FloatArray) -> None:
        angles, gaps, index = distinct_angles(geometry.angles_deg)
        lines = values[np.unique(index, return_index=True)[1]]
        last = opening(gaps)
        order = np.roll(np.arange(len(angles)), 0 if last is None else -last - 1)
        if last is None:
            order = np.append(order, order[0])
        self._angles = np.append(0, np.cumsum(gaps[order[:-1]]))
        self._lines, self._smooth = lines[order], _core.blur(lines[order], [0, _BLUR_BINS])
        self._reach = _REACH_STEPS * float(np.median(gaps))
        self._bins = np.arange(geometry.bins)
        fan = isinstance(geometry, FanBeam)
        self._slope = geometry.bin_size / geometry.source_to_detector if fan else 0.0  # type: ignore[union-attr]
        views = np.flatnonzero(self._within_arc(self._angles + 180)[1])
        self._views = views[:: max(len(views) // _COMPARED_VIEWS, 1)]
        self.exist = len(views) > 0

    def best_center(self, trials: int = 128, within_bins: float = 1e-3) -> float:
        from scipy.optimize import minimize_scalar

        candidates, step = np.linspace(0, self._bins[-1], trials, retstep=True)
        coarse = _core.blur(self._lines, [0, max(float(step), _BLUR_BINS)])
        near = min(candidates, key=lambda center: self._mismatch(center, coarse))
        bounds, options = (near - 1.5 * step, near + 1.5 * step), {"xatol": within_bins}
        best = minimize_scalar(self.mismatch_at, bounds=bounds, options=options)
        if best.fun > _WORST_MISMATCH:
            raise ValueError("cannot find the rotation axis: opposed views agree nowhere")
        return float(best.x)

    def mismatch_at(self, center: float) -> float:
        """0 if the two sides agree, 1 if they are unrelated, or else `UNCOMPARED`."""
        return self._mismatch(center, self._smooth)

    def _within_arc(self, angles: FloatArray) -> tuple[FloatArray, Mask]:
        middle = self._angles[-1] / 2
        from_middle = (angles - middle + 180) % 360 - 180
        return middle + from_middle, np.abs(from_middle) <= middle + self._reach

    def _mismatch(self, center: float, lines: FloatArray) -> float:
        bins = self._bins[np.abs(2 * center - self._bins - self._bins[-1] / 2) < self._bins[-1] / 2]
        fan_deg = np.degrees(np.arctan((bins - center) * self._slope))
        angles, measured = self._within_arc(self._angles[self._views, None] + 180 - 2 * fan_deg)
        if measured.any(axis=0).sum() < max(_LEAST_OVERLAP * len(self._bins), 2):
            return self.UNCOMPARED
        view = np.clip(np.searchsorted(self._angles, angles) - 1, 0, len(self._angles) - 2)
        later = (angles - self._angles[view]) / np.diff(self._angles)[view]
        whole, higher = np.divmod(2 * center - bins, 1)
        low = whole.astype(int)
        before, after = (
            (1 - higher) * lines[v, low] + higher * lines[v, low + 1] for v in (view, view + 1)
        )
        opposed = ((1 - later) * before + later * after)[measured]
        direct = lines[self._views][:, bins][measured]
        spread = direct.var() + opposed.var()
        # Where both sides show only air, any axis would seem to fit.
        if spread < 1e-3 * lines[0].var() or spread == 0:
            return self.UNCOMPARED
        return float((direct - opposed).var() / spread)
