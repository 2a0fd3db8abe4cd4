"""What became of a scan, in words and as JSON."""

from collections.abc import Sequence

from .._constraints import Constraint
from .._formats._summary import Summary, as_json, fields_of
from ._findings import describe_findings
from ._terminal import describe_error


def describe_solve(summary: Summary, *, automatic: bool) -> str:
    if summary.bounds is None:
        parts = "FDK" if summary.is_volume else "FBP", *describe_findings(summary.findings)
        return f"{summary.description}: {'; '.join(parts)}"
    bounds = f"{'the data chose ' if automatic else ''}{describe_bounds(summary.bounds)}"
    ending = "converged" if summary.converged else "stopped"
    parts = bounds, *describe_findings(summary.findings)
    return (
        f"{summary.description}: {'; '.join(parts)}; {ending} after {summary.iterations} iterations"
    )


def describe_bounds(bounds: Constraint | tuple[Constraint, ...]) -> str:
    rows = bounds if isinstance(bounds, tuple) else (bounds,)
    if len(set(rows)) == 1:
        return repr(rows[0])
    return f"{rows[0]} in the first row and {rows[-1]} in the last"


def summary_json(summaries: Sequence[Summary], seconds: float) -> str:
    files = [
        fields_of(summary) | {"error": summary.error and describe_error(summary.error)}
        for summary in summaries
    ]
    ok = all(summary.status in ("written", "kept") for summary in summaries)
    return as_json("dtvct summary", 1, {"ok": ok, "seconds": round(seconds, 3), "files": files})
