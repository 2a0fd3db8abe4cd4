"""The solve with no numbers from the user, on scans like a detector's."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import ndimage

import dtvct
from detector_scans import detected, image_of, measured
from dtvct._simulate import simulate
from dtvct.metrics import nrmse
from shapes import BODY, ball_volume, fan, parallel

pytestmark = pytest.mark.filterwarnings("error")

BINS = 96
GRID = dtvct.Grid((BINS, BINS), 128 / BINS)
ARC = dtvct.arc(90, 2)
MATERIAL = 0.02
HOLES = [(15, 5, 9, 7, -MATERIAL), (-14, -12, 7, 8, -MATERIAL), (-6, 16, 5, 4, -MATERIAL)]
OBJECTS = {
    "body": BODY,
    "plate": [(2, -1, 42, 32, MATERIAL), *HOLES],
    "disc": [(2, -1, 38, 38, MATERIAL), *HOLES],
    "wired": [(2, -1, 42, 32, MATERIAL), *HOLES, (12, -16, 2.5, 2.5, 0.1)],
    "two materials": [(2, -1, 42, 32, 0.01), (-8, 2, 20, 17, 0.02), (24, -6, 7, 7, -0.01)],
    "wide": [(0, 0, 85, 78, MATERIAL), *HOLES],
    "slab": [(0, 0, 600, 28, MATERIAL), *HOLES],
}


@cache
def scan_of(name, hardening=0.0, seed=0):
    return measured(OBJECTS[name], parallel(ARC, BINS), hardening=hardening, seed=seed)


@cache
def solved(name, hardening=0.0, **options):
    return dtvct.reconstruct(scan_of(name, hardening), GRID, **options)


def error_of(result, name):
    return nrmse(result.image, image_of(OBJECTS[name], result.grid))


def attenuation_in(result, name):
    """The mean over the pixels that lie well inside the material."""
    is_material = np.isclose(image_of(OBJECTS[name], result.grid), MATERIAL)
    return result.image[ndimage.binary_erosion(is_material, iterations=3)].mean()


@pytest.mark.parametrize("beam", [parallel, fan])
@pytest.mark.parametrize(("arc_deg", "most"), [(60, 0.31), (120, 0.12)])
def test_the_image_is_good_and_settled(beam, arc_deg, most):
    scan = measured(BODY, beam(dtvct.arc(arc_deg, 2), BINS), hardening=0.02)
    result = dtvct.reconstruct(scan, GRID)
    assert result.converged
    assert error_of(result, "body") < most
    longer = dtvct.reconstruct(scan, GRID, tol=0, max_iterations=5 * result.iterations)
    assert longer.iterations == 5 * result.iterations
    assert nrmse(result.image, longer.image) <= 0.02


def with_fault(scan, fault):
    lines = scan.sinogram.copy()
    bins = lines.shape[-1]
    if fault == "stuck column":
        lines[..., 2 * bins // 5] = 8.0
    elif fault == "zingers":
        lines[np.random.default_rng(4).random(lines.shape) < 0.003] -= 1.5
    elif fault == "gap":
        lines[..., 3 * bins // 5 : 3 * bins // 5 + 3] = 0
    else:
        lines.T[...] += np.linspace(0.02, 0.1, len(lines))
    return replace(scan, sinogram=lines)


FINDING_OF = {
    "stuck column": "dropped_rays",
    "zingers": "dropped_rays",
    "gap": "dropped_rays",
    "air drift": "air_drift",
}


@cache
def clean(kind):
    """A scan, its grid, the true image and the error of the default solve."""
    if kind == "volume":
        grid, fine = dtvct.Grid((12, 36, 36), 2.0), dtvct.Grid((24, 72, 72), 1.0)
        image = MATERIAL * (ball_volume(replace(fine, spacing=(2.4, 1, 1)), (0, 0, 1), 24))
        image += MATERIAL * (ball_volume(fine, (1, 6, -7), 6) - ball_volume(fine, (-1, -6, 9), 5))
        geometry = dtvct.ConeBeam(dtvct.arc(90, 3), 48, 3.2, 200, 400, rows=18)
        exact, truth = simulate(image, geometry, grid, refine=2)
        scan = detected(exact.sinogram, geometry)
    else:
        scan, grid, truth = scan_of("body"), GRID, image_of(BODY, GRID)
    if kind == "stack":
        rows = [scan_of(name, seed=1).sinogram for name in ("body", "plate")]
        scan = replace(scan, sinogram=np.stack(rows, axis=1))
        truth = np.stack([truth, image_of(OBJECTS["plate"], grid)])
    return scan, grid, truth, nrmse(dtvct.reconstruct(scan, grid).image, truth)


@pytest.mark.parametrize("fault", FINDING_OF)
@pytest.mark.parametrize("kind", ["slice", "stack", "volume"])
def test_a_fault_of_the_detector_hardly_shows(kind, fault):
    scan, grid, truth, error = clean(kind)
    result = dtvct.reconstruct(with_fault(scan, fault), grid)
    assert error < 0.25
    assert result.converged
    assert FINDING_OF[fault] in result.findings
    assert nrmse(result.image, truth) < 1.1 * error + 0.01


@pytest.mark.parametrize(
    ("name", "shape"), [("wide", GRID.shape), ("slab", (42, BINS)), ("plate", (40, 40))]
)
def test_what_lies_outside_the_grid_does_not_make_it_denser(name, shape):
    grid = replace(GRID, shape=shape)
    result = dtvct.reconstruct(scan_of(name), grid)
    assert result.grid == grid
    assert "widened" in result.findings
    assert attenuation_in(result, name) == pytest.approx(MATERIAL, rel=0.1)


def test_a_slab_in_a_thicker_grid_keeps_its_mass():
    # No ray runs along its faces or past its ends, so the data hardly tell how thick it is.
    truth = image_of(OBJECTS["slab"], GRID)
    assert solved("slab").image.sum() == pytest.approx(truth.sum(), rel=0.1)


def test_only_a_reversed_rotation_gets_a_warning():
    angles = dtvct.arc(220, 4)
    scan = measured(BODY, fan(angles, BINS))
    assert error_of(dtvct.reconstruct(scan, GRID), "body") < 0.12
    with pytest.warns(UserWarning, match="a reversed rotation"):
        dtvct.reconstruct(replace(scan, geometry=fan(-angles, BINS)), GRID)


def test_a_dense_wire_is_not_flattened():
    wire = image_of(OBJECTS["wired"], GRID) > 0.1
    assert solved("wired").image[wire].mean() == pytest.approx(0.1 + MATERIAL, rel=0.25)


@pytest.mark.parametrize("hardening", [0.0, 0.05, 0.1])
@pytest.mark.parametrize("name", ["plate", "disc"])
def test_one_material_gives_its_attenuation_and_hardening(name, hardening):
    result = solved(name, hardening, materials=1)
    assert result.converged
    assert result.findings["attenuation"] == pytest.approx(MATERIAL, rel=0.05)
    assert result.findings.get("hardening", 0) == pytest.approx(hardening, abs=0.025)
    assert error_of(result, name) < 0.125


def test_two_materials_speak_against_one():
    with pytest.warns(UserWarning, match="speak against one material"):
        solved("two materials", materials=1)


def with_all_to_find():
    """A hardened plate, on too small a grid, under a faulty detector."""
    bins = 160
    scan = measured(OBJECTS["plate"], parallel(dtvct.arc(150, 2), bins), hardening=0.08)
    scan = with_fault(with_fault(scan, "zingers"), "air drift")
    stripe = 0.05 * (np.arange(bins) == 55)
    return replace(scan, sinogram=scan.sinogram + stripe), replace(GRID, shape=(50, 50))


@cache
def findings_without(*parts):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the image misses the data")
        return dtvct.reconstruct(*with_all_to_find(), without=parts).findings


FINDING_OF_PART = {
    "bad-rays": "dropped_rays",
    "rings": "rings",
    "air": "air_level",
    "widening": "widened",
    "hardening": "hardening",
}


@pytest.mark.parametrize("part", FINDING_OF_PART)
def test_each_part_can_be_turned_off(part):
    assert FINDING_OF_PART[part] in findings_without()
    assert FINDING_OF_PART[part] not in findings_without(part)


def test_all_parts_can_be_turned_off():
    assert not findings_without("all").keys() & FINDING_OF_PART.values()


@pytest.mark.parametrize("name", ["body", "plate"])
def test_the_penalties_that_were_found_can_be_given(name):
    chosen = solved(name)
    found = chosen.findings["penalty_x"], chosen.findings["penalty_y"]
    again, flatter = (solved(name, penalties=(by * found[0], by * found[1])) for by in (1, 30))
    for result, by in ((again, 1), (flatter, 30)):
        used = result.findings["penalty_x"], result.findings["penalty_y"]
        assert used == pytest.approx(np.multiply(by, found))
    assert error_of(again, name) == pytest.approx(error_of(chosen, name), rel=0.1)
    assert flatter.findings["misfit"] > 1.05 * again.findings["misfit"]
