"""A drawing of a part with thin walls, which has a pore that the drawing lacks."""

import warnings
from dataclasses import replace
from functools import cache

import nrrd
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import dtvct
from dtvct._choose import Request
from dtvct._formats._findings import describe_findings
from dtvct._reconstruct import Options
from dtvct.io import load_image, save_image
from dtvct.io.images._images import load_placed
from dtvct.metrics import nrmse
from dtvct.plots import report

SIDE, VALUE = 64, 0.04
GRID = dtvct.Grid((SIDE, SIDE))
Y, X = np.mgrid[1 : -1 : 2j * SIDE, -1 : 1 : 2j * SIDE]
PORE = np.hypot(X - 0.3, Y + 0.3) < 0.15


def walls(seed=0):
    inside = np.hypot(X, 1.2 * Y) < 0.8
    solid = (np.hypot(X, 1.2 * Y) > 0.7) | (np.hypot(X - 0.3, Y + 0.3) < 0.25)
    for turn, offset in np.random.default_rng(seed).uniform((0, -0.5), (np.pi, 0.5), (7, 2)):
        solid |= np.abs(X * np.cos(turn) + Y * np.sin(turn) - offset) < 0.035
    return np.float32(inside & solid)


def coarse(image):
    return np.float32(image).reshape(SIDE, 2, SIDE, 2).mean((1, 3))


DRAWING, TRUTH, IN_PORE = coarse(walls()), VALUE * coarse(walls() * ~PORE), coarse(PORE) == 1


def noisy(lines):
    return np.float32(lines + 0.003 * np.random.default_rng(0).standard_normal(lines.shape))


@cache
def scan(centre=0):
    angles = dtvct.arc(40, centre=centre)
    fine = dtvct.Projector(dtvct.ParallelBeam(angles, 144, 0.5), dtvct.Grid(X.shape, 0.5))
    lines = fine.forward(VALUE * walls() * ~PORE).reshape(-1, 72, 2).mean(2)
    return dtvct.Scan(noisy(lines), dtvct.ParallelBeam(angles, 72, 1.0))


@cache
def plain():
    return dtvct.reconstruct(scan(), GRID)


def check(image, truth=TRUTH, pore=IN_PORE):
    assert nrmse(*(ndimage.gaussian_filter(x, 1) for x in (image, truth))) < 0.1
    assert image[pore].mean() < 0.3 * VALUE


@pytest.mark.parametrize(("unit", "air"), [(1, 0), (1500, -1000), (-255, 255)])
def test_a_rough_drawing_in_any_unit_is_placed_and_the_pore_shows(unit, air):
    rough = ndimage.shift(ndimage.rotate(walls(), 3, reshape=False, order=1), (4, 2), order=1)
    result = dtvct.reconstruct(scan(), GRID, prior_image=unit * coarse(rough) + air)
    assert nrmse(plain().image, TRUTH) > 0.4
    check(result.image)
    names = "", "_shift_x", "_shift_y", "_turn_deg", "_size", "_scale"
    *place, turn, size, scale = (result.findings[f"prior_image{name}"] for name in names)
    assert place == pytest.approx([1, -0.9, 2.05], abs=0.2)
    assert turn == pytest.approx(-3, abs=0.4)  # As much at the rim.
    assert size == pytest.approx(1, abs=0.005)
    assert scale * unit == pytest.approx(VALUE, rel=0.07)
    assert "moved by" in describe_findings(result.findings)["Drawing"]


def test_a_drawing_of_another_part_is_dropped_with_a_warning():
    with pytest.warns(UserWarning, match="speak against the prior image"):
        result = dtvct.reconstruct(scan(), GRID, prior_image=coarse(walls(1))[::-1])
    np.testing.assert_array_equal(result.image, plain().image)
    assert "not used" in describe_findings(result.findings)["Drawing"]


def test_a_drawing_that_is_too_tall_does_not_make_the_part_so():
    tall = ndimage.affine_transform(
        walls(), (1 / 1.05, 1), ((1 - 1 / 1.05) * (SIDE - 0.5), 0), order=1
    )
    assert nrmse(VALUE * coarse(tall), VALUE * DRAWING) > 0.25
    image = dtvct.reconstruct(scan(), GRID, prior_image=coarse(tall)).image
    assert (
        nrmse(*(ndimage.gaussian_filter(x, 1) for x in (image, TRUTH))) < 0.15
    )  # unstretched 0.22


def test_a_stack_takes_one_drawing_or_one_for_each_row():
    stack = dtvct.Scan(np.stack([scan().sinogram] * 2, 1), scan().geometry)
    alone = dtvct.reconstruct(scan(), GRID, prior_image=DRAWING).image
    shared = dtvct.reconstruct(stack, GRID, prior_image=DRAWING).image
    np.testing.assert_array_equal(shared, [alone, alone])
    each = dtvct.reconstruct(stack, GRID, prior_image=[0 * DRAWING, DRAWING]).image
    np.testing.assert_array_equal(each, [plain().image, alone])


