"""Where the time of the default solver goes."""

import time

from dtvct._choose import Request
from dtvct._solve import Label, Run

from . import cases
from .harness import Settings, print_table


def run(settings: Settings) -> None:
    size, views = (64, 16) if settings.tiny else (512, 121)
    problems = {
        "breast, 20°": cases.breast(),
        f"{size}², {views} views over 60°": cases.square(size, views),
    }
    print("## Phases\n\nOne solve with default settings and nothing cached, in float32.\n")
    print_table("Phase", {name: _measure(case, settings) for name, case in problems.items()})


def _measure(case: cases.Case, settings: Settings) -> dict[str, str]:
    most = 20 if settings.tiny else None
    request = Request.of(case.scan, case.grid, constraint=case.constraint, max_iterations=most)
    cases.forget_set_up()
    started = time.perf_counter()
    solve = Run(request.data, request.controls, Label(""), settings.threads, {}, {}, 0)
    set_up = time.perf_counter() - started
    before = solve.core.phase_seconds()
    while not solve.has_ended:
        solve.advance()
    whole = time.perf_counter() - started

    # Shares are of the wall time, so that whatever no phase accounts for still counts.
    loop = whole - set_up
    share = {
        phase: (seconds - before.get(phase, 0)) / loop
        for phase, seconds in solve.core.phase_seconds().items()
    }
    forward, adjoint = share.pop("forward"), share.pop("adjoint")
    return {
        "Iterations": f"{solve.iterations}{'' if solve.converged else ' (cut off)'}",
        "Solve, s": f"{whole:.3g}",
        "Set-up, of the solve": f"{set_up / whole:.1%}",
        "Iteration, ms": f"{1e3 * loop / solve.iterations:.3g}",
        "Forward": f"{forward:.1%}",
        "Adjoint": f"{adjoint:.1%}",
        "Everything else": f"{1 - forward - adjoint:.1%}",
        **{f"... {phase}": f"{part:.1%}" for phase, part in share.items()},
    }
