"""NeXus and Data Exchange files as the ESRF, Diamond and the APS write them."""

import h5py
import numpy as np
import pytest

from dtvct import load
from dtvct.io._scans import open_source

pytestmark = pytest.mark.filterwarnings("error")

ANGLES = 10.0 + 15 * np.arange(4)
RANDOM = np.random.default_rng(0)
COUNTS = RANDOM.integers(200, 900, (4, 5, 64)).astype("u2")
FLAT = RANDOM.integers(1000, 1200, (1, 5, 64)).astype("u2")
DARK = RANDOM.integers(40, 60, (1, 5, 64)).astype("u2")
FRAMES, KEYS = np.concatenate([DARK, FLAT, COUNTS, COUNTS[:1]]), [2, 1, 0, 0, 0, 0, 3]
ALL_ANGLES = np.r_[0, 0, ANGLES, 0]
DETECTOR = "entry/instrument/detector"
STATED = "x_rotation_axis_pixel_position"


def lines(flat=FLAT, dark=DARK):
    return -np.log((COUNTS - 1.0 * dark) / (flat - 1.0 * dark))


def write(path, items):
    """Datasets by name, and attributes as name@attribute."""
    with h5py.File(path, "w") as file:
        for key, value in items.items():
            name, _, attribute = key.partition("@")
            if attribute:
                file[name].attrs[attribute] = value
            elif value is not None:
                file[name] = value
    return path


def nxtomo(folder, more=(), source="ESRF", **detector):
    detector = {"data": FRAMES, "image_key": KEYS, "x_pixel_size": 2.0} | detector
    items = {f"{DETECTOR}/{name}": value for name, value in detector.items()}
    items |= {"entry/definition": "NXtomo", "entry/sample/rotation_angle": ALL_ANGLES}
    items |= {"entry/instrument/source/name": source, f"{DETECTOR}/x_pixel_size@units": "um"}
    return write(folder / "a.nx", items | dict(more))


def turn(axis, degrees=180):
    name = f"{DETECTOR}/transformations/r{axis}"
    vector = [int(axis == one) for one in "xyz"]
    return {name: degrees, f"{name}@vector": vector, f"{name}@transformation_type": "rotation"}


@pytest.mark.parametrize(
    ("stated", "axes"),
    [
        ({f"{DETECTOR}/x_flipped": True}, (2,)),
        ({f"{DETECTOR}/x_flipped": "False", f"{DETECTOR}/y_flipped": "True"}, (1,)),
        (turn("y") | turn("x", 0), (2,)),
        (turn("x", -180), (1,)),
        (turn("z"), (1, 2)),
        (turn("z") | turn("x"), (2,)),
        (turn("z") | {"entry@version": 1.3}, (2,)),
        (turn("y") | {"entry@version": 1.3}, (1,)),
        (turn("y") | {f"{DETECTOR}/x_flipped": 1}, (2,)),
    ],
)
def test_flips_are_undone(tmp_path, stated, axes):
    path = nxtomo(tmp_path, stated, data=np.flip(FRAMES, axes))
    for rows in (slice(None), slice(0, 2), slice(1, 5, 2), slice(0, 5, 3)):
        np.testing.assert_allclose(load(path, rows=rows).sinogram, lines()[:, rows], atol=1e-5)


def test_another_turn_of_the_detector_is_named(tmp_path):
    with pytest.warns(UserWarning, match="rz turns the detector by 90 degrees"):
        open_source(nxtomo(tmp_path, turn("z", 90)))


@pytest.mark.parametrize(
    ("stated", "axis_bin", "known"),
    [
        ({STATED: 22.0, "half_acquisition": True}, 53.5, True),
        ({STATED: 22.0, "half_acquisition": True, "x_flipped": True}, 9.5, True),
        ({"estimated_cor_from_motor": -22.0, "field_of_view": "Half"}, 9.5, True),
        ({STATED: 0.0, "field_of_view": "Half"}, 31.5, False),
        ({STATED: -3.0}, 28.5, False),
        ({STATED: 33.0}, 33, True),
        ({STATED: 22.0, "source": "Diamond"}, 22, True),
        ({STATED: 3.0, "source": "Diamond"}, 31.5, False),
        ({STATED: "NaN", "source": "Diamond"}, 31.5, False),
        ({STATED: 22.0, "source": "Diamond", "field_of_view": "Half"}, 31.5, False),
    ],
)
def test_the_axis(tmp_path, stated, axis_bin, known):
    source = open_source(nxtomo(tmp_path, **stated))
    assert (31.5 - source.geometry.detector_offset / 2, source.axis_known) == (axis_bin, known)


def test_an_estimated_axis_does_not_count_as_stated(tmp_path):
    source = open_source(nxtomo(tmp_path, **{STATED: 3.0}))
    assert source.geometry.detector_offset and not source.axis_known


@pytest.mark.parametrize("axis", "xyz")
def test_only_motion_between_projections_is_named(tmp_path, axis):
    name = f"entry/sample/{axis}_translation"
    out_for_the_flat = [1, 9, 1, 1.0001, 1, 1, 1]
    open_source(nxtomo(tmp_path, {name: out_for_the_flat, f"{name}@units": "mm"}))
    with pytest.warns(UserWarning, match=f"{axis}_translation changes"):
        open_source(nxtomo(tmp_path, {name: np.arange(7) * 0.002, f"{name}@units": "mm"}))


