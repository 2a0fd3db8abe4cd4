"""The hand of a tilt series, and the files of aligners and microscopes beside it."""

import os
import pickle
import warnings
from pathlib import Path

import mrcfile
import numpy as np
import pytest

import dtvct
from dtvct._geometry._warping import about_middles, warped
from dtvct.io._scans import open_source
from microscope_files import write_mrc

pytestmark = pytest.mark.filterwarnings("ignore:.*align its views with --align")

TILTS = np.arange(-60, 61, 10.0)
# Blobs of rising density at (x, y, z), which no turn lays on their mirror image.
BLOBS = np.array([(7, -10, 0), (0, -3, 7), (-7, 3, 0), (0, 10, -7)])
SHIFTS = np.random.default_rng(0).uniform(-3, 3, (len(TILTS), 2))
IMOD = (152, "i", 1146047817)


def pictures(axis_deg=0.0, shifts=0 * SHIFTS, shape=(44, 44)):
    """In IMOD's frame, with the axis so far counter-clockwise from y, and then shifted."""
    y, x = np.indices(shape) - (np.reshape(shape, (2, 1, 1)) - 1) / 2
    x, y = x - shifts[:, :1, None], y - shifts[:, 1:, None]
    turn, tilt = np.radians(axis_deg), np.radians(TILTS)[:, None, None]
    across, along = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
    squares = (
        (across - a * np.cos(tilt) - c * np.sin(tilt)) ** 2 + (along - b) ** 2 for a, b, c in BLOBS
    )
    return sum(0.2 * n * np.exp(-square / 8) for n, square in enumerate(squares, 1)).astype("f4")


def series(folder, stack, name="a.mrc", beside=(), **layout):
    for ending, text in ({".tlt": "\n".join(map(str, TILTS))} | dict(beside)).items():
        if text is not None:
            (folder / f"a{ending}").write_text(text)
    return write_mrc(folder / name, np.float32(stack), **layout)


def hand(points):
    return np.sign(np.linalg.det(points[1:] - points[0]))


def assert_has_the_right_hand(path):
    volume, found = dtvct.fbp(dtvct.load(path), threads=1), []  # an MRC file's (z, y, x)
    for _ in BLOBS:
        peak = np.array(np.unravel_index(volume.argmax(), volume.shape))
        found.insert(0, peak[::-1])
        volume[max(peak[0] - 4, 0) : peak[0] + 5] = 0
    found = np.array(found)
    lengths = [np.linalg.norm(points[:, None] - points, axis=2) for points in (found, BLOBS)]
    np.testing.assert_allclose(*lengths, atol=1.8)
    assert hand(found) == hand(BLOBS)


def label(axis_deg):
    return [f"Tilt axis angle = {axis_deg:.1f}, binning = 1"]


def fei(axis_deg, new, integers=0, pixel=1.0):
    """FEI's programs count the axis clockwise."""
    if new:
        records = np.zeros(len(TILTS), mrcfile.dtypes.get_ext_header_dtype(b"FEI2"))
        records["Metadata size"], records["Alpha tilt"] = records.itemsize, TILTS
        records["Tilt axis angle"] = -axis_deg
        return {"extended": records.tobytes(), "fields": [(104, "4si", b"FEI2", 20140)]}
    records = np.zeros((1024, 32), "<f4")
    records[: len(TILTS), 0], records[:, 10], records[:, 11] = TILTS, -axis_deg, 1e-9
    fields = [(128, "2h", integers, 32), (40, "f", 44 * pixel)]
    return {"extended": records.tobytes(), "fields": fields, "labels": ["Fei Company"]}


def mdoc(title="", sections=None, more=lambda view: ""):
    text = f"PixelSpacing = 1.5\nImageSize = 88 88\n\n[T = {title}]\n\n"
    for view in range(len(TILTS)) if sections is None else sections:
        text += f"[ZValue = {view}]\nTiltAngle = {TILTS[view]}\n{more(view)}\n\n"
    return text


def xf(axis_deg=0.0, shifts=SHIFTS):
    cos, sin = np.cos(np.radians(axis_deg)), np.sin(np.radians(axis_deg))
    lines = [(cos, sin, -sin, cos, -cos * x - sin * y, sin * x - cos * y) for x, y in shifts]
    return "".join(" ".join(f"{number:12.7f}" for number in line) + "\n" for line in lines)


