"""The estimate of an image's error: its size, and where it is written."""

from dataclasses import replace

import numpy as np
import pytest

import dtvct
from dtvct._pipeline._destination import Destination
from dtvct._pipeline._memory import PROCESS_BYTES
from dtvct.studies._part import Part
from jobs import planned

QUICK = {"tol": 0, "max_iterations": 40}
FLAGS = {"tol": 0, "iterations": 5, "estimate_error": True}


def porous(side):
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    image = (np.hypot(x / 0.9, y / 0.7) < 1) * (1 + 0.3 * np.sin(5 * x + 4 * y))
    for at_x, at_y in np.random.default_rng(0).uniform(-0.55, 0.55, (14, 2)):
        image[np.hypot(x - at_x, y - at_y) < 0.09] = 0
    return Part.of(image, None, None)


def small_scan(rows=()):
    scan = porous(24).scan(dtvct.arc(60, 4, 20), 1e5, 0, 1)
    if rows:
        return dtvct.Scan(np.stack([scan.sinogram * x for x in rows], 1), scan.geometry)
    return scan


def cone_scan(slices):
    grid = dtvct.Grid((slices, 24, 24))
    geometry = dtvct.ConeBeam(
        dtvct.arc(60, 6), 32, 2.0, source_to_origin=900, source_to_detector=1800, rows=slices
    )
    volume = np.pad(np.tile(porous(24).image / 20, (slices - 2, 1, 1)), ((1, 1), (0, 0), (0, 0)))
    return dtvct.Scan(dtvct.Projector(geometry, grid).forward(volume), geometry, grid=grid)


def test_the_estimate_follows_the_true_error_as_the_arc_grows():
    part, estimates = porous(96), []
    grid, truth = part.truth(30)
    for arc_deg in (40, 120):
        scan = part.scan(dtvct.arc(arc_deg, 2, 30), 1e5, 0, 1)
        result = dtvct.reconstruct(scan, grid, **QUICK)
        estimates.append(estimate := dtvct.estimate_error(scan, result))
        true = dtvct.metrics.nrmse(result.image / part.gain, truth)
        assert true / 2 < estimate.nrmse < 2 * true  # One case in five misses a factor of 1.5.
        size = np.linalg.norm(estimate.spread) / np.linalg.norm(result.image)
        assert estimate.spread.shape == grid.shape and size == pytest.approx(estimate.nrmse, 1e-4)
    assert estimates[0].nrmse > 2 * estimates[1].nrmse


def test_a_stack_is_estimated_slice_by_slice_and_from_its_file_too(tmp_path):
    stack, one = small_scan((0, 1)), small_scan()
    result = dtvct.reconstruct(stack, **QUICK)
    estimate = dtvct.estimate_error(stack, result)
    alone = dtvct.estimate_error(one, dtvct.reconstruct(one, **QUICK))
    np.testing.assert_array_equal(estimate.spread, [0 * alone.spread, alone.spread])
    assert estimate.nrmse == pytest.approx(alone.nrmse)
    result.save(tmp_path / "stack.h5")
    loaded = dtvct.estimate_error(stack, dtvct.Result.load(tmp_path / "stack.h5"))
    assert loaded.nrmse == pytest.approx(alone.nrmse, rel=0.25)


def test_coupled_rows_are_estimated_as_one_volume():
    stack = small_scan((1, 1, 1))
    result = dtvct.reconstruct(stack, coupled=True, **QUICK)
    estimate = dtvct.estimate_error(stack, result)
    assert estimate.spread.shape == result.grid.shape and 0.05 < estimate.nrmse < 0.5


def test_what_does_not_belong_together_is_refused():
    scan = small_scan()
    result = dtvct.reconstruct(scan, constraint=dtvct.DTV(9, 9), **QUICK)
    assert dtvct.estimate_error(scan, result).nrmse > 0.05
    for other in (scan.select_views(0, 20), small_scan((1, 1))):
        with pytest.raises(ValueError, match="not of this scan"):
            dtvct.estimate_error(other, result)
    with pytest.raises(TypeError, match="result"):
        dtvct.estimate_error(scan, result.image)
    with pytest.raises(ValueError, match="NaN"):
        dtvct.estimate_error(scan, replace(result, image=result.image * np.nan))


@pytest.mark.parametrize(
    ("make", "ending"),
    [(small_scan, "npy"), (lambda: small_scan((1, 2)), "tif"), (lambda: cone_scan(8), "h5")],
)
def test_the_spread_lies_beside_the_output_even_after_a_stop(tmp_path, monkeypatch, make, ending):
    make().save(scan := tmp_path / "scan.h5")
    out, spread = tmp_path / f"a.{ending}", tmp_path / f"a-spread.{ending}"
    with monkeypatch.context() as patch, pytest.raises(AttributeError):
        patch.delattr(Destination, "publish")
        dtvct.reconstruct_file(scan, out, **FLAGS)
    dtvct.reconstruct_file(scan, out, resume=True, **FLAGS)
    found = dtvct.reconstruct_file(scan, out, resume=True, **FLAGS).findings
    assert set(tmp_path.iterdir()) == {scan, out, spread}
    image, spread = map(dtvct.io.load_image, (out, spread))
    assert spread.shape == image.shape and spread.min() >= 0
    size = np.linalg.norm(spread) / np.linalg.norm(image)
    assert size > 0.05
    if ending != "npy":  # which holds no findings
        assert size == pytest.approx(np.mean(found["estimated_error"]), rel=0.2)


def test_the_command_states_the_error_and_replaces_no_file(tmp_path, monkeypatch, dtvct_command):
    monkeypatch.chdir(tmp_path)
    small_scan().save("scan.h5")
    command = "reconstruct scan.h5 --out a.npy --estimate-error --tol 0 --iterations 5"
    assert "estimated error (nRMSE) 0." in dtvct_command(command).output
    (tmp_path / "a.npy").unlink()
    for more, cause in {"": "a-spread.npy", "--resume": "a-spread.npy"}.items():
        run = dtvct_command(f"{command} {more}")
        assert run.status == 1 and cause in run.errors
    run = dtvct_command("reconstruct scan.h5 --out b.npy --estimate-error --method fbp")
    assert run.status == 2 and "--estimate-error" in run.errors


def test_slabs_are_refused_before_any_solve(tmp_path):
    cone_scan(96).save(scan := tmp_path / "scan.h5")
    memory = PROCESS_BYTES + int(0.6 * planned(scan).memory)
    with pytest.raises(ValueError, match="in one piece"):
        dtvct.reconstruct_file(scan, tmp_path / "a.npy", memory=memory, **FLAGS)
