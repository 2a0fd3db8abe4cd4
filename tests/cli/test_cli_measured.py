"""The options for measured scans, and sweeps."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import dtvct
from dtvct import metrics, preprocess
from dtvct.cli import main
from dtvct.io.readers import _own_scans

GRID = dtvct.Grid((32, 32))
OUTLINE = preprocess.Disc((1, -2), 11).mask(GRID)
TRUTH = 0.05 * (OUTLINE & ~preprocess.Disc((4, 1), 3).mask(GRID))
GEOMETRY = dtvct.ParallelBeam(np.arange(0, 360, 6), 40)
SCAN = dtvct.Scan(dtvct.Projector(GEOMETRY, GRID).forward(TRUTH), GEOMETRY, grid=GRID)
BOUNDS = "--bounds {0.x},{0.y}".format(dtvct.DTV.of(TRUTH))
QUICK = f"{BOUNDS} --tol 0 --iterations 100"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command on a scan; gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(options, scan=SCAN, command="reconstruct --out a.npy"):
        scan.save("scan.h5", overwrite=True)
        with pytest.raises(SystemExit) as ending:
            main(f"{command} scan.h5 --overwrite {options}".split())
        return ending.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def image(run):
    def image(options, scan=SCAN):
        status, _, errors = run(options, scan)
        assert status == 0, errors
        return np.load("a.npy")

    return image


@pytest.fixture
def unknown_axis(monkeypatch):
    read = _own_scans.open_source
    monkeypatch.setattr(
        _own_scans, "open_source", lambda path: replace(read(path), axis_known=False)
    )


def off_centre():
    shifted = preprocess.set_center(SCAN, 21.8).geometry
    return replace(SCAN, sinogram=dtvct.Projector(shifted, GRID).forward(TRUTH))


def test_flags_are_the_library_steps_in_order(image):
    scan = replace(SCAN, sinogram=SCAN.sinogram + 0.1)
    flags = "--subtract-air --center 19 --weigh-by-counts --beam-hardening 1,0.1,0.2 --bin 2"
    made = image(f"{flags} {QUICK} --upper 0.06 --data-term l1 --precision double", scan)
    scan = preprocess.weigh_by_counts(preprocess.set_center(preprocess.subtract_air(scan), 19))
    scan = preprocess.bin_detector(preprocess.correct_beam_hardening(scan, [1, 0.1, 0.2]), 2)
    options = {"upper": 0.06, "data_term": "l1", "tol": 0, "max_iterations": 100}
    expected = dtvct.reconstruct(scan, constraint=dtvct.DTV.of(TRUTH), **options)
    np.testing.assert_array_equal(made, expected.image)


def test_no_other_view_has_a_say(image):
    flags = f"--views 30:150 --subtract-air --center auto --weigh-by-counts --support disc {QUICK}"
    spoilt = SCAN.sinogram.copy()
    spoilt[:5] = spoilt[26:] = np.linspace(0, 3, 40)
    np.testing.assert_array_equal(image(flags), image(flags, replace(SCAN, sinogram=spoilt)))


@pytest.mark.parametrize("support", ["disc", "mask.npy"])
def test_the_grid_cut_to_a_support_gives_the_image_of_the_whole_grid(image, support):
    np.save("mask.npy", OUTLINE)
    made = image(f"--views 48:132 {BOUNDS} --tol 1e-4 --support {support}")
    scan, turned = SCAN.select_views(48, 132), replace(GRID, rotation_deg=90)
    mask = preprocess.fit_disc(scan).mask(GRID) if support == "disc" else OUTLINE
    options = {"constraint": dtvct.DTV.of(TRUTH), "support": np.rot90(mask, -1), "tol": 1e-4}
    assert metrics.nrmse(made, dtvct.reconstruct(scan, turned, **options).upright()) < 0.01
    assert not made[~mask].any()


@pytest.mark.parametrize("views", ["0:360", "0:120"])
def test_an_axis_that_the_file_does_not_state_is_found(image, unknown_axis, views):
    found, given, wrong = (
        image(f"--method fbp --views {views} {center}", off_centre())
        for center in ("", "--center 21.8", "--center 19.5")
    )
    assert metrics.nrmse(found, given) < 0.2 * metrics.nrmse(wrong, given)


@pytest.mark.filterwarnings("default")
def test_an_axis_that_cannot_be_found_is_fatal_only_on_request(run, unknown_axis):
    scan = replace(SCAN, geometry=dtvct.FanBeam(GEOMETRY.angles_deg, 40, 2, 200, 400))
    status, _, errors = run("--method fbp --views 0:60", scan)
    assert (status, "taking the detector's middle" in errors) == (0, True)
    assert "give --center" in errors
    status, _, errors = run("--method fbp --views 0:60 --center auto", scan)
    assert (status, "scan.h5: cannot find" in errors) == (1, True)


def test_a_solve_without_bounds_speaks_of_none(run):
    status, output, _ = run("--views -60:60")
    assert status == 0
    assert "DTV(" not in output and "bound" not in output
    assert metrics.nrmse(np.load("a.npy"), TRUTH) < 0.2


@pytest.mark.parametrize("method", ["--method fbp", f"{QUICK} --support disc"])
def test_a_stack_gives_a_slice_for_each_chosen_row(image, method):
    stack = replace(SCAN, sinogram=SCAN.sinogram[:, None] * np.array([0.5, 1, 2])[:, None])
    slices = image(f"{method} --rows 1:3", stack)
    assert slices.shape == (2, 32, 32)
    np.testing.assert_allclose(slices[0], image(method), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--rows 3:1", "--rows"),
        ("--center middle", "auto|BIN"),
        ("--beam-hardening 1,x", "--beam-hardening"),
        ("--beam-hardening 0,0,0", "all 0"),
        ("--upper 0", "--upper"),
        ("--bin 41", "--bin"),
        ("--data-term l3", "--data-term"),
        ("--support empty.npy", "holds no pixel"),
        ("--support empty.npy --size 20", "empty.npy: to match the output"),
        ("--method fbp --upper 1", "no use"),
    ],
)
def test_bad_options_get_one_line(run, options, cause):
    np.save("empty.npy", np.zeros(GRID.shape))
    status, output, errors = run(options)
    assert (status > 0, errors.count("\n")) == (True, 1)
    assert output in ("", "Reconstructing one slice of scan.h5\n")
    assert cause in errors


def test_a_sweep_scales_the_bounds_and_agrees_with_cold_solves():
    base = dtvct.DTV.of(TRUTH)
    results = dict(dtvct.sweep(SCAN, factors=[0.5, 1.5, 0.8], constraint=base, tol=1e-3))
    assert list(results) == [0.8, 1.5, 0.5]
    half = dtvct.DTV(base.x / 2, base.y / 2)
    assert results[0.5].constraint == half
    cold = dtvct.reconstruct(SCAN, constraint=half, tol=1e-3)
    assert metrics.nrmse(results[0.5].image, cold.image) < 0.01


def test_the_sweep_command_writes_a_sheet_a_curve_and_a_table(run, tmp_path):
    assert run(f"{QUICK} --factors 1,0.3,0.6", command="sweep --out s.png")[0] == 0
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert [float(row["factor"]) for row in rows] == [0.3, 0.6, 1]
    assert {row["format_version"] for row in rows} == {"2"}
    assert float(rows[0]["x"]) == pytest.approx(0.3 * dtvct.DTV.of(TRUTH).x)
    assert np.all(np.diff([float(row["misfit"]) for row in rows]) < 0)
    for name in ("s.png", "s-curve.png"):
        with Image.open(name) as picture:
            assert np.ptp(np.asarray(picture.convert("L"))) > 200
    assert "positive" in run("--factors 0,1", command="sweep")[2]
