"""Each projection gets its own angle, whatever the tables, names and order of the files."""

import numpy as np
import pytest
import tifffile

import dtvct
from dtvct.io.sidecars._angle_lists import read_angles

ANGLES = np.array([10.0, 25.5, 40.0, 55.0])
RADIANS = np.radians(ANGLES)
VIEWS, WARM = np.arange(4), [21.5, 21.6, 21.8, 21.7]
TILTS = np.arange(-6, 7, 1.5)
GOLDEN = np.round(np.arange(12) * 111.246118 % 180, 3)
FROM_NAMES = "degrees_per_file_number = 1"


def table(folder, heading, columns, separator=","):
    lines = [separator.join(map(str, line)) for line in zip(*columns, strict=True)]
    (folder / "a.csv").write_text("\n".join([heading.replace(",", separator), *lines]), "utf-8")
    return folder / "a.csv"


def load(folder, keys, **choice):
    (folder / "geometry.toml").write_text(f'beam = "parallel"\ndetector_offset = 0\n{keys}')
    return dtvct.load(folder / "geometry.toml", **choice)


def pictures(folder, name, angles):
    """Each picture shows its own angle."""
    for index, angle in enumerate(angles):
        values = np.full((2, 4), 1 + angle / 1000, "f4")
        tifffile.imwrite(folder / f"{name.format(i=index, a=angle)}.tif", values)


def assert_paired(scan, angles):
    np.testing.assert_allclose(scan.geometry.angles_deg, angles)
    np.testing.assert_allclose(scan.sinogram[:, 0, 0], 1 + angles / 1000, rtol=1e-6)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        ("temperature (°C),angle", [WARM, ANGLES]),
        ("T (degC),stage (°)", [WARM, ANGLES]),
        ("angle_index,angle", [VIEWS, ANGLES]),
        ("AngleNo,RotationAngle", [VIEWS, ANGLES]),
        ("angle_error,theta", [WARM, ANGLES]),
        ("tilt_angle,rot_angle", [[30] * 4, ANGLES]),
        ("view,time,rotation", [VIEWS, WARM, ANGLES]),
        ("speed (deg/s),omega", [WARM, ANGLES]),
        ("view,angle (mrad)", [VIEWS, RADIANS * 1e3]),
        ("view,angle [µrad]", [VIEWS, RADIANS * 1e6]),
        ("view,thetaRad", [VIEWS, RADIANS]),
        ("view,angle_millidegrees", [VIEWS, ANGLES * 1e3]),
        ("view,angle (gon)", [VIEWS, ANGLES / 0.9]),
        ("view,angle\n-,mrad", [VIEWS, RADIANS * 1e3]),
        ("# angles in radians\nview,angle", [VIEWS, RADIANS]),
        ("# divergence 2 mrad\nview,angle", [VIEWS, ANGLES]),
        ("angle,frame", [ANGLES[::-1], VIEWS[::-1]]),
        ("file,angle", [["p1.tif", "p10.tif", "p11.tif", "p2.tif"], ANGLES[[0, 2, 3, 1]]]),
    ],
)
def test_the_column_and_its_unit(tmp_path, heading, columns, separator):
    np.testing.assert_allclose(read_angles(table(tmp_path, heading, columns, separator)), ANGLES)


