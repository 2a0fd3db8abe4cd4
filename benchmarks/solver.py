"""The default solver against the paper's Algorithm 1 in NumPy and SciPy, to the same error."""

import time
from itertools import islice

from tests.reference.algorithm1 import Algorithm1
from tests.reference.tracer import system_matrix

import dtvct
from dtvct.metrics import nrmse

from . import cases
from .harness import Job, Settings, best_times, print_table

PAPER_B = 200  # for arcs of 14 to 30 degrees
CHECK_INTERVAL = 10
MOST_ITERATIONS = 30_000


def run(settings: Settings) -> None:
    target = 0.5 if settings.tiny else 1e-3
    print(
        f"## Solver\n\nExact data over 20°, true bounds, to nRMSE {target:g}, checked every "
        f"{CHECK_INTERVAL} iterations. dtvct works in float32, and its times include all set-up. "
        "Algorithm 1 runs once, in float64; only its iterations are timed, not its matrix, its "
        "norms or the checks.\n"
    )
    seeds = range(1 if settings.tiny else 3)
    name, case = ("16², 60°", cases.square(16, 8)) if settings.tiny else ("breast", cases.breast())
    print_table("Time to the target", {name: _race(target, case, settings)})
    iterations = {
        make.__name__: {f"Seed {s}": str(_iterations_to(target, make(s), settings)) for s in seeds}
        for make in (cases.breast, cases.bar)
    }
    print_table("Iterations to the target", iterations)


def _iterations_to(target: float, case: cases.Case, settings: Settings) -> int:
    def arrived(result: dtvct.Result) -> bool:
        return nrmse(result.image, case.truth) < target

    result = case.solve(
        tol=0,
        max_iterations=MOST_ITERATIONS,
        threads=settings.threads,
        callback=arrived,
        history_interval=CHECK_INTERVAL,
    )
    if not arrived(result):
        raise SystemExit(f"dtvct did not reach nRMSE {target:g}")
    return result.iterations


def _race(target: float, case: cases.Case, settings: Settings) -> dict[str, str]:
    iterations = _iterations_to(target, case, settings)
    results = {}

    def cold(name: str, **options: float) -> Job:
        def solve() -> None:
            cases.forget_set_up()
            results[name] = case.solve(threads=settings.threads, **options)

        return Job(solve)

    jobs = {
        "target": cold("target", tol=0, max_iterations=iterations),
        "stop": cold("stop", **({"tol": target} if settings.tiny else {})),
    }
    seconds = best_times(jobs, settings)
    errors = {name: nrmse(result.image, case.truth) for name, result in results.items()}
    if not errors["target"] < target:
        raise SystemExit(f"the timed solve ended at nRMSE {errors['target']:.1e}")
    peer_seconds, peer_iterations = _algorithm1(target, case)
    return {
        "dtvct, s": f"{seconds['target']:.3g}",
        "Algorithm 1 in NumPy and SciPy, s": f"{peer_seconds:.3g}",
        "Algorithm 1, iterations": str(peer_iterations),
        "Speed-up": f"{peer_seconds / seconds['target']:.1f}x",
        "dtvct until it stops by itself, s": f"{seconds['stop']:.3g}",
        "Its iterations by then": str(results["stop"].iterations),
        "Its nRMSE by then": f"{errors['stop']:.1e}",
    }


def _algorithm1(target: float, case: cases.Case) -> tuple[float, int]:
    """The seconds and the iterations that it takes."""
    matrix = system_matrix(case.scan.geometry, case.grid)
    bounds = case.constraint.x, case.constraint.y
    algorithm = Algorithm1(matrix, matrix @ case.truth.ravel(), case.grid.shape, bounds, PAPER_B)
    seconds, started = 0.0, time.perf_counter()
    for n, iterate in islice(enumerate(algorithm.iterates()), 0, MOST_ITERATIONS, CHECK_INTERVAL):
        seconds += time.perf_counter() - started
        if nrmse(iterate.f.reshape(case.grid.shape), case.truth) < target:
            return seconds, n
        started = time.perf_counter()
    raise SystemExit(f"Algorithm 1 did not reach nRMSE {target:g}")
