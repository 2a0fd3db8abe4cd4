"""The paper's studies, on its phantoms or on an image and a scanner of your own; and plans."""

from ._outcomes import Row, Study
from ._phantom import Phantom
from ._plan import Plan, plan
from ._studies import Options, arcs, bounds, noise, views
from ._verify import verify

__all__ = [
    "Options",
    "Phantom",
    "Plan",
    "Row",
    "Study",
    "arcs",
    "bounds",
    "noise",
    "plan",
    "verify",
    "views",
]
