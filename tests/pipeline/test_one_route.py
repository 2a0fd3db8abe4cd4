"""Python and the command take one route, and what the data prove is mended on it."""

import inspect
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import dtvct
from dtvct import preprocess
from dtvct.cli._app import _expanded
from dtvct.metrics import nrmse
from shapes import BODY, parallel, scan_of

ANGLES = np.arange(10.0, 131, 4)
QUICK = {"tol": 0.05}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def off_centre(rows):
    """Line integrals of 48 bins, whose axis is at bin 20.5."""
    beam = dtvct.ParallelBeam(ANGLES, 54, 2.6)
    return np.stack([scan_of(BODY, beam, 0.002 * row).sinogram[:, 6:] for row in rows], axis=1)


def data_exchange(rows=(1, 2)):
    with h5py.File("scan.h5", "w") as file:
        file["exchange/data"] = (2e4 * np.exp(-off_centre(rows))).astype("u2")
        file["exchange/data_white"] = np.full((1, len(rows), 48), 20000, "u2")
        file["exchange/theta"] = ANGLES
    return "scan.h5"


def cone():
    grid = dtvct.Grid((8, 14, 14))
    beam = dtvct.ConeBeam(np.arange(20, 100, 5), 16, 1.5, 60, 90, rows=8)
    ball = 0.05 * (np.linalg.norm(np.indices(grid.shape).T - (3, 6, 7), axis=-1).T < 5)
    lines = dtvct.Projector(beam, grid).forward(ball.astype("f4"))
    dtvct.Scan(lines, beam, length_unit="mm").save("scan.h5")
    return "scan.h5"


def with_own_grid():
    scan = scan_of(BODY, dtvct.ParallelBeam(ANGLES, 48, 2.6), 0.002)
    lines = scan.sinogram.astype("f4")
    replace(scan, sinogram=lines, grid=dtvct.Grid((36, 44), 2.6)).save("scan.h5")
    return "scan.h5"


def in_python(scan, method):
    if method == "fbp":
        return dtvct.fbp(scan)
    bounds = dtvct.DTV(*[2] * scan.geometry.ndim) if method == "bounds" else None
    return dtvct.reconstruct(scan, constraint=bounds, **QUICK).upright()


@pytest.mark.filterwarnings("ignore:.*rotation axis only roughly")
@pytest.mark.parametrize("method", ["default", "fbp", "bounds"])
@pytest.mark.parametrize(
    ("make", "part"),
    [
        (data_exchange, {}),
        (data_exchange, {"rows": 1, "views": [(10, 60), (80, 130)]}),
        (cone, {}),
        (with_own_grid, {}),
    ],
)
def test_a_file_its_scan_and_a_copy_of_that_give_the_same_bits(make, part, method):
    scan = dtvct.load(path := make(), **part)
    scan.save("copy.h5")
    options = {"method": "fbp"} if method == "fbp" else dict(QUICK)
    options |= {"bounds": [2] * scan.geometry.ndim} if method == "bounds" else {}
    dtvct.reconstruct_file(path, "file.npy", **part, **options)
    dtvct.reconstruct_file("copy.h5", "copy.npy", **options)
    np.testing.assert_array_equal(np.load("copy.npy"), np.load("file.npy"))
    np.testing.assert_array_equal(in_python(scan, method), np.load("file.npy"))


@pytest.mark.filterwarnings("ignore:.*rotation axis only roughly")
def test_an_axis_stays_unknown_until_it_is_stated():
    scan = replace(dtvct.load(data_exchange((1,))), length_unit="um")
    scan.save("copy.h5")
    steps = dtvct.load("copy.h5"), scan.select_views(0, 90), preprocess.bin_detector(scan, 2)
    assert [(x.axis_known, x.length_unit) for x in steps] == 3 * [(False, "um")]
    found = dtvct.reconstruct(scan, **QUICK).findings["axis_bin"]
    assert found == pytest.approx(20.5, abs=0.3)
    assert "axis_bin" not in dtvct.reconstruct(preprocess.set_center(scan, 23), **QUICK).findings


def test_several_arcs_are_selected_by_the_flag(dtvct_command):
    dtvct_command(f"reconstruct {with_own_grid()} --method fbp --views 10:18,90:94 --out a.h5")
    with h5py.File("a.h5") as file:
        assert file["scan_geometry/angles_deg"][()].tolist() == [10, 14, 18, 90, 94]


@pytest.mark.parametrize("coupled", [False, True])
def test_stuck_pixels_are_repaired_before_they_are_binned(coupled, monkeypatch):
    monkeypatch.setattr("dtvct.io._selection._BYTES_PER_REPAIRED_RAY", 120)  # for several bands
    rows = [
        scan_of(BODY, parallel(ANGLES), 0.004 + 1e-4 * n).sinogram for n in range(1 + 7 * coupled)
    ]
    images, lines = [], np.stack(rows, axis=1)
    for stuck in (False, True):
        lines[:, :, [40, 75] * stuck] = 8
        dtvct.Scan(lines, parallel(ANGLES)).save("scan.h5", overwrite=True)
        options = {"bin": 4, "coupled": coupled, "prior": "tv", "overwrite": True}
        findings = dtvct.reconstruct_file("scan.h5", "a.npy", **options).findings
        images.append(np.load("a.npy"))
    assert findings["dropped_rays"] == 2 * len(ANGLES) * len(rows)
    assert nrmse(*images) < 0.03


