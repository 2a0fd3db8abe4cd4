"""OpenMP's binding variables, which its runtime reads once, as a process loads it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from processes import PATIENCE

if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
    pytest.skip("needs Linux and two CPUs", allow_module_level=True)

CPUS = sorted(os.sched_getaffinity(0))
PROGRAM = """
import ctypes, json, os
from concurrent.futures import ThreadPoolExecutor
{before}
import numpy, dtvct
from dtvct._support._resources import thread_count
seen = [sorted(os.sched_getaffinity(0))]
{after}

def project():
    geometry = dtvct.ParallelBeam(numpy.arange(90.0), 256, 1.0)
    grid = dtvct.Grid((256, 256), 1.0)
    dtvct.Projector(geometry, grid, threads=2).forward(numpy.ones(grid.shape))
    return sorted(os.sched_getaffinity(0))

seen += [thread_count(), project(), ThreadPoolExecutor(1).submit(project).result()]
print(json.dumps(seen))
"""


def seen_with(variables, before="", after=""):
    """The CPUs after the import; the threads; the CPUs after work on this and another thread."""
    plain = {name: value for name, value in os.environ.items() if "OMP_" not in name}
    command = [sys.executable, "-c", PROGRAM.format(before=before, after=after)]
    return json.loads(subprocess.check_output(command, env=plain | variables, timeout=PATIENCE))


@pytest.fixture(scope="module")
def unbound():
    seen = seen_with({})
    assert seen[0] == seen[2] == seen[3] == CPUS
    return seen


@pytest.mark.parametrize(
    "variables",
    [
        {"OMP_PROC_BIND": "true"},
        {"OMP_PLACES": "cores", "OMP_PROC_BIND": "master"},
        {"OMP_PLACES": f"{{{CPUS[1]}}}"},
    ],
)
def test_binding_changes_neither_the_cpus_nor_the_threads(unbound, variables):
    assert seen_with(variables) == unbound


@pytest.mark.parametrize("when", ["before", "after"])
def test_nor_does_the_runtime_of_another_library(unbound, when, tmp_path):
    maps = Path("/proc/self/maps").read_text().splitlines()
    runtimes = [line.split(maxsplit=5)[-1] for line in maps if "/libgomp" in line]
    if not runtimes:
        pytest.skip("needs GCC's OpenMP")
    copy = shutil.copy(runtimes[0], tmp_path / "libgomp-copy.so")
    load = f"ctypes.CDLL({str(copy)!r}); import colorsys"
    assert seen_with({"OMP_PROC_BIND": "true"}, **{when: load}) == unbound


def test_the_cpus_that_a_user_chooses_stay():
    seen = seen_with({"OMP_PROC_BIND": "true"}, after=f"os.sched_setaffinity(0, {CPUS[:1]})")
    assert seen == [CPUS, 1, CPUS[:1], CPUS[:1]]
