"""Two runs on one output. They never publish each other's work."""

import errno
import os
import shutil
import signal
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import dtvct
from dtvct._formats._unfinished import Unfinished
from dtvct._pipeline._job import Job
from processes import PATIENCE, running, wait_until
from small_scans import small_stack

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
posix = pytest.mark.skipif(os.name == "nt", reason="needs fork and POSIX signals")
FOLDER = Path("out.npy.unfinished")


@pytest.fixture(autouse=True)
def two_scans(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stack = small_stack(3)
    stack.save("a.h5")
    replace(stack, sinogram=10 * stack.sinogram).save("b.h5")


def run(scan, out="out.npy", **options):
    return dtvct.reconstruct_file(scan, out, method="fbp", **options)


def assert_is_image_of(scan, **options):
    run(scan, "alone.npy", overwrite=True, **options)
    np.testing.assert_array_equal(np.load("out.npy"), np.load("alone.npy"))
    assert not FOLDER.exists()


def before(monkeypatch, method, action):
    """Do `action` just before the first call of a job's `method`."""
    original = getattr(Job, method)

    def preceded(*arguments):
        monkeypatch.setattr(Job, method, original)
        action()
        return original(*arguments)

    monkeypatch.setattr(Job, method, preceded)


@pytest.mark.parametrize("options", [{}, {"overwrite": True}, {"resume": True}])
@pytest.mark.parametrize("scan", ["a.h5", "b.h5"])
def test_a_second_run_is_refused_and_spoils_nothing(monkeypatch, scan, options):
    def second_run():
        work = sorted(FOLDER.iterdir())
        with pytest.raises(ValueError, match="is in use by another run"):
            run(scan, **options)
        assert sorted(FOLDER.iterdir()) == work

    before(monkeypatch, "finish", second_run)
    run("a.h5")
    assert_is_image_of("a.h5")


def test_an_output_that_appears_after_the_first_check_is_not_replaced(monkeypatch):
    before(monkeypatch, "with_key", lambda: run("b.h5"))
    with pytest.raises(FileExistsError):
        run("a.h5")
    assert_is_image_of("b.h5")


@posix
def test_the_lock_holds_for_a_paused_process_and_dies_with_it(tmp_path):
    command = "reconstruct a.h5 --out out.npy --bounds 2,3 --tol 0 --iterations 300000"
    with running("dtvct", command, tmp_path) as process:
        wait_until((FOLDER / "job.json").exists, process)
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(ValueError, match="is in use by another run"):
            run("b.h5", overwrite=True)
    assert (FOLDER / "job.lock").exists()
    run("b.h5", overwrite=True)
    assert_is_image_of("b.h5")


@posix
def test_a_forked_child_does_not_keep_the_lock_alive():
    reading, writing = os.pipe()

    def die_before_a_child():
        owning = Unfinished(Path("out.npy"), ".npy").owned()
        owning.__enter__()
        forked, tell = os.pipe()
        if os.fork() == 0:
            os.close(writing), os.close(tell)
            os.read(reading, 1)
        else:
            os.close(tell), os.read(forked, 1)
        os._exit(0)

    try:
        if (child := os.fork()) == 0:
            die_before_a_child()
        os.waitpid(child, 0)
        assert (FOLDER / "job.lock").exists()
        run("a.h5")
    finally:
        os.close(writing), os.close(reading)


@posix
def test_a_held_lock_on_a_windows_share_refuses_a_second_run(monkeypatch):
    def as_on_smb(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    FOLDER.mkdir(), (FOLDER / "job.lock").touch()
    monkeypatch.setattr("fcntl.flock", as_on_smb)
    with pytest.raises(ValueError, match="is in use by another run"):
        run("a.h5", overwrite=True)
    assert (FOLDER / "job.lock").exists()


@pytest.mark.parametrize("rows", [None, 1], ids=["stack", "slice"])
def test_a_task_that_outlives_its_run_keeps_other_jobs_out(monkeypatch, rows):
    began, may_go_on, planned = threading.Event(), threading.Event(), []
    method = "_solve_rows" if rows is None else "_solve_whole"
    before(monkeypatch, method, lambda: (began.set(), may_go_on.wait(PATIENCE)))

    class Stopped(ThreadPoolExecutor):
        def submit(self, task):
            future = super().submit(task)
            if not planned:
                planned.append(future)
                return future
            assert began.wait(PATIENCE)
            raise KeyboardInterrupt

    with Stopped(1) as workers:
        try:
            with pytest.raises(KeyboardInterrupt):
                run("a.h5", rows=rows, executor=workers)
            with pytest.raises(ValueError, match="in use by tasks of a stopped run"):
                run("b.h5", rows=rows, overwrite=True)
        finally:
            may_go_on.set()
    assert any(FOLDER.glob("slice-*" if rows is None else "finished.*"))
    run("a.h5", rows=rows, resume=True)
    assert_is_image_of("a.h5", rows=rows)


def test_a_task_that_starts_too_late_leaves_the_next_job_alone(monkeypatch):
    late = []

    class Stopped:
        def submit(self, task) -> Future:
            late.append(task)
            raise KeyboardInterrupt

    def run_late_task():
        with pytest.raises(ValueError, match="another run has taken it over"):
            late[0]()

    with pytest.raises(KeyboardInterrupt):
        run("a.h5", executor=Stopped())
    before(monkeypatch, "finish", run_late_task)
    run("b.h5")
    assert_is_image_of("b.h5")


@pytest.mark.parametrize("moment", ["finish", "_write"])
def test_assembly_refuses_a_slice_of_another_scan(monkeypatch, moment):
    before(monkeypatch, "finish", lambda: shutil.copy("b.npy.unfinished/slice-1.h5", "foreign.h5"))
    run("b.h5", "b.npy")
    before(monkeypatch, moment, lambda: shutil.copy("foreign.h5", FOLDER / "slice-1.h5"))
    with pytest.raises(ValueError, match=r"slice-1\.h5: .* from other data"):
        run("a.h5")
    assert not Path("out.npy").exists()


@posix
def test_without_locks_a_run_warns_and_notices_an_intruder(monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    def intrude():
        (record := FOLDER / "job.json").write_text(record.read_text().replace(': "k', ': "l'))

    monkeypatch.setattr("fcntl.flock", no_locks)
    with pytest.warns(UserWarning, match="has no locks"):
        assert run("a.h5", "a.npy").status == "written"
    before(monkeypatch, "_write", intrude)
    with pytest.warns(UserWarning, match="no locks"), pytest.raises(ValueError, match="taken it"):
        run("a.h5", rows=1)
    assert not Path("out.npy").exists()
