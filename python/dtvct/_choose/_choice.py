"""From a request to its objective: the region, the guide that its prior gives, and finer levels."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._constraints import ITV
from .._formats._result_format import Found
from .._grid import axis_names, zoom
from .._objective import Objective, PixelCosts
from .._projector import forget_projectors
from .._solve import Fit, Scales
from .._solve._cores import State
from .._support._batches import mapped
from .._support._checks import FloatArray
from .._support._notes import ignore
from ..preprocess._panel import without_roll
from ..preprocess._region import region_for
from ._guide import Guide, Picture, Watch
from ._network import forget_network
from ._penalties import PenaltyRule, weigh_rays
from ._priors import correct, find_guide, run_prior
from ._request import Request, with_scan, within_domain
from ._rounds import discount_outliers, refine

# Making the network and the coarse projectors again takes little beside the solve of such a one.
_LARGE_VOLUME = 1 << 20


class Choice(NamedTuple):
    objective: Objective
    findings: Found
    start: State | None = None  # For its solver.
    spread: Picture | None = None

    def smoothed(self, factor: float) -> "Choice":
        """With its penalties times `factor`, and among its findings."""
        assert self.objective.penalty is not None
        strengths = np.multiply(factor, self.objective.penalty.strengths)
        objective = _with_strengths(self.objective, strengths)
        return self._replace(objective=objective, findings=self.findings | _penalties_of(objective))


def choose(request: Request, threads: int, watch: Watch) -> Choice:
    """It is still to be `smoothed`."""
    return _refined(*_with_guide(request, threads, watch), watch)


def settled(request: Request, threads: int) -> Request:
    """With the prior and the hardening that it would choose, for other rows to share."""
    guide = _with_guide(request, threads)[2]
    prior = request.prior if guide.prior == "own" else guide.prior
    if guide.likeness and request.prior in ("auto", "learned"):
        prior = "learned"  # The drawing has spared this row the network, but others may have none.
    return replace(request, prior=prior, hardening=guide.hardening)


def guide_for(request: Request, rays: int, noise: float, threads: int) -> Guide:
    """The first half of `choose`, for a settled request, on means of `rays` with this `noise`."""
    findings = request.findings | {"noise": noise / math.sqrt(rays)}
    guide = _with_guide(replace(request, findings=findings), threads)[2]
    own = guide.rule.scales
    scales = replace(own, penalty=rays * own.penalty, rays_per_area=rays * own.rays_per_area)
    prior = request.prior if isinstance(request.prior, str) else "own"
    return replace(guide, prior=prior, rule=replace(guide.rule, scales=scales, noise=noise))


def guided(request: Request, guide: Guide, threads: int, watch: Watch) -> Choice:
    """The second half. The request's air must be level, and its grid a part of the guide's."""
    request = replace(request, data=with_scan(request.data, without_roll(request.scan, threads)))
    data = correct(_weighed(request, guide.rule.scales, threads), guide, threads, guide.gain)[0]
    prior = request.prior if guide.prior == "own" else guide.prior
    return _refined(request, data, *run_prior(data, guide, prior, threads, watch), watch)


def _with_guide(
    request: Request, threads: int, watch: Watch = ignore
) -> tuple[Request, Objective, Guide, Fit]:
    """It, with all that was found; its corrected data; their guide; and the last fit to them."""
    request, rule = _on_its_region(request, threads)
    weighed = _weighed(request, rule.scales, threads)
    data, guide, fit, found = find_guide(request, weighed, rule, threads, watch)
    return replace(request, findings=request.findings | found), data, guide, fit


def _on_its_region(request: Request, threads: int) -> tuple[Request, PenaltyRule]:
    """With its data on the pixels that the object may fill; and the rule for that object."""
    data, widen = request.data, "widening" not in request.without
    region = region_for(request.scan, data.grid, support=data.support, widen=widen, threads=threads)
    if isinstance(upper := data.upper, np.ndarray):  # Outside the grid, only the greatest holds.
        inside = zoom(np.ones_like(upper), data.grid, region.grid) > 0
        upper = np.where(inside, zoom(upper, data.grid, region.grid), upper.max())
    data = replace(data, grid=region.grid, support=region.support, upper=upper)
    if (upright := without_roll(request.scan, threads)) is not request.scan:
        data = with_scan(data, upright)
    rule = PenaltyRule(Scales.of(data, region.width), float(request.findings["noise"]))
    if data.data_term == "l1":
        data = discount_outliers(data, rule, threads)
        rule = replace(rule, scales=Scales.of(data, region.width))
    request = replace(request, data=data, findings=request.findings | region.findings)
    return request, replace(rule, is_isotropic=isinstance(data.constraint, ITV))


def _weighed(request: Request, scales: Scales, threads: int) -> Objective:
    """Its data, for least squares. Weights that the user has graded stay as they are."""
    data, rays, weights = request.data, request.data.sinogram, request.data.weights
    if "own_weights" not in request.findings:
        own = np.broadcast_to(data.dtype.type(1) if weights is None else weights, rays.shape)
        weights = mapped(lambda x, w: weigh_rays(x, scales) * w, rays, own, threads=threads)
    return replace(data, weights=weights, data_term="l2")


def _refined(request: Request, data: Objective, guide: Guide, fit: Fit, watch: Watch) -> Choice:
    findings = request.findings
    if guide.spread:  # Now, as the last solve may take over the guide's picture.
        findings = findings | {"estimated_error": guide.estimated_error(data.window)}
    objective, start = refine(data, guide, fit, watch)
    if objective.grid.ndim == 3 and objective.grid.size > _LARGE_VOLUME:  # Its peak is ahead.
        forget_network()
        forget_projectors()
    if request.data.data_term != "l2":
        start = {"image": start["image"]}
        objective = _with_data_term(objective, request, guide.rule)
    if request.penalties:
        objective = _with_strengths(objective, np.array(request.penalties))
    findings = findings | {"prior": guide.prior}
    if guide.hardening:
        findings["hardening"] = guide.hardening
    if request.materials and guide.attenuation < math.inf:
        findings |= {"materials": 1, "attenuation": guide.attenuation}
    if guide.drawing:
        findings["prior_image"] = guide.likeness
    return Choice(objective, findings, start, guide.spread)


def _with_data_term(objective: Objective, request: Request, rule: PenaltyRule) -> Objective:
    """With the terms on which its noise pulls as that of least squares did."""
    penalty, costs = objective.penalty, objective.pixel_costs
    assert penalty is not None and costs is not None
    term, typical = request.data.data_term, rule.scales.line_integral
    slope = (tuning.KL_PENALTY if term == "kl" else 1 / rule.relative_noise) / typical
    penalty = replace(penalty, strengths=tuple(slope * x for x in penalty.strengths))
    costs = PixelCosts(slope * costs.linear, slope * costs.proximal_weight)
    weights = request.data.weights
    if term == "kl":  # It takes faint rays for exact, and would fit the air's noise with specks.
        faint = np.clip(objective.sinogram / (tuning.FAINT_RAY * typical), tuning.AIR_WEIGHT, 1)
        weights = faint if weights is None else faint * weights
    objective = replace(objective, data_term=term, penalty=penalty, pixel_costs=costs)
    return within_domain(replace(objective, weights=weights))


def _with_strengths(objective: Objective, strengths: FloatArray) -> Objective:
    assert objective.penalty is not None
    chosen = np.array(objective.penalty.strengths)
    # The solver needs some penalty, so 0 becomes a negligible one.
    strengths = np.maximum(strengths, 1e-6 * chosen)
    change = float(strengths.max() / chosen.max())
    step = objective.penalty.primal_step * min(change, math.sqrt(change))
    penalty = replace(objective.penalty, strengths=tuple(strengths.tolist()), primal_step=step)
    return replace(objective, penalty=penalty)


def _penalties_of(objective: Objective) -> Found:
    assert objective.penalty is not None
    by_axis = sorted(zip(axis_names(objective.grid), objective.penalty.strengths, strict=True))
    if isinstance(objective.constraint, ITV):
        return {"penalty": by_axis[0][1]}
    return {f"penalty_{axis}": strength for axis, strength in by_axis}
