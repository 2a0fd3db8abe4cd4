"""A volume that is too large for the memory, made in overlapping slabs along z."""

from ._blending import blended
from ._planning import plan_volume
from ._slabs import Slabs
