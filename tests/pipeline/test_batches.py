"""Many files in one command, and going on after a stop."""

import errno
import json
import os
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pytest

import dtvct
from dtvct._reconstruct import _one, solve
from dtvct.io import load_image
from small_scans import small_stack

STACK = small_stack(6)
QUICK = "--bounds 2,3 --tol 0 --iterations 300 --threads 1"


def save_slice(path, row=0):
    Path(path).parent.mkdir(exist_ok=True)
    replace(STACK, sinogram=STACK.sinogram[:, row]).save(path, overwrite=True)


def files_in(folder="."):
    return sorted(file.name for file in Path(folder).iterdir())


@pytest.fixture
def solves(monkeypatch, in_one_process):
    """The iteration at which each solve began."""
    starts, runs_for = [], _one.runs_for

    def recording(*args):
        runs = runs_for(*args)
        starts.append((first := next(runs)).iterations)
        return chain([first], runs)

    monkeypatch.setattr(_one, "runs_for", recording)
    return starts


@pytest.fixture
def interrupted(dtvct_command, monkeypatch):
    """Runs a command up to a Ctrl-C in the middle of its n-th solve."""

    def interrupted(command, n=1):
        count = iter(range(1, 99))

        def ctrl_c(_):
            raise KeyboardInterrupt

        def stopping(request, threads, watchers, *others):
            watchers = replace(watchers, callback=ctrl_c if next(count) == n else None)
            return solve(request, threads, watchers, *others)

        with monkeypatch.context() as patch:
            patch.setattr("dtvct._reconstruct._prepared.solve", stopping)
            ending = dtvct_command(command)
        assert ending.status == 130
        return ending

    return interrupted


def test_a_bad_file_is_named_and_stops_no_other(dtvct_command):
    save_slice("a.h5", 0), save_slice("c.h5", 1), STACK.save("d.h5")
    Path("b.h5").write_bytes(Path("a.h5").read_bytes()[:900])
    options = "--bounds 2,3 --tol 0 --iterations 30"
    ending = dtvct_command("reconstruct a.h5 b.h5 c.h5 gone.h5 d.h5 --out new/out --json", options)
    assert ending.status == 1
    assert [line.split(":")[1] for line in ending.errors.splitlines()] == [
        *(" b.h5", " gone.h5", " 2 of 5 scans failed")
    ]
    assert files_in("new/out") == ["a.tif", "c.tif", "d.tif"]
    stack = load_image("new/out/d.tif")
    np.testing.assert_array_equal(stack[:2], [load_image(f"new/out/{n}.tif") for n in "ac"])
    summary = json.loads(ending.output)
    assert (summary["ok"], summary["format_version"]) == (False, 2)
    statuses = [file["status"] for file in summary["files"]]
    assert statuses == ["written", "failed", "written", "failed", "written"]
    assert summary["files"][0]["bounds"] == {"x": 2, "y": 3}
    assert summary["files"][4]["shape"] == [6, 12, 17]
    assert "No such file" in summary["files"][3]["error"]


def test_scans_of_one_name_get_outputs_of_their_own(dtvct_command, in_one_process):
    for row, path in enumerate(("x/scan.h5", "y/scan.h5", "y/scan.hdf5", "other.h5")):
        save_slice(path, row)
    scans = "x/scan.h5 y/scan.h5 y/scan.hdf5 other.h5 other.h5"
    assert dtvct_command("reconstruct --method fbp --out out --format npy", scans).status == 0
    assert files_in("out") == ["other.npy", "scan-h5.npy", "scan-hdf5.npy", "x-scan.npy"]


def test_a_scan_is_never_replaced_by_its_image(dtvct_command):
    save_slice("a.h5")
    ending = dtvct_command("reconstruct a.h5 --method fbp --out . --format h5 --overwrite")
    assert (ending.status, dtvct.load("a.h5").sinogram.shape) == (1, (17, 48))
    assert "is the scan itself" in ending.errors