@pytest.mark.parametrize(
    ("heading", "cause"),
    [
        ("view,phi,omega", "both 'phi' and 'omega'"),
        ("view,time,x", 'name one "angle"'),
        ("view,x,angle (steps)", "the unit 'steps' is unknown"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, heading, cause):
    with pytest.raises(ValueError, match=cause):
        read_angles(table(tmp_path, heading, [VIEWS, -ANGLES, ANGLES]))


def test_radians_without_a_unit_are_pointed_out(tmp_path):
    pictures(tmp_path, "p{i}", GOLDEN), table(tmp_path, "angle", [np.radians(GOLDEN)])
    with pytest.warns(UserWarning, match="look like radians"):
        load(tmp_path, 'angles_deg = "a.csv"')


@pytest.mark.parametrize("keys", [FROM_NAMES, "first_angle_deg = -6\nangle_step_deg = 1.5"])
@pytest.mark.parametrize(
    "name",
    [
        "t_{a:+06.1f}",
        "t{a:+g}",
        "t{a:g}",
        "t-{a:g}",
        "{a:g}deg",
        "t[{a:.2f}]_80kV",
        "t_{i}_{a}",
    ],
)
def test_signed_angles_in_names(tmp_path, name, keys):
    pictures(tmp_path, name, TILTS)
    assert_paired(load(tmp_path, keys), TILTS)


@pytest.mark.parametrize("angles", [GOLDEN, np.sort(GOLDEN)])
@pytest.mark.parametrize("name", ["b_{a}_{i:03}", "b_{i}_{a}", "b2_{a:.0f}_{i}"])
def test_an_angle_and_an_index_in_names(tmp_path, name, angles):
    pictures(tmp_path, name, GOLDEN)
    assert_paired(load(tmp_path, f"angles_deg = {angles.tolist()}"), angles)


def test_keys_settle_doubtful_names(tmp_path):
    pictures(tmp_path, "b_{a}_{i}", GOLDEN)
    with pytest.raises(ValueError, match="angle_in_name"):
        load(tmp_path, FROM_NAMES)
    assert_paired(load(tmp_path, f"{FROM_NAMES}\nangle_in_name = 1"), np.sort(GOLDEN))
    with pytest.raises(ValueError, match="index_in_name = 2"):
        load(tmp_path, "angle_step_deg = 1")
    scan = load(tmp_path, "angle_step_deg = 1\nindex_in_name = 2")
    np.testing.assert_allclose(scan.sinogram[:, 0, 0], 1 + GOLDEN / 1000, rtol=1e-6)


@pytest.mark.parametrize("keys", [FROM_NAMES, "angle_step_deg = 1", "last_angle_deg = 5"])
@pytest.mark.parametrize("name", ["s#_{i}", "s_{i}_#", "s#_{i}_{a}"])
def test_several_scans_in_a_folder(tmp_path, name, keys):
    for scan in "12":
        pictures(tmp_path, name.replace("#", scan), np.arange(6))
    with pytest.raises(ValueError, match=r"2 scans|several numbers"):
        load(tmp_path, keys)
    pattern = name.replace("#", "2").format(i="*", a="*")
    assert_paired(load(tmp_path, f'{keys}\nprojections = "{pattern}.tif"'), np.arange(6))


def balls(arc_deg, rows):
    """[view, row, bin]: noisy projections of three balls."""
    turn = np.radians(np.linspace(0, arc_deg, 48))[:, None, None]
    z, u = np.linspace(-14, 14, rows)[:, None], np.arange(64) - 31.5
    chords = sum(
        np.sqrt(np.maximum(r**2 - (z - h) ** 2 - (u - x * np.cos(turn) - y * np.sin(turn)) ** 2, 0))
        for x, y, h, r in [(3, 2, 0, 18), (14, -9, 4, 9), (-12, 8, -6, 7)]
    )
    return chords / 20 + np.random.default_rng(0).normal(0, 0.01, chords.shape)


@pytest.mark.parametrize("arc_deg", [40, 180, 360])
@pytest.mark.parametrize("rows", [5, 48])
@pytest.mark.parametrize("flat", ["", "open_beam = 1000"])
def test_stacks_in_sinogram_order(tmp_path, arc_deg, rows, flat):
    lines = balls(arc_deg, rows)
    stored = 1000 * np.exp(-lines) if flat else lines
    keys = f'projections = "a.npy"\nlast_angle_deg = {arc_deg}\n{flat}\n'
    np.save(tmp_path / "a.npy", stored)
    np.testing.assert_allclose(load(tmp_path, keys).sinogram, lines, atol=1e-5)
    np.save(tmp_path / "a.npy", stored.swapaxes(0, 1))
    for more in ("", f"angle_step_deg = {arc_deg / 47}"):
        with pytest.raises(ValueError, match='pages = "sinograms"'):
            load(tmp_path, keys + more)
    scan = load(tmp_path, keys + 'pages = "sinograms"', rows=slice(1, 4))
    np.testing.assert_allclose(scan.sinogram, lines[:, 1:4], atol=1e-5)


def nikon(folder, step, numbers):
    settings = (
        f"[XTekCT] Projections=4 AngularStep={step} InitialAngle=5 WhiteLevel=100 ObjectOffsetX=1 "
        "DetectorPixelsX=4 DetectorPixelsY=2 DetectorPixelSizeX=1 DetectorPixelSizeY=1 "
        "SrcToObject=200 SrcToDetector=400"
    )
    (folder / "a.xtekct").write_text(settings.replace(" ", "\n"))
    for number in numbers:
        tifffile.imwrite(folder / f"a_{number:04}.tif", np.full((2, 4), 10 * number, "u2"))
    return folder


@pytest.mark.parametrize(
    "listed", [[270, 180, 90, 0], [0, -90, -180, -270], [360, 270, 180, 90, 0]]
)
def test_nikon_turns_as_its_step_says(tmp_path, listed):
    lines = [f"{number}: {angle}" for number, angle in enumerate(listed, 1)]
    (tmp_path / "a.ang").write_text("\n".join(["Proj\tAngle(deg)", *lines]))
    scan = dtvct.load(nikon(tmp_path, 90, range(1, 6)))
    np.testing.assert_array_equal(scan.geometry.angles_deg, [5, 95, 185, 275])
    np.testing.assert_allclose(np.exp(-scan.sinogram[:, 0, 0]), [0.1, 0.2, 0.3, 0.4], rtol=1e-6)


@pytest.mark.parametrize(
    ("step", "numbers", "cause"),
    [(10, range(1, 6), "5 files"), (90, [1, 2, 4, 5], "missing or repeated after a_0002")],
)
def test_only_a_closing_nikon_frame_is_dropped(tmp_path, step, numbers, cause):
    with pytest.raises(ValueError, match=cause):
        dtvct.load(nikon(tmp_path, step, numbers))


def test_astra_parallel_views_keep_their_angles():
    cos, sin, zero = np.cos(RADIANS), np.sin(RADIANS), np.zeros(4)
    flat = {"type": "parallel_vec", "DetectorCount": 8}
    flat["Vectors"] = np.c_[sin, -cos, zero, zero, cos, sin]
    solid = {"type": "parallel3d_vec", "DetectorRowCount": 2, "DetectorColCount": 8}
    solid["Vectors"] = np.c_[sin, -cos, np.zeros((4, 4)), cos, sin, zero, zero, zero, zero + 1]
    for theirs in (flat, solid):
        np.testing.assert_allclose(dtvct.from_astra(theirs).angles_deg, ANGLES)
