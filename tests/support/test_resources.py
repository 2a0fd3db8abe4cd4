import os
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from types import SimpleNamespace

import psutil
import pytest

from dtvct._support import _resources
from dtvct._support._resources import free_memory, require_memory, thread_count
from dtvct._support._workers import Workers

GIB = 1 << 30


@pytest.fixture
def system(tmp_path, monkeypatch):
    """A made-up machine with 16 CPUs and 8 GiB free; call it to add files."""

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        _resources._recent_cpu_quotas.cache_clear()

    monkeypatch.setattr(_resources, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(_resources, "_CGROUP", tmp_path / "cgroup")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=8 * GIB))
    write({})
    yield write
    _resources._recent_cpu_quotas.cache_clear()


@pytest.mark.parametrize(
    ("setting", "expected"), [("3", 3), (" 4,2", 4), ("64", 16), ("", 16), ("0", 16), ("all", 16)]
)
def test_omp_num_threads_within_the_affinity(system, monkeypatch, setting, expected):
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert thread_count(None) == expected
    assert thread_count(20) == 20
    assert os.environ["OMP_NUM_THREADS"] == setting


def test_cpu_quota_of_a_parent_group(system):
    system({"proc/self/cgroup": "0::/job/step", "cgroup/job/step/cpu.max": "max 100000"})
    assert thread_count(None) == 16
    system({"cgroup/job/cpu.max": "250000 100000"})
    assert thread_count(None) == 3


@pytest.mark.parametrize(("quota", "expected"), [(-1, 16), (50000, 1), (400000, 4)])
def test_cpu_quota_in_cgroup_version_1(system, quota, expected):
    system({"proc/self/cgroup": "3:cpu,cpuacct:/docker/a", "cgroup/cpu/cpu.cfs_quota_us": quota})
    system({"cgroup/cpu/cpu.cfs_period_us": 100000})
    assert thread_count(None) == expected


@pytest.mark.parametrize("threads", [0, -1, 10**6, 1.5, True, "2"])
def test_bad_thread_counts_are_named(threads):
    with pytest.raises((TypeError, ValueError), match="threads"):
        thread_count(threads)


def test_memory_error_states_the_need_and_what_is_free(system):
    require_memory(8 * GIB, "the solve")
    with pytest.raises(MemoryError, match=r"the solve needs 9\.0 GiB .* 8\.0 GiB is free"):
        require_memory(9 * GIB, "the solve")


@pytest.mark.parametrize(
    ("group", "limit", "usage", "cache"),
    [
        ("0::/", "memory.max", "memory.current", "inactive_file"),
        (
            "5:memory:/",
            "memory/memory.limit_in_bytes",
            "memory/memory.usage_in_bytes",
            "total_inactive_file",
        ),
    ],
)
def test_memory_limit_of_a_container(system, group, limit, usage, cache):
    stat = limit.rpartition(".")[0] + ".stat"
    system({"proc/self/cgroup": group, f"cgroup/{limit}": 2 * GIB, f"cgroup/{usage}": 2 * GIB})
    active = cache.replace("inactive", "active")
    system({f"cgroup/{stat}": f"shmem {GIB}\n{cache} {GIB // 8}\n{active} {3 * GIB // 8}"})
    with pytest.raises(MemoryError, match=r"512\.0 MiB is free"):
        require_memory(GIB, "the solve")


def set_ulimits(monkeypatch, space, data=None, used=(0, 0)):
    limits = {psutil.RLIMIT_AS: space, psutil.RLIMIT_DATA: data}
    usage = SimpleNamespace(vms=used[0], data=used[1])
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: usage)
    monkeypatch.setattr(
        psutil.Process, "rlimit", lambda _, kind: (limits[kind] or psutil.RLIM_INFINITY, 9 * GIB)
    )


@pytest.mark.skipif(not psutil.LINUX, reason="ulimit counts only on Linux")
@pytest.mark.parametrize(
    ("space", "data", "free"),
    [(None, None, 8), (5 * GIB, None, 3), (5 * GIB, 2 * GIB, 1), (GIB, GIB, 0)],
)
def test_ulimit_counts(system, monkeypatch, space, data, free):
    set_ulimits(monkeypatch, space, data, used=(2 * GIB, GIB))
    assert free_memory() == free * GIB


@pytest.mark.skipif(not psutil.LINUX, reason="ulimit counts only on Linux")
def test_ulimit_counts_the_stacks_and_arenas_of_threads(system, monkeypatch):
    assert Workers.for_tasks(100, None, None, 28 << 20).count == 16
    set_ulimits(monkeypatch, 500 << 20)
    assert Workers.for_tasks(100, None, None, 28 << 20).count == 5


def test_tasks_that_an_executor_drops_end_with_a_plain_error():
    executor, go = ThreadPoolExecutor(1), Event()

    def tasks():
        yield "dropped", int
        executor.shutdown(wait=False, cancel_futures=True)
        go.set()

    executor.submit(go.wait)
    with Workers.for_tasks(1, None, executor).run(tasks()) as ended:
        [(_, future)] = ended
    with pytest.raises(OSError, match="a task was cancelled"):
        future.result()