def test_warnings_name_their_file(dtvct_command):
    save_slice("a.h5"), save_slice("b.h5")
    errors = dtvct_command("reconstruct a.h5 b.h5 --bounds 2,3 --iterations 5 --out out").errors
    assert sorted(line[:25] for line in errors.splitlines()) == [
        *("warning: a.h5: the image ", "warning: b.h5: the image ")
    ]


@pytest.mark.parametrize("suffix", ["tif", "h5", "png", "npy"])
def test_finished_files_are_not_solved_again(dtvct_command, solves, suffix):
    save_slice("a.h5"), save_slice("b.h5", 1)
    command = f"reconstruct a.h5 b.h5 --out out --format {suffix} {QUICK}"
    dtvct_command(command)
    Path(f"out/b.{suffix}").unlink()
    solves.clear()
    ending = dtvct_command(command, "--resume")
    assert (ending.status, len(solves)) == (0, 1)
    assert f"Kept {Path('out', 'a')}.{suffix}" in ending.output
    assert dtvct_command(command).errors.count("already exists") == 2
    save_slice("b.h5", 2)
    ending = dtvct_command(command, "--resume")
    assert (ending.status, ending.errors.count("from other data or settings")) == (1, 1)
    assert dtvct_command(command, "--resume --overwrite").status == 0
    assert len(solves) == 2


def test_ctrl_c_keeps_a_preview_and_a_checkpoint(dtvct_command, interrupted, solves):
    save_slice("a.h5")
    command = f"reconstruct a.h5 --out a.npy {QUICK}"
    assert "after 100 iterations" in interrupted(command).output
    assert files_in() == ["a.h5", "a.npy.unfinished"]
    assert np.load("a.npy.unfinished/so-far.npy").max() > 0
    assert "--resume goes on" in dtvct_command(command).errors
    assert dtvct_command(command, "--resume").status == 0
    assert (solves, files_in()) == ([0, 100], ["a.h5", "a.npy"])
    dtvct_command(f"reconstruct a.h5 --out unbroken.npy {QUICK}")
    np.testing.assert_array_equal(np.load("a.npy"), np.load("unbroken.npy"))


def test_finished_slices_are_not_solved_again(dtvct_command, interrupted, solves):
    small_stack(12).save("a.h5")  # two bundles of six
    interrupted(f"reconstruct a.h5 --out a.tif {QUICK}", n=7)
    solves.clear()
    assert dtvct_command(f"reconstruct a.h5 --out a.tif {QUICK} --resume").status == 0
    assert (len(solves), solves[0]) == (6, 100)
    dtvct_command(f"reconstruct a.h5 --out unbroken.tif {QUICK}")
    assert Path("a.tif").read_bytes() == Path("unbroken.tif").read_bytes()


@pytest.mark.parametrize("rows", ["0", "0:6"])
@pytest.mark.parametrize(
    "change", ["data", "--upper 1", "--iterations 301", "--bounds 2,3.0000001"]
)
def test_work_from_other_data_or_settings_is_refused(dtvct_command, interrupted, rows, change):
    STACK.save("a.h5")
    command = f"reconstruct a.h5 --rows {rows} --out a.npy {QUICK}"
    interrupted(command)
    kept = files_in("a.npy.unfinished")
    if change == "data":
        replace(STACK, sinogram=STACK.sinogram * 1.001).save("a.h5", overwrite=True)
    else:
        command += f" {change}"
    ending = dtvct_command(command, "--resume")
    assert (ending.status, files_in("a.npy.unfinished")) == (1, kept)
    assert "other data or settings" in ending.errors
    assert dtvct_command(command, "--overwrite").status == 0
    assert files_in() == ["a.h5", "a.npy"]


