"""What the user knows, what the data prove, and the prior that makes a guide of them."""

import math
from dataclasses import replace

import numpy as np

from .. import _tuning as tuning
from .._formats._result_format import Found
from .._geometry import PoseGeometry, grid_turn_deg
from .._grid import plane_of
from .._objective import Objective
from .._projector import Projector
from .._scan import weights_of
from .._solve import Fit, Level, Scales
from .._support._checks import Indices
from .._support._notes import warn
from ._guide import Guide, Picture, Watch
from ._hardening import greatest_hardening, measure_material, prove_hardening, undo_hardening
from ._network import Planes
from ._penalties import PenaltyRule, blurred_residual, split_residual
from ._placing import place
from ._request import Denoiser, Request
from ._rounds import guess_in_turns, refine, reweight

_FEWEST_VIEWS = 6


def find_guide(
    request: Request, data: Objective, rule: PenaltyRule, threads: int, watch: Watch
) -> tuple[Objective, Guide, Fit, Found]:
    """After the corrected data; and with its last fit, and where a drawing was found.

    `data` are weighed, for least squares.
    """
    prior, found = _usual_prior(request, data, rule), Found()
    may_harden = "hardening" not in request.without
    known = Guide(rule, one_material=bool(request.materials), may_harden=may_harden)
    hardening = request.hardening if may_harden else 0.0
    if request.materials:  # The data then take the scale of a thin layer.
        fit = run_prior(data, known, prior, threads, watch)[1]
        attenuation, measured = measure_material(fit, may_harden=hardening != 0)
        if hardening is None:
            hardening = min(measured, greatest_hardening(rule, data.sinogram))
        known = replace(known, attenuation=min(attenuation, float(np.max(data.upper))))
    else:
        hardening = prove_hardening(data, rule, threads) if hardening is None else hardening
    known = replace(known, hardening=hardening, may_harden=may_harden and not hardening)
    data, gain = correct(data, known, threads, 1.0 if request.materials else None)
    known = replace(known, gain=gain)
    if request.drawing is not None:
        drawing, found = place(request.drawing, data, rule.scales.width, threads)
        picture = Picture(drawing.image, drawing.grid)
        known = replace(known, drawing=picture, likeness=drawing.likeness)
        if drawing.likeness < 1:
            warn(
                "the data speak against the prior image, so it "
                + (f"counts only {drawing.likeness:.0%}" if drawing.likeness else "is not used")
                + "; check that it shows this object, the same way round and roughly in place"
            )
    guide, fit = run_prior(data, known, prior, threads, watch)
    is_open = request.prior == "auto" and not (known.likeness or known.one_material)
    if is_open and not rule.is_isotropic and _prefers_dtv(data, guide, fit, watch):
        guide, fit = run_prior(data, known, "dtv", threads, watch)
    return data, guide, fit, found


def _usual_prior(request: Request, data: Objective, rule: PenaltyRule) -> str | Denoiser:
    """The one that was asked for, or else that which the paper's DTV would have to beat."""
    planes = Planes.of(data, rule.scales)
    if request.prior == "learned" and planes is None:
        warn("the learned prior needs rays that turn within planes, so tv takes its place")
    if request.prior != "auto":
        return request.prior
    is_suited = planes is not None and planes.suit(data, rule.scales)
    return "learned" if is_suited and not rule.is_isotropic else "tv"


def correct(
    data: Objective, guide: Guide, threads: int, gain: float | None
) -> tuple[Objective, float]:
    """`undo_hardening` by the guide, and with its material as a bound."""
    upper = np.minimum(data.upper, guide.attenuation)
    data = replace(data, upper=upper if upper.ndim else float(upper))
    return undo_hardening(data, guide.hardening, threads, gain)


def run_prior(
    data: Objective, guide: Guide, prior: str | Denoiser, threads: int, watch: Watch
) -> tuple[Guide, Fit]:
    """On corrected data. If the network cannot help, or a drawing does its work, "tv" runs."""
    guesser: Planes | Denoiser | None = None if isinstance(prior, str) else prior
    if prior == "learned" and guide.likeness < 1:
        guesser = Planes.of(data, guide.rule.scales)
    if guesser is None:
        guide = replace(guide, prior="dtv" if prior == "dtv" else "tv")
        return reweight(data, guide, threads, watch)
    return guess_in_turns(data, guide, guesser, threads, watch)


