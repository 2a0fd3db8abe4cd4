"""Figures of images and numbers. They keep no global state: save one with `figure.savefig`."""

from ._graphs import curves, profiles
from ._history import history
from ._images import differences, panels, zooms

__all__ = ["curves", "differences", "history", "panels", "profiles", "zooms"]
