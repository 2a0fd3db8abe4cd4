"""The paper's studies, on its phantoms or on an image and a scanner of your own."""

from ._outcomes import Row, Study
from ._phantom import Phantom
from ._studies import Options, arcs, bounds, noise, views
from ._verify import verify

__all__ = ["Options", "Phantom", "Row", "Study", "arcs", "bounds", "noise", "verify", "views"]
