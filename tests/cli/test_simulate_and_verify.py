import json
from dataclasses import replace

import numpy as np
import pytest

import dtvct
from dtvct import _core, metrics, phantoms
from dtvct._reconstruct import Prepared
from dtvct.cli import main
from dtvct.io import load_image
from dtvct.studies import _verify
from small_scans import small_scan


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command in a folder that holds blocks.npy; gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    np.save("blocks.npy", small_scan((12, 18))[2])

    def run(command):
        with pytest.raises(SystemExit) as ending:
            main(command.split())
        return ending.value.code, *capsys.readouterr()

    return run


def test_simulate_projects_the_finer_phantom(run):
    command = "simulate breast --out s.h5 --truth t.h5 --arc 4 --refine 2 --seed 3 --photons 1e6"
    assert run(f"{command} --precision double")[0] == 0
    scan, fine = dtvct.load("s.h5"), phantoms.breast(3, refine=2)
    assert (scan.geometry, scan.grid) == phantoms.breast_setup(4)
    exact = dtvct.Projector(scan.geometry, dtvct.Grid(fine.shape, 0.073 / 2)).forward(fine)
    np.testing.assert_array_equal(scan.sinogram, phantoms.poisson_noise(exact, 1e6, 3))
    mean = sum(fine[i::2, j::2] for i in (0, 1) for j in (0, 1)) / 4
    np.testing.assert_allclose(load_image("t.h5"), mean)


@pytest.mark.parametrize("beam", ["fan", "parallel"])
def test_from_an_image_and_back(run, beam):
    assert run(f"simulate blocks.npy --pixel-size 0.3 --arc 90 --beam {beam} --out s.h5")[0] == 0
    assert run("reconstruct s.h5 --bounds-from blocks.npy --out dtv.h5")[0] == 0
    assert metrics.nrmse(load_image("dtv.h5"), np.load("blocks.npy")) < 1e-2
    assert dtvct.Result.load("dtv.h5").converged
    assert "DTV(x=" in run("info dtv.h5")[1]
    assert "12 x 18 pixels of 0.3" in run("info s.h5")[1]
    assert run("reconstruct s.h5 --bounds-from dtv.h5 --views 0:40 --tol 1 --out b.npy")[0] == 0
    assert run("reconstruct s.h5 --method fbp --size 9 --out fbp.h5")[0] == 0
    assert all(fact in run("info fbp.h5")[1] for fact in ("9 x 9", " fbp\n", "91, from -45"))


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("brest --out s.h5", "neither a file nor"),
        ("breast --out s.npy", "must end in"),
        ("breast --out s.h5 --truth s.h5", "same file"),
        ("breast --out s.h5 --truth blocks.npy", "already exists"),
        ("breast --out s.h5 --photons 0", "--photons"),
        ("blocks.npy --out s.h5", "--pixel-size"),
        ("blocks.npy --out s.h5 --pixel-size 1 --refine 5", "must divide"),
    ],
)
def test_simulate_refuses(run, tmp_path, arguments, message):
    status, _, errors = run(f"simulate {arguments}")
    assert status != 0
    assert message in errors
    assert [file.name for file in tmp_path.iterdir()] == ["blocks.npy"]


def test_verify_passes(run, tmp_path):
    status, output, _ = run("verify --quick --json")
    report = json.loads(output)
    assert (status, report["passed"]) == (0, True)
    assert len(report["floors"]["single"]) == 9
    assert report["floors"]["double"]["nRMSE"] < 1e-6 * report["floors"]["single"]["nRMSE"]
    assert (tmp_path / "dtvct-verify.png").stat().st_size > 0


def test_verify_fails_with_a_wrong_adjoint(run, monkeypatch):
    adjoint = dtvct.Projector.adjoint
    monkeypatch.setattr(dtvct.Projector, "adjoint", lambda *args: adjoint(*args) * 1.001)
    small_scan()[0].save("s.h5")
    status, _, errors = run("verify --scan s.h5 --quick")
    assert status == 1
    assert "adjoint identity, single; adjoint identity, double" in errors


