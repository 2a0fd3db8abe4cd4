"""Geometry files: a pose for each view, parallel panels, turned detectors, and mistaken layouts."""

import numpy as np
import pytest
import tifffile

import dtvct
from dtvct._geometry import shadows_of

pytestmark = pytest.mark.filterwarnings("error")

ANGLES = 30.0 * np.arange(12)
VALUES = np.random.default_rng(0).uniform(0, 1, (12, 5, 7))
CIRCLE = "angle_step_deg = 30\nbin_size = 0.5\n"
CONE = f'beam = "cone"\n{CIRCLE}source_to_origin = 40\nsource_to_detector = 60\n'
POINTS = np.array([(0, 0, 0), (1.0, 0.5, -2), (-1.5, 2, 0.7)])


def described(folder, text, values=VALUES):
    np.save(folder / "a.npy", values)
    (folder / "a.toml").write_text(f'values = "line_integrals"\n{text}')
    return folder / "a.npy"


def helix():
    poses = dtvct.ConeBeam(ANGLES, 7, 0.5, 40, 60, rows=5).poses.copy()
    poses[:, :2, 2] += np.linspace(-3, 3, 12)[:, None]
    return dtvct.ConeBeam.from_poses(
        *poses.transpose(1, 0, 2)[:3], 7, row_steps=poses[:, 3], rows=5
    )


def vectors(folder, geometry=None, name="v.txt", beam="cone", more="", **layout):
    table = (geometry or helix()).to_astra()["Vectors"]
    (np.save if name.endswith("npy") else np.savetxt)(folder / name, table, **layout)
    return described(folder, f'beam = "{beam}"\nposes = "{name}"\n{more}')


@pytest.mark.parametrize(
    ("beam", "geometry"),
    [
        ("cone", helix()),
        ("fan", dtvct.FanBeam(ANGLES, 7, 0.5, 40, 60, 0.3)),
        ("parallel", dtvct.ParallelBeam(ANGLES, 7, 0.5, 0.3)),
    ],
)
@pytest.mark.parametrize(
    "layout", [{}, {"name": "v.npy"}, {"delimiter": ", ", "header": "x, y", "comments": ""}]
)
def test_astras_vectors_give_the_poses(tmp_path, beam, geometry, layout):
    scan = dtvct.load(vectors(tmp_path, geometry, beam=beam, **layout), skip_views=3)
    np.testing.assert_allclose(scan.geometry.poses, np.delete(geometry.poses, 3, 0), atol=1e-14)
    np.testing.assert_array_equal(scan.sinogram, np.delete(VALUES, 3, 0))


def test_astras_own_array_has_its_rows_first(tmp_path):
    np.save(path := vectors(tmp_path), VALUES.transpose(1, 0, 2))
    with pytest.raises(ValueError, match=r'12 poses for 5 projections.*pages = "sinograms"'):
        dtvct.load(path)
    np.save(vectors(tmp_path, more='pages = "sinograms"'), VALUES.transpose(1, 0, 2))
    np.testing.assert_array_equal(dtvct.load(path).sinogram, VALUES)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"beam": "fan"}, "6 numbers to a view, not 12"),
        ({"more": "angle_step_deg = 1"}, "angle_step_deg cannot be used together with poses"),
        ({"more": "bin_size = 1"}, "bin_size cannot be used with ASTRA's vectors"),
        ({"geometry": helix().select(slice(9))}, "9 poses for 12 projections"),
        ({"footer": "1 2 x", "comments": ""}, "line 13 should have 12 numbers"),
    ],
)
def test_poses_that_do_not_fit_are_refused(tmp_path, keys, words):
    with pytest.raises(ValueError, match=words):
        dtvct.load(vectors(tmp_path, **keys))


RTK = {
    "GantryAngle": ANGLES + 7,
    "OutOfPlaneAngle": np.linspace(-20, 10, 12),
    "InPlaneAngle": np.linspace(3, 40, 12),
    "SourceOffsetX": np.linspace(1, 2, 12),
    "SourceOffsetY": np.linspace(-3, 3, 12),
    "ProjectionOffsetX": np.linspace(0.5, -1, 12),
    "ProjectionOffsetY": np.linspace(-2, 4, 12),
}


