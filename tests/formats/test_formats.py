import pickle
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import dtvct
from dtvct._formats import _hdf5
from dtvct.io import load_image, save_image
from small_scans import small_scan

FIXTURES = Path(__file__).parent
RANDOM = np.random.default_rng(0)
GEOMETRIES = [
    dtvct.FanBeam([-10, 0, 10], 4, 0.5, 20, 40, 0.1),
    dtvct.ParallelBeam([0, 60, 120], 4, 0.3, -0.2),
    dtvct.FanBeam.from_poses(RANDOM.normal(size=(3, 2)), (0, 9), (1, 0.1), 4),
    dtvct.ParallelBeam.from_poses(RANDOM.normal(size=(40, 2)), (0, 9), (1, 0.1), 4).select(
        [39, 5, 20]
    ),
]


def solve(scan, grid, truth, iterations, **options):
    options.setdefault("constraint", dtvct.DTV.of(truth))
    return dtvct.reconstruct(
        scan, grid, tol=0, max_iterations=iterations, history_interval=10, **options
    )


@pytest.mark.parametrize("geometry", GEOMETRIES)
@pytest.mark.parametrize("shape, dtype", [((3, 4), np.float32), ((3, 2, 4), np.float64)])
def test_scan_comes_back_exactly(tmp_path, geometry, shape, dtype):
    sinogram, weights = np.random.default_rng(1).random((2, *shape), dtype)
    scan = dtvct.Scan(sinogram, geometry, weights, dtvct.Grid((2, 3), (0.1, 0.2), (1, 2), 30))
    scan.save(tmp_path / "a.h5")
    loaded = dtvct.load(tmp_path / "a.h5")
    assert (loaded.geometry, loaded.grid) == (geometry, scan.grid)
    np.testing.assert_array_equal(loaded.sinogram, sinogram, strict=True)
    np.testing.assert_array_equal(loaded.weights, weights, strict=True)


@pytest.mark.parametrize("solver", [dtvct.Accelerated(), dtvct.ChambollePock()])
@pytest.mark.parametrize("kind, dtype", [(dtvct.DTV, "float32"), (dtvct.ITV, "float64")])
def test_loaded_result_resumes_to_the_same_bits(tmp_path, solver, kind, dtype):
    scan, grid, truth = small_scan(noise=0.01)
    options = {"solver": solver, "constraint": kind.of(truth), "dtype": dtype}
    first = solve(scan, grid, truth, 30, **options)
    first.save(tmp_path / "result.h5")
    scan.save(tmp_path / "scan.h5")
    loaded, scan_again = dtvct.Result.load(tmp_path / "result.h5"), dtvct.load(tmp_path / "scan.h5")
    assert (loaded.geometry, loaded.constraint) == (scan.geometry, first.constraint)
    assert loaded.settings == first.settings == pickle.loads(pickle.dumps(first)).settings
    assert list(loaded.history) == list(first.history)
    resumed = solve(scan_again, loaded.grid, truth, 40, initial=loaded, **options)
    unbroken = solve(scan, grid, truth, 70, **options)
    np.testing.assert_array_equal(resumed.image, unbroken.image, strict=True)
    np.testing.assert_equal(dict(resumed.history), dict(unbroken.history))
    with pytest.raises(TypeError):
        loaded.settings["tol"] = 1


def test_the_first_thing_in_a_result_is_the_upright_image(tmp_path):
    scan, grid, truth = small_scan()
    result = solve(scan, replace(grid, rotation_deg=5), truth, 10)
    result.save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        np.testing.assert_array_equal(next(iter(file.values())), result.upright())
    np.testing.assert_array_equal(load_image(tmp_path / "a.h5"), result.upright())
    np.testing.assert_array_equal(dtvct.Result.load(tmp_path / "a.h5").image, result.image)


def test_version_1_scan():
    scan = dtvct.load(FIXTURES / "scan-v1.h5")
    assert scan.geometry == dtvct.FanBeam([-10, 0, 10], 4, 0.5, 20, 40, 0.1)
    assert scan.grid == dtvct.Grid((2, 3), 0.25)
    np.testing.assert_array_equal(scan.sinogram, np.arange(12).reshape(3, 4) / 8)
    np.testing.assert_array_equal(scan.weights, np.arange(12).reshape(3, 4) % 3)


