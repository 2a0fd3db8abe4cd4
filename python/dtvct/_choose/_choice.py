"""From a request to its objective: prepare, judge the assumptions, fly the pilot, refine."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._constraints import ITV
from .._formats._result_format import Setting
from .._grid import axis_names, zoom
from .._objective import Objective, PixelCosts
from .._scan import Scan, scan_around
from .._solve import Fit, Level, Scales, cropped
from .._solve._cores import State, require_memory_for
from ..preprocess._panel import without_roll
from ..preprocess._region import around, region_for
from ..preprocess._round import round_outline
from ..preprocess._steps import prepare
from . import _estimates
from ._judging import judged
from ._pilot import Guide, Pilot
from ._placing import placed
from ._prior import Prior, trust, with_proximal_term
from ._request import Request, with_scan

Findings = dict[str, Setting]
Watch = Callable[[Fit], None]


class Choice(NamedTuple):
    objective: Objective
    findings: Findings
    start: State | None = None  # For its solver.


def choose(request: Request, threads: int, watch: Watch) -> Choice:
    data, width, findings = _on_its_region(request)
    guide, fit, found = _piloted(request, data, width, findings, threads, watch)
    return _refined(request, data, guide, fit, findings | found, watch)


def guide_for(request: Request, rays: int, noise: float, threads: int) -> Guide:
    """The first half of `choose`, on data of which each is the mean of `rays` with this `noise`."""
    data, width, findings = _on_its_region(request)
    findings["noise"] = noise / math.sqrt(rays)
    guide = _piloted(request, data, width, findings, threads, lambda _: None)[0]
    own = guide.prior.scales
    scales = replace(own, penalty=rays * own.penalty, rays_per_area=rays * own.rays_per_area)
    return guide._replace(prior=replace(guide.prior, scales=scales, noise=noise))


def guided(request: Request, guide: Guide, threads: int, watch: Watch) -> Choice:
    """The second half. The request's air must be level, and its grid a part of the guide's."""
    scan, findings = prepare(_scan_of(request.data), request.without | {"air"})
    data = with_scan(request.data, without_roll(scan))
    fit = Fit(Level.finest(data), threads, {"image": guide.image.astype(data.dtype)}, guide.grid)
    return _refined(request, data, guide, fit, findings, watch)


def _scan_of(data: Objective) -> Scan:
    return scan_around(data.sinogram, data.geometry, data.weights)


def _on_its_region(request: Request) -> tuple[Objective, float, Findings]:
    """The prepared data on the pixels that the object may fill, and its width."""
    data, without = request.data, request.without
    require_memory_for(data)
    scan, findings = prepare(
        _scan_of(data), without | ({"air"} if data.data_term == "kl" else set())
    )
    scan = without_roll(scan)
    region = region_for(scan, data.grid, support=data.support, widen="widening" not in without)
    upper = data.upper
    if isinstance(upper, np.ndarray):  # Outside the grid, only the greatest bound holds.
        inside = zoom(np.ones_like(upper), data.grid, region.grid) > 0
        upper = np.where(inside, zoom(upper, data.grid, region.grid), upper.max())
    data = replace(data, grid=region.grid, support=region.support, upper=upper)
    return with_scan(data, scan), region.width, findings | region.findings


def _weighed(request: Request, data: Objective, scales: Scales) -> Objective:
    """For least squares. Weights that the user has graded stay as they are."""
    given, weights = request.data.weights, data.weights
    if given is None or np.isin(given, (0, given.max())).all():
        weights = trust(data.sinogram, scales) * (1 if weights is None else weights)
    return replace(
        data, weights=np.ones_like(given) if weights is None else weights, data_term="l2"
    )


def _piloted(
    request: Request, data: Objective, width: float, findings: Findings, threads: int, watch: Watch
) -> tuple[Guide, Fit, Findings]:
    scales, without = Scales.of(data, width), request.without
    disc, ovalness = (None, math.inf) if "outline" in without else round_outline(_scan_of(data))
    roundness = 1.0 if request.round_outline else float(np.interp(ovalness, *tuning.ROUNDNESS))
    air_level = float(findings.get("air_level", 0))
    pilot = Pilot(_weighed(request, data, scales), without, disc, air_level, threads, watch)
    is_papers = not request.materials and ("model-error" in without or data.data_term != "l2")
    prior = Prior(scales, isinstance(data.constraint, ITV), float(findings["noise"]), edges=0.0)
    fit = pilot.fly(prior, (0, 1))[1]
    steps = _estimates.sharpness(prior, fit.image, fit.grid)
    prior = replace(prior, edges=steps * ("edges" not in without))
    prior = replace(prior, directional=float(is_papers), material=float(request.materials or 0))
    found = Findings()
    if request.drawing is not None:
        prior, found = placed(request.drawing, pilot, prior)
    prior, fit = pilot.fly(judged(pilot, prior, roundness, steps), tuning.ROUNDS[data.grid.ndim])

    gain = pilot.corrected(fit.level.objective, prior)[1]
    if request.materials:  # The attenuation is then that for a thin layer.
        if _estimates.greyness(fit.image, prior.knee) > np.mean(tuning.CRISP):
            warnings.warn(
                "the data speak against one material: two values fit them poorly; "
                "compare with an image made without materials=1 (--materials 1)",
                stacklevel=1,
            )
        np.divide(fit.image, gain, out=fit.image)
        if drawing := prior.drawing:
            prior = replace(prior, drawing=replace(drawing, image=drawing.image / gain))
            fit.origin = prior.origin
        knee = min(prior.knee / gain, float(np.max(data.upper)))
        prior, gain = replace(prior, knee=knee, level=prior.level / gain), 1.0
    if disc is not None and prior.outline:
        found |= {"disc_radius": disc.radius, "outline": prior.outline}
    if prior.air < 1:
        found["air_level"] = prior.air * air_level
    return Guide(prior, (1 - prior.air) * air_level, gain, fit.grid, fit.image), fit, found


def _refined(
    request: Request, data: Objective, guide: Guide, fit: Fit, findings: Findings, watch: Watch
) -> Choice:
    """From the pilot's image, over ever finer levels, to the last objective and its start."""
    prior, unweighted = guide.prior, data.weights
    data = _weighed(request, data, prior.scales)
    if guide.air:
        data = replace(data, sinogram=data.sinogram + guide.air)
    if prior.hardening:
        data = replace(
            data, sinogram=guide.gain * _estimates.softened(data.sinogram, prior.hardening)
        )
    tie = 0.0 if "tie" in request.without else 1.0
    pixel, finest = min(guide.grid.spacing), min(data.grid.spacing)
    pilots = max(prior.scales.width / tuning.PIXELS_ACROSS[data.grid.ndim][-1], finest)
    if pixel > 1.5 * pilots:  # Memory has kept the pilot of a slab from its last level.
        fit.level = Level.of(data, pixel := pilots)
        for _ in range(sum(tuning.ROUNDS[data.grid.ndim])):
            fit.run(_posed(prior, fit, 0), tuning.ROUND_ITERATIONS)
    for octaves in range(math.ceil(math.log2(pixel / finest) - 1.25), 0, -1):
        fit.level = Level.of(data, finest * 2**octaves)
        fit.run(_posed(prior, fit, 0), tuning.LEVEL_ITERATIONS)
        watch(fit)

    part = around(data.window, data.grid, tuning.MARGIN * prior.scales.width / 100)
    fit.level = Level.finest(data := cropped(data, part, fit.image, fit.grid, fit.threads))
    require_memory_for(data)
    prior = _deepened(prior, fit, tie, watch)

    objective = _posed(prior, fit, tie, is_last=True)
    start = fit.start_for(objective)
    if request.data.data_term != "l2":
        start = {"image": start["image"]}
        objective = _with_data_term(replace(objective, weights=unweighted), request, prior)
    objective = _as_asked(objective, request, prior, start["image"])
    return Choice(objective, findings | _described(objective, request, prior), start)