def rtk(folder, to_detector=60, beam="cone", more=""):
    text = (
        '<?xml version="1.0"?>\n<!DOCTYPE RTKGEOMETRY>\n<RTKThreeDCircularGeometry version="3">\n'
    )
    text += f"<SourceToIsocenterDistance>40</SourceToIsocenterDistance>\n{more}"
    text += f"<SourceToDetectorDistance>{to_detector}</SourceToDetectorDistance>\n"
    for view in range(12):
        own = "".join(f"<{name}>{values[view]}</{name}>\n" for name, values in RTK.items())
        text += f"<Projection>\n{own}</Projection>\n"
    (folder / "g.xml").write_text(f"{text}</RTKThreeDCircularGeometry>\n")
    return described(folder, f'beam = "{beam}"\nposes = "g.xml"\nbin_size = 0.5\nrow_size = 0.25')


@pytest.mark.parametrize(("beam", "to_detector"), [("cone", 60), ("parallel", 0)])
def test_rtks_parameters_project_as_its_documented_matrices_do(tmp_path, beam, to_detector):
    def turn(degrees, first, second):
        matrix, cos, sin = np.eye(3), np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        matrix[np.ix_([first, second], [first, second])] = [[cos, sin], [-sin, cos]]
        return matrix

    found = shadows_of(dtvct.load(rtk(tmp_path, to_detector, beam)).geometry, POINTS)
    for pixels, (gantry, out, within, *offsets) in zip(
        found, np.array([*RTK.values()]).T, strict=True
    ):
        theirs = POINTS[:, [0, 2, 1]] * (1, 1, -1)
        turned = theirs @ (turn(within, 0, 1) @ turn(out, 1, 2) @ turn(gantry, 2, 0)).T
        places = turned[:, :2]
        if to_detector:
            places = (places - offsets[:2]) * 60 / (40 - turned[:, 2:]) + offsets[:2]
        expected = (places - offsets[2:]) / (0.5, 0.25) + (3, 2)
        np.testing.assert_allclose(pixels[:, ::-1], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"beam": "parallel"}, 'makes it beam = "cone"'),
        ({"to_detector": "far"}, "SourceToDetectorDistance must be a number"),
        ({"more": "<RadiusCylindricalDetector>0.6</RadiusCylindricalDetector>"}, "same unit"),
        ({"more": "<open>"}, "damaged or unsupported XML"),
    ],
)
def test_rtk_files_that_cannot_be_used_are_refused(tmp_path, keys, words):
    with pytest.raises(ValueError, match=words):
        dtvct.load(rtk(tmp_path, **keys))


@pytest.mark.parametrize(
    "keys", [{"roll_deg": 4}, {"tilt_deg": 30, "roll_deg": -9, "row_offset": 1}]
)
def test_a_rolled_or_tilted_parallel_beam_is_a_cone_from_afar(tmp_path, keys):
    text = "".join(f"{key} = {value}\n" for key, value in keys.items())
    path = described(tmp_path, f'beam = "parallel"\n{CIRCLE}detector_offset = 0.2\n{text}')
    far = dtvct.ConeBeam.laminography(
        ANGLES, 7, 0.5, 1e7, 1e7, 0.2, rows=5, **{"tilt_deg": 0} | keys
    )
    geometry = dtvct.load(path).geometry
    assert geometry.parallel
    np.testing.assert_array_equal(geometry.angles_deg, ANGLES)
    np.testing.assert_allclose(shadows_of(geometry, POINTS), shadows_of(far, POINTS), atol=1e-4)


