"""Rows of a 2D scan as a batch, from Python and from the command line."""

import json
import threading
import tracemalloc
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile

import dtvct
from dtvct import _core, preprocess
from dtvct._support._workers import Workers
from dtvct.io import load_image
from processes import PATIENCE, process_pool
from small_scans import small_scan, small_stack

SCAN, GRID, TRUTH = small_scan(noise=0.01)
STACK = small_stack(5)
FIXED = {"constraint": dtvct.DTV.of(TRUTH), "tol": 0, "max_iterations": 60}
QUICK = "--bounds 2,3 --tol 0 --iterations 30"


def row_of(scan, row):
    weights = None if scan.weights is None else scan.weights[:, row]
    return replace(scan, sinogram=scan.sinogram[:, row], weights=weights)


@pytest.mark.parametrize("threads", [1, 2, 7])
@pytest.mark.parametrize("options", [FIXED, {"tol": 0.05}], ids=["given", "automatic"])
def test_each_slice_has_the_bits_of_a_lone_solve(threads, options):
    stack = dtvct.reconstruct(STACK, threads=threads, **options)
    lone = [dtvct.reconstruct(row_of(STACK, row), **options) for row in range(5)]
    np.testing.assert_array_equal(stack.image, [result.image for result in lone])
    assert stack.constraint == tuple(result.constraint for result in lone)
    assert stack.iterations == max(result.iterations for result in lone)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("seed", range(6))
def test_slices_in_vector_lanes_get_the_bits_of_lone_solves(kernel, dtype, seed, monkeypatch):
    random = np.random.default_rng(seed)
    grid = dtvct.Grid(tuple(random.integers(1, 70, 2)), tuple(random.uniform(0.5, 1.5, 2)))
    angles = np.append(random.uniform(0, 360, 9), [0, 45, 90])
    bins, rows = int(random.integers(1, 90)), int(random.integers(2, 12))
    geometry = (
        dtvct.FanBeam(angles, bins, 2, 120, 200) if seed % 2 else dtvct.ParallelBeam(angles, bins)
    )
    sinogram = random.uniform(0, 1, (12, rows, bins)).astype(dtype)
    scan = dtvct.Scan(
        sinogram, geometry, random.uniform(0, 2, sinogram.shape) if seed < 2 else None
    )
    options = {
        "constraint": dtvct.ITV(3) if seed % 3 else dtvct.DTV(2, 1),
        "data_term": ("l2", "kl", "l1")[seed // 2],
        "tol": 0,
        "max_iterations": 50,
        "threads": 1,
    }
    sizes, advance = set(), _core.advance
    monkeypatch.setattr(_core, "advance", lambda legs: sizes.add(len(legs)) or advance(legs))
    stack = dtvct.reconstruct(scan, grid, **options)
    assert max(sizes) > 1
    lone = [dtvct.reconstruct(row_of(scan, row), grid, **options) for row in range(rows)]
    np.testing.assert_array_equal(stack.image, [result.image for result in lone])
    for name, values in stack.history.items():
        np.testing.assert_array_equal(values, lone[0].history[name])


def test_each_row_may_have_its_own_bounds():
    bounds = [dtvct.DTV.of(share * TRUTH) for share in (0.2, 0.4, 0.6, 0.8, 1)]
    stack = dtvct.reconstruct(STACK, **FIXED | {"constraint": bounds})
    for row, own in enumerate(bounds):
        lone = dtvct.reconstruct(row_of(STACK, row), **FIXED | {"constraint": own})
        np.testing.assert_array_equal(stack.image[row], lone.image)
    with pytest.raises(ValueError, match="4 entries, but the scan has 5 rows"):
        dtvct.reconstruct(STACK, **FIXED | {"constraint": bounds[:4]})


def test_a_dead_ray_changes_no_bit_of_another_row():
    weights = np.ones_like(STACK.sinogram)
    weights[3, 1, 20] = 0
    clean, spoilt = (
        dtvct.reconstruct(scan, **FIXED).image for scan in (STACK, replace(STACK, weights=weights))
    )
    assert (clean == spoilt).all(axis=(1, 2)).tolist() == [True, False, True, True, True]


def test_an_executor_gives_the_same_bits():
    swept = {"factors": (0.8, 1, 1.3), **FIXED}
    with process_pool(2) as pool:
        for scan in (STACK, SCAN):
            away = dtvct.reconstruct(scan, GRID, executor=pool, **FIXED)
            np.testing.assert_array_equal(away.image, dtvct.reconstruct(scan, GRID, **FIXED).image)
        away = dict(dtvct.sweep(SCAN, GRID, executor=pool, **swept))
    for factor, result in dtvct.sweep(SCAN, GRID, **swept):
        np.testing.assert_array_equal(away[factor].image, result.image)


def test_a_solves_warning_reaches_the_caller_once():
    starved = {"upper": 0.01, "tol": 0, "max_iterations": 5}
    with process_pool(1) as pool:
        for where in ({"threads": 1}, {"threads": 2}, {"executor": pool}):
            for solve in (
                partial(dtvct.reconstruct, small_stack(3), GRID),
                partial(dtvct.reconstruct, SCAN, GRID),
                lambda **options: list(dtvct.sweep(SCAN, GRID, factors=(1, 2), **options)),
            ):
                with pytest.warns(UserWarning, match="misses the data") as caught:
                    solve(**starved, **where)
                assert len(caught) == 1


def test_slices_run_side_by_side_on_one_projector(monkeypatch):
    scan, built, build = small_stack(40), [], _core.Projector
    monkeypatch.setattr(_core, "Projector", lambda *a, **k: built.append(1) or build(*a, **k))
    solving, advance, both = set(), _core.advance, threading.Barrier(2, timeout=PATIENCE)

    def advance_once_both_are_solving(bundle):
        if threading.get_ident() not in solving:
            solving.add(threading.get_ident())
            both.wait()
        return advance(bundle)

    monkeypatch.setattr(_core, "advance", advance_once_both_are_solving)
    dtvct.reconstruct(scan, replace(GRID, centre=(0.01, 0.02)), threads=2, **FIXED)
    assert (len(solving), len(built)) == (2, 1)


@pytest.mark.parametrize(
    ("tasks", "threads", "need", "expected"),
    [(100, 8, 0, (8, 1)), (3, 8, 0, (3, 2)), (1, 8, 0, (1, 8)), (100, 8, 2**29, (2, 4))],
)
def test_workers_share_the_cores_and_the_memory(monkeypatch, tasks, threads, need, expected):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=2**30))
    workers = Workers.for_tasks(tasks, threads, None, need)
    assert (workers.count, workers.threads) == expected