def test_version_1_result():
    result = dtvct.Result.load(FIXTURES / "result-v1.h5")
    assert (result.grid, result.constraint) == (dtvct.Grid((2, 3), 0.25), dtvct.DTV(x=2, y=3))
    assert (result.converged, result.iterations, result.geometry) == (False, 20, GEOMETRIES[0])
    assert (result.settings["solver"], result.settings["tol"]) == ("Accelerated()", 0)
    assert result.history["iteration"].tolist() == [1, 10, 20]
    assert result.objective is None
    np.testing.assert_allclose(result.image, [[0.0, 0.0, 0.0629], [0.0, 0.0, 0.0625]], atol=1e-4)


def test_version_2_result_holds_its_objective():
    result = dtvct.Result.load(FIXTURES / "result-v2.h5")
    objective = result.objective
    assert (objective.window, objective.geometry) == (dtvct.Grid((2, 3), 0.25), GEOMETRIES[0])
    assert (objective.penalty.strengths, objective.penalty.directional) == ((0.02, 0.01), 0.25)
    assert objective.penalty.weights.tolist() == [[255, 128, 0], [1, 2, 3]]
    assert (objective.pixel_costs.proximal_weight, objective.upper) == (0.5, 4)
    np.testing.assert_array_equal(objective.pixel_costs.centre, np.ones((2, 3)))
    np.testing.assert_allclose(dtvct.minimise(objective, tol=1e-6).image, result.image, atol=1e-4)


def test_version_1_result_resumes():
    scan, saved = dtvct.load(FIXTURES / "scan-v1.h5"), dtvct.Result.load(FIXTURES / "result-v1.h5")
    keywords = {"constraint": saved.constraint, "tol": 0}
    resumed = dtvct.reconstruct(scan, initial=saved, max_iterations=10, **keywords)
    assert resumed.history["iteration"].tolist() == [1, 10, 20, 30]
    unbroken = dtvct.reconstruct(scan, max_iterations=30, **keywords)
    np.testing.assert_allclose(resumed.image, unbroken.image, atol=1e-5)


@pytest.mark.parametrize(
    "item, attribute, value, message",
    [
        ("/", "format_version", 3, "format version 3.*upgrade"),
        ("/", "format_version", "one", "positive integer"),
        ("/", "format", "dtvct result", "this is a dtvct result file"),
        ("geometry", "kind", "Helix", "unknown kind 'Helix'"),
        ("geometry", "bin_size", -1.0, "bin_size must be positive"),
        ("geometry", "bins", 5, "sinogram must have shape"),
    ],
)
def test_bad_content_is_named(tmp_path, item, attribute, value, message):
    path = tmp_path / "bad.h5"
    path.write_bytes((FIXTURES / "scan-v1.h5").read_bytes())
    with h5py.File(path, "r+") as file:
        file[item].attrs[attribute] = value
    with pytest.raises(ValueError, match=f"bad.h5: .*{message}"):
        dtvct.load(path)


def test_damage_is_noticed(tmp_path):
    whole, path = (FIXTURES / "scan-v1.h5").read_bytes(), tmp_path / "bad.h5"
    values = dtvct.load(FIXTURES / "scan-v1.h5").sinogram.tobytes()
    for content in (whole[: len(whole) // 2], whole.replace(values, values[::-1])):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"bad.h5: .*damaged"):
            dtvct.load(path)


def test_an_image_alone_is_no_result(tmp_path):
    save_image(tmp_path / "a.h5", np.eye(2))
    np.testing.assert_array_equal(load_image(tmp_path / "a.h5"), np.eye(2))
    with pytest.raises(ValueError, match="no solve"):
        dtvct.Result.load(tmp_path / "a.h5")


def test_a_failed_save_loses_nothing(tmp_path, monkeypatch):
    scan, path = small_scan()[0], tmp_path / "a.h5"
    path.write_text("old")
    with pytest.raises(FileExistsError):
        scan.save(path)
    monkeypatch.delitem(_hdf5._KINDS, "FanBeam")
    with pytest.raises(ValueError, match="cannot be saved"):
        scan.save(path, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_suggested_grid_is_the_default():
    scan, grid, truth = small_scan()
    scan = pickle.loads(pickle.dumps(replace(scan, grid=grid)))
    assert solve(scan, None, truth, 1).grid == grid
    np.testing.assert_array_equal(dtvct.fbp(scan), dtvct.fbp(scan, grid))
    part = scan.select_views(0, 30)
    turned = solve(part, None, truth, 1).grid
    assert (part.grid, turned.rotation_deg, turned.shape) == (grid, 15, (16, 20))