@pytest.mark.parametrize("degrees", [0, 90, 180, -90, 270])
def test_a_turned_detector_is_turned_back_with_its_flats(tmp_path, degrees):
    flats = 1000 + 100 * VALUES[:2]
    np.save(tmp_path / "flats.npy", np.rot90(flats, degrees // 90, (1, 2)))
    np.save(tmp_path / "a.npy", np.rot90(flats.mean(0) * np.exp(-VALUES), degrees // 90, (1, 2)))
    (tmp_path / "a.toml").write_text(f'{CONE}flats = "flats.npy"\nrotation_axis = {degrees}')
    scan = dtvct.load(tmp_path / "a.npy", rows=slice(1, 4))
    np.testing.assert_allclose(scan.sinogram, VALUES[:, 1:4])


def test_horizontal_transposes_and_warns_of_the_mirror(tmp_path):
    stored = VALUES.transpose(0, 2, 1)
    with pytest.warns(UserWarning, match="mirror image"):
        scan = dtvct.load(described(tmp_path, f'{CONE}rotation_axis = "horizontal"', stored))
    np.testing.assert_array_equal(scan.sinogram, VALUES)
    scan = dtvct.load(described(tmp_path, f'{CONE}rotation_axis = "transposed"', stored))
    np.testing.assert_array_equal(scan.sinogram, VALUES)
    with pytest.raises(ValueError, match="the rest as roll_deg"):
        dtvct.load(described(tmp_path, f"{CONE}rotation_axis = 87"))


def test_a_pitch_in_another_unit_is_noticed(tmp_path):
    with pytest.warns(UserWarning, match="fan spans 176 degrees.* same unit"):
        dtvct.load(described(tmp_path, CONE.replace("0.5", "500")))


def discs(degrees):
    tilt, bins = np.radians(degrees)[:, None], np.arange(64) - 31.5
    gaps = ((bins - x * np.cos(tilt) - y * np.sin(tilt), r) for x, y, r in [(0, 2, 22), (9, -5, 6)])
    return sum(0.04 * np.sqrt((radius**2 - gap**2).clip(0)) for gap, radius in gaps)


@pytest.mark.parametrize("keys", ["", "angle_step_deg = 2"])
@pytest.mark.parametrize("views", [40, 64, 90])
def test_a_sinogram_with_its_views_in_columns_is_noticed(tmp_path, keys, views):
    true, text = (
        discs(2.0 * np.arange(views)),
        f'beam = "parallel"\nlast_angle_deg = {2 * views - 2}\n{keys}\n',
    )
    np.testing.assert_array_equal(dtvct.load(described(tmp_path, text, true)).sinogram, true)
    with pytest.raises(ValueError, match=r'views = "columns" if it is \[bin, view\]'):
        dtvct.load(described(tmp_path, text, true.T))
    scan = dtvct.load(described(tmp_path, f'{text}views = "columns"', true.T), views=(4, 20))
    np.testing.assert_array_equal(scan.sinogram, true[2:11])


def test_a_plate_that_fills_the_views_is_not_taken_for_transposed(tmp_path):
    plate = np.ones(64) / np.cos(np.radians(np.linspace(-70, 70, 41)))[:, None]
    path = described(tmp_path, 'beam = "parallel"\nangle_step_deg = 3.5', plate)
    np.testing.assert_array_equal(dtvct.load(path).sinogram, plate)


def pictures(folder, numbers, text=""):
    for number in numbers:
        tifffile.imwrite(folder / f"rod~{number:06}.tif", VALUES[0])
    (folder / "geometry.toml").write_text(f'beam = "parallel"\nangle_step_deg = 3\n{text}')
    return folder


@pytest.mark.parametrize("text", ["", "last_angle_deg = 24"])
@pytest.mark.parametrize("base", [10, 10000])
def test_scans_whose_numbers_are_joined_to_the_views_are_named(tmp_path, base, text):
    path = pictures(tmp_path, [base * scan + view for scan in range(3) for view in range(9)], text)
    with pytest.raises(ValueError, match=rf"3 scans \(rod~000000.tif, rod~{base:06}.tif\)"):
        dtvct.load(path)


def test_a_lost_picture_does_not_make_two_scans(tmp_path):
    assert dtvct.load(pictures(tmp_path, [*range(14), *range(15, 30)])).geometry.views == 29


@pytest.mark.parametrize("ending", [".toml", ".nxs", ".xtekct"])
def test_the_scans_in_a_folder_are_named(tmp_path, ending):
    for name in "ab":
        (tmp_path / f"{name}{ending}").touch()
    with pytest.raises(ValueError, match=f"a{ending}, b{ending}"):
        dtvct.load(tmp_path)


def matrices(geometry):
    """Each takes (x, y, z, 1) to a multiple of (bin, row, 1), and has a scale of its own."""
    first, middle, across, down = geometry.poses.transpose(1, 0, 2)
    corner = middle - 3 * across - 2 * down
    start, ray = (corner, first) if geometry.parallel else (first, corner - first)
    inverse = np.linalg.inv(np.stack([across, down, ray], axis=2))
    found = np.concatenate([inverse, -inverse @ start[..., None]], axis=2)
    if geometry.parallel:
        found[:, 2] = 0, 0, 0, 1
        return found
    return found * np.linspace(-3, 4, 12)[:, None, None]


@pytest.mark.parametrize("layout", ["array", "a line a view", "three lines a view"])
@pytest.mark.parametrize("beam", ["cone", "parallel"])
def test_projection_matrices_give_the_poses(tmp_path, layout, beam):
    tilted = described(tmp_path, f'beam = "parallel"\n{CIRCLE}tilt_deg = 20\naxis_bin = 2')
    geometry, name = helix() if beam == "cone" else dtvct.load(tilted).geometry, "m.txt"
    if layout == "array":
        np.save(tmp_path / (name := "m.npy"), matrices(geometry))
    else:
        np.savetxt(tmp_path / name, matrices(geometry).reshape(-1, 4 if "three" in layout else 12))
    found = dtvct.load(described(tmp_path, f'beam = "{beam}"\nposes = "{name}"')).geometry
    np.testing.assert_allclose(shadows_of(found, POINTS), shadows_of(geometry, POINTS), atol=1e-9)
    np.testing.assert_allclose(found.poses[:, 0], geometry.poses[:, 0], atol=1e-9)
    if beam == "cone":
        path = described(tmp_path, f'beam = "cone"\nposes = "{name}"\nbin_size = 0.5')
        np.testing.assert_allclose(dtvct.load(path).geometry.poses, geometry.poses, atol=1e-9)


def behind_a_cloud(geometry, radius=None):
    """Line integrals of a Gaussian, on a detector that is flat, or bent towards the source."""
    poses = np.pad(geometry.poses, [(0, 0), (0, 3 - geometry.ndim), (0, 3 - geometry.ndim)])
    source, middle, across, down = poses.transpose(1, 0, 2)[:, :, None, None]
    rows = geometry.shape[1] if geometry.ndim == 3 else 1
    i, j = (np.arange(n)[:, None] - (n - 1) / 2 for n in (rows, geometry.bins))
    points = middle + j * across + i[:, None] * down
    if radius:
        along = across / np.linalg.norm(across, axis=-1, keepdims=True)
        normal = np.cross(along, down if geometry.ndim == 3 else (0, 0, 1))
        normal *= np.sign((normal * source).sum(-1, keepdims=True))
        normal /= np.linalg.norm(normal, axis=-1, keepdims=True)
        arcs = (points * along).sum(-1, keepdims=True)
        points = points + (radius * np.sin(arcs / radius) - arcs) * along
        points = points + radius * (1 - np.cos(arcs / radius)) * normal
    rays = (points - source) / np.linalg.norm(points - source, axis=-1, keepdims=True)
    return np.exp(-np.square(np.cross((6, -4, 2) - source, rays)).sum(-1) / 90)


@pytest.mark.parametrize("radius", [45, 60, 200])
@pytest.mark.parametrize("kind", ["fan", "cone", "RTK"])
def test_a_curved_detector_gives_what_a_flat_one_would_measure(tmp_path, kind, radius):
    rows, keys = 1 if kind == "fan" else 40, f"{CONE.replace('cone', kind)}detector_offset = 4\n"
    keys += "roll_deg = 3\nrow_offset = 1\n" if kind == "cone" else ""
    if kind == "RTK":
        keys = rtk(tmp_path).with_suffix(".toml").read_text().partition("\n")[2]
    flat = dtvct.load(described(tmp_path, keys, np.zeros((12, rows, 120)))).geometry
    if kind == "RTK":
        rtk(tmp_path, more=f"<RadiusCylindricalDetector>{radius}</RadiusCylindricalDetector>")
    keys += "" if kind == "RTK" else f"detector_radius = {radius}"
    scan = dtvct.load(path := described(tmp_path, keys, behind_a_cloud(flat, radius)))
    weights = np.ones(1) if scan.weights is None else scan.weights
    assert weights.mean() > 0.97
    expected = behind_a_cloud(scan.geometry).reshape(scan.sinogram.shape)
    np.testing.assert_allclose(scan.sinogram, expected * weights, atol=0.01)  # edges repeat
    assert abs(scan.sinogram - expected * weights).mean() < 2e-4
    if rows > 1:
        part = dtvct.load(path, views=(60, 130), rows=slice(3, 9, 2))
        np.testing.assert_allclose(
            part.sinogram, scan.select_views(60, 130).sinogram[:, 3:9:2], atol=1e-6
        )


def test_a_metaimage_places_rtks_detector(tmp_path):
    import SimpleITK

    picture = SimpleITK.GetImageFromArray(VALUES)
    picture.SetSpacing((0.5, 0.25, 1)), picture.SetOrigin((-1, -0.25, 0))
    SimpleITK.WriteImage(picture, str(tmp_path / "b.mha"))
    with (path := rtk(tmp_path).with_suffix(".toml")).open("a") as file:
        file.write("\ndetector_offset = 0.5\nrow_offset = 0.25")
    (tmp_path / "b.toml").write_text('beam = "cone"\nposes = "g.xml"\nvalues = "line_integrals"')
    assert dtvct.load(tmp_path / "b.mha").geometry == dtvct.load(path).geometry