def test_verify_fails_if_double_is_only_single(monkeypatch):
    solve = _verify.reconstruct
    monkeypatch.setattr(_verify, "reconstruct", lambda *a, **k: solve(*a, **k | {"dtype": "f4"}))
    failed = [check.name for check in _verify.verify(quick=True).checks if not check.passed]
    assert failed == ["nRMSE, double", "nRMSE, double over single"]


@pytest.mark.skipif(len(_core.kernels()) < 2, reason="this CPU has no vector kernel")
def test_a_wrong_kernel_fails(monkeypatch):
    build, best = _verify.new_projector, _core.kernels()[0]

    def shifted(geometry, grid, dtype, kernel):
        grid = replace(grid, centre=0.01 * grid.spacing[0] * (kernel == best))
        return build(geometry, grid, dtype, kernel=kernel)

    scan, grid, _ = small_scan()
    assert all(check.passed for check in _verify._projector_checks(scan.geometry, grid, 1))
    monkeypatch.setattr(_verify, "new_projector", shifted)
    failed = [c.name for c in _verify._projector_checks(scan.geometry, grid, 1) if not c.passed]
    assert [name.split()[0] for name in failed] == [best, best]


@pytest.mark.parametrize(
    "flags", ["", "--prior tv --views 0:30 --bin 2", "--bounds 3,3 --tol 0.1", "--method fbp"]
)
def test_verify_compares_the_images_that_reconstruct_gives(run, monkeypatch, flags):
    scan, grid, _ = small_scan(noise=0.01)
    dtvct.Scan(np.stack([scan.sinogram] * 3, axis=1), scan.geometry, grid=grid).save("s.h5")
    monkeypatch.setattr("dtvct.cli._verify.save_figure", lambda *_, **__: None)
    report = json.loads(run(f"verify --scan s.h5 --json --memory 4G {flags}")[1])
    for precision in ("single", "double"):
        assert (
            run(f"reconstruct s.h5 --out {precision}.npy --precision {precision} {flags}")[0] == 0
        )
    difference = metrics.nrmse(np.load("single.npy")[1], np.load("double.npy")[1])
    assert report["checks"][-1]["value"] == pytest.approx(difference) and 0 < difference < 5e-3
    assert report["passed"] and "is enough" in report["verdict"]


def test_verify_explains_a_failure_and_an_unfinished_solve(run, monkeypatch):
    def spoilt(prepared, *arguments, solve=Prepared.solve):
        result = solve(prepared, *arguments)
        return replace(result, image=result.image * (1.1 if result.image.itemsize == 4 else 1))

    monkeypatch.setattr("dtvct.cli._verify.save_figure", lambda *_, **__: None)  # It is slow.
    small_scan(noise=0.01)[0].save("s.h5")
    assert "had not yet converged" in run("verify --scan s.h5 --iterations 2")[1]
    monkeypatch.setattr(Prepared, "solve", spoilt)
    status, output, _ = run("verify --scan s.h5")
    assert status == 1 and "not enough" in output and "by 0.1 of the image" in output


def test_verify_without_a_scan_takes_no_option_for_one(run):
    status, _, errors = run("verify --views 0:30")
    assert status == 2 and "--views" in errors and "needs --scan" in errors


@pytest.mark.filterwarnings("ignore:the image misses the data")
def test_verify_fails_with_a_wrong_default(monkeypatch):
    def spoilt(*arguments, solve=_verify.reconstruct, dtype, **options):
        return solve(*arguments, **options, dtype=dtype, smoothing=100 * np.dtype(dtype).itemsize)

    monkeypatch.setattr(_verify, "reconstruct", spoilt)
    assert not any(check.passed for check in _verify._default_checks(1))