def diamond(folder, motors):
    items = {"entry/instrument/a_sum/data": np.ones(7), "entry/instrument/a_sum/image_key": KEYS}
    items |= {"entry/instrument/imaging/data": FRAMES, "entry/instrument/imaging/image_key": KEYS}
    items |= {"entry/imaging/data": h5py.SoftLink("/entry/instrument/imaging/data")}
    items |= {"entry/imaging/count": np.arange(7), "entry/sum/data": np.ones(7)}
    items |= {"entry/imaging@NX_class": "NXdata", "entry/sum@NX_class": "NXdata"}
    return write(folder / "a.nxs", items | {f"entry/{k}": v for k, v in motors.items()})


@pytest.mark.parametrize(
    "motors",
    [
        {"imaging/theta": ALL_ANGLES, "imaging/phi": -ALL_ANGLES, "imaging@axes": ["theta", "."]},
        {"imaging/m1": np.radians(ALL_ANGLES), "imaging/m1@units": "rad", "imaging@axes": "count"},
        {"sum/gts_theta_value": ALL_ANGLES, "sum/tilt_angle": np.ones(7)},
        {"sample/rotation_angle": ALL_ANGLES},
    ],
)
def test_nexus_without_a_definition(tmp_path, motors):
    scan = load(diamond(tmp_path, motors))
    np.testing.assert_allclose(scan.geometry.angles_deg, ANGLES)
    np.testing.assert_allclose(scan.sinogram, lines(), atol=1e-5)


@pytest.mark.parametrize(
    ("motors", "cause"),
    [({}, "no NXdata group"), ({"sum/theta": ALL_ANGLES, "sum/phi": -ALL_ANGLES}, "any of")],
)
def test_angles_are_not_guessed(tmp_path, motors, cause):
    with pytest.raises(ValueError, match=f"{cause}.*geometry file"):
        load(diamond(tmp_path, motors))


@pytest.mark.parametrize(
    ("text", "flat"),
    [
        ("first_angle_deg = 10\nlast_angle_deg = 55", FLAT),
        (f"angles_deg = {ALL_ANGLES.tolist()}\nopen_beam = 2000", 2000),
        (f'angles_deg = {ANGLES.tolist()}\nimage_key = "entry/instrument/a_sum/image_key"', FLAT),
    ],
)
def test_image_key_under_a_geometry_file(tmp_path, text, flat):
    diamond(tmp_path, {})
    start = 'projections = "a.nxs"\ndataset = "entry/imaging/data"\nbeam = "parallel"\n'
    (path := tmp_path / "a.toml").write_text(start + text)
    scan = load(path)
    np.testing.assert_allclose(scan.geometry.angles_deg, ANGLES)
    np.testing.assert_allclose(scan.sinogram, lines(flat), atol=1e-5)
    path.write_text(start + 'image_key = ""\nangle_step_deg = 1\nopen_beam = 2000')
    assert load(path).geometry.views == len(KEYS)


def aps(folder, settings, more=(), **members):
    members = {"data": COUNTS, "data_white": FLAT, "data_dark": DARK, "theta": ANGLES} | members
    items = {f"exchange/{name}": value for name, value in members.items()}
    items |= {f"process/acquisition/{name}": [value] for name, value in settings.items()}
    return write(folder / "a.h5", items | dict(more))


LEVELS = {"flat_fields/flat_field_value": 1500, "dark_fields/dark_field_value": 30}


@pytest.mark.parametrize(
    ("members", "flat", "dark"),
    [
        ({}, FLAT, DARK),
        ({"data_dark": 0 * DARK}, FLAT, 30),
        ({"data_white": None, "data_dark": None}, 1500, 30),
        ({"data_white": 0 * FLAT}, 1500, DARK),
    ],
)
def test_constant_flats_and_darks(tmp_path, members, flat, dark):
    scan = load(aps(tmp_path, LEVELS, **members))
    np.testing.assert_allclose(scan.sinogram, lines(flat, dark), atol=1e-5)


def test_a_constant_stands_for_a_frame_that_was_never_written(tmp_path):
    with h5py.File(path := aps(tmp_path, LEVELS, data_dark=None), "r+") as file:
        file.create_dataset("exchange/data_dark", DARK.shape, "u2", chunks=True)
    np.testing.assert_allclose(load(path).sinogram, lines(dark=30), atol=1e-5)


@pytest.mark.parametrize("prefix", ["rotation/rotation_", "rotation/"])
def test_angles_from_the_rotation_step(tmp_path, prefix):
    settings = {f"{prefix}start": -10.0, f"{prefix}step": -15.0, "rotation/num_angles": 4}
    np.testing.assert_allclose(
        load(aps(tmp_path, settings, theta=None)).geometry.angles_deg, -ANGLES
    )
    np.testing.assert_allclose(load(aps(tmp_path, settings)).geometry.angles_deg, ANGLES)
    with pytest.raises(ValueError, match="num_angles is 9 for 4 projections"):
        load(aps(tmp_path, settings | {"rotation/num_angles": 9}, theta=None))


def test_the_pixel_size_is_the_objectives_resolution(tmp_path):
    stated = {"measurement/instrument/detection_system/objective/resolution": [0.69]}
    source = open_source(aps(tmp_path, {}, stated))
    assert (source.geometry.bin_size, source.length_unit) == (0.69, "µm")


def test_shifts_that_are_not_applied_are_named(tmp_path):
    open_source(aps(tmp_path, {}, data_shift_x=np.zeros(4)))
    with pytest.warns(UserWarning, match="data_shift_x is not applied"):
        open_source(aps(tmp_path, {}, data_shift_x=np.arange(4)))