def _posed(prior: Prior, fit: Fit, tie: float, *, is_last: bool = False) -> Objective:
    data, image = fit.level.objective, fit.image_on_level()
    penalty, costs = prior.penalty(data.grid, image, is_last=is_last), None
    if tie:
        penalty, costs = with_proximal_term(penalty, image, tie)
    return replace(data, penalty=penalty, pixel_costs=costs)


def _deepened(prior: Prior, fit: Fit, tie: float, watch: Watch) -> Prior:
    """The paper's DTV finds depth only on the finest grid. Clean data take longer to fit."""
    share, first, data = prior.directional, prior, fit.level.objective
    wanted = min(
        tuning.ITERATIONS_PER_SNR * prior.signal_to_noise, tuning.DIRECTIONAL_WORK / data.grid.size
    )
    iterations = np.clip(wanted, *tuning.DIRECTIONAL_ITERATIONS) * prior.scales.elongation.max()
    iterations *= share / tuning.DIRECTIONAL_ROUNDS
    for _ in range(tuning.DIRECTIONAL_ROUNDS if iterations >= 1 else 0):
        fit.run(_posed(prior, fit, tie * (1 - share)), int(iterations))
        # Differences between rays overrate the noise, as they hold the object's texture too,
        # and what a fit leaves over does not.
        noise, error = _estimates.errors(prior, data, fit.residual())
        noise = first.noise + share * min(noise - first.noise, 0)
        prior = replace(prior, noise=noise, error=first.error + share * (error - first.error))
        watch(fit)
    return prior


