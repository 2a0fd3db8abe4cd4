"""Worker processes give what threads give, and a death costs one task."""

import json
import os
import signal
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest

import dtvct
from dtvct._pipeline import _batch
from dtvct._pipeline._job import Job
from dtvct._support._notes import warn
from dtvct._support._processes import Processes
from processes import PATIENCE, running, wait_until
from small_scans import small_stack

QUICK = {"bounds": (2, 3), "iterations": 20, "threads": 2}
posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")


@pytest.fixture(autouse=True)
def scans(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (stack := small_stack(5)).save("stack.h5")
    for name in "ab":
        replace(stack, sinogram=stack.sinogram[:, 0]).save(f"{name}.h5")


def test_only_a_large_job_starts_processes_and_they_change_no_bit(monkeypatch):
    started, start = [], Processes._start
    monkeypatch.setattr(Processes, "_start", lambda self: started.append(1) or start(self))
    with pytest.warns(dtvct.ConvergenceWarning):
        here = dtvct.reconstruct_file("stack.h5", "here.tif", **QUICK)
    assert not started
    monkeypatch.setattr(_batch, "_WORTH_PROCESSES", 0)
    with pytest.warns(dtvct.ConvergenceWarning):
        there = dtvct.reconstruct_file("stack.h5", "there.tif", log="log", **QUICK)
    assert (len(started), len(there.warnings)) == (2, 1)
    assert here.output.read_bytes() == there.output.read_bytes()
    assert "progress" in Path("log").read_text()
    # The limit would hold two solves, but not two more interpreters.
    dtvct.reconstruct_file("stack.h5", "tight.tif", memory="200M", **QUICK | {"tol": 0})
    assert len(started) == 2


def test_progress_and_warnings_come_back_and_a_task_survives_one_death():
    def task(flag, report):
        if not flag.exists():
            flag.touch()
            os._exit(1)
        report(0.5, "half"), warn("take care")
        return os.getpid()

    processes, reports = Processes(), []
    try:
        with pytest.warns(UserWarning, match="take care"):
            pid = processes.call(partial(task, Path("flag")), lambda *told: reports.append(told))
    finally:
        processes.keep(0)
    assert (pid != os.getpid(), reports) == (True, [(0.5, "half")])


def test_a_file_that_kills_its_worker_is_named_and_stops_no_other(dtvct_command, monkeypatch):
    class Fatal:
        """Whoever unpickles it dies, as in a library that reads a damaged file."""

        def __reduce__(self):
            return os._exit, (1,)

    tasks = Job.tasks

    def with_a_crash(job, *others):
        for images, task in tasks(job, *others):
            yield images, partial(task, Fatal()) if job.opened.path.name == "a.h5" else task

    monkeypatch.setattr(Job, "tasks", with_a_crash)
    ending = dtvct_command("reconstruct a.h5 b.h5 --out out --method fbp --threads 1 --json")
    assert [file["status"] for file in json.loads(ending.output)["files"]] == ["failed", "written"]
    assert ending.errors.startswith("error: a.h5: it has twice killed the process")


@posix
def test_a_file_that_hangs_its_reader_stops_no_other(dtvct_command, monkeypatch):
    """The first string in its heap has no length, so HDF5 may never get past it."""
    content = bytearray(Path("a.h5").read_bytes())
    at = content.index(b"GCOL") + 16
    content[at : at + 16] = bytes(16)
    Path("a.h5").write_bytes(content)

    def impatiently(*arguments):
        dtvct.io._scans._HEADER_SECONDS = 1
        return Job.open(*arguments)  # A worker has the real one.

    monkeypatch.setattr(Job, "open", impatiently)
    ending = dtvct_command("reconstruct a.h5 b.h5 --out out --method fbp --threads 1 --json")
    assert [file["status"] for file in json.loads(ending.output)["files"]] == ["failed", "written"]
    assert "damaged" in ending.errors


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_workers_end_with_the_command_and_after_ctrl_c_have_saved(tmp_path, number):
    command = "reconstruct a.h5 b.h5 --out out --bounds 2,3 --tol 0 --iterations 99999999"
    with running(
        "dtvct", f"{command} --threads 2 --checkpoint-every inf --log log", tmp_path
    ) as run:
        log = Path("log")
        wait_until(lambda: log.exists() and log.read_text().count('"progress"') >= 2, run)
        children = psutil.Process(run.pid).children()
        for process in [run, *children][: None if number == signal.SIGINT else 1]:
            process.send_signal(number)
        _, errors = run.communicate(timeout=PATIENCE)  # The workers hold its pipes too.
    if number == signal.SIGINT:
        assert (run.returncode, errors.count("\n")) == (130, 1), errors
        saved = [dtvct.Result.load(path) for path in Path("out").glob("*/checkpoint-0.h5")]
        assert len(saved) == 2 and all(np.any(result.image) for result in saved)
