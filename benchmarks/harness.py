"""Timing and tables, for all sections."""

import math
import os
import platform
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import dtvct
from dtvct import _core


@dataclass(frozen=True)
class Settings:
    threads: int
    repeats: int
    tiny: bool


@dataclass(frozen=True)
class Job:
    """Something to time, and the vector kernel to force meanwhile, if any."""

    call: Callable[[], Any]
    kernel: str | None = None


@contextmanager
def forced_kernel(kernel: str | None) -> Iterator[None]:
    with mock.patch.dict(os.environ, {"DTVCT_KERNEL": kernel} if kernel else {}):
        yield


def best_times(jobs: Mapping[str, Job], settings: Settings) -> dict[str, float]:
    """The shortest time of each job, in seconds.

    Jobs take turns, so that a slow spell of the machine falls on all alike. In its turn a job runs
    at least twice, and on for a tenth of a second, so that it is timed with warm caches.
    """
    best = dict.fromkeys(jobs, math.inf)
    for _ in range(settings.repeats):
        for name, job in jobs.items():
            with forced_kernel(job.kernel):
                times: list[float] = []
                while len(times) < 2 or (sum(times) < 0.1 and not settings.tiny):
                    started = time.perf_counter()
                    job.call()
                    times.append(time.perf_counter() - started)
            best[name] = min(best[name], *times)
    return best


def print_table(title: str, columns: Mapping[str, Mapping[str, str]]) -> None:
    """Print cells given as `columns[heading][row]`."""
    rows = dict.fromkeys(row for column in columns.values() for row in column)
    print(f"| {title} | {' | '.join(columns)} |\n|---|{'---:|' * len(columns)}")
    for row in rows:
        print(f"| {row} | {' | '.join(column.get(row, '') for column in columns.values())} |")
    print(flush=True)


def machine(settings: Settings) -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    cpu = model[1] if model else platform.processor() or platform.machine()
    return (
        f"dtvct {dtvct.__version__} on {cpu}; kernel {_core.kernel()}; "
        f"threads: {settings.threads}; best of {settings.repeats} rounds unless stated."
    )
