"""Where the rotation axis meets the detector."""

from dataclasses import replace

import numpy as np

from .._geometry import (
    ConeBeam,
    FanBeam,
    Geometry,
    ParallelBeam,
    centred_geometry,
    origin_pixel,
)
from .._geometry._angles import distinct_angles
from .._scan import Scan
from .._support._checks import instance
from .._support._notes import warn
from ._opposed_rays import OpposedRays
from ._panel import middle_fan
from ._shadow import profiles_of
from ._short_arc import Axis, axis_of_short_arc

TRUSTED_BINS = 1.0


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