def test_a_grid_at_a_skew_is_filled_from_a_turned_solve():
    scan, grid = (
        scan_of(BODY, dtvct.ParallelBeam(ANGLES[:14], 48, 2.6), 0.002),
        dtvct.Grid((48, 48), 2.6),
    )
    result = dtvct.reconstruct(scan, grid, prior="tv")
    assert (result.grid, result.objective.grid.rotation_deg) == (grid, 36)
    assert nrmse(result.image, dtvct.reconstruct(scan, prior="tv").upright()) < 1e-3
    assert nrmse(dtvct.minimise(result.objective).image, result.image) < 0.02

    support, upper = result.image > 0.1 * result.image.max(), np.full(grid.shape, 1.0)
    upper[:24] = 0.7 * result.image.max()
    with pytest.warns(UserWarning, match="36 degrees off"):  # Bounds belong to the grid's axes.
        dtvct.reconstruct(scan, grid, constraint=dtvct.DTV(2, 2), **QUICK)
    image = dtvct.reconstruct(scan, grid, prior="tv", support=support, upper=upper).image
    assert (image <= upper * support).all() and nrmse(image, result.image) < 0.2


def test_the_rows_of_a_stack_share_what_one_of_them_has_settled(monkeypatch):
    asked = []

    def settled(request, threads):
        asked.append(request.data.sinogram.sum())
        return replace(request, prior="tv", hardening=0.01)

    monkeypatch.setattr("dtvct._reconstruct._plan.settled", settled)
    lines = off_centre((1, 2, 3)) * np.float32([[0.5], [1], [0.2]])
    stack = dtvct.Scan(lines, dtvct.ParallelBeam(ANGLES, 48, 2.6, 7.8))
    stack.save("scan.h5")
    by_file = dtvct.reconstruct_file("scan.h5", "a.npy", threads=2, **QUICK)
    for found in (dtvct.reconstruct(stack, **QUICK).findings, by_file.findings):
        assert (found["prior"], found["hardening"]) == (3 * ("tv",), 3 * (0.01,))
    assert asked == pytest.approx(2 * [lines[:, 1].sum()], rel=0.05)


def test_a_slice_is_repaired_once_and_tells_of_it(monkeypatch):
    calls, repair = [], preprocess._steps.repair_rays
    counted = lambda *x, **more: calls.append(1) or repair(*x, **more)  # noqa: E731
    monkeypatch.setattr("dtvct.preprocess._steps.repair_rays", counted)
    scan = scan_of(BODY, dtvct.ParallelBeam(ANGLES, 48, 2.6), 0.002)
    stuck = replace(scan, sinogram=np.where(np.arange(48) == 20, 9, scan.sinogram))
    assert dtvct.reconstruct(stuck, **QUICK).findings["bad_columns"] == 1
    assert len(calls) == 1


def test_a_sweep_runs_one_pilot(monkeypatch):
    calls, choose = [], dtvct._reconstruct._one.choose
    monkeypatch.setattr("dtvct._reconstruct._one.choose", lambda *x: calls.append(1) or choose(*x))
    scan = dtvct.load(with_own_grid())
    swept = dict(dtvct.sweep(scan, factors=(0.5, 1, 4), **QUICK))
    assert len(calls) == 1
    np.testing.assert_array_equal(
        swept[4].image, dtvct.reconstruct(scan, smoothing=4, **QUICK).image
    )


def test_a_warning_is_given_at_the_users_line():
    with pytest.warns(dtvct.ConvergenceWarning) as caught:
        dtvct.reconstruct(dtvct.load(with_own_grid()), constraint=dtvct.DTV(2, 2), max_iterations=2)
    assert caught[0].filename == __file__


def test_wildcards_are_expanded_for_the_shells_that_do_not():
    for name in ("b[1].h5", "a[1].h5", "c.h5"):
        Path(name).touch()
    words = ["reconstruct", "*[1].h5", "?.h5", "none*.h5", "--out=*.h5"]
    assert _expanded(words) == [
        "reconstruct",
        "a[1].h5",
        "b[1].h5",
        "c.h5",
        "none*.h5",
        "--out=*.h5",
    ]


def test_the_package_shows_public_names_and_readable_signatures():
    assert {"reconstruct", "Penalty", "preprocess"} <= set(dir(dtvct))
    assert [name for name in dir(dtvct) if name[0] == "_" or name == "importlib"] == ["__version__"]
    signature = str(inspect.signature(dtvct.reconstruct))
    assert "numpy" not in signature and len(signature) < 1000


@pytest.mark.filterwarnings("ignore:.*rotation axis only roughly")
@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("tooth/tooth.h5", {"views": (0, 60), "rows": 0}),
        ("htc2022/htc2022_ta_full.mat", {"views": (0, 60)}),
    ],
)
def test_measured_scans_get_the_same_bits_too(data_dir, name, part):
    dtvct.reconstruct_file(data_dir / name, "a.npy", prior="tv", iterations=2, tol=0, **part)
    scan = dtvct.load(data_dir / name, **part)
    result = dtvct.reconstruct(scan, dtype="f4", prior="tv", max_iterations=2, tol=0)
    np.testing.assert_array_equal(result.upright(), np.load("a.npy"))