def _prefers_dtv(data: Objective, rival: Guide, fit: Fit, watch: Watch) -> bool:
    """Whether the paper's DTV predicts left-out views clearly better than the other priors do."""
    rule, threads = rival.rule, fit.threads
    if max(rule.scales.unseen_deg) < tuning.LEAST_WEDGE_DEG:  # It then has no direction.
        return False
    # Data that miss the model by more than its pixels explain are not worth the test. On a very
    # narrow arc the pilot's short fits leave more.
    detail, error = split_residual(fit, rule.scales, rule.relative_noise)
    leeway = tuning.PIXEL_ERROR * max(float(rule.scales.elongation.max()) - 1, 1)
    is_exact = error < leeway * max(fit.grid.spacing) / rule.scales.width
    if not is_exact or (sample := slice_to_judge(data)) is None:
        return False

    def trial(prior: str, rays: Objective) -> Fit:
        own = PenaltyRule(Scales.of(rays, rule.scales.width), rule.noise)
        guide, coarse = run_prior(rays, Guide(own, is_trial=True), prior, threads, watch)
        objective, start = refine(rays, guide, coarse, watch)
        last = Fit(Level.finest(objective), threads, start, objective.grid)
        last.run(objective, tuning.TRIAL_ITERATIONS)
        return last

    # Coarse pixels show a loss for a fraction of the cost, unless the data hold much finer detail.
    pixel = rule.scales.width / tuning.SCREENING_PIXELS
    if pixel > 3 * min(sample.grid.spacing) and detail < rule.relative_noise:
        inner, ends = split_views(Level.of(sample, pixel).objective)
        own, other = (prediction_errors(trial(x, inner), ends)[0] for x in ("dtv", rival.prior))
        if own >= other:
            return False
    inner, ends = split_views(sample)
    # It is right only for data that it fits down to their noise. On others it may win by chance.
    error = split_residual(papers := trial("dtv", inner), rule.scales, rule.relative_noise)[1]
    if error > math.hypot(rule.relative_noise, tuning.TRIAL_ERROR):
        return False
    # The network may miss an end by a wrong guess, so the plain variation must lose too.
    own, margins = math.prod(prediction_errors(papers, ends)), {rival.prior: tuning.CLEAR_WIN}
    margins.setdefault("tv", 1)
    return all(
        math.prod(prediction_errors(trial(prior, inner), ends)) > margin * own
        for prior, margin in margins.items()
    )


def slice_to_judge(data: Objective) -> Objective | None:
    """The data, or those of the slice in the plane of the sources; None if no test can be made.

    On coarser pixels than the output's the test is blind, and on very many it takes too long.
    """
    grid, fewest_iterations = data.grid, tuning.DIRECTIONAL_ITERATIONS[0]
    is_affordable = math.prod(grid.shape[-2:]) * fewest_iterations <= tuning.DIRECTIONAL_WORK
    if data.geometry.views < _FEWEST_VIEWS or not is_affordable:
        return None
    if grid.ndim == 2:
        return data
    geometry, rows = data.geometry, data.sinogram.shape[1]
    sources, centres, bin_steps, row_steps = np.moveaxis(geometry.poses, 1, 0)
    pitch = row_steps[0, 2]
    tilts = np.ptp(sources[:, 2]), np.ptp(centres[:, 2]), geometry.bins * bin_steps[:, 2]
    if max(np.abs(x).max() for x in (*tilts, rows * row_steps[:, :2])) >= abs(pitch) / 2:
        return None
    if geometry.parallel:
        row = int(np.argmax(data.sinogram.sum(axis=(0, 2))))
    elif not 0 <= (row := round((sources[0, 2] - centres[0, 2]) / pitch + (rows - 1) / 2)) < rows:
        return None
    lines, weights = (np.ascontiguousarray(x[:, row]) for x in (data.sinogram, weights_of(data)))
    plane = plane_of(grid)
    fan = PoseGeometry(geometry.poses[:, :3, :2], geometry.bins, geometry.parallel)
    support = None if data.support is None else np.asarray(data.support.any(axis=0))
    return Objective(
        lines, weights, fan, plane, plane, upper=float(np.max(data.upper)), support=support
    )


def split_views(data: Objective) -> tuple[Objective, Objective]:
    """The inner views, and the outer ones, as reaching into the wedge is what a prior is for."""
    # Opposite views see the same edges, so they are left out together.
    order = np.argsort((data.geometry.angles_deg - grid_turn_deg(data.geometry) + 90) % 180)
    count = max(round(tuning.LEFT_OUT * len(order)), 1)
    ends = np.append(order[:count], order[-count:])
    return _of_views(data, order[count:-count]), _of_views(data, ends)


def prediction_errors(fit: Fit, ends: Objective) -> list[float]:
    """How far a fit of the inner views misses the outer ones: broadly, and in the finest detail.

    The first shows a wrong depth even in noise, and the second a wrong edge.
    """
    residual = Projector(ends.geometry, fit.grid, fit.threads).forward(fit.image) - ends.sinogram
    broad, whole = (blurred_residual(residual, ends, [0, x]) for x in (tuning.LEFT_OUT_BLUR, 0))
    return [math.sqrt(np.sum(np.square(x), dtype=float)) for x in (broad, np.diff(whole, 2))]


def _of_views(data: Objective, views: Indices) -> Objective:
    lines, weights = data.sinogram[views], weights_of(data)[views]
    geometry = data.geometry.select(views)
    return replace(data, sinogram=lines, weights=weights, geometry=geometry, window=data.grid)
