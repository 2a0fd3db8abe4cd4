import warnings
from dataclasses import replace

import numpy as np
import pytest

import dtvct
from dtvct._choose import warn_of_misfit
from dtvct._scan import suggested_grid
from dtvct.preprocess import set_center
from shapes import BODY, ball_volume, fan, parallel, projected, scan_of

GRID = dtvct.Grid((48, 48), 2.0)
NOISE = 0.005
TURN = np.arange(0.0, 360, 4)


def said(scan, residual, noise=NOISE):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = dtvct.Objective(
            scan.sinogram, scan.weights, scan.geometry, *[suggested_grid(scan, turned=False)] * 2
        )
        misfit = warn_of_misfit(data, residual, noise).get("misfit")
    assert len(caught) <= 1
    return misfit, "".join(str(warning.message) for warning in caught)


def said_after_a_solve(scan):
    result = dtvct.reconstruct(scan, GRID, constraint=dtvct.ITV(10.0), tol=0, max_iterations=60)
    return said(scan, dtvct.Projector(scan.geometry, GRID).forward(result.image) - scan.sinogram)[1]


@pytest.mark.parametrize("beam", [parallel, fan])
@pytest.mark.parametrize("angles", [TURN, TURN[:16]], ids=["turn", "arc"])
def test_a_right_geometry_gets_no_warning(beam, angles):
    assert said_after_a_solve(scan_of(BODY, beam(angles, 128), NOISE)) == ""


@pytest.mark.parametrize("angles", [TURN, TURN[:56]], ids=["turn", "220 degrees"])
def test_a_reversed_rotation_is_named(angles):
    scan = replace(scan_of(BODY, fan(-angles, 128), NOISE), geometry=fan(angles, 128))
    words = said_after_a_solve(scan)
    assert "point to a reversed rotation" in words
    assert "axis" not in words


@pytest.mark.parametrize("beam", [parallel, fan])
@pytest.mark.parametrize("axis", [60.5, 75])
def test_a_wrong_axis_is_named(beam, axis):
    words = said_after_a_solve(set_center(scan_of(BODY, beam(TURN, 128), NOISE), axis))
    assert "point to a wrong rotation axis" in words
    assert "reversed" not in words


def test_a_reversed_cone_is_named():
    def cone(angles):
        return dtvct.ConeBeam(
            angles, bins=96, bin_size=2.5, rows=8, source_to_origin=200, source_to_detector=400
        )

    grid = dtvct.Grid((8, 48, 48), 2.0)
    scan = projected(0.03 * ball_volume(grid, (0, 15, 20), 18), cone(-TURN), grid, NOISE)
    assert said(scan, 0.05 * scan.sinogram)[1] == ""
    assert "reversed" in said(replace(scan, geometry=cone(TURN)), 0.05 * scan.sinogram)[1]


@pytest.mark.parametrize("beam", [parallel, fan])
def test_a_gross_misfit_on_a_short_arc_lists_what_that_beam_can_suffer_from(beam):
    scan = scan_of(BODY, beam(TURN[:16]), NOISE)
    misfit, words = said(scan, -0.3 * scan.sinogram)
    assert misfit == pytest.approx(0.3)
    assert "by 30.0%" in words
    assert "rotation axis" in words
    assert ("reversed" in words) == (beam is fan)


def test_noise_however_strong_is_no_misfit():
    scan = scan_of(BODY, fan(TURN), 0.5)
    misfit, words = said(scan, scan_of(BODY, fan(TURN)).sinogram - scan.sinogram, 0.5)
    assert misfit > 0.4
    assert words == ""


def test_dead_rays_do_not_count():
    scan = scan_of(BODY, fan(TURN[:16]))
    live = np.random.default_rng(0).random(scan.sinogram.shape) > 0.2
    residual = np.where(live, 0.02 * scan.sinogram, np.nan)
    assert said(replace(scan, weights=live), residual) == (pytest.approx(0.02), "")
    assert said(replace(scan, weights=0 * live), residual) == (None, "")