def aln(axis_deg=0.0, shifts=SHIFTS, first=0, darks=(), side=44):
    text = f"# AreTomo Alignment\n# RawSize = {side} {side} {len(TILTS)}\n# NumPatches = 0\n"
    text += "".join(f"# DarkFrame = {n:4} {n + first:4} {TILTS[n]:8.2f}\n" for n in darks)
    text += "# SEC ROT GMAG TX TY SMEAN SFIT SCALE BASE TILT\n"
    for view, (x, y) in enumerate(shifts):
        if view not in darks:
            text += (
                f"{view + first:5} {axis_deg:9.4f} 1.0 {x:9.3f} {y:9.3f} 1 1 1 0 {TILTS[view]}\n"
            )
    return text


def tomography(stated, rotation):
    return mdoc(
        f"TiltAxisAngle = {stated} Binning = 1", more=lambda _: f"RotationAngle = {rotation}"
    )


WAYS = {
    "label": lambda axis: (pictures(axis), {}, {"labels": label(axis)}),
    "old FEI": lambda axis: (pictures(axis), {}, fei(axis, new=False)),
    "new FEI": lambda axis: (pictures(axis)[:, ::-1], {}, fei(axis, new=True)),
    "new FEI through IMOD": lambda axis: (
        pictures(axis), {}, fei(axis, new=True) | {"fields": [(104, "4si", b"FEI2", 20140), IMOD]}
    ),
    "rows from the top": lambda axis: (
        pictures(axis)[:, ::-1], {}, {"labels": label(axis), "fields": [(68, "i", -2)]}
    ),
    "key": lambda axis: (pictures(axis), {".toml": f"rotation_axis = {axis}"}, {}),
    "SerialEM's mdoc": lambda axis: (pictures(axis), {".mdoc": mdoc(*label(axis))}, {}),
    "Tomography's mdoc": lambda axis: (pictures(axis), {".mdoc": tomography(-90 - axis, axis)}, {}),
    "xf": lambda axis: (pictures(axis, SHIFTS), {".xf": xf(axis)}, {"labels": label(axis)}),
    "aln": lambda axis: (pictures(axis, SHIFTS), {".aln": aln(axis)}, {}),
    "aln of new FEI": lambda axis: (
        pictures(axis, SHIFTS)[:, ::-1],
        {".aln": aln(-axis if axis > 0 else 180 - axis, SHIFTS * (1, -1))},
        fei(axis, new=True),
    ),
}  # fmt: skip


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("axis", [90, -90, 180, 25, -95.3])
def test_the_volume_has_the_specimens_hand(tmp_path, way, axis):
    stack, beside, layout = WAYS[way](axis)
    assert_has_the_right_hand(series(tmp_path, stack, beside=beside, **layout))


@pytest.mark.parametrize(
    ("axis", "key"), [(87, "horizontal"), (-93, "horizontal"), (177, "vertical")]
)
def test_a_key_gives_the_line_of_the_axis_and_the_header_its_sense(tmp_path, axis, key):
    beside = {".toml": f'rotation_axis = "{key}"'}
    assert_has_the_right_hand(series(tmp_path, pictures(axis), beside=beside, labels=label(axis)))


def test_a_coarse_stack_is_turned_though_it_is_labelled_as_transformed(tmp_path):
    labels = [*label(25), "NEWSTACK: Images copied, transformed"]
    path = series(tmp_path, pictures(25), "a_preali.mrc", {".xf": xf(25)}, labels=labels)
    with pytest.warns(UserWarning, match="only coarsely aligned"):
        assert_is_aligned(dtvct.load(path))


def assert_is_aligned(scan, views=slice(None), shape=(44, 44)):
    np.testing.assert_array_equal(scan.geometry.angles_deg, TILTS[views])
    np.testing.assert_allclose(scan.sinogram, pictures(shape=shape)[views], atol=0.06)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("axis", [0, 85])
def test_transforms_align_the_views_and_what_they_leave_empty_has_no_weight(tmp_path, axis):
    stack = 900 * np.exp(-pictures(axis, SHIFTS, (44, 50)))
    path = series(tmp_path, stack, "a.st", {".xf": xf(axis)})
    scan = dtvct.load(path)
    assert_is_aligned(scan, shape=(50, 44) if axis else (44, 50))
    assert 0.8 < scan.weights.mean() < 0.97
    for rows in (slice(0, 1), slice(20, 44, 7)):
        part = dtvct.load(path, rows=rows)
        np.testing.assert_allclose(part.sinogram, scan.sinogram[:, rows].squeeze(), atol=1e-5)
    assert pickle.loads(pickle.dumps(open_source(path))).axis_known


