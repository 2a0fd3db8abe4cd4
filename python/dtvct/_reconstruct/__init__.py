"""From a scan to an image: choose an objective, and minimise it."""

from ._function import minimise, reconstruct, request_for, warning_if_unfinished
from ._one import solve
from ._stack import joined, rows_in, scan_of_row

__all__ = [
    "joined",
    "minimise",
    "reconstruct",
    "request_for",
    "rows_in",
    "scan_of_row",
    "solve",
    "warning_if_unfinished",
]