def describe_counts(**keys):
    """A scan in four files."""
    np.save("raw.npy", (2e4 * np.exp(-STACK.sinogram)).astype("u2"))
    np.save("flats.npy", np.full((3, 6, 48), 20000, "u2"))
    Path("angles.txt").write_text("\n".join(map(str, STACK.geometry.angles_deg)))
    keys = {"flats": "flats.npy", "angles_deg": "angles.txt", "beam": "parallel", **keys}
    keys = {"axis_bin": 23.5, "bin_size": 1, "length_unit": "mm", **keys}
    Path("raw.toml").write_text("".join(f"{name} = {x!r}\n" for name, x in keys.items()))


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("change", ["raw", "flats", "unit", "axis"])
def test_resuming_keeps_no_image_of_files_that_have_changed(
    dtvct_command, monkeypatch, change, is_large
):
    if is_large:
        monkeypatch.setattr("dtvct._pipeline._opening._LARGE_BYTES", 0)
    describe_counts()
    command = "reconstruct raw.toml --method fbp --rows 2 --out a.npy --resume"
    assert [dtvct_command(command).output.count("Kept") for _ in range(2)] == [0, 1]
    if change in ("raw", "flats"):
        np.load(f"{change}.npy", "r+")[-1, 2, 20] -= 100
    else:
        describe_counts(**{"length_unit": "um"} if change == "unit" else {"axis_bin": 23})
    assert "from other data or settings" in dtvct_command(command).errors


@pytest.mark.parametrize(
    "arguments",
    [
        "reconstruct raw.toml --out ./ --format npy --resume",
        "reconstruct raw.toml --out flats.npy --overwrite",
        "reconstruct raw.toml --out link.npy --overwrite",
        "reconstruct raw.toml --out a.npy --log angles.txt",
        "reconstruct raw.toml --out a.npy --log raw.toml",
        "reconstruct raw.toml --out a.npy --report link.png --overwrite",
        "reconstruct flats.h5 raw.toml --out . --format npy --overwrite",
        "sweep raw.toml --out link.png --overwrite",
    ],
)
def test_nothing_is_written_over_a_file_of_any_scan(dtvct_command, in_one_process, arguments):
    describe_counts(), save_slice("flats.h5")
    Path("link.npy").hardlink_to("raw.npy"), Path("link.png").hardlink_to("raw.npy")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    ending = dtvct_command(arguments)
    assert (ending.status, "or one of its files" in ending.errors) == (1, True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_log_spares_the_files_of_a_scan_that_does_not_open(dtvct_command):
    describe_counts(bin_size=-1)
    before = Path("angles.txt").read_bytes()
    assert dtvct_command("reconstruct raw.toml --out a.npy --log angles.txt").status == 1
    assert Path("angles.txt").read_bytes() == before


def test_a_replacement_that_was_stopped_keeps_the_old_file(dtvct_command, interrupted):
    save_slice("a.h5"), np.save("a.npy", np.ones(3))
    interrupted(f"reconstruct a.h5 --out a.npy {QUICK} --overwrite")
    assert np.load("a.npy").shape == (3,)
    assert dtvct_command(f"reconstruct a.h5 --out a.npy {QUICK} --resume").status == 0
    assert np.load("a.npy").shape == (12, 17)


@pytest.mark.parametrize("suffix", ["npy", "tif", "h5"])
def test_a_full_disk_leaves_no_output_and_keeps_the_slices(
    dtvct_command, monkeypatch, solves, suffix
):
    STACK.save("scan.h5")
    command, fsync = f"reconstruct scan.h5 --out a.{suffix} {QUICK}", os.fsync

    def full_after_the_slices(file):
        if Path(f"a.{suffix}.unfinished/slice-5.h5").exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(file)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_after_the_slices)
        ending = dtvct_command(command)
    assert (ending.status, files_in()) == (1, [f"a.{suffix}.unfinished", "scan.h5"])
    assert "No space left" in ending.errors
    assert dtvct_command(command, "--resume").status == 0
    assert len(solves) == 6
