"""From a request to its objective: the region, the guide that its prior gives, and finer levels."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._constraints import ITV
from .._formats._result_format import Setting
from .._grid import axis_names, zoom
from .._objective import Objective
from .._scan import Scan, scan_around
from .._solve import Fit, Scales
from .._solve._cores import State
from .._support._checks import FloatArray
from ..preprocess._panel import without_roll
from ..preprocess._region import region_for
from ._guide import Guide, Picture, Watch
from ._outliers import discount_outliers
from ._penalties import PenaltyRule, weigh_rays
from ._priors import correct, find_guide, run_prior
from ._refining import refine
from ._request import Request, with_scan

Findings = dict[str, Setting]


class Choice(NamedTuple):
    objective: Objective
    findings: Findings
    start: State | None = None  # For its solver.
    spread: Picture | None = None
    unsmoothed: tuple[Objective, float] | None = None  # And the smoothing that it has had since.

    def smoothed(self, factor: float) -> "Choice":
        """What its request gives with the smoothing times `factor`."""
        assert self.unsmoothed is not None and self.start is not None
        plain, smoothing = self.unsmoothed[0], self.unsmoothed[1] * factor
        assert plain.penalty is not None
        objective = _with_strengths(plain, np.multiply(smoothing, plain.penalty.strengths))
        start = {name: values.copy() for name, values in self.start.items()}
        findings = self.findings | _penalties_of(objective)
        return Choice(objective, findings, start, self.spread, (plain, smoothing))


def choose(request: Request, threads: int, watch: Watch) -> Choice:
    data, width, findings = _on_its_region(request, threads)
    guide, fit, found = _guide_of(request, data, width, float(findings["noise"]), threads, watch)
    return _refined(request, data, guide, fit, findings | found, watch)


def settled(request: Request, threads: int) -> Request:
    """With the prior and the hardening that it would choose, for other rows to share."""
    if request.data.bounds is not None:
        return request
    data, width, findings = _on_its_region(request, threads)
    guide = _guide_of(request, data, width, float(findings["noise"]), threads, _ignore)[0]
    prior = request.prior if guide.prior == "own" else guide.prior
    if guide.likeness and request.prior in ("auto", "learned"):
        prior = "learned"  # The drawing has spared this row the network, but others may have none.
    return replace(request, prior=prior, hardening=guide.hardening)


def guide_for(request: Request, rays: int, noise: float, threads: int) -> Guide:
    """The first half of `choose`, for a settled request, on means of `rays` with this `noise`."""
    data, width, _ = _on_its_region(request, threads)
    guide = _guide_of(request, data, width, noise / math.sqrt(rays), threads, _ignore)[0]
    own = guide.rule.scales
    scales = replace(own, penalty=rays * own.penalty, rays_per_area=rays * own.rays_per_area)
    prior = request.prior if isinstance(request.prior, str) else "own"
    return replace(guide, prior=prior, rule=replace(guide.rule, scales=scales, noise=noise))


def guided(request: Request, guide: Guide, threads: int, watch: Watch) -> Choice:
    """The second half. The request's air must be level, and its grid a part of the guide's."""
    data, findings = with_scan(request.data, without_roll(_scan_of(request.data))), request.findings
    weighed = _weighed(request, data, guide.rule.scales)
    prior = request.prior if guide.prior == "own" else guide.prior
    guide, fit = run_prior(weighed, guide, prior, threads, watch)
    return _refined(request, data, guide, fit, findings, watch)


def _ignore(_: Fit) -> None:
    pass


def _scan_of(data: Objective) -> Scan:
    return scan_around(data.sinogram, data.geometry, data.weights)


def _on_its_region(request: Request, threads: int) -> tuple[Objective, float, Findings]:
    """The prepared data on the pixels that the object may fill, and its width."""
    data, without = request.data, request.without
    scan, findings = without_roll(_scan_of(data)), request.findings
    region = region_for(scan, data.grid, support=data.support, widen="widening" not in without)
    upper = data.upper
    if isinstance(upper, np.ndarray):  # Outside the grid, only the greatest bound holds.
        inside = zoom(np.ones_like(upper), data.grid, region.grid) > 0
        upper = np.where(inside, zoom(upper, data.grid, region.grid), upper.max())
    data = replace(data, grid=region.grid, support=region.support, upper=upper)
    data = with_scan(data, scan)
    if data.data_term == "l1":
        rule = PenaltyRule(Scales.of(data, region.width), float(findings["noise"]))
        data = discount_outliers(data, rule, threads)
    return data, region.width, findings | region.findings


def _weighed(request: Request, data: Objective, scales: Scales) -> Objective:
    """For least squares. Weights that the user has graded stay as they are."""
    weights = data.weights
    if "own_weights" not in request.findings:
        weights = weigh_rays(data.sinogram, scales) * (1 if weights is None else weights)
    return replace(data, weights=weights, data_term="l2")


def _guide_of(
    request: Request, data: Objective, width: float, noise: float, threads: int, watch: Watch
) -> tuple[Guide, Fit, Findings]:
    rule = PenaltyRule(Scales.of(data, width), noise, is_isotropic=isinstance(data.constraint, ITV))
    return find_guide(request, _weighed(request, data, rule.scales), rule, threads, watch)


def _refined(
    request: Request, data: Objective, guide: Guide, fit: Fit, findings: Findings, watch: Watch
) -> Choice:
    unweighted = data.weights
    data = correct(_weighed(request, data, guide.rule.scales), guide)
    if guide.spread:  # Now, as the last solve may take over the guide's picture.
        findings = findings | {"estimated_error": guide.estimated_error(data.window)}
    objective, start = refine(data, guide, fit, watch)
    if request.data.data_term != "l2":
        start = {"image": start["image"]}
        objective = _with_data_term(replace(objective, weights=unweighted), request, guide.rule)
    if request.penalties:
        objective = _with_strengths(objective, np.array(request.penalties))
    assert objective.penalty is not None
    smoothed = _with_strengths(
        objective, np.multiply(request.smoothing, objective.penalty.strengths)
    )
    findings = findings | {"prior": guide.prior} | _penalties_of(smoothed)
    if guide.hardening:
        findings["hardening"] = guide.hardening
    if request.materials and guide.attenuation < math.inf:
        findings |= {"materials": 1, "attenuation": guide.attenuation}
    if guide.drawing:
        findings["prior_image"] = guide.likeness
    return Choice(smoothed, findings, start, guide.spread, (objective, request.smoothing))


def _with_data_term(objective: Objective, request: Request, rule: PenaltyRule) -> Objective:
    """With the terms on which its noise pulls as that of least squares did."""
    penalty, costs = objective.penalty, objective.pixel_costs
    assert penalty is not None and costs is not None
    term, typical = request.data.data_term, rule.scales.line_integral
    slope = (tuning.KL_PENALTY if term == "kl" else 1 / rule.relative_noise) / typical
    penalty = replace(penalty, strengths=tuple(slope * x for x in penalty.strengths))
    costs = replace(
        costs, linear=slope * costs.linear, proximal_weight=slope * costs.proximal_weight
    )
    weights = objective.weights
    if term == "kl":  # It takes faint rays for exact, and would fit the air's noise with specks.
        faint = np.clip(objective.sinogram / (tuning.FAINT_RAY * typical), tuning.AIR_WEIGHT, 1)
        weights = faint if weights is None else faint * weights
    objective = replace(
        objective, weights=weights, data_term=term, penalty=penalty, pixel_costs=costs
    )
    return with_scan(objective, _scan_of(objective))


def _with_strengths(objective: Objective, strengths: FloatArray) -> Objective:
    assert objective.penalty is not None
    chosen = np.array(objective.penalty.strengths)
    # The solver needs some penalty, so 0 becomes a negligible one.
    strengths = np.maximum(strengths, 1e-6 * chosen)
    change = float(strengths.max() / chosen.max())
    step = objective.penalty.primal_step * min(change, math.sqrt(change))
    penalty = replace(objective.penalty, strengths=tuple(strengths.tolist()), primal_step=step)
    return replace(objective, penalty=penalty)


def _penalties_of(objective: Objective) -> Findings:
    assert objective.penalty is not None
    by_axis = sorted(zip(axis_names(objective.grid), objective.penalty.strengths, strict=True))
    if isinstance(objective.constraint, ITV):
        return {"penalty": by_axis[0][1]}
    return {f"penalty_{axis}": strength for axis, strength in by_axis}
