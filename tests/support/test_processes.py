"""Signals, forks and threads."""

import gc
import itertools
import os
import random
import signal
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import dtvct
from dtvct._solve._checkpoint import Checkpoint
from dtvct._support._workers import Workers
from dtvct.cli import main
from processes import PATIENCE, running, status_in_fork, wait_until
from small_scans import small_stack

if os.name == "nt":
    pytest.skip("needs fork and POSIX signals", allow_module_level=True)

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
STOPPED_BY = {signal.SIGKILL: -signal.SIGKILL, signal.SIGTERM: 143, signal.SIGINT: 130}
ENDLESS = {"constraint": dtvct.DTV(2, 3), "tol": 0, "max_iterations": 10**9}


@pytest.fixture(autouse=True)
def ctrl_c_works():
    """A background job ignores SIGINT, and so would its children."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


def run_until_signal(command, number, renames, calls):
    """Send this process a signal `calls` Python calls after it has saved `renames` files."""
    renamed, called, process = itertools.count(1), itertools.count(), os.getpid()

    def count_calls(_frame, event, _argument):
        if event == "call" and (count := next(called)) >= calls:
            sys.setprofile(None)
            if count == calls and os.getpid() == process:  # not the fork that tries a file
                os.kill(process, number)

    def count_renames(event, _arguments):
        if event == "os.rename" and next(renamed) == renames:
            sys.setprofile(count_calls)
            threading.setprofile(count_calls)  # for workers that have yet to start

    gc.disable()  # it would have to copy all of the parent's memory
    sys.addaudithook(count_renames)
    sys.setprofile(None if renames else count_calls)
    try:
        main(command.split())
    finally:
        sys.setprofile(None)


@pytest.mark.parametrize(
    ("options", "most_renames"),
    [
        ("--rows 0 --bounds 2,3 --iterations 1200", 2),
        ("--rows 0 --solver chambolle-pock --iterations 1200", 2),
        ("--iterations 300 --threads 2", 3),
    ],
    ids=["given", "automatic", "stack"],
)
def test_a_dozen_kills_end_in_the_bits_of_an_unbroken_run(dtvct_command, options, most_renames):
    small_stack(3).save("scan.h5")  # a bundle on one thread, a lone slice on the other
    command = f"reconstruct scan.h5 --tol 0 {options}"
    assert dtvct_command(command, "--out unbroken.npy").status == 0
    chance, work = random.Random(options), Path("a.npy.unfinished")
    kills = kills_with_work_saved = 0
    for _ in range(40):
        number = chance.choice(list(STOPPED_BY))
        status = status_in_fork(
            run_until_signal,
            f"{command} --out a.npy --resume --checkpoint-every 0",
            number,
            chance.randint(0, most_renames),
            chance.randrange(100, 8000),  # about one save
        )
        assert status == STOPPED_BY[number] or Path("a.npy").exists()
        kills += status != 0
        kills_with_work_saved += any(work.glob("checkpoint-*.h5"))
        if Path("a.npy").exists():
            np.testing.assert_array_equal(np.load("a.npy"), np.load("unbroken.npy"))
            Path("a.npy").unlink()
        if kills == 12:
            break
    assert kills == 12
    assert kills_with_work_saved >= 4
    assert dtvct_command(command, "--out a.npy --resume").status == 0
    np.testing.assert_array_equal(np.load("a.npy"), np.load("unbroken.npy"))
    assert not work.exists()


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_saves_every_running_slice(tmp_path, name):
    small_stack(4).save(tmp_path / "scan.h5")
    # Minutes of work, but not endless: it must end by itself if pytest is killed.
    options = "--bounds 2,3 --tol 0 --iterations 300000 --threads 2 --checkpoint-every 0"
    checkpoints = [tmp_path / f"a.tif.unfinished/checkpoint-{row}.h5" for row in range(4)]
    with running("dtvct", f"reconstruct scan.h5 --out a.tif --json {options}", tmp_path) as process:
        wait_until(lambda: all(path.exists() for path in checkpoints), process)
        process.send_signal(signal.Signals[name])
        output, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == STOPPED_BY[signal.Signals[name]]
    assert '"status": "unfinished"' in output
    assert errors == "warning: stopped; the same command with --resume goes on from here\n"
    assert all(dtvct.Result.load(path).iterations > 0 for path in checkpoints)


def test_ctrl_c_in_a_stack_gives_the_slices_so_far():
    calls = itertools.count()

    def interrupt(_):
        if next(calls) == 5:
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(KeyboardInterrupt) as caught:
        dtvct.reconstruct(small_stack(40), threads=2, callback=interrupt, **ENDLESS)
    result = caught.value.result
    assert (len(result.image), result.converged) == (40, False)
    assert result.image.any()
    assert not result.image[-1].any()


def test_a_long_call_into_the_core_is_stopped_in_a_worker_thread():
    """Unstopped, this backprojection of 10^12 pixel-views would take an hour."""
    views, started = 250_000, threading.Event()
    arguments = np.ones((views, 2), "f4"), np.ones((views, 2, 3)), np.zeros((2000, 2000), "f4"), 1

    def endless():
        started.set()
        dtvct._core.backproject(*arguments)

    def leave_early():
        with Workers(None, 2, 1).run([("endless", endless), ("quick", started.wait)]) as finished:
            assert next(finished)[0] == "quick"

    assert status_in_fork(leave_early) == 0  # a thread that did not stop could not be killed


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_signal_that_falls_into_a_destructor_still_stops_the_solve(dtvct_command, monkeypatch):
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    once = [Doomed()]
    monkeypatch.setattr(Checkpoint, "is_due", lambda _: once.clear())
    small_stack(1).save("scan.h5")
    ending = dtvct_command("reconstruct scan.h5 --bounds 2,3 --tol 0 --iterations 9999 --out a.npy")
    assert ending.status == 143
    assert dtvct.Result.load("a.npy.unfinished/checkpoint-0.h5").iterations < 100
