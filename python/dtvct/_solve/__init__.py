"""From an objective to its result. Nothing here chooses or corrects anything."""

from ._checkpoint import Checkpoint
from ._controls import CHOSEN_TOL, DEFAULT_TOL, Controls, identity_of
from ._cores import (
    State,
    misfit,
    project,
    require_memory_for,
    residual_of,
    sampled_rays,
    solve_bytes,
    squares,
)
from ._driver import Watchers, drive, runs_for
from ._lockstep import bundles, together
from ._pyramid import Fit, Level, cropped
from ._run import Label, Run
from ._scales import SHADED, Scales, face_areas, ray_directions, with_primal_step