def test_transforms_are_not_applied_twice_or_against_the_key(tmp_path):
    assert_is_aligned(dtvct.load(series(tmp_path, pictures(), "a_ali.mrc", {".xf": xf(85)})))
    assert_is_aligned(dtvct.load(series(tmp_path, pictures(), beside={".toml": 'transforms = ""'})))


KEPT = [1, 2, 3, 4, 5, 6, 7, 8, 10, 11]
SCRIPT = "$tilt\nInputProjections {}_ali.mrc\nEXCLUDELIST2 1,10\nEXCLUDELIST 13-13\n"


def xf_with_darks():
    lines = xf(85).splitlines()
    return "\n".join(line if view in KEPT else "1 0 0 1 0 0" for view, line in enumerate(lines))


@pytest.mark.parametrize(
    "beside",
    [
        {".aln": aln(85, darks=(0, 9, 12)), ".tlt": None},
        {".aln": aln(85, darks=(0, 9, 12), first=1)},
        {".aln": aln(85, 2 * SHIFTS, darks=(0, 9, 12), side=88)},
        {".xf": xf_with_darks()},
        {".xf": xf(85), ".mrc.mdoc": mdoc(sections=KEPT), ".tlt": None},
        {".xf": xf(85), ".mdoc": mdoc(sections=KEPT)},
    ],
)
def test_excluded_views_are_left_out_and_keep_their_numbers(tmp_path, beside):
    stack = pictures(85, SHIFTS)
    stack[[0, 9, 12]] = 0
    path = series(tmp_path, stack, beside=beside)
    assert_is_aligned(dtvct.load(path), KEPT)
    assert_is_aligned(dtvct.load(path, skip_views=[0, 11]), KEPT[:-1])


@pytest.mark.parametrize(("name", "views"), [("a", KEPT), ("b", slice(None))])
def test_imods_script_excludes_views_of_its_own_series(tmp_path, name, views):
    (tmp_path / "tilt.com").write_text(SCRIPT.format(name))
    assert_is_aligned(dtvct.load(series(tmp_path, pictures(), "a.ali")), views)


def test_an_mdoc_gives_angles_pixel_and_exposures(tmp_path):
    times = 1 / np.cos(np.radians(TILTS))
    text = mdoc(more=lambda view: f"ExposureTime = {times[view]}")
    stack = 900 * times[:, None, None] * np.exp(-pictures())
    scan = dtvct.load(
        series(tmp_path, stack, beside={".mdoc": text, ".tlt": None}, fields=[(40, "f", 0)])
    )
    assert_is_aligned(scan)
    assert scan.geometry.bin_size == 3
    np.save(tmp_path / "b.npy", pictures())
    (tmp_path / "b.toml").write_text('beam = "parallel"\nangles_deg = "a.mdoc"')
    assert_is_aligned(dtvct.load(tmp_path / "b.npy"))


@pytest.mark.parametrize(
    ("beside", "words"),
    [
        ({".xf": xf(0, SHIFTS[1:])}, r"a\.xf: there are 12 transforms for 13 views"),
        ({".xf": "1 0 0 1 0\n" * 13}, "line 1 should have 6 numbers"),
        ({".xf": "title 1\nnan 0 0 1 0 0\n" + xf()}, "line 2: 'nan' is not a number"),
        ({".xf": "1 0 0 -1 0 0\n" * 13}, "view 0 mirrors"),
        ({".xf": xf(0, 99 + SHIFTS)}, "out of the picture"),
        ({".aln": aln().replace("44 44 13", "44 30 13")}, "13 views of 44 x 30"),
        ({".aln": aln(0, SHIFTS[:9], first=1)}, "do not tell which"),
        ({".mdoc": mdoc(sections=range(9)), ".tlt": None}, "9 sections for 13 views"),
        ({".mdoc": mdoc(sections=[0, 0])}, "repeated"),
    ],
)
def test_files_that_do_not_fit_the_series_are_refused(tmp_path, beside, words):
    with pytest.raises(ValueError, match=words):
        dtvct.load(series(tmp_path, pictures(), beside=beside))


def test_views_with_nothing_in_them_are_named(tmp_path):
    with pytest.raises(ValueError, match="nothing in them"):
        dtvct.load(series(tmp_path, 0 * pictures() + 7))
    stack = 900 * np.exp(-pictures())
    stack[[0, 9, 12]] = 0
    with pytest.raises(ValueError, match=r"nothing in them.* --skip-views 0,9,12"):
        dtvct.load(path := series(tmp_path, stack))
    assert_is_aligned(dtvct.load(path, skip_views=[0, 9, 12]), KEPT)


