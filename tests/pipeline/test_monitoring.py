"""The log of a batch, and what a resumed one tells of its finished files."""

import json
import math
from datetime import UTC, datetime
from pathlib import Path

import pytest

import dtvct
from dtvct._formats._summary import as_json
from dtvct._pipeline._job import Job
from small_scans import small_stack

QUICK = "--bounds 2,3 --iterations 5 --threads 1"


@pytest.fixture(autouse=True)
def scans(tmp_path, monkeypatch, in_one_process):
    monkeypatch.chdir(tmp_path)
    small_stack(1).save("a.h5")
    small_stack(3).save("b.h5")


def logged(scan=None):
    lines = [json.loads(line) for line in Path("log").read_text().splitlines()]
    return [line for line in lines if scan in (None, line["scan"])]


def test_each_file_starts_progresses_and_ends(dtvct_command, monkeypatch):
    monkeypatch.setattr("dtvct._formats._summary._QUIET_SECONDS", 0)
    began = datetime.now(UTC).replace(microsecond=0)
    ending = dtvct_command("reconstruct a.h5 gone.h5 b.h5 --out out --log log --json", QUICK)
    assert {(line["format"], line["format_version"]) for line in logged()} == {("dtvct log", 2)}
    assert all(datetime.fromisoformat(line["time"]) >= began for line in logged())
    for summary in json.loads(ending.output)["files"]:
        start, *progress, end = logged(summary["scan"])
        assert (start["event"], end["event"]) == ("start", "end")
        assert summary.items() <= end.items()
        assert (summary["status"] == "written") == bool(progress) == bool(end["warnings"])
        shares = [line["done"] for line in progress]
        assert shares == sorted(set(shares))
        assert all(0 <= share <= 1 for share in shares)


def test_runs_append_even_after_a_torn_line():
    Path("log").write_text('{"torn')
    for _ in range(2):
        dtvct.reconstruct_file("a.h5", "a.tif", method="fbp", resume=True, log="log")
    torn, *lines = Path("log").read_text().splitlines()
    ends = [line["status"] for line in map(json.loads, lines) if line["event"] == "end"]
    assert (torn, ends) == ('{"torn', ["written", "kept"])


def test_a_stop_ends_the_files_that_had_started(dtvct_command, monkeypatch):
    def ctrl_c(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Job, "finish", ctrl_c)
    assert dtvct_command("reconstruct a.h5 b.h5 --out out --log log", QUICK).status == 130
    assert (logged()[-1]["event"], logged()[-1]["status"]) == ("end", "unfinished")
    assert [line["event"] for line in logged("b.h5")] == ["start", "end"]


@pytest.mark.parametrize("log", ["a.h5", "b.h5", "a.tif", "gone/log", "."])
def test_a_log_that_would_spoil_a_file_is_refused(dtvct_command, log):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    ending = dtvct_command(f"reconstruct a.h5 --method fbp --out a.tif --log {log}")
    assert (ending.status, ending.errors.startswith(f"error: {log}: ")) == (1, True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_log_is_one_warning(dtvct_command):
    ending = dtvct_command("reconstruct a.h5 b.h5 --method fbp --out out --log /dev/full")
    assert (ending.status, ending.errors.count("missing from the log")) == (0, 1)


def test_numbers_that_json_lacks_are_null():
    assert json.loads(as_json("", 1, {"a": (math.inf, math.nan)}))["a"] == [None, None]


@pytest.mark.parametrize(
    ("scan", "ending"), [("a.h5", "png"), *(("b.h5", each) for each in ("tif", "nrrd", "h5"))]
)
def test_a_finished_file_still_tells_its_findings(scan, ending):
    options = {"bounds": (2, 3), "support": "disc", "tol": 0, "iterations": 2}
    first, again = (
        dtvct.reconstruct_file(scan, f"out.{ending}", resume=True, **options) for _ in range(2)
    )
    assert (first.status, again.status) == ("written", "kept")
    assert "disc_radius" in first.findings
    assert again.findings == first.findings
