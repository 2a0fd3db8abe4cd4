"""Figures of images and numbers. They keep no global state: save one with `figure.savefig`.

`report` gives a Pillow image instead, which has `save`.
"""

from ._graphs import curves, history, profiles
from ._images import differences, panels, zooms
from ._report import report

__all__ = ["curves", "differences", "history", "panels", "profiles", "report", "zooms"]