@pytest.mark.parametrize("fill", [np.mean, lambda view: 0])
@pytest.mark.parametrize("bright", [True, False])
@pytest.mark.parametrize("noise", [0, 2])
def test_corners_that_an_aligner_filled_have_no_weight(tmp_path, fill, bright, noise):
    true, (y, x) = pictures(shape=(64, 64)), np.mgrid[:64, :64] - 31.5
    stack = 900 * np.exp(-true) if bright else 300 + 600 * true
    stack += np.random.default_rng(0).normal(0, noise, stack.shape)
    empty = np.array([np.maximum(abs(x + y / 9 - a), abs(y - x / 9 - b)) > 32 for a, b in SHIFTS])
    for view, corners in zip(stack, empty, strict=True):
        view[corners] = fill(view)
    scan = dtvct.load(path := series(tmp_path, stack, "a.ali"))
    assert not scan.weights[empty].any()
    assert scan.weights[~empty].mean() > 0.94
    np.testing.assert_allclose(scan.sinogram / (1 if bright else 600), true, atol=0.02)
    np.testing.assert_array_equal(dtvct.load(path, rows=3).weights, scan.weights[:, 3])


def test_a_vacuum_of_one_value_is_no_fill(tmp_path):
    x = np.arange(64) - 31.5 - SHIFTS[:, :1, None]
    needle = np.sqrt((26**2 - x**2).clip(0)).repeat(64, axis=1)
    assert dtvct.load(series(tmp_path, needle, "a.ali")).weights is None


@pytest.mark.parametrize(
    ("layout", "pixel"), [({"integers": 128}, 10), ({"pixel": 2}, 20), ({"pixel": 2.5}, 2.5)]
)
def test_the_quirks_of_feis_first_layout(tmp_path, layout, pixel):
    counts = np.int16(np.rint(3000 * np.exp(-pictures())) - 32768)
    scan = dtvct.load(write_mrc(tmp_path / "a.mrc", counts, 1, **fei(0, new=False, **layout)))
    assert_is_aligned(scan)
    assert scan.geometry.bin_size == pixel


@pytest.mark.parametrize("horizontal", [True, False])
def test_a_round_needle_that_jumps_lies_along_its_axis(tmp_path, horizontal):
    y, x = np.mgrid[:64, :64] - 31.5
    y, x = y - 2 * SHIFTS[:, :1, None], x - 2 * SHIFTS[:, 1:, None]
    needle = np.float32(np.sqrt((np.clip(20 - y, 0, 30) ** 2 / 9 - x**2).clip(0)))
    path = series(tmp_path, needle.transpose(0, 2, 1) if horizontal else needle)
    with warnings.catch_warnings(record=True, action="always") as caught:
        np.testing.assert_array_equal(dtvct.load(path).sinogram, needle)
    assert any("mirror image" in str(one.message) for one in caught) == horizontal


@pytest.mark.skipif("DTVCT_DATA" not in os.environ, reason="DTVCT_DATA is not set")
def test_the_measured_needle_stands_upright_in_vacuum():
    with pytest.warns(UserWarning, match="seems to be horizontal"):
        views = dtvct.load(Path(os.environ["DTVCT_DATA"]) / "needle/HAADF.mrc").sinogram
    assert abs(views[:, :, [0, -1]]).mean() < 0.002 * views.max() < views[:, 0].max(axis=1).min()


def test_warping_moves_points_as_the_matrix_and_the_shift_say():
    chance = np.random.default_rng(0)
    matrix, shift = np.eye(2) + chance.uniform(-0.3, 0.3, (2, 2)), chance.uniform(-2, 2, 2)
    y, x = np.mgrid[:9, :12] - np.reshape([4, 5.5], (2, 1, 1))
    moved = warped(3 * x + 7 * y, about_middles(matrix, shift, (9, 12), (14, 11)), (14, 11))
    for (row, column), value in np.ndenumerate(moved):
        point = np.linalg.solve(matrix, np.array([column - 5, row - 6.5]) - shift)
        inside = (abs(point) <= (6, 4.5)).all()
        expected = np.clip(point, (-5.5, -4), (5.5, 4)) @ (3, 7) if inside else np.nan
        assert value == pytest.approx(expected, nan_ok=True)
