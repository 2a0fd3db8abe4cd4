"""`--align` and `--coupled`, from a file to its image."""

from dataclasses import replace

import numpy as np
import pytest

import dtvct
from dtvct._pipeline import _job
from dtvct._pipeline._memory import PROCESS_BYTES
from dtvct.metrics import nrmse
from jobs import planned
from shaken_scans import shaken

BEAM = dtvct.ParallelBeam(dtvct.arc(120, 5), 32)
QUICK = {"tol": 0, "iterations": 10}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def made(scan, out="out.npy", **options):
    scan.save("scan.h5", overwrite=True)
    summary = dtvct.reconstruct_file("scan.h5", out, overwrite=True, **options)
    return dtvct.io.load_image(out), summary


@pytest.mark.parametrize("graded", [False, True])
def test_some_rows_of_a_file_are_aligned_as_its_whole_scan_is(graded, monkeypatch):
    monkeypatch.setattr("dtvct.preprocess._matching.ALIGNMENT_ROUNDS", {3: (2, 1)})
    scan = shaken(BEAM, 1.5, rows=24, roll_deg=3)
    if graded:
        scan = replace(scan, weights=np.exp(-scan.sinogram))
    image, summary = made(scan, "out.h5", align=True, method="fbp", rows=(9, 14))
    twin, _ = made(dtvct.preprocess.align(scan), method="fbp", rows=(9, 14))
    assert nrmse(image, twin) < 1e-4
    assert min(summary.findings["roll_deg"]) > 0
    for name in ("shift_across", "shift_along"):
        assert summary.findings[name] == pytest.approx([1.3] * 5, abs=0.35)


def test_the_command_says_what_it_found_and_a_given_axis_is_held(dtvct_command):
    shaken(BEAM, 1.5).save("scan.h5")
    said = dtvct_command("reconstruct", "scan.h5", "--align", "--center", "15", "--out", "a.h5")
    assert "aligned by shifts of 1." in said.output
    result = dtvct.Result.load("a.h5")
    assert result.geometry.detector_offset == pytest.approx(0.5)
    assert result.findings["shift_across"] == pytest.approx(1.3, abs=0.3)


@pytest.mark.parametrize("rows", [1, 4])
def test_views_that_plainly_jump_are_aligned_unasked_in_python_and_in_a_file(rows):
    beam = dtvct.ParallelBeam(dtvct.arc(120, 2), 64)
    steady, scan = (shaken(beam, size) for size in (0, 1.5))
    true, summary = made(steady, **QUICK)
    assert "shift_across" not in summary.findings
    scan = replace(scan, sinogram=np.repeat(scan.sinogram[:, None], rows, axis=1))
    image, summary = made(scan, **QUICK)
    assert ("shift_across" in summary.findings, summary.warnings) == (True, [])
    ours = dtvct.reconstruct(scan, dtype="f4", tol=0, max_iterations=10).upright()
    np.testing.assert_array_equal(ours.reshape(image.shape), image)
    left, summary = made(scan, without="alignment", rows=0, **QUICK)
    assert "shift_across" not in summary.findings
    assert nrmse(ours[0], true) < 0.6 * nrmse(left, true)
    assert made(scan, bounds=(9, 9), rows=0, **QUICK)[1].findings == {}


def noisy_stack(rows):
    one = shaken(BEAM, 0).sinogram
    noise = np.random.default_rng(0).normal(0, 0.05, (BEAM.views, rows, BEAM.bins))
    return dtvct.Scan((one[:, None] + noise).astype(np.float32), BEAM)


def test_coupled_rows_have_fewer_stripes_and_lie_where_the_slices_do():
    scan, grid = noisy_stack(8), dtvct.Grid((32, 32), 1.0)
    slices, volume = (dtvct.reconstruct(scan, grid, coupled=x) for x in (False, True))
    assert volume.grid.shape == slices.image.shape == (8, 32, 32)
    assert volume.image.std(axis=0).mean() < 0.85 * slices.image.std(axis=0).mean()
    assert nrmse(volume.image.mean(axis=0), slices.image.mean(axis=0)) < 0.15
    assert np.array_equal(made(scan, coupled=True)[0], volume.image)


def test_coupling_keeps_the_order_of_rows_and_bins_them_too():
    scan = shaken(replace(BEAM, detector_offset=2.0), 0, rows=16)
    slices, volume = (made(scan, method="fbp", coupled=x)[0] for x in (False, True))
    assert nrmse(volume, slices) < 0.02
    assert made(scan, method="fbp", coupled=True, bin=2)[0].shape == (8, 16, 16)


def test_coupled_rows_run_in_slabs():
    whole, _ = made(scan := noisy_stack(96), coupled=True, **QUICK)
    need = planned(coupled=True).memory
    image, summary = made(scan, coupled=True, memory=PROCESS_BYTES + int(0.6 * need), **QUICK)
    assert summary.findings["slabs"] > 1
    assert max(map(nrmse, image, whole)) < 0.01  # no seams


def test_an_aligned_and_coupled_job_resumes(monkeypatch):
    monkeypatch.setattr("dtvct.preprocess._matching.ALIGNMENT_ROUNDS", {2: (2, 1, 1)})
    options = {"align": True, "coupled": True, "checkpoint_every": 0, **QUICK}
    whole, _ = made(noisy_stack(4), **options)

    def stop(*_, **__):
        raise OSError("the disk is full")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="disk is full"):
        patch.setattr(_job.Job, "_write", stop)
        dtvct.reconstruct_file("scan.h5", "again.npy", **options)
    monkeypatch.setattr("dtvct._reconstruct._one.choose", stop)  # the checkpoint holds the choice
    dtvct.reconstruct_file("scan.h5", "again.npy", resume=True, **options)
    assert np.array_equal(np.load("again.npy"), whole)


def test_a_row_of_vacuum_gets_the_short_solve():
    values = shaken(BEAM, 1.0).sinogram[:, None] * np.float32([[1], [0.001]])
    assert made(dtvct.Scan(values, BEAM), align=True)[1].findings["faint_row"] == (None, 1)


def test_a_fan_beam_cannot_be_coupled():
    scan = replace(noisy_stack(2), geometry=dtvct.FanBeam(BEAM.angles_deg, 32, 1.0, 90, 180))
    for call in (dtvct.reconstruct, made):
        with pytest.raises(ValueError, match="only the rows of a ParallelBeam"):
            call(scan, coupled=True)
