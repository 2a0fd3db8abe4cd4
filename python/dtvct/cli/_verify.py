"""`dtvct verify`."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from .. import _core, plots
from .._formats._summary import as_json
from .._pipeline import prepare_middle
from .._reconstruct import OPTIONS, Options, Prepared
from .._support._checks import OptionError
from .._support._notes import ignore, noting, once_each
from .._support._resources import thread_count
from ..plots._style import save_figure
from ..studies import _verify
from ._flags import figure_option, figure_output, option, switch, takes_options
from ._terminal import complain, say

_QUICK_ITERATIONS = 100


@takes_options(OPTIONS)
def verify(
    options: Options,
    scan: Annotated[Path | None, option("FILE", "Say whether single is enough for it.")] = None,
    out: Annotated[Path | None, figure_option("dtvct-verify")] = None,
    quick: Annotated[bool, switch("quick", "A coarser phantom, or fewer iterations.")] = False,
    in_json: Annotated[bool, switch("json", "Print the report as JSON.")] = False,
) -> None:
    """Check this installation, or a scan's solve, in both precisions. Exits with 1 on a failure.

    With --scan it takes the options of reconstruct, but writes none of that command's files.
    """
    tell = ignore if in_json else say
    figure = figure_output(out, "dtvct-verify", overwrite=options.overwrite)
    if scan is None:
        plain = vars(Options(threads=options.threads, overwrite=options.overwrite))
        if given := [name for name, value in vars(options).items() if value != plain[name]]:
            raise OptionError(given[0], "needs --scan")
        report = _verify.verify(quick=quick, threads=options.threads, progress=True)
    else:
        if quick and options.method != "fbp":
            options = replace(options, iterations=options.iterations or _QUICK_ITERATIONS)

        def prepare(precision: str) -> Prepared:
            announce = tell if precision == "single" else ignore
            return prepare_middle(scan, replace(options, precision=precision), announce, [figure])

        with noting(once_each()):
            report = _verify.compare_precisions(prepare, thread_count(options.threads))

    verdict = None if scan is None else _verdict(report)
    if in_json:
        say(_json(report, verdict, str(figure) if report.results else None))
    else:
        _print_tables(report)
    if verdict:
        tell(verdict)
    if report.results:  # FBP has no history.
        save_figure(plots.history(report.results), figure, overwrite=options.overwrite)
        tell(f"Wrote {figure}")
    if not report.passed:
        complain(f"failed: {'; '.join(check.name for check in report.checks if not check.passed)}")
        raise typer.Exit(1)


def _print_tables(report: _verify.Verification) -> None:
    if floors := report.floors:
        counts = " and ".join(str(result.iterations) for result in report.results.values())
        say(f"Floors after {counts} iterations, {_core.kernel()} kernel")
        say(f"{'metric':<8} {'single':>9} {'double':>9}")
        for name, single in floors["single"].items():
            say(f"{name:<8} {single:9.1e} {floors['double'].get(name, math.nan):9.1e}")
        say("")
    width = max(len(check.name) for check in report.checks)
    say(f"{'check':<{width}} {'error':>9} {'limit':>9}")
    for check in report.checks:
        outcome = "ok" if check.passed else "FAILED"
        say(f"{check.name:<{width}} {check.value:9.1e} {check.limit:9.1e}  {outcome}")


def _verdict(report: _verify.Verification) -> str:
    check, solves = report.checks[-1], report.results.values()
    words = (
        f"Single precision is {'enough' if check.passed else 'not enough'} for this scan and these "
        f"options: its image differs from double's by {check.value:.2g} of the image (nRMSE), "
        f"{'within' if check.passed else 'more than'} a solve's tolerance of {check.limit:g}."
    )
    if not all(solve.converged for solve in solves):
        return f"{words} That holds only for these iterations; the solve had not yet converged."
    if check.passed:
        return words
    if len(priors := [*dict.fromkeys(solve.findings.get("prior") for solve in solves)]) > 1:
        return f"{words} The one chose the prior {priors[0]}, the other {priors[1]}: give --prior."
    return f"{words} Rounding moves what the views leave open; give --precision double."


def _json(report: _verify.Verification, verdict: str | None, figure: str | None) -> str:
    fields = {
        "kernel": _core.kernel(),
        "passed": report.passed,
        "iterations": {name: result.iterations for name, result in report.results.items()},
        "checks": [vars(check) | {"passed": check.passed} for check in report.checks],
        "floors": report.floors,
    }
    return as_json("dtvct verification", 1, fields | {"figure": figure, "verdict": verdict})
