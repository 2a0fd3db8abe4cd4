import importlib
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from commands import run_command
from dtvct import _core

# Resolved now, since tests change the working folder.
DATA_DIR = Path(os.environ["DTVCT_DATA"]).resolve() if os.environ.get("DTVCT_DATA") else None

# The same examples on every run. The `kernel` fixture holds no state that examples could share.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")
# Tests that compare numbers of threads must get them, however few or busy the cores are.
_core.force_team_sizes(forced=True)


def pytest_addoption(parser):
    parser.addoption("--require-astra", action="store_true", help="fail, not skip, without ASTRA")


@pytest.fixture
def astra(request):
    required = request.config.getoption("--require-astra")
    return importlib.import_module("astra") if required else pytest.importorskip("astra")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of measured scans and reference phantoms."""
    if DATA_DIR is None:
        pytest.skip("DTVCT_DATA does not name a folder of test data")
    return DATA_DIR


@pytest.fixture(params=_core.kernels())
def kernel(request, monkeypatch):
    """Runs a test once on each vector kernel that this CPU has."""
    monkeypatch.setenv("DTVCT_KERNEL", request.param)
    return request.param


@pytest.fixture
def dtvct_command(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder; gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: run_command(capsys, *arguments)


@pytest.fixture
def in_one_process(monkeypatch):
    """Keeps the tasks of several scans where a test's patches reach them."""
    monkeypatch.setattr("dtvct._support._processes.Processes.can_start", lambda: False)
