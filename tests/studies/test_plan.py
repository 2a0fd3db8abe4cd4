"""Plans: which mounting they choose, what they say of a defect, and what they refuse."""

import csv
from types import SimpleNamespace

import numpy as np
import pytest

import dtvct
from dtvct import studies
from dtvct.studies._part import Part

Y, X = np.mgrid[23.75:-24:-0.5, -23.75:24:0.5]
DISC = (np.hypot(X, Y) < 20).astype(float)
CRACK = (np.abs(X - 4) < 1) & (np.abs(Y) < 12)


def fins(turn_deg):
    """Thin walls that the rays at this angle run along."""
    cos, sin = np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg))
    across, along = X * cos + Y * sin, Y * cos - X * sin
    return ((across % 8 < 3) & (np.abs(across) < 12) & (np.abs(along) < 16)).astype(float)


def backprojected(scan, grid, threads):
    """A quick stand-in for the solve."""
    return SimpleNamespace(image=dtvct.fbp(scan, grid, threads=threads))


def test_the_best_arc_runs_along_the_walls_and_a_longer_one_does_better():
    plan = studies.plan(fins(30), arc_deg=[40, 120], centres_deg=[-30, 30])
    errors = np.reshape([row.nrmse for row in plan.rows], (2, 2))
    assert plan.best_centre_deg == 30 and "40° is best centred on 30°" in plan.summary()
    assert errors[0, 0] > 1.5 * errors[0, 1] and (errors[1] < errors[0]).all()
    assert errors.min() > 0.005  # The data are not ideal.
    assert dtvct.metrics.pcc(plan.rows[-1].image, fins(30)) > 0.9


def test_a_crack_survives_along_the_rays_whether_or_not_the_image_has_it():
    sound = studies.plan(DISC, 40, defect=CRACK, centres_deg=[0, 90])
    cracked = studies.plan(255 * DISC * ~CRACK, 40, defect=CRACK, centres_deg=0)
    along, across = sound.rows
    assert 0.7 < along.contrast < 1.05 and across.contrast < along.contrast / 2
    same = studies.plan(DISC * ~CRACK, 40, defect=CRACK, centres_deg=0)
    assert same.rows[0].contrast == along.contrast
    # Another unit rounds otherwise, which is enough to move the edges that a pilot guesses.
    assert cracked.rows[0].contrast == pytest.approx(along.contrast, abs=0.06)
    assert cracked.rows[0].image.sum() == pytest.approx(255 * (DISC * ~CRACK).sum(), rel=0.05)


def test_the_scan_has_the_attenuation_blur_and_noise_that_were_asked_for():
    block = np.pad(np.full((20, 20), 0.5), 4)
    part = Part.of(block, None, 0.1)
    lines = part.scan(np.zeros(400), 1e4, 0, 1).sinogram
    middle = lines.shape[1] // 2
    assert lines[:, middle].mean() == pytest.approx(1, abs=0.01)
    assert lines[:, middle].std() == pytest.approx(np.sqrt(np.e / 1e4), rel=0.15)
    assert 0.1 < lines[:, middle + 10].mean() < 0.3  # The first bin beside the block.
    diagonal = Part.of(block, None, None).scan(np.array([45.0]), 1e12, 0, 1)
    assert diagonal.sinogram.max() == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"image": np.ones((4, 9, 9))}, r"must be \[y, x\]"),
        ({"image": np.ones((0, 9))}, "empty"),
        ({"image": np.ones((1, 30))}, "pixels wide"),
        ({"image": 0 * DISC}, "empty"),
        ({"image": np.where(CRACK, np.nan, DISC)}, "NaN"),
        ({"image": -DISC}, "negative"),
        ({"defect": CRACK[1:]}, "defect must have shape"),
        ({"defect": 0 * DISC}, "defect is empty"),
        ({"defect": X + Y > 45}, "none of the object"),
        ({"arc_deg": []}, "arc_deg"),
        ({"arc_deg": 400}, "arc_deg"),
        ({"photons": 0}, "photons"),
        ({"pixel_size": 10}, "gets through"),
    ],
)
def test_bad_input_is_refused_with_its_cause(given, cause):
    with pytest.raises(ValueError, match=cause):
        studies.plan(**{"image": DISC, "arc_deg": 60} | given)


def test_the_command_writes_a_table_and_a_figure(tmp_path, monkeypatch, dtvct_command):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dtvct.studies._plan.reconstruct", backprojected)
    np.save("part.npy", DISC)
    np.save("crack.npy", CRACK)
    run = dtvct_command("plan part.npy --arc 40 --step 4 --defect crack.npy")
    assert run.status == 0, run.errors
    rows = list(csv.DictReader((tmp_path / "dtvct-plan.csv").read_text().splitlines()))
    assert [float(row["centre_deg"]) for row in rows] == list(range(-75, 91, 15))
    assert {row["format_version"] for row in rows} == {"1"}
    assert abs(float(max(rows, key=lambda row: float(row["contrast"]))["centre_deg"])) <= 15
    assert (tmp_path / "dtvct-plan.png").read_bytes().startswith(b"\x89PNG")
    again = dtvct_command("plan part.npy --arc 40 --out dtvct-plan.pdf")
    assert again.status == 1 and "dtvct-plan.csv" in again.errors


def test_simulate_takes_the_centre_of_the_arc(tmp_path, monkeypatch, dtvct_command):
    monkeypatch.chdir(tmp_path)
    assert dtvct_command("simulate bar --arc 20 --step 10 --centre -45 --out a.h5").status == 0
    np.testing.assert_allclose(dtvct.load("a.h5").geometry.angles_deg, [-55, -45, -35])


@pytest.mark.parametrize("air", [((0, 31), (0, 40)), ((7, 0), (12, 3))])
def test_the_air_around_an_object_changes_no_scan(air):
    tight, loose = (Part.of(x, None, None) for x in (fins(30), np.pad(fins(30), air)))
    scans = [part.scan(dtvct.arc(60, 20), 1e14, 0, 1).sinogram for part in (tight, loose)]
    np.testing.assert_allclose(*scans, atol=1e-4)
    np.testing.assert_allclose(tight.truth(30)[1], loose.truth(30)[1], atol=1e-4)
