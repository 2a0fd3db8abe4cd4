"""From a scan, and what its user knows, to an objective. docs/methods.md has the formulas."""

from ._checks import checked_materials, checked_parts, checked_penalties
from ._choice import Choice, choose, guide_for, guided, settled
from ._drawing import Drawing
from ._guide import Guide, coarse_spread
from ._misfit import warn_of_misfit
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
    "coarse_spread",
    "guide_for",
    "guided",
    "settled",
    "warn_of_misfit",
]