def _with_data_term(objective: Objective, request: Request, prior: Prior) -> Objective:
    """With the penalty on which its noise pulls as that of least squares did."""
    assert objective.penalty is not None
    term, typical = request.data.data_term, prior.scales.line_integral
    slope = (tuning.KL_PENALTY if term == "kl" else 1 / prior.relative_noise) / typical
    penalty = replace(
        objective.penalty, strengths=tuple(slope * x for x in objective.penalty.strengths)
    )
    objective = replace(objective, data_term=term, penalty=penalty, pixel_costs=None)
    return with_scan(objective, _scan_of(objective))


def _as_asked(objective: Objective, request: Request, prior: Prior, image: np.ndarray) -> Objective:
    """With the user's penalties, smoothing and material."""
    penalty, costs = objective.penalty, objective.pixel_costs
    assert penalty is not None
    chosen = np.array(penalty.strengths)
    strengths = request.smoothing * np.broadcast_to(request.penalties or chosen, chosen.shape)
    # The solver needs some penalty, so 0 becomes a negligible one.
    strengths = np.maximum(strengths, 1e-6 * chosen)
    change = float(strengths.max() / chosen.max())
    step = penalty.primal_step * min(change, math.sqrt(change))
    penalty = replace(penalty, strengths=tuple(strengths.tolist()), primal_step=step)
    if request.materials and prior.knee < math.inf:
        linear = prior.value_costs(objective.grid, image, 1.0).linear
        costs = replace(costs, linear=costs.linear + linear) if costs else PixelCosts(linear)
        upper = np.minimum(objective.upper, prior.knee)
        objective = replace(objective, upper=upper if upper.ndim else float(upper))
    return replace(objective, penalty=penalty, pixel_costs=costs)


def _described(objective: Objective, request: Request, prior: Prior) -> Findings:
    assert objective.penalty is not None
    found: Findings = {"prior": "paper" if prior.directional > 0.5 else "measured"}
    by_axis = sorted(zip(axis_names(objective.grid), objective.penalty.strengths, strict=True))
    if prior.is_isotropic:
        found["penalty"] = by_axis[0][1]
    else:
        found |= {f"penalty_{axis}": strength for axis, strength in by_axis}
    if request.materials and prior.knee < math.inf:
        found |= {"materials": 1, "attenuation": prior.knee}
    elif prior.material and prior.knee < math.inf:
        found |= {"upper": prior.knee, "one_material": prior.material}
    if prior.drawing is not None:
        found["prior_image"] = prior.drawn
    costs = objective.pixel_costs
    optional = {
        "directional": prior.directional,
        "edges": prior.sharpness,
        "hardening": prior.hardening,
        "tie": tuning.PROXIMAL_SHARE[objective.grid.ndim] if costs and costs.proximal_weight else 0,
    }
    return found | {name: value for name, value in optional.items() if value}
