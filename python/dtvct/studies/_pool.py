"""Solves a study's cases side by side, and keeps each as it finishes."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager

from .._progress import progress_bar
from .._resources import thread_count
from ._case import Case, Solution, solve
from ._store import Store


def solve_all(
    cases: Sequence[Case], store: Store | None, executor: Executor | None, label: str | None
) -> list[Solution]:
    """The solutions, in the order of `cases`. A case that fails does not stop the others."""
    distinct = {case.key: case for case in cases}
    done = {key: kept for key, case in distinct.items() if store and (kept := store.load(case))}
    waiting = [case for key, case in distinct.items() if key not in done]
    waiting.sort(key=lambda case: case.cost, reverse=True)
    total_cost = sum(case.cost for case in distinct.values())
    failures = []

    with _submitter(executor) as submit, progress_bar(label) as report:

        def show() -> None:
            share = sum(distinct[key].cost for key in done) / total_cost
            report(share, f"{len(done)} of {len(distinct)} cases")

        show()
        futures: dict[Future[Solution], Case] = {}
        try:
            futures.update((submit(case), case) for case in waiting)
            for future in as_completed(futures):
                case = futures[future]
                if error := future.exception():
                    error.add_note(f"in {case.method} of {case.phantom.name} at {case.setting}")
                    failures.append(error)
                    continue
                done[case.key] = future.result()
                if store:
                    store.save(case, done[case.key])
                show()
        finally:
            for future in futures:
                future.cancel()
    if failures:
        raise failures[0]
    return [done[case.key] for case in cases]


@contextmanager
def _submitter(executor: Executor | None) -> Iterator[Callable[[Case], Future[Solution]]]:
    if executor is not None:
        yield lambda case: executor.submit(solve, case)
        return
    # Threads are enough, since the core releases the GIL; but Ctrl-C reaches only the main one.
    leaving = threading.Event()
    with ThreadPoolExecutor(thread_count()) as pool:
        try:
            yield lambda case: pool.submit(solve, case, leaving.is_set)
        finally:
            leaving.set()