@pytest.mark.parametrize("suffix", [".npy", ".tif", ".h5"])
@pytest.mark.parametrize("method", [QUICK, "--method fbp"])
def test_a_streamed_stack_is_its_lone_slices(dtvct_command, tmp_path, suffix, method):
    STACK.save("scan.h5")
    assert dtvct_command(f"reconstruct scan.h5 --rows 1:5 --out all{suffix}", method).status == 0
    for row in (1, 4):
        dtvct_command(f"reconstruct scan.h5 --rows {row} --out {row}.npy", method)
        np.testing.assert_array_equal(load_image(f"all{suffix}")[row - 1], np.load(f"{row}.npy"))
    assert {file.name for file in tmp_path.iterdir()} == {
        "scan.h5",
        "1.npy",
        "4.npy",
        f"all{suffix}",
    }
    if suffix == ".tif":
        with tifffile.TiffFile("all.tif") as file:
            assert file.imagej_metadata["slices"] == 4


def test_a_streamed_result_file_is_that_of_the_library(dtvct_command):
    STACK.save("scan.h5")
    summary = json.loads(dtvct_command("reconstruct scan.h5 --tol 0.05 --out a.h5 --json").output)
    stored, expected = dtvct.Result.load("a.h5"), dtvct.reconstruct(STACK, tol=0.05)
    np.testing.assert_array_equal(stored.image, expected.image)
    assert (stored.constraint, stored.iterations) == (expected.constraint, expected.iterations)
    assert summary["files"][0]["bounds"] is None


def test_no_estimate_depends_on_the_neighbours(dtvct_command, tmp_path):
    """The axis, the disc and the weights, in a stack with a row of air and a dead one."""
    grid, angles = dtvct.Grid((32, 32)), np.arange(0, 360, 12)
    projector = dtvct.Projector(dtvct.ParallelBeam(angles, 40, detector_offset=1.4), grid)
    discs = [0.05 * preprocess.Disc((1, -2), radius).mask(grid) for radius in (0, 8, 10, 12, 12)]
    counts = 1e4 * np.exp(-np.stack([projector.forward(disc) for disc in discs], axis=1))
    counts[:, 4] = 0
    np.save("a.npy", counts)
    (tmp_path / "a.toml").write_text("beam = 'parallel'\nangle_step_deg = 12\nopen_beam = 1e4")
    command = f"reconstruct a.npy --support disc --weigh-by-counts --subtract-air {QUICK}"
    ending = dtvct_command(command, "--out all.npy")
    assert ending.status == 0
    assert "axis at bin 18." in ending.output
    assert "without a support" in ending.errors
    dtvct_command(command, "--rows 2 --out one.npy")
    np.testing.assert_array_equal(np.load("all.npy")[2], np.load("one.npy"))
    assert not np.load("all.npy")[[0, 4]].any()


def test_memory_does_not_grow_with_the_slices(dtvct_command):
    def peak(rows):
        small_stack(rows).save("scan.h5", overwrite=True)
        tracemalloc.start()
        command = "reconstruct scan.h5 --method fbp --size 200 --pixel-size 0.03 --threads 1"
        assert dtvct_command(command, "--out a.tif --overwrite").status == 0
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(2)  # imports and caches
    assert peak(48) < peak(8) + 6 * 4 * 200**2
