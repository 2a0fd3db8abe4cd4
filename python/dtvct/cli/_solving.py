"""Running a job, and putting its outcome into words."""

import time
import warnings
from typing import NamedTuple

import dtvct

from .._result import Interrupted, Result
from ..io._result_format import ResultFile
from ._job import Job
from ._settings import Method
from ._terminal import warn


class Outcome(NamedTuple):
    output: ResultFile
    summary: str
    seconds: float
    interrupted: bool = False


def solve(job: Job, *, progress: bool) -> Outcome:
    """Reconstruct the job's scan. After Ctrl-C, the outcome holds the work done so far."""
    start = time.perf_counter()
    if job.settings.method is Method.FBP:
        image = dtvct.fbp(job.scan, job.upright, threads=job.settings.threads)
        settings = {"method": "fbp", "dtype": image.dtype.name, "dtvct_version": dtvct.__version__}
        output = job.labelled(ResultFile(image, job.upright, job.scan.geometry, settings))
        return Outcome(
            output, "FDK" if job.upright.ndim == 3 else "FBP", time.perf_counter() - start
        )

    # The library's warning gives advice in Python's terms; ours follows below.
    warnings.simplefilter("ignore", dtvct.ConvergenceWarning)
    interrupted = False
    try:
        result = dtvct.reconstruct(job.scan, job.turned, progress=progress, **job.solve_options())
    except Interrupted as interruption:
        result, interrupted = interruption.result, True
    if not interrupted:
        warn_if_unfinished(job, result)
    ending = "interrupted" if interrupted else "converged" if result.converged else "stopped"
    origin = " chosen from the data" if job.settings.bounds is None else ""
    summary = f"{_bounds(result)}{origin}, {ending} after {result.iterations} iterations"
    return Outcome(job.output(result), summary, time.perf_counter() - start, interrupted)


def warn_if_unfinished(job: Job, result: Result) -> None:
    if not (result.converged or job.settings.tol == 0):
        warn("the image was still changing at the last iteration; --iterations allows more")


def describe_scan(job: Job) -> str:
    geometry = job.scan.geometry
    found = [f"{name} {value}" for name, value in job.findings.items()]
    return ", ".join([f"{geometry.views} views over {geometry.arc_deg:g} degrees", *found])


def _bounds(result: Result) -> str:
    constraint: object = result.constraint
    if not isinstance(constraint, tuple):
        return repr(constraint)
    if len(set(constraint)) == 1:
        return repr(constraint[0])
    return f"{constraint[0]} in the first row to {constraint[-1]} in the last"
