"""One slice or volume, from its request to its result."""

import itertools
from dataclasses import replace
from functools import partial

from .._choose import (
    Choice,
    Guide,
    Request,
    choose,
    coarse_spread,
    guided,
    warn_of_misfit,
    within_domain,
)
from .._core import return_freed_memory
from .._formats._result_format import RESIDUAL
from .._grid import zoom
from .._objective import Objective
from .._result import ConvergenceWarning, Interrupted, Result
from .._scan import middle_plane
from .._solve import Checkpoint, Controls, Fit, Label, Run, Watchers, drive, residual_of, runs_for
from .._solve._controls import CHOSEN_TOL
from .._solve._cores import require_memory_for
from .._solvers import Accelerated
from .._support._checks import FloatArray
from .._support._digest import digest
from .._support._notes import warn
from .._support._progress import Report
from .._support._words import sides

# For the progress: the share of the time that choosing takes, and about how many fits.
_SHARE_OF_CHOOSING, _USUAL_FITS = 0.6, 12


def solve(
    request: Request,
    threads: int,
    watchers: Watchers | None = None,
    checkpoint: Checkpoint | None = None,
    guide: Guide | Choice | None = None,
) -> Result:
    """Run to the end, or until the callback returns True. Ctrl-C raises `Interrupted`.

    A `guide` takes the place of the pilot, or of all the choosing.
    """
    watchers, controls, counted = watchers or Watchers(), request.controls, 0
    identity = request.identity(threads)
    key = digest(identity, controls.tol, controls.limit, controls.history_interval)
    if checkpoint is not None and (saved := checkpoint.load(key)):
        controls, counted = replace(controls, initial=saved), saved.iterations
        del saved
    spread = None
    if request.data.bounds is not None:
        choice = Choice(request.data, request.findings)
    elif (resumed := _choice_in(controls.initial, identity)) is not None:
        choice, spread = resumed
    else:
        choice = guide if isinstance(guide, Choice) else chosen(request, threads, watchers, guide)
        choice = _for_its_solver(request, choice.smoothed(request.smoothing), threads)
        spread = choice.spread and coarse_spread(choice.spread, request.data.window)
        watchers = replace(watchers, report=partial(_after_choosing, watchers.report))

    def whole(result: Result) -> Result:
        return replace(result, geometry=request.data.geometry, _spread=spread)

    objective, label, start = choice.objective, Label(identity, choice.findings), choice.start
    del choice, guide
    runs = runs_for(objective, controls, label, threads, counted, start)
    del controls, start
    try:
        if checkpoint is None:
            run = drive(runs, watchers)
        else:
            run = drive(runs, watchers, lambda x: checkpoint.save(whole(x), key), checkpoint.is_due)
    except Interrupted as interruption:
        raise Interrupted(whole(interruption.result)) from None
    return whole(
        _with_misfit(run, threads) if objective.penalty and run.has_ended else run.result()
    )


def warn_if_unfinished(result: Result) -> Result:
    limit = result.settings["max_iterations"]
    if result.settings["tol"] != 0 and not result.converged and result.iterations == limit:
        cures = "allow more (--iterations), or pass this result as initial to go on"
        warn(ConvergenceWarning(f"the image was still changing at max_iterations={limit}; {cures}"))
    return result


def _choice_in(initial: object, identity: str) -> tuple[Choice, FloatArray | None] | None:
    """That of an earlier result for the same request, and its spread."""
    if isinstance(initial, Result) and isinstance(initial.objective, Objective):
        findings = {name: x for name, x in initial.findings.items() if not isinstance(x, tuple)}
        if (state := initial._state) is not None and state.problem == identity:
            return Choice(initial.objective, findings), initial._spread
    return None


def chosen(request: Request, threads: int, watchers: Watchers, guide: Guide | None) -> Choice:
    fits = itertools.count(1)

    def watch(fit: Fit) -> None:
        share = _SHARE_OF_CHOOSING * (1 - 0.2 ** (next(fits) / _USUAL_FITS))
        note = f"the pilot on {sides(fit.grid.shape)}"
        watchers.tell(share, note, fit.image, fit.grid)

    watchers.report(0.0, "preparing")
    require_memory_for(data := request.data)
    ready = replace(request, data=replace(data, window=data.grid))
    return guided(ready, guide, threads, watch) if guide else choose(ready, threads, watch)


def _for_its_solver(request: Request, choice: Choice, threads: int) -> Choice:
    choice = choice._replace(objective=replace(choice.objective, window=request.data.window))
    if isinstance(request.controls.solver, Accelerated):
        return choice
    # Algorithm 1 takes only bounds, so the default solver finds them first.
    runs = runs_for(
        choice.objective, Controls(tol=CHOSEN_TOL), Label(""), threads, start=choice.start
    )
    image = drive(runs, Watchers()).result().image
    bounds = request.data.constraint.of(zoom(image, request.data.window, request.data.grid))
    return Choice(within_domain(replace(request.data, constraint=bounds)), request.findings)


def _after_choosing(report: Report, share: float, note: str) -> None:
    report(_SHARE_OF_CHOOSING + (1 - _SHARE_OF_CHOOSING) * share, note)


def _with_misfit(run: Run, threads: int) -> Result:
    """Its result, with how far that misses the corrected data."""
    run.release()
    result, objective = run.result(), run.objective
    residual = residual_of(objective, run.image, threads)
    return_freed_memory(residual.size)
    noise, state = result.findings["noise"], result._state
    assert isinstance(noise, float) and state is not None
    state = replace(
        state, arrays={**state.arrays, RESIDUAL: middle_plane(residual, objective.weights)}
    )
    findings = {**result.findings, **warn_of_misfit(objective, residual, noise)}
    return replace(result, findings=findings, _state=state)
