"""Volumes from the command line."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from PIL import Image

import dtvct
from dtvct import preprocess
from dtvct._pipeline import _job
from dtvct._support._viewing import cuts_through_object
from dtvct.metrics import nrmse

GRID = dtvct.Grid((12, 16, 16))
TRUTH = np.zeros(GRID.shape, np.float32)
TRUTH[2:10, 3:13, 4:12] = 0.05
TRUTH[3:6, 5:8, 8:11] = 0.1
PANEL = {"bins": 40, "bin_size": 1, "source_to_origin": 60, "source_to_detector": 90, "rows": 32}
CONE = dtvct.ConeBeam(np.arange(0, 360, 10), **PANEL)
LENGTHS = "bin_size = 1\nsource_to_origin = 60\nsource_to_detector = 90\nlength_unit = 'mm'\n"


def scan_of(geometry, grid=GRID):
    return dtvct.Scan(dtvct.Projector(geometry, GRID).forward(TRUTH), geometry, grid=grid)


@pytest.fixture
def volume(dtvct_command):
    def volume(options, scan=None):
        (scan or scan_of(CONE)).save("scan.h5", overwrite=True)
        ending = dtvct_command("reconstruct scan.h5 --out v.npy --overwrite", options)
        assert ending.status == 0, ending.errors
        return np.load("v.npy")

    return volume


@pytest.mark.parametrize(
    ("keys", "geometry"),
    [
        ("beam = 'cone'\nroll_deg = 2", dtvct.ConeBeam(dtvct.arc(40, 4), **PANEL, roll_deg=2)),
        (
            "beam = 'tomosynthesis'\nsource_path = 'line'",
            dtvct.ConeBeam.tomosynthesis(dtvct.arc(40, 4), **PANEL, path="line"),
        ),
        (
            "beam = 'laminography'\ntilt_deg = 30",
            dtvct.ConeBeam.laminography(dtvct.arc(40, 4), **PANEL, tilt_deg=30),
        ),
    ],
)
def test_a_geometry_file_describes_each_beam(tmp_path, keys, geometry):
    np.save(tmp_path / "a.npy", scan_of(geometry).sinogram)
    angles = "first_angle_deg = -20\nangle_step_deg = 4\n"
    (tmp_path / "a.toml").write_text(LENGTHS + angles + keys)
    assert dtvct.load(tmp_path / "a.npy").geometry == geometry
    # Fewer rows are the same rays.
    part = dtvct.load(tmp_path / "a.npy", rows=slice(5, 19))
    np.testing.assert_allclose(part.sinogram, scan_of(part.geometry).sinogram, atol=1e-5)


def test_dtv_recovers_a_volume_from_a_narrow_arc(volume):
    bounds = "--bounds {0.x},{0.y},{0.z}".format(dtvct.DTV.of(TRUTH))
    assert nrmse(volume(f"--views -30:30 {bounds}"), TRUTH) < 0.02
    assert nrmse(volume("--views -30:30"), TRUTH) < 0.1
    assert nrmse(volume("--views -30:30 --method fbp"), TRUTH) > 0.5


def test_a_region_is_that_part_of_the_whole(volume):
    whole = volume("--method fbp")
    np.testing.assert_allclose(whole, dtvct.fbp(scan_of(CONE), GRID), atol=1e-6)
    part = volume("--method fbp --region 0:6,-4:2,1:4")
    np.testing.assert_allclose(part, whole[2:5, 6:12, 8:14], atol=1e-6)


def test_binning_while_reading_is_binning_afterwards(volume):
    binned = preprocess.bin_detector(scan_of(CONE), 2)
    assert binned.sinogram.shape == (36, 16, 20)
    np.testing.assert_allclose(volume("--method fbp --bin 2"), dtvct.fbp(binned, GRID), atol=1e-6)


def test_the_axis_of_a_rolled_panel_is_found():
    true = replace(CONE, detector_offset=1.3, roll_deg=3)
    scan = replace(scan_of(true), geometry=replace(true, detector_offset=0))
    found = preprocess.set_center(scan, preprocess.find_center(scan)).geometry
    assert found.detector_offset == pytest.approx(1.3, abs=0.15)


def test_each_output_format_holds_the_volume(dtvct_command, volume):
    expected = volume("--method fbp")
    for name in ("v.tif", "v.h5", "v.png"):
        ending = dtvct_command("reconstruct scan.h5 --method fbp --out", name)
        assert ending.status == 0
        assert "12 x 16 x 16 voxels, which needs up to" in ending.output
    np.testing.assert_array_equal(dtvct.io.load_image("v.h5"), expected)
    with tifffile.TiffFile("v.tif") as file:
        np.testing.assert_array_equal(file.asarray(), expected)
        assert file.imagej_metadata["spacing"] == 1
    with Image.open("v.png") as picture:
        greys = np.asarray(picture)
    shown = greys[:, :16], greys[2:14, 20:36], greys[2:14, 40:]
    for axis, (grey, cut) in enumerate(zip(shown, cuts_through_object(expected), strict=True)):
        assert dtvct.metrics.pcc(grey, expected.take(cut, axis)) > 0.999


def test_a_volume_too_large_is_refused_before_it_is_read(dtvct_command, monkeypatch):
    np.save("a.npy", scan_of(CONE).sinogram)
    Path("a.toml").write_text(LENGTHS + "beam = 'cone'\nangle_step_deg = 10")
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=1 << 30))
    read, pages = np.memmap.__getitem__, set()

    def counting(mapped, index):
        pages.update(map(int, index[0]))
        return read(mapped, index)

    monkeypatch.setattr(np.memmap, "__getitem__", counting)
    ending = dtvct_command(
        "reconstruct a.npy --pixel-size 0.02 --bounds 1,1,1 --center 19.5 --out v.tif"
    )
    assert ending.status == 1
    assert "GiB of memory, but only 1.0 GiB is free" in ending.errors
    assert "It would fit with --memory" in ending.errors
    assert len(pages) <= 4  # of 36, to tell projections from sinograms


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--bounds 1,2", "X,Y,Z"),
        ("--region 3:1,0:1", "must rise"),
        ("--region :,:,500:600", "outside every view"),
    ],
)
def test_options_that_do_not_fit_a_volume(dtvct_command, options, cause):
    scan_of(CONE).save("scan.h5")
    ending = dtvct_command("reconstruct scan.h5 --out v.npy", options)
    assert ending.status != 0
    assert cause in ending.errors


def test_a_slow_solve_gives_a_first_look(dtvct_command, monkeypatch):
    looks, save = [], _job.save_output

    def watching(path, content, *others, **keywords):
        save(path, content, *others, **keywords)
        looks.append((path.name, np.load(path)))

    monkeypatch.setattr(_job, "save_output", watching)
    monkeypatch.setattr("dtvct._solve._driver._SECONDS_TO_A_PREVIEW", 0)
    monkeypatch.setattr("dtvct._tuning.REWEIGHTED_ROUNDS", {3: {5: 6, 10: 3}})
    scan_of(CONE).save("scan.h5")
    ending = dtvct_command("reconstruct scan.h5 --out v.npy --iterations 5")
    ((name, first),) = looks
    assert (name, first.size < GRID.size) == ("so-far.npy", True)
    assert first.mean() == pytest.approx(TRUTH.mean(), rel=0.3)
    assert "A first look, of {} x {} x {} voxels".format(*first.shape) in ending.output
