"""`--scheduler`, against a real Dask scheduler and workers on the loopback interface."""

import json
import os
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import dtvct
from dtvct._solve import bundles
from dtvct._support import _dask
from dtvct._support._workers import Workers
from jobs import planned
from processes import PATIENCE, running, wait_until
from small_scans import small_stack, tall_scan

distributed = pytest.importorskip("distributed")

STACK = small_stack(24)
QUICK = "--tol 0 --iterations 100"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Two single-thread workers, in a folder of their own."""
    folder = tmp_path_factory.mktemp("cluster")
    common = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"

    def start(arguments):
        arguments += f" {common} --scheduler-file scheduler.json"
        return processes.enter_context(running("dask", arguments, folder, subprocess.DEVNULL))

    with ExitStack() as processes:
        scheduler = start("scheduler --port 0")
        workers = []
        wait_until((folder / "scheduler.json").exists, scheduler)
        with distributed.Client(scheduler_file=str(folder / "scheduler.json")) as client:

            def add_worker():
                workers.append(start("worker --nthreads 1 --no-nanny --local-directory ."))
                client.wait_for_workers(len(workers), PATIENCE)

            add_worker()
            add_worker()
            option = f"--scheduler {client.scheduler.address}"
            yield SimpleNamespace(
                option=option, client=client, workers=workers, add_worker=add_worker
            )


def tasks_run(cluster):
    return cluster.client.run(lambda dask_worker: dask_worker.state.executed_count)


def test_workers_give_the_local_bits(dtvct_command, cluster):
    STACK.save("stack.h5")
    replace(STACK, sinogram=STACK.sinogram[:, 0]).save("slice.h5")
    np.save("mask.npy", np.ones(STACK.grid.shape))
    Path("bad.h5").write_bytes(b"junk")
    command = f"reconstruct stack.h5 bad.h5 slice.h5 --support mask.npy {QUICK} --json"
    dtvct_command(command, "--out here")
    ending = dtvct_command(command, "--out there", cluster.option)
    statuses = [file["status"] for file in json.loads(ending.output)["files"]]
    assert (ending.status, statuses) == (1, ["written", "failed", "written"])
    assert sorted(os.listdir("there")) == ["slice.tif", "stack.tif"]  # noqa: PTH208
    for name in ("stack.tif", "slice.tif"):
        assert Path("there", name).read_bytes() == Path("here", name).read_bytes()
    assert min(tasks_run(cluster).values()) > 0


@pytest.mark.parametrize(
    ("command", "table"),
    [
        (f"sweep scan.h5 --factors 0.8,1,1.2 {QUICK} --overwrite --out a.png", "a.csv"),
        ("study views --quick --iterations 5 --out a", "a/views.csv"),
    ],
)
def test_sweeps_and_studies_run_on_the_workers(dtvct_command, cluster, command, table):
    STACK.save("scan.h5")
    before = sum(tasks_run(cluster).values())
    assert dtvct_command(command, cluster.option).status == 0
    assert sum(tasks_run(cluster).values()) == before + 3
    assert len(Path(table).read_text().splitlines()) == 4


@contextmanager
def leaving_each_task(cluster, size):
    """Only the limit that the workers state is changed; nothing enforces it without a nanny."""

    def limit(size, dask_worker):
        manager = dask_worker.memory_manager
        manager.memory_pause_fraction = manager.memory_spill_fraction = False
        manager.memory_limit = size

    cluster.client.run(limit, (size + _dask._WORKER_BYTES) / 0.8)
    try:
        yield cluster.client.get_executor(pure=False)
    finally:
        cluster.client.run(limit, 1 << 40)


@pytest.mark.parametrize(("room", "widest"), [(100, 8), (6.5, 3), (1, 1)])
def test_bundles_fit_the_workers(cluster, room, widest):
    need = 1 << 20
    with leaving_each_task(cluster, room * need) as executor:
        workers = Workers.for_tasks(48, None, executor, need, 2)
    assert max(map(len, bundles(range(48), workers, need))) == widest


def test_slabs_fit_the_workers(dtvct_command, cluster):
    tall_scan("tomosynthesis").save("scan.h5")
    whole = planned()
    assert whole.slabs is None
    with leaving_each_task(cluster, 0.7 * whole.memory) as executor:
        summary = dtvct.reconstruct_file("scan.h5", "a.npy", executor=executor, tol=0, iterations=2)
    assert summary.findings["slabs"] > 2
    with leaving_each_task(cluster, 1000):
        ending = dtvct_command("reconstruct scan.h5 --out b.npy", cluster.option)
    assert ending.status == 1
    assert "the workers have only 0.0 MiB for each of their threads" in ending.errors


def test_a_task_that_kills_its_workers_is_named_in_a_line(tmp_path):
    settings = {"distributed.scheduler.allowed-failures": 0}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        distributed.client.dask.config.set(settings),
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as doomed,
        distributed.Client(doomed, set_as_default=False) as client,
        Workers.for_tasks(1, None, client.get_executor()).run([(0, lambda: os._exit(1))]) as ended,
        pytest.raises(OSError, match=r"^every worker that tried a task died, perhaps for lack.*$"),
    ):
        next(ended)[1].result()


def test_a_cancelled_job_is_named_in_a_line(cluster, tmp_path):
    STACK.save(tmp_path / "scan.h5")
    command = "reconstruct scan.h5 --bounds 2,3 --tol 0 --iterations 2500 --out a.npy"
    with running("dtvct", f"{command} {cluster.option}", tmp_path) as process:
        wait_until(lambda: any(tmp_path.glob("a.npy.unfinished/slice-*")), process)
        keys = cluster.client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks))
        cluster.client.cancel([distributed.Future(key, cluster.client) for key in keys], force=True)
        _, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 1
    [line] = errors.splitlines()
    assert line.endswith("a task was cancelled, or the cluster was shut down")


@pytest.mark.parametrize(
    ("scan", "options"),
    [
        (STACK, "--bounds 2,3 --tol 0 --iterations 2500"),
        (
            tall_scan("tomosynthesis"),
            "--memory 102M --tol 0 --iterations 200 --checkpoint-every 0.2",
        ),
    ],
    ids=["slices", "slabs"],
)
def test_a_job_outlives_a_worker(dtvct_command, cluster, tmp_path, scan, options):
    scan.save("scan.h5")
    command = f"reconstruct scan.h5 {options}"
    with running("dtvct", f"{command} --out there.npy {cluster.option}", tmp_path) as process:
        wait_until(lambda: len(list(tmp_path.glob("there.npy.unfinished/slice-*"))) >= 2, process)
        assert not Path("there.npy").exists()
        cluster.workers.pop(0).kill()
        _, errors = process.communicate(timeout=PATIENCE)
    cluster.add_worker()
    assert process.returncode == 0, errors
    dtvct_command(command, "--out here.npy")
    np.testing.assert_array_equal(np.load("there.npy"), np.load("here.npy"))
