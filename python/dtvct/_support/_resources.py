"""How many threads and how much memory this process may use."""

import itertools
import math
import os
import time
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import psutil

from ._affinity import undo_pinning
from ._checks import count

_PROC = Path("/proc")
_CGROUP = Path("/sys/fs/cgroup")

# Below this, asking the system takes longer than the work that needs the memory.
_NEGLIGIBLE_BYTES = 1 << 24
# More threads than any machine has are a slip, and OpenMP aborts if it cannot start them.
_MAX_THREADS = 4096
# A stack and an arena of malloc. They are hardly touched, so only `ulimit` counts them.
_THREAD_ADDRESS_SPACE = (8 + 64) << 20


def thread_count(threads: int | None = None) -> int:
    """`threads` if given; else the least of OMP_NUM_THREADS, the CPU affinity and the CPU quota."""
    undo_pinning()
    if threads is not None:
        if count("threads", threads) > _MAX_THREADS:
            raise ValueError(f"threads must be at most {_MAX_THREADS}, not {threads}")
        return int(threads)
    # On Linux each thread has its own CPUs, and psutil would give those of the first.
    cpus = len(os.sched_getaffinity(0)) if psutil.LINUX else psutil.cpu_count() or 1
    limits = [cpus, *_recent_cpu_quotas(int(time.monotonic()))]
    # The variable may list a count for each level of nesting; the first is ours.
    requested = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if requested.isdecimal() and int(requested) > 0:
        limits.append(int(requested))
    return min(limits)


def free_memory() -> float:
    """The bytes that this process may still take."""
    return min([psutil.virtual_memory().available, *_cgroup_memory(), *_address_space()])


def thread_overhead() -> int:
    """What one more thread takes of `free_memory`, before it does any work."""
    return _THREAD_ADDRESS_SPACE if list(_address_space()) else 0


def require_memory(size: float, what: str) -> None:
    """Raise MemoryError if `what`, which needs `size` bytes, cannot fit."""
    if size < _NEGLIGIBLE_BYTES:
        return
    if size > (free := free_memory()):
        raise MemoryError(
            f"{what} needs {readable_size(size)} of memory, but only {readable_size(free)} is free"
        )


@lru_cache(maxsize=1)
def _recent_cpu_quotas(second: int) -> list[int]:
    """Reading the quotas takes as long as a small projection, so an answer lasts a second."""
    quotas = []
    for folder in _cgroup_folders("cpu"):
        words = _words(folder / "cpu.max") or (
            _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        )
        # No quota is written "max" in version 2 and "-1" in version 1.
        if len(words) == 2 and all(word.isdecimal() and int(word) > 0 for word in words):
            quotas.append(math.ceil(int(words[0]) / int(words[1])))
    return quotas


def _cgroup_memory() -> Iterator[int]:
    for folder in _cgroup_folders("memory"):
        for limit_file, usage_file, prefix in (
            ("memory.max", "memory.current", ""),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        ):
            words = _words(folder / limit_file) + _words(folder / usage_file)
            if len(words) == 2 and all(word.isdecimal() for word in words):
                # The usage counts cached files, which the kernel drops on demand.
                stat = dict(itertools.pairwise(_words(folder / "memory.stat")))
                cache = sum(
                    int(stat.get(f"{prefix}{age}_file", 0)) for age in ("active", "inactive")
                )
                yield max(int(words[0]) - max(int(words[1]) - cache, 0), 0)


def _address_space() -> Iterator[int]:
    """What `ulimit -v` and `ulimit -d` leave."""
    process = psutil.Process()
    for name, usage in (("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")) if psutil.LINUX else ():
        if (soft := process.rlimit(getattr(psutil, name))[0]) != psutil.RLIM_INFINITY:
            yield max(soft - getattr(process.memory_info(), usage), 0)


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's control group and those above it, any of which may set a limit."""
    for line in _words(_PROC / "self/cgroup", "\n"):
        controllers, _, path = line.partition(":")[2].partition(":")
        if controllers == "" or controller in controllers.split(","):
            root = _CGROUP / controller if controllers else _CGROUP
            group = Path(path.lstrip("/"))
            yield from (root / folder for folder in (group, *group.parents))


def _words(path: Path, separator: str | None = None) -> list[str]:
    try:
        return path.read_text(errors="replace").strip().split(separator)
    except OSError:
        return []


def readable_size(size: float) -> str:
    for unit in ("MiB", "GiB"):
        if size < 1 << 30:
            return f"{size / (1 << 20):.1f} {unit}"
        size /= 1024
    return f"{size / (1 << 20):.1f} TiB"
