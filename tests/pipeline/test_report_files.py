"""When and where the page of `--report` is written."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import dtvct
from dtvct._pipeline._destination import Destination
from dtvct._pipeline._memory import PROCESS_BYTES
from dtvct.plots._report import draw
from jobs import planned
from report_scans import ball, scan_of, small_scan, watch_pages

QUICK = {"tol": 0, "iterations": 3}


@pytest.fixture
def pages(monkeypatch):
    return watch_pages(monkeypatch)


@pytest.mark.parametrize("options", [QUICK, {**QUICK, "bounds": (9, 9)}, {"method": "fbp"}])
@pytest.mark.parametrize("rows", [(), (1, 2, 3)])
def test_a_report_leaves_the_output_as_it_is(tmp_path, pages, options, rows):
    (scan := small_scan(rows)).save(path := tmp_path / "scan.h5")
    dtvct.reconstruct_file(path, tmp_path / "a.tif", **options)
    dtvct.reconstruct_file(path, tmp_path / "b.tif", report=tmp_path / "b.png", **options)
    assert (tmp_path / "a.tif").read_bytes() == (tmp_path / "b.tif").read_bytes()
    assert {file.name for file in tmp_path.iterdir()} == {"scan.h5", "a.tif", "b.tif", "b.png"}
    (page,), image = pages, dtvct.io.load_image(tmp_path / "b.tif")
    np.testing.assert_array_equal(page.image[0], image[1] if rows else image)
    np.testing.assert_array_equal(page.rays.data, scan.sinogram[:, 1] if rows else scan.sinogram)
    with Image.open(tmp_path / "b.png") as picture:
        np.testing.assert_array_equal(picture, draw(page))


@pytest.mark.parametrize("options", [{**QUICK, "penalties": (1, 1, 1)}, {"method": "fbp"}])
@pytest.mark.parametrize("in_slabs", [False, True])
def test_a_volume_is_shown_whole(tmp_path, pages, options, in_slabs):
    grid = dtvct.Grid((96, 24, 24))
    geometry = dtvct.ConeBeam(
        dtvct.arc(60, 12), 24, 2.0, source_to_origin=900, source_to_detector=1800, rows=96
    )
    scan = scan_of(geometry, grid, sum(ball(grid, (1, 0, z), 8) for z in range(-38, 40, 13)))
    replace(scan, grid=grid).save(tmp_path / "scan.h5")
    out, report = tmp_path / "a.npy", tmp_path / "a.png"
    need = planned(tmp_path / "scan.h5", **options).memory
    memory = PROCESS_BYTES + int(0.6 * need) if in_slabs else None
    summary = dtvct.reconstruct_file(
        tmp_path / "scan.h5", out, report=report, memory=memory, **options
    )
    assert (summary.findings.get("slabs", 1) > 1) == in_slabs and report.exists()
    np.testing.assert_allclose(pages[0].image, np.load(out), atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.h5 --out a.npy --report old.png", "already exists"),
        ("a.h5 --out a.npy --report old.png --resume", "already exists"),
        ("a.h5 --out a.npy --report missing/a.png", "folder does not exist"),
        ("a.h5 --out a.npy --report a.pdf", "must be a .png"),
        ("a.h5 --out a.png --report a.png", "is the output too"),
        ("a.h5 b.h5 --out images --report a.png", "2 scans need a folder"),
    ],
)
def test_a_bad_path_is_refused_before_the_solve(
    tmp_path, monkeypatch, dtvct_command, arguments, cause
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr("dtvct._reconstruct.Plan.prepare")
    small_scan().save("a.h5")
    (tmp_path / "old.png").write_text("mine")
    run = dtvct_command("reconstruct", arguments)
    assert run.status != 0 and cause in run.errors
    assert (tmp_path / "old.png").read_text() == "mine"


def test_several_scans_get_a_page_each_and_overwrite_replaces_them(tmp_path):
    scans, folder = [tmp_path / "a.h5", tmp_path / "b.h5"], tmp_path / "out"
    for path in scans:
        small_scan().save(path)
    folder.mkdir()
    (folder / "a-report.png").write_text("old")
    dtvct.reconstruct_file(scans, folder, report=folder, format="png", overwrite=True, **QUICK)
    assert sorted(x.stem for x in folder.iterdir()) == ["a", "a-report", "b", "b-report"]
    assert (folder / "a-report.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("rows", [(), (1, 2, 3)])
def test_a_report_may_first_be_asked_for_on_resuming(tmp_path, monkeypatch, rows):
    small_scan(rows).save(scan := tmp_path / "scan.h5")
    out, report = tmp_path / "a.tif", tmp_path / "a.png"
    with monkeypatch.context() as patch, pytest.raises(AttributeError):
        patch.delattr(Destination, "publish")
        dtvct.reconstruct_file(scan, out, **QUICK)
    dtvct.reconstruct_file(scan, out, report=report, resume=True, **QUICK)
    assert dtvct.reconstruct_file(scan, out, report=report, resume=True, **QUICK).status == "kept"
    report.unlink()
    assert dtvct.reconstruct_file(scan, out, report=report, resume=True, **QUICK).status == "kept"
    assert report.read_bytes().startswith(b"\x89PNG")


def test_a_report_that_could_not_be_written_is_written_on_resuming(tmp_path, monkeypatch):
    small_scan((1, 2)).save(scan := tmp_path / "scan.h5")
    out, report = tmp_path / "a.tif", tmp_path / "a.html"
    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr("dtvct._pipeline._output.write_report", None)
        dtvct.reconstruct_file(scan, out, report=report, **QUICK)
    monkeypatch.delattr("dtvct._reconstruct.Prepared.reconstruct")
    dtvct.reconstruct_file(scan, out, report=report, resume=True, **QUICK)
    assert out.exists() and report.exists()
