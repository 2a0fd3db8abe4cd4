"""Scan geometries. Each reduces to one pose per view, which is all that the core knows."""

from ._angles import arc
from ._base import Geometry
from ._circular import FanBeam, ParallelBeam
from ._cone import ConeBeam
from ._placement import default_grid, poses_in_grid
from ._poses import PoseGeometry, PoseGeometry3D, from_astra
from ._traits import (
    bin_size_at_axis,
    grid_turn_deg,
    has_fixed_detector,
    is_steep,
    pitches_at_axis,
    seen_arcs,
    sinogram_axes,
    turns_deg,
    view_order,
)
from ._vectors import cross, direction_deg

__all__ = [
    "ConeBeam",
    "FanBeam",
    "Geometry",
    "ParallelBeam",
    "PoseGeometry",
    "PoseGeometry3D",
    "arc",
    "bin_size_at_axis",
    "cross",
    "default_grid",
    "direction_deg",
    "from_astra",
    "grid_turn_deg",
    "has_fixed_detector",
    "is_steep",
    "pitches_at_axis",
    "poses_in_grid",
    "seen_arcs",
    "sinogram_axes",
    "turns_deg",
    "view_order",
]