def test_a_volume_is_placed_along_z_too():
    drawing = np.zeros((20, SIDE, SIDE), np.float32)
    drawing[4:16] = DRAWING
    pore = np.zeros(drawing.shape, bool)
    pore[8:12] = IN_PORE
    truth, grid = VALUE * drawing * ~pore, dtvct.Grid(drawing.shape)
    cone = dtvct.ConeBeam(dtvct.arc(40, 2), 72, 2.0, 200, 400, rows=26)
    volume = dtvct.Scan(noisy(dtvct.Projector(cone, grid).forward(truth)), cone)
    result = dtvct.reconstruct(volume, grid, prior_image=np.roll(drawing, 1, 0))
    check(result.image, truth, pore)
    assert result.findings["prior_image_shift_z"] == pytest.approx(1, abs=0.1)


def test_a_file_with_finer_pixels_serves_a_turned_arc_and_the_report(tmp_path):
    scan(centre=30).save(tmp_path / "scan.h5")
    save_image(tmp_path / "drawing.tif", walls()[8:, 4:], dtvct.Grid((120, 124), 0.5, (1, -2)))
    dtvct.reconstruct_file(
        tmp_path / "scan.h5",
        tmp_path / "out.npy",
        size=SIDE,
        prior_image=tmp_path / "drawing.tif",
        report=tmp_path / "page.png",
    )
    check(load_image(tmp_path / "out.npy"))


def test_the_rows_of_a_file_get_their_own_slices(tmp_path):
    dtvct.Scan(np.stack([scan().sinogram] * 3, 1), scan().geometry).save(tmp_path / "scan.h5")
    np.save(tmp_path / "all.npy", [DRAWING, 0 * DRAWING, DRAWING])
    np.save(tmp_path / "some.npy", [0 * DRAWING, DRAWING])
    for name in ("all", "some"):
        options = {"size": SIDE, "rows": (1, 3), "prior_image": tmp_path / f"{name}.npy"}
        dtvct.reconstruct_file(tmp_path / "scan.h5", out := tmp_path / f"{name}.tif", **options)
        without, helped = load_image(out)
        assert nrmse(without, TRUTH) > 0.4
        check(helped)


@pytest.mark.parametrize("suffix", ["tif", "nrrd", "mrc", "h5"])
def test_our_own_files_give_their_grid_in_the_scans_unit(tmp_path, suffix):
    path = tmp_path / f"drawing.{suffix}"
    save_image(path, DRAWING[4:], dtvct.Grid((60, 64), (500, 250), (1000, -2000)), unit="um")
    grid = load_placed(path, GRID, "mm")[1]
    assert (*grid.shape, *grid.spacing, *grid.centre) == pytest.approx((60, 64, 0.5, 0.25, 1, -2))


def test_other_programs_files_give_their_pixel_size(tmp_path):
    about = {"imagej": True, "resolution": (4, 2), "metadata": {"unit": "mm"}}
    tifffile.imwrite(tmp_path / "a.tif", DRAWING, **about)
    nrrd.write(str(tmp_path / "a.nrrd"), DRAWING, {"spacings": [0.25, 0.5]}, index_order="C")
    for name in ("a.tif", "a.nrrd"):
        assert load_placed(tmp_path / name, GRID, "mm")[1] == dtvct.Grid(GRID.shape, (0.5, 0.25))


def test_its_values_and_its_pixel_size_tell_jobs_apart(tmp_path):
    keys = {Request.of(scan(), GRID).identity(), Options().fingerprint()}
    for at, (image, pixel) in enumerate([(DRAWING, 1), (DRAWING.T, 1), (DRAWING, 2)]):
        save_image(path := tmp_path / f"{at}.tif", image, dtvct.Grid(GRID.shape, pixel))
        keys.add(Request.of(scan(), GRID, prior_image=path).identity())
        keys.add(Options(prior_image=path).fingerprint())
    assert len(keys) == 8


def test_the_report_shows_the_image_less_the_drawing():
    helped = dtvct.reconstruct(scan(), GRID, prior_image=DRAWING)
    without_origin = replace(helped.objective.penalty, origin=None)
    unhelped = replace(helped, objective=replace(helped.objective, penalty=without_origin))
    assert report(scan(), helped).tobytes() != report(scan(), unhelped).tobytes()


def test_an_empty_scan_stays_empty():
    empty = dtvct.Scan(0 * scan().sinogram, scan().geometry)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        assert not dtvct.reconstruct(empty, GRID, prior_image=DRAWING).image.any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"prior_image": DRAWING[1:]}, "prior_image must have shape"),
        ({"prior_image": [DRAWING] * 2}, "prior_image has 2 slices"),
        ({"prior_image": 0 * DRAWING}, "prior_image is empty"),
        ({"prior_image": np.where(IN_PORE, np.nan, DRAWING)}, "prior_image has .*NaN"),
        ({"prior_image": DRAWING, "constraint": dtvct.DTV(1, 1)}, "cannot go with given bounds"),
        ({"prior_image": DRAWING, "solver": dtvct.ChambollePock()}, "needs the default solver"),
    ],
)
def test_a_bad_drawing_is_refused_with_its_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        dtvct.reconstruct(scan(), GRID, **options)
