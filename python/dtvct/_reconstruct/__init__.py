"""From a scan to an image: prepare it, choose an objective, and minimise that."""

from ._function import minimise, plan_for, reconstruct
from ._one import solve, warn_if_unfinished
from ._options import OPTIONS, OptionError, Options
from ._plan import Plan
from ._prepared import Prepared
from ._stack import joined, rows_in, scan_of_row

__all__ = [
    "OPTIONS",
    "OptionError",
    "Options",
    "Plan",
    "Prepared",
    "joined",
    "minimise",
    "plan_for",
    "reconstruct",
    "rows_in",
    "scan_of_row",
    "solve",
    "warn_if_unfinished",
]
