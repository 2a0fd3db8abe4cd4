"""The estimate of an image's error: its size, and where it is written."""

import numpy as np
import pytest

import dtvct
from dtvct._pipeline._destination import Destination
from dtvct._pipeline._memory import PROCESS_BYTES
from dtvct.studies._part import Part
from jobs import planned

QUICK = {"tol": 0, "max_iterations": 10, "prior": "learned"}
FLAGS = {"tol": 0, "iterations": 5, "estimate_error": True, "prior": "learned"}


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


def cone_scan(slices, side=24):
    grid = dtvct.Grid((slices, side, side))
    geometry = dtvct.ConeBeam(
        dtvct.arc(60, 6), side + 8, 2.0, source_to_origin=900, source_to_detector=1800, rows=slices
    )
    volume = np.pad(
        np.tile(porous(side).image / side, (slices - 2, 1, 1)), ((1, 1), (0, 0), (0, 0))
    )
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
    np.testing.assert_array_equal(estimate.spread[1], alone.spread)
    assert estimate.spread[0].max() < 0.01 * alone.spread.max()
    result.save(tmp_path / "stack.h5")
    loaded = dtvct.estimate_error(stack, dtvct.Result.load(tmp_path / "stack.h5"))
    assert loaded.nrmse == pytest.approx(estimate.nrmse)


def test_coupled_rows_are_estimated_as_one_volume():
    stack = small_scan((1, 1, 1))
    result = dtvct.reconstruct(stack, coupled=True, **QUICK)
    estimate = dtvct.estimate_error(stack, result)
    assert estimate.spread.shape == result.grid.shape and 0.05 < estimate.nrmse < 0.5


def test_what_does_not_belong_together_is_refused():
    scan = small_scan()
    result = dtvct.reconstruct(scan, constraint=dtvct.DTV(9, 9), tol=0, max_iterations=5)
    with pytest.raises(ValueError, match="no estimate"):
        dtvct.estimate_error(scan, result)
    with pytest.raises(ValueError, match="not of this scan"):
        dtvct.estimate_error(scan.select_views(0, 20), result)
    with pytest.raises(TypeError, match="result"):
        dtvct.estimate_error(scan, result.image)


@pytest.mark.parametrize(
    ("make", "ending"),
    [(small_scan, "npy"), (lambda: small_scan((1, 2)), "tif"), (lambda: cone_scan(8, 32), "h5")],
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
    assert size == pytest.approx(np.mean(found["estimated_error"]), rel=0.2)


def test_the_command_states_the_error_and_replaces_no_file(tmp_path, monkeypatch, dtvct_command):
    monkeypatch.chdir(tmp_path)
    small_scan().save("scan.h5")
    command = (
        "reconstruct scan.h5 --out a.npy --estimate-error --tol 0 --iterations 5 --prior learned"
    )
    assert "estimated error 0." in dtvct_command(command).output
    (tmp_path / "a.npy").unlink()
    for more, cause in {"": "a-spread.npy", "--resume": "a-spread.npy"}.items():
        run = dtvct_command(f"{command} {more}")
        assert run.status == 1 and cause in run.errors
    run = dtvct_command("reconstruct scan.h5 --out b.npy --estimate-error --method fbp")
    assert run.status == 2 and "--estimate-error" in run.errors
    run = dtvct_command("reconstruct scan.h5 --out c.npy --estimate-error --prior tv")
    assert run.status == 0 and "only the learned prior" in run.errors


def test_slabs_have_the_spread_of_their_pilot(tmp_path):
    cone_scan(96, 40).save(scan := tmp_path / "scan.h5")
    memory = PROCESS_BYTES + int(0.6 * planned(scan).memory)
    found = dtvct.reconstruct_file(scan, tmp_path / "a.npy", memory=memory, **FLAGS).findings
    image, spread = (np.linalg.norm(np.load(tmp_path / f"a{x}.npy")) for x in ("", "-spread"))
    assert found["slabs"] > 1
    assert spread / image == pytest.approx(found["estimated_error"], rel=0.2)
