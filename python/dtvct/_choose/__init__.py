"""From a scan, and what its user knows, to an objective. docs/methods.md has the formulas."""

from ._choice import Choice, choose, guide_for, guided, settled
from ._drawing import Drawing
from ._guide import Guide, coarse_spread
from ._misfit import warn_of_misfit
from ._request import (
    AUTOMATIC_PARTS,
    Denoiser,
    Request,
    checked_materials,
    checked_parts,
    checked_penalties,
    checked_prior,
    moved,
    within_domain,
)
