"""From a scan to an image: prepare it, choose an objective, and minimise that."""

from ._function import minimise, plan_for, reconstruct
from ._one import solve, warn_if_unfinished
from ._options import OPTIONS, Options
from ._plan import Plan
from ._prepared import Prepared
from ._stack import joined
