"""Real processes, for signals and for clusters."""

import subprocess
import sys
import time

# Generous, since they only keep a fault from hanging the tests.
PATIENCE = 120


def start_dtvct(arguments, folder, **options):
    command = [sys.executable, "-m", "dtvct", *arguments.split()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=folder, text=True, **pipes, **options)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
