"""From an objective to its result. Nothing here chooses or corrects anything."""

from ._checkpoint import Checkpoint
from ._controls import DEFAULT_TOL, Controls, identity_of
from ._cores import project, residual_of, solve_bytes
from ._driver import Watchers, drive, runs_for
from ._lockstep import bundles, together
from ._pyramid import Fit, Level, cropped
from ._run import Label, Run
from ._scales import Scales, face_areas

__all__ = [
    "DEFAULT_TOL",
    "Checkpoint",
    "Controls",
    "Fit",
    "Label",
    "Level",
    "Run",
    "Scales",
    "Watchers",
    "bundles",
    "cropped",
    "drive",
    "face_areas",
    "identity_of",
    "project",
    "residual_of",
    "runs_for",
    "solve_bytes",
    "together",
]
