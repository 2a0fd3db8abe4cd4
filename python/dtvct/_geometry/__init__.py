"""Scan geometries. Each reduces to one pose per view, which is all that the core knows."""

from ._angles import arc
from ._base import Geometry
from ._circular import FanBeam, ParallelBeam
from ._cone import ConeBeam, coupled_rows, fan_of, parallel_panel
from ._detectors import binned_geometry, centred_geometry, cropped_rows, moved_detector
from ._placement import check_grid, default_grid, holds_a_source, poses_in_grid
from ._poses import PoseGeometry, PoseGeometry3D, from_astra, from_poses
from ._shadows import (
    least_wander,
    matrices_on,
    nearest_point,
    origin_pixel,
    projection_matrices,
    rays_through,
    shadows_of,
)
from ._traits import (
    bin_size_at_axis,
    grid_turn_deg,
    has_fixed_detector,
    is_steep,
    pitches_at_axis,
    seen_arcs,
    sinogram_axes,
    spread_views,
    turns_deg,
    view_order,
)
from ._vectors import cross, direction_deg
