"""Scan geometries. Each reduces to one pose per view, which is all that the core knows."""

from .._angles import arc
from ._astra import from_astra
from ._base import Geometry
from ._circular import FanBeam, ParallelBeam
from ._cone import ConeBeam
from ._placement import default_grid, poses_in_grid
from ._poses import PoseGeometry, PoseGeometry3D
from ._vectors import cross, direction_deg

__all__ = [
    "ConeBeam",
    "FanBeam",
    "Geometry",
    "ParallelBeam",
    "PoseGeometry",
    "PoseGeometry3D",
    "arc",
    "cross",
    "default_grid",
    "direction_deg",
    "from_astra",
    "poses_in_grid",
]
