"""One slice or volume, from its request to its result."""

import itertools
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

from .._choose import Choice, Guide, Request, choose, guided, warn_of_misfit
from .._formats._result_format import RESIDUAL, solver_state
from .._objective import Objective
from .._result import Result
from .._scan import middle_plane, scan_around
from .._solve import (
    Checkpoint,
    Controls,
    Fit,
    Label,
    Run,
    Watchers,
    drive,
    pass_on,
    project,
    runs_for,
    with_warnings,
)
from .._solvers import Accelerated
from .._support._digest import digest
from .._support._progress import Report, report_nothing
from .._support._workers import Workers

# For the progress: the share of the time that choosing takes, and about how many fits.
_SHARE_OF_CHOOSING, _USUAL_FITS = 0.6, 60


def solve(
    request: Request,
    threads: int,
    watchers: Watchers | None = None,
    checkpoint: Checkpoint | None = None,
    guide: Guide | None = None,
) -> Result:
    """Run to the end, or until the callback returns True. Ctrl-C raises `Interrupted`.

    A `guide` takes the place of the pilot.
    """
    watchers, controls, counted = watchers or Watchers(), request.controls, 0

    def key_of(result: Result) -> str:
        # Version 0.1.0 chose limits of its own, which are in its keys.
        limit = request.controls.max_iterations or result.settings["max_iterations"]
        return digest(
            request.identity, request.controls.tol, limit, request.controls.history_interval
        )

    if checkpoint is not None and (saved := checkpoint.load(key_of)):
        controls, counted = replace(controls, initial=saved), saved.iterations
        del saved
    if request.data.bounds is not None:
        choice = Choice(request.data, {})
    elif (resumed := _choice_in(controls.initial, request.identity)) is not None:
        choice = resumed
    else:
        # Work on this request that has no objective is from a release that chose otherwise.
        if counted or _is_of(controls.initial, request.identity):
            controls, counted = replace(controls, initial=None), 0
        choice = _chosen(request, threads, watchers, guide)
        watchers = replace(watchers, report=partial(_after_choosing, watchers.report))

    objective, findings, start = choice[:3]
    runs = runs_for(objective, controls, Label(request.identity, findings), threads, counted, start)
    del choice, start, controls
    if checkpoint is None:
        run = drive(runs, watchers)
    else:
        run = drive(runs, watchers, lambda x: checkpoint.save(x, key_of(x)), checkpoint.is_due)
    result = _with_misfit(run, threads) if objective.penalty and run.has_ended else run.result()
    return replace(result, geometry=request.data.geometry)


def solve_on(
    executor: Executor | None,
    request: Request,
    threads: int | None,
    callback: Callable[[Result], object] | None = None,
    report: Report = report_nothing,
) -> Result:
    """`solve`, here or on a worker. Its warnings are given here."""
    workers = Workers.for_tasks(1, threads, executor)
    if workers.are_local:
        return solve(request, workers.threads, Watchers(callback, report))
    task = partial(with_warnings, partial(solve, request, workers.threads))
    with workers.run([(None, task)]) as finished:
        result, notes = next(finished)[1].result()
    for note in notes:
        pass_on("", note)
    return result


def _is_of(initial: object, identity: str) -> bool:
    state = solver_state(initial) if isinstance(initial, Result) else None
    return state is not None and state.problem == identity


def _choice_in(initial: object, identity: str) -> Choice | None:
    """That of an earlier result for the same request."""
    if isinstance(initial, Result) and isinstance(initial.objective, Objective):
        findings = {name: x for name, x in initial.findings.items() if not isinstance(x, tuple)}
        return Choice(initial.objective, findings) if _is_of(initial, identity) else None
    return None


def _chosen(request: Request, threads: int, watchers: Watchers, guide: Guide | None) -> Choice:
    fits = itertools.count(1)

    def watch(fit: Fit) -> None:
        share = _SHARE_OF_CHOOSING * (1 - 0.2 ** (next(fits) / _USUAL_FITS))
        note = f"choosing bounds on {' x '.join(map(str, fit.grid.shape))}"
        watchers.tell(share, note, fit.image, fit.grid)

    watchers.report(0.0, "choosing bounds")
    choice = guided(request, guide, threads, watch) if guide else choose(request, threads, watch)
    if isinstance(request.controls.solver, Accelerated):
        return choice
    # Algorithm 1 takes only bounds, so the default solver finds them first.
    runs = runs_for(choice.objective, Controls(), Label(""), threads, start=choice.start)
    bounds = request.data.constraint.of(drive(runs, Watchers()).result().image)
    return Choice(replace(request.data, constraint=bounds), {})


def _after_choosing(report: Report, share: float, note: str) -> None:
    report(_SHARE_OF_CHOOSING + (1 - _SHARE_OF_CHOOSING) * share, note)


def _with_misfit(run: Run, threads: int) -> Result:
    """Its result, with how far that misses the corrected data."""
    run.release()
    result, objective = run.result(), run.objective
    residual = project(objective, run.image, threads)
    residual -= objective.sinogram
    scan = scan_around(objective.sinogram, objective.geometry, objective.weights)
    noise, state = result.findings["noise"], solver_state(result)
    assert isinstance(noise, float) and state is not None
    state = replace(state, arrays={**state.arrays, RESIDUAL: middle_plane(residual, scan.weights)})
    findings = {**result.findings, **warn_of_misfit(scan, residual, noise)}
    return replace(result, findings=findings, _state=state)
