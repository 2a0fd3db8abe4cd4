"""What became of a scan, in words and as JSON."""

from .._constraints import Constraint
from .._formats._summary import Summary, as_json, fields_of
from ._terminal import describe_error


def describe_ending(summary: Summary) -> str:
    if summary.iterations is None:
        return "FDK" if summary.is_volume else "FBP"
    within = "" if summary.bounds is None else f" within {describe_bounds(summary.bounds)}"
    outcome = "converged" if summary.converged else "stopped"
    return f"{outcome}{within} after {summary.iterations} iterations"


def describe_bounds(bounds: Constraint | tuple[Constraint, ...]) -> str:
    rows = bounds if isinstance(bounds, tuple) else (bounds,)
    if len(set(rows)) == 1:
        return repr(rows[0])
    return f"{rows[0]} in the first row and {rows[-1]} in the last"


def summary_json(summaries: list[Summary], seconds: float) -> str:
    files = [
        fields_of(summary) | {"error": summary.error and describe_error(summary.error)}
        for summary in summaries
    ]
    ok = all(summary.status in ("written", "kept") for summary in summaries)
    return as_json("dtvct summary", 2, {"ok": ok, "seconds": round(seconds, 3), "files": files})
