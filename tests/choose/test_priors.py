"""`prior=`, and what the trained one does with objects that are unlike its training."""

import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import dtvct
from detector_scans import detected, measured
from dtvct._choose._network import Planes
from dtvct._choose._penalties import PenaltyRule
from dtvct._choose._pilot import Pilot
from dtvct._solve import Fit, Scales
from dtvct.metrics import nrmse
from processes import PATIENCE
from shapes import BODY, parallel

GRID, FINE, VALUE = dtvct.Grid((96, 96)), dtvct.Grid((192, 192), 0.5), 0.02
Y, X = (np.indices(FINE.shape) - 95.5) / 2
RADIUS, TURN = np.hypot(X, Y), np.arctan2(Y, X)
UNLIKE = {
    "star": 1.0 * (33 + 10 * np.cos(7 * TURN) > RADIUS),
    "checks": (RADIUS < 42) * (1 + 0.4 * ((X // 21 + Y // 21) % 2)),
    "spiral": (RADIUS < 42) * (1 + 0.3 * np.sin(TURN + RADIUS / 5)),
}
FLAWS = {  # Where each lies, and by what share it changes the material.
    "crack": ((abs(X - 6 + Y / 8) < 0.8) & (abs(Y) < 12), -1),
    "void": (np.hypot(X + 9, Y - 7) < 3, -1),
    "insert": (np.hypot(X - 8, Y + 9) < 5, 0.3),
}


def coarse(image):
    return image.reshape(96, 2, 96, 2).mean((1, 3))


def scanned(image, arc_deg=70):
    angles = dtvct.arc(arc_deg, 2)
    lines = dtvct.Projector(dtvct.ParallelBeam(angles, 208, 0.5), FINE).forward(VALUE * image)
    return detected(lines.reshape(-1, 104, 2).mean(2), dtvct.ParallelBeam(angles, 104, 1.0))


def learned(scan, grid=GRID, **options):
    return dtvct.reconstruct(scan, grid, prior="learned", **options)


@cache
def sound(name):
    return learned(scanned(UNLIKE[name]))


@pytest.mark.parametrize("name", UNLIKE)
def test_nothing_is_invented_inside_an_object(name):
    truth = VALUE * coarse(UNLIKE[name])
    inside = ndimage.binary_erosion(truth > 0, iterations=6)
    assert np.abs(sound(name).image - truth)[inside].max() < 0.5 * VALUE


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("name", UNLIKE)
def test_a_flaw_that_the_views_measure_is_kept(name, flaw):
    where, share = FLAWS[flaw]
    change = share * where * UNLIKE[name]
    found = learned(scanned(UNLIKE[name] + change)).image - sound(name).image
    forward, true = dtvct.Projector(sound(name).geometry, GRID).forward, VALUE * coarse(change)
    assert np.vdot(forward(found), forward(true)) > 0.85 * np.sum(forward(true) ** 2)
    # The views measure 70 of its 180 degrees of edges, so it is drawn out along the rays.
    inside = coarse(where) == 1
    assert 0.3 < found[inside].sum() / true[inside].sum() < 1.4


def test_it_closes_a_wall_that_no_ray_runs_along():
    tube = 1.0 * (abs(RADIUS - 36) < 2.5)
    scan, truth = scanned(tube, 60), VALUE * coarse(tube)
    plain = dtvct.reconstruct(scan, GRID, prior="tv")
    assert nrmse(learned(scan).image, truth) < 0.7 * nrmse(plain.image, truth)


def test_the_last_solve_is_the_stated_problem():
    assert nrmse(dtvct.minimise(sound("star").objective).image, sound("star").image) < 0.02


def test_precisions_agree_and_threads_change_no_bit():
    scan, single = scanned(UNLIKE["star"]), sound("star").image
    np.testing.assert_array_equal(learned(scan, threads=3).image, single)
    double = learned(scan, dtype="f8").image
    assert double.dtype == np.float64
    assert nrmse(single, double) < 1e-3


def test_an_arc_along_x_gets_the_same_network():
    scan = scanned(UNLIKE["star"])
    across = learned(scan, replace(GRID, rotation_deg=90))
    assert nrmse(across.upright(GRID), sound("star").image) < 0.1


@pytest.mark.parametrize("prior", ["tv", "dtv"])
def test_nothing_trained_takes_part_in_the_variations(prior, monkeypatch):
    monkeypatch.delattr("dtvct._choose._network._load_network")
    result = dtvct.reconstruct(scanned(UNLIKE["star"], 120), GRID, prior=prior)
    assert result.findings["prior"] == prior
    assert result.objective.penalty.directional == (prior == "dtv")
    assert result.objective.penalty.origin is None
    assert nrmse(result.image, VALUE * coarse(UNLIKE["star"])) < 0.2


def test_a_function_takes_the_place_of_the_network():
    truth, scan = VALUE * coarse(UNLIKE["star"]), scanned(UNLIKE["star"], 40)
    oracle = dtvct.reconstruct(
        scan, GRID, prior=lambda _, grid: dtvct._grid.zoom(truth, GRID, grid)
    )
    assert oracle.findings["prior"] == "own"
    assert nrmse(oracle.image, truth) < 0.1
    for wrong, cause in ((lambda x, _: x[1:], "shape"), (lambda x, _: x * np.nan, "NaN")):
        with pytest.raises(ValueError, match=f"prior.*{cause}"):
            dtvct.reconstruct(scan, GRID, prior=wrong)


def test_the_rows_of_a_stack_share_their_prior_and_hardening():
    geometry = parallel(dtvct.arc(150, 3), 64)
    rows = [measured(BODY, geometry, hardening=k).sinogram for k in (0.1, 0.08)]
    found = dtvct.reconstruct(dtvct.Scan(np.stack(rows, 1), geometry)).findings
    assert found["prior"] == ("learned", "learned")
    assert found["hardening"][0] == found["hardening"][1] == pytest.approx(0.08, abs=0.025)


def guessed(images, axes, rounds):
    """The network's guess from a pilot in this state."""
    grid, scales = dtvct.Grid(images[0].shape), Scales(1.0, 30.0, 0.03, 1e3, 1.0, (60.0, 0.0))
    fit = Fit(None, 1, {"image": images[0]}, grid)
    return Planes(axes).guess(
        Pilot(fit, PenaltyRule(scales, 0), False, *images[1:], None, None, rounds)
    )[0]


@pytest.mark.parametrize(("axes", "rounds"), [((0, 1, 2), 0), ((1, 0, 2), 1), ((2, 1, 0), 2)])
def test_a_volume_is_guessed_as_its_slices_are(axes, rounds):
    slices = np.random.default_rng(0).random((3, 6, 14, 25), np.float32)
    found = guessed(
        [np.ascontiguousarray(x.transpose(np.argsort(axes))) for x in slices], axes, rounds
    )
    for at, own in enumerate(found.transpose(axes)):
        alone = guessed(list(slices[:, [at]]), (0, 1, 2), rounds)[0]
        np.testing.assert_allclose(own, alone, atol=1e-4)
        assert nrmse(own, slices[0, at]) > 0.01


def test_training_resumes_and_writes_weights_like_the_shipped_ones(tmp_path):
    pytest.importorskip("torch")
    (folder := tmp_path / "slices").mkdir()
    np.savez(folder / "real.npz", slices=np.uint8(100 * coarse(UNLIKE["checks"]))[None])
    program = (
        f"import sys; sys.path.append({str(Path(__file__).parents[2] / 'python')!r})\n"
        "from training import __main__ as run\n"
        "run.CASES_UNDER_WAY, run.SCANNERS_PER_LEVEL, run.FIRST_OBJECTS = 24, 1, 24\n"
        "run.COARSE_STEPS, run.PIXELS_IN_A_STEP = 0, 4 * 64**2\n"
        "for steps in '2', '3':\n"
        "    sys.argv[1:] = '.', 'state.pt', '--out', '../weights' + steps, '--steps', steps\n"
        "    run.main()"
    )
    run = subprocess.run(
        [sys.executable, "-c", program],
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert [line.split()[1] for line in run.stdout.splitlines()] == ["2", "3"], run.stderr
    shipped = Path(dtvct.__file__).parent / "_choose/weights.npz"
    made, known = (dict(np.load(path)) for path in (tmp_path / "weights3.npz", shipped))
    assert {n: x.shape for n, x in made.items()} == {n: x.shape for n, x in known.items()}
    assert shipped.stat().st_size < 5e6
