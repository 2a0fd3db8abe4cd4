"""Where the rotation axis meets the detector."""

from dataclasses import replace

import numpy as np

from .. import _core
from .._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam, centred_geometry, origin_pixel
from .._geometry._angles import distinct_angles, opening
from .._scan import Scan
from .._support._checks import FloatArray, Mask, instance
from .._support._notes import warn
from ._panel import middle_fan
from ._shadow import profiles_of
from ._short_arc import Axis, axis_of_short_arc

TRUSTED_BINS = 1.0
_REACH_STEPS = 1.5  # how far past its last view an arc is extrapolated
_COMPARED_VIEWS = 24
_BLUR_BINS = 1.5  # which also keeps interpolation, a mean of noise, from favouring half bins
_LEAST_OVERLAP = 0.1  # the share of the bins that must have an opposed ray
_WORST_MISMATCH = 0.5  # unrelated profiles give 1


def set_center(scan: Scan, bin: float) -> Scan:
    """Shift the detector, in the geometry alone, so that the rotation axis projects onto `bin`.

    The middle of the first bin is 0, and that of the detector is (bins - 1) / 2. In 3D it is the
    origin that projects onto `bin`; on a rolled detector, the rest of the axis lies aslant.
    """
    instance("scan", scan, Scan)
    return replace(scan, geometry=centred_geometry(scan.geometry, bin), axis_known=True)


def find_center(scan: Scan) -> float:
    """The bin, with its fraction, onto which the rotation axis projects; see `set_center`.

    Half a turn or more measures some lines from both sides, and the axis is where those agree.
    On a shorter arc of parallel rays it is the middle of the sinusoid that the centre of mass
    follows, and the shadow too if it is round; that needs the whole object in view, and warns if
    it may be off by more than a bin.
    A cone beam is judged by the rows nearest the plane of its source, with its roll as stated.

    Raises:
        ValueError: If the views do not determine the axis, as with a fan beam on a short arc.
    """
    instance("scan", scan, Scan)
    axis = estimate_axis(scan)
    if axis.margin > TRUSTED_BINS:
        warn(f"{rough_axis(scan.geometry, axis)}; state it if you know it")
    return axis.bin


def rough_axis(geometry: Geometry, axis: Axis) -> str:
    return (
        f"{geometry.arc_deg:.3g} degrees place the rotation axis only roughly, at bin "
        f"{axis.bin:.1f} give or take {axis.margin:.1f}"
    )


def estimate_axis(scan: Scan) -> Axis:
    """`find_center` without its warning. Opposed rays leave no margin to speak of, and give 0."""
    if isinstance(scan.geometry, ConeBeam):
        return Axis(_center_of_cone(scan, scan.geometry), 0.0)
    readings = profiles_of(scan)
    geometry, values = readings.geometry, readings.values
    if not isinstance(geometry, FanBeam | ParallelBeam):
        raise ValueError("cannot find the rotation axis: a geometry of poses has no common one")
    if len(distinct_angles(geometry.angles_deg)[0]) < 4 or not np.ptp(values, axis=1).any():
        raise ValueError("cannot find the rotation axis: it takes four views that show an object")
    opposed = OpposedRays(geometry, values)
    if opposed.exist:
        return Axis(opposed.best_center(), 0.0)
    if isinstance(geometry, FanBeam):
        raise ValueError(
            f"cannot find the rotation axis from {geometry.arc_deg:g} degrees: "
            "with rays that diverge, it takes views over 180"
        )
    return axis_of_short_arc(readings)


def _center_of_cone(scan: Scan, cone: ConeBeam) -> float:
    level = middle_fan(scan)
    fan = level.geometry
    assert isinstance(fan, FanBeam)
    error = (find_center(level) - (fan.bins - 1) / 2) * fan.bin_size + fan.detector_offset
    # A step along a rolled row goes less far sideways, by the cosine of the roll.
    return float(origin_pixel(cone)[0, 1] + error * fan.bin_size / cone.bin_size**2)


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
