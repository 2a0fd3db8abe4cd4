"""From a scan, and what its user knows, to an objective. docs/methods.md has the formulas."""

from ._checks import checked_materials, checked_parts, checked_penalties
from ._choice import Choice, choose, guide_for, guided
from ._drawing import Drawing
from ._misfit import warn_of_misfit
from ._pilot import Guide
from ._request import AUTOMATIC_PARTS, Request

__all__ = [
    "AUTOMATIC_PARTS",
    "Choice",
    "Drawing",
    "Guide",
    "Request",
    "checked_materials",
    "checked_parts",
    "checked_penalties",
    "choose",
    "guide_for",
    "guided",
    "warn_of_misfit",
]
