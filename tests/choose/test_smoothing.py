"""The one knob, and the sweep over it."""

import re

import numpy as np
import pytest

import dtvct
from dtvct._choose import Request
from small_scans import small_scan

SCAN, GRID, TRUTH = small_scan(noise=0.02)


@pytest.fixture
def scan_file(dtvct_command, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)  # it is slow
    dtvct.Scan(SCAN.sinogram, SCAN.geometry, grid=GRID).save("scan.h5")


def test_it_multiplies_the_penalties_and_flattens_the_image():
    less, plain, more = (dtvct.reconstruct(SCAN, GRID, smoothing=by) for by in (0.25, 1, 8))
    for result, by in ((less, 0.25), (more, 8)):
        for name in ("penalty_x", "penalty_y"):
            assert result.findings[name] == by * plain.findings[name]
    assert less.constraint.x > plain.constraint.x > more.constraint.x
    assert less.findings["misfit"] < plain.findings["misfit"] < more.findings["misfit"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"smoothing": 2, "constraint": dtvct.DTV(1, 2)}, "smoothing cannot go with given bounds"),
        ({"smoothing": 0}, "smoothing must be positive"),
        ({"smoothing": np.nan}, "smoothing must"),
        ({"smoothing": "much"}, "smoothing must"),
    ],
)
def test_a_bad_smoothing_is_refused(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dtvct.reconstruct(SCAN, GRID, **keywords)


@pytest.mark.parametrize("flags", ["2 --bounds 1,2", "2 --method fbp", "0"])
def test_a_bad_flag_is_refused_before_a_file_is_opened(dtvct_command, flags):
    ending = dtvct_command("reconstruct missing.h5 --out a.npy --smoothing", flags)
    assert (ending.status, "--smoothing" in ending.errors) == (2, True)


def test_only_another_smoothing_changes_a_fingerprint(dtvct_command, scan_file):
    def fingerprints(**given):
        flags = [f"--{name} {value}" for name, value in given.items()]
        dtvct_command("reconstruct scan.h5 --out a.h5 --overwrite --tol 0.5", *flags)
        return np.array(
            [
                dtvct.Result.load("a.h5").settings["dtvct_job"],
                Request.of(SCAN, GRID, **given).identity(),
            ]
        )

    assert (fingerprints(smoothing=1) == fingerprints()).all()
    assert (fingerprints(smoothing=2) != fingerprints()).all()


@pytest.mark.parametrize("constraint", [dtvct.DTV(), dtvct.ITV()])
def test_a_sweep_gives_the_images_of_reconstruct(constraint):
    swept = dict(dtvct.sweep(SCAN, GRID, factors=[0.3, 1], constraint=constraint, smoothing=2))
    assert list(swept) == [1, 0.3]
    for factor, result in swept.items():
        alone = dtvct.reconstruct(SCAN, GRID, constraint=constraint, smoothing=2 * factor)
        np.testing.assert_array_equal(result.image, alone.image)


def test_the_line_that_a_sweep_prints_gives_that_very_image(dtvct_command, scan_file, monkeypatch):
    shown, panels = {}, dtvct.plots.panels
    monkeypatch.setattr(dtvct.plots, "panels", lambda x, **k: shown.update(x) or panels(x, **k))
    output = dtvct_command("sweep scan.h5 --smoothing 3 --factors 0.1,1").output
    lines = re.findall(r"^x (\S+) +(--smoothing \S+)", output, re.MULTILINE)
    assert len(lines) == 2
    for factor, flag in lines:
        assert dtvct_command("reconstruct scan.h5 --out a.npy --overwrite", flag).status == 0
        image = shown[f"smoothing \N{MULTIPLICATION SIGN} {factor}"]
        np.testing.assert_array_equal(np.load("a.npy"), image)


def test_factors_that_are_given_are_kept_even_if_they_are_the_default_ones(
    dtvct_command, scan_file
):
    output = dtvct_command("sweep scan.h5 --factors 0.5,0.7,0.85,1,1.2,1.4,2").output
    assert "--smoothing 0.85 " in output
