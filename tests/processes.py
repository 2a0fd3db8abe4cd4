"""Real processes, for signals and for clusters. None outlives the block that started it."""

import multiprocessing
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

# In seconds. Generous, since it only keeps a fault from hanging the tests.
PATIENCE = 120


@contextmanager
def running(module, arguments, folder, output=subprocess.PIPE):
    """`python -m module arguments`."""
    command = [sys.executable, "-m", module, *arguments.split()]
    # A background job ignores SIGINT, and so would its children.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(command, cwd=folder, text=True, stdout=output, stderr=output)
    signal.signal(signal.SIGINT, earlier)
    with process:
        try:
            yield process
        finally:
            process.kill()


def status_in_fork(function, *arguments):
    """The exit status of a child that calls `function`. It needs no time for imports."""
    child = multiprocessing.get_context("fork").Process(target=function, args=arguments)
    with _killing_new_children():
        child.start()
        child.join(PATIENCE)
        assert child.exitcode is not None, "the child never ended"
    return child.exitcode


@contextmanager
def process_pool(workers):
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        with _killing_new_children():
            yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def wait_until(condition, process):
    """Fails at once if `process`, which should bring the condition about, ends first."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert process.poll() is None, process.communicate(timeout=PATIENCE)
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


@contextmanager
def _killing_new_children():
    earlier = set(multiprocessing.active_children())
    try:
        yield
    finally:
        for child in set(multiprocessing.active_children()) - earlier:
            child.kill()
            child.join(PATIENCE)
