"""Each DICOM tag that changes the geometry or the values is applied, or is refused by name.

The poses here are worked out from the standard, in the patient's frame: x left, y back, z head.
"""

import warnings
from concurrent.futures import ThreadPoolExecutor

import nrrd
import numpy as np
import pydicom
import pytest
from pydicom import uid
from scipy.ndimage import map_coordinates

import dtvct
from test_dicom import ANGLES, COUNTS, TAGS, TRUE, dataset, folder_of, run, write

pytestmark = pytest.mark.filterwarnings("error")

LEFT, BACK, HEAD = np.eye(3)
SIDES = dict(zip("LPHRAF", [LEFT, BACK, HEAD, -LEFT, -BACK, -HEAD], strict=True))
# No turn takes these four beads to their mirror image, and each has its own density.
BEADS = np.array([(0.0, 0, 0), (7, 0, 0), (0, 5, 0), (0, 0, 6)])
CIRCLE = np.arange(0, 360, 10.0)
SHAPE, PITCH = (32, 36), 1.5


def shadows(poses, beads=BEADS):
    """Counts [view, row, bin] behind Gaussian beads."""
    source, middle, across, down = (
        np.array(one)[:, None, None] for one in zip(*poses, strict=True)
    )
    rows, bins = (np.indices(SHAPE).T - (np.array(SHAPE) - 1) / 2).T[..., None]
    rays = middle + PITCH * (bins * across + rows * down) - source
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    misses = (np.square(np.cross(bead - source, rays)).sum(-1) for bead in beads)
    lines = sum((at + 1) / 4 * np.exp(-miss / 3) for at, miss in enumerate(misses))
    return np.rint(4000 * np.exp(-lines)).astype("u2")


def c_arm(primary_deg):
    """Seen from the detector, with the head up."""
    cos, sin = np.cos(np.radians(primary_deg)), np.sin(np.radians(primary_deg))
    towards = sin * LEFT - cos * BACK
    return -400 * towards, 200 * towards, cos * LEFT + sin * BACK, -HEAD


def saved(folder, counts, toml="", each=lambda _: {}, **tags):
    for view, picture in enumerate(counts):
        own = {"InstanceNumber": view, "ImagerPixelSpacing": [PITCH, PITCH], **each(view)}
        write(folder / f"{view}.dcm", picture.copy(), **TAGS | own | tags)
    (folder / "geometry.toml").write_text(f"open_beam = 4000\n{toml}")
    return folder


def assert_beads_lie_in_the_patient(folder, tmp_path):
    """In the NRRD file, as a viewer would place them."""
    dtvct.reconstruct_file(folder, tmp_path / "a.nrrd", method="fbp")
    volume, header = nrrd.read(str(tmp_path / "a.nrrd"))
    assert header["space"] == "left-posterior-superior"
    voxels = (BEADS - header["space origin"]) @ np.linalg.inv(header["space directions"])
    peaks = map_coordinates(volume, voxels.T)
    assert peaks[-1] > 0.9 * volume.max()
    np.testing.assert_allclose(peaks / peaks[-1], np.arange(1, 5) / 4, atol=0.08)


STORED = {
    "LF": lambda counts: counts,
    "RF": lambda counts: counts[..., ::-1],
    "LH": lambda counts: counts[:, ::-1],
    "FL": lambda counts: counts.transpose(0, 2, 1),
    "HL": lambda counts: counts.transpose(0, 2, 1)[..., ::-1],
    "HR": lambda counts: counts.transpose(0, 2, 1)[:, ::-1, ::-1],
}


def c_arm_run(folder, sides, stated, toml=""):
    counts, each = STORED[sides](shadows(map(c_arm, CIRCLE))), "PositionerPrimaryAngle"
    toml = f"detector_offset = 0\n{toml}"
    return saved(folder, counts, toml, lambda at: {each: CIRCLE[at]}, PatientOrientation=stated)


@pytest.mark.parametrize("sides", STORED)
def test_a_c_arm_keeps_the_patients_sides_however_its_pictures_lie(tmp_path, sides):
    assert_beads_lie_in_the_patient(c_arm_run(tmp_path, sides, list(sides)), tmp_path)


@pytest.mark.parametrize(
    ("sides", "advice"),
    [("RF", "rotation_axis = 0"), ("RF", "tags.PatientOrientation = ['R', 'F']")],
)
def test_the_advice_for_a_missing_orientation_keeps_the_sides(tmp_path, sides, advice):
    with pytest.warns(UserWarning, match="rotation_axis = 0 in geometry.toml takes the source's"):
        dtvct.load(c_arm_run(tmp_path, sides, None))
    assert_beads_lie_in_the_patient(c_arm_run(tmp_path, sides, None, advice), tmp_path)


# The patient's sides that point up, and towards the gantry.
LYING = {"HFS": "AH", "HFP": "PH", "FFS": "AF", "FFP": "PF", "HFDL": "RH", "FFDR": "LF"}


@pytest.mark.parametrize("position", LYING)
def test_a_gantry_keeps_the_sides_however_the_patient_lies_and_the_receptor_moves(
    tmp_path, position
):
    up, inwards = (SIDES[side] for side in LYING[position])
    right, poses = np.cross(inwards, up), []
    for cos, sin in zip(np.cos(np.radians(CIRCLE)), np.sin(np.radians(CIRCLE)), strict=True):
        beam, across = cos * up + sin * right, cos * right - sin * up
        poses.append((400 * beam, -200 * beam + 4.5 * across - 3 * inwards, across, -inwards))
    tags = {
        "PatientPosition": position,
        "RTImagePosition": [-17.5 * PITCH + 1.5, 15.5 * PITCH],
        "XRayImageReceptorTranslation": [3, -3, -200],
    }
    folder = saved(tmp_path, shadows(poses), each=lambda at: {"GantryAngle": CIRCLE[at]}, **tags)
    assert_beads_lie_in_the_patient(folder, tmp_path)


def located(scan):
    """Where the rays through the shadows of one bead meet."""
    weights = scan.sinogram.clip(0) ** 2
    offsets = np.indices(weights.shape[1:]).T - (np.array(weights.shape[1:]) - 1) / 2
    down, across = (
        np.einsum("vrb,brk->kv", weights, offsets)[..., None] / weights.sum((1, 2))[:, None]
    )
    source, middle, u, v = scan.geometry.poses.transpose(1, 0, 2)
    rays = middle + across * u + down * v - source
    aside = np.eye(3) - rays[:, :, None] * rays[:, None] / np.square(rays).sum(1)[:, None, None]
    return np.linalg.solve(aside.sum(0), np.einsum("vij,vj->i", aside, source))


@pytest.mark.parametrize(
    ("sides", "gantry_deg", "direction"),
    [
        (["A", "R"], 0, "CW"),
        (["P", "L"], 0, "CC"),
        (["A", "FR"], 45, "CW"),
        (["P", "F"], -90, None),
    ],
)
def test_a_mammogram_sweeps_in_the_coronal_plane_and_keeps_the_hand(
    tmp_path, sides, gantry_deg, direction
):
    def source_at(degrees):  # from the vertical, towards the patient's right
        return np.cos(np.radians(degrees)) * HEAD - np.sin(np.radians(degrees)) * LEFT

    sweep, sign = np.linspace(-15, 15, 7), 1 if direction == "CW" else -1
    across, down = (sum(map(SIDES.get, side)) / len(side) ** 0.5 for side in sides)
    poses = [(600 * source_at(gantry_deg + one), 0 * HEAD, across, down) for one in sweep]

    def each(at):
        angle = sign * (gantry_deg + sweep[at])
        return {"PositionerPrimaryAngle": angle, "DetectorSecondaryAngle": sweep[at]}

    tags = {
        "Modality": "MG",
        "PatientOrientation": sides,
        "PositionerPrimaryAngleDirection": direction,
    }
    keys, found = 'beam = "tomosynthesis"\nsource_to_origin = 600', []
    for bead in BEADS + 20 * source_at(gantry_deg):
        found.append(
            located(dtvct.load(saved(tmp_path, shadows(poses, [bead]), keys, each, **tags)))
        )
    edges = np.array(found[1:]) - found[0]
    np.testing.assert_allclose(edges @ edges.T, BEADS[1:] @ BEADS[1:].T, atol=1.5)
    assert np.linalg.det(edges) == pytest.approx(np.linalg.det(BEADS[1:]), rel=0.03)
    assert found[0][1] == pytest.approx(-20, abs=0.2)  # above the detector


def test_a_run_there_and_back_lists_offsets(tmp_path):
    offsets = np.array([0, 4, 8, 12, 16, 20, 20, 16, 12, 8, 4, 0.0])
    angles = dtvct.load(run(tmp_path, list(offsets))).geometry.angles_deg
    np.testing.assert_allclose(angles, 150 + offsets)


def test_a_spacing_in_the_patient_is_magnified_to_the_detector(tmp_path):
    tags = {
        "PixelSpacingCalibrationType": "GEOMETRY",
        "EstimatedRadiographicMagnificationFactor": 2,
    }
    path = run(tmp_path, ImagerPixelSpacing=None, PixelSpacing=[0.125, 0.25], **tags)
    geometry = dtvct.load(path).geometry
    assert (geometry.bin_size, geometry.row_size) == (0.5, 0.25)
    (tmp_path / "a.toml").write_text("open_beam = 1000\nbin_size = 3")
    assert dtvct.load(path).geometry.row_size == 1.5


REFUSED = {
    "PixelSpacingCalibrationType": {
        "ImagerPixelSpacing": None,
        "PixelSpacing": [1, 1],
        "": "FIDUCIAL",
    },
    "PixelIntensityRelationship": {"": "LOG"},
    "PixelIntensityRelationshipSign": {"": -1},
    "PresentationIntentType": {"": "FOR PRESENTATION"},
    "TableMotion": {"": "DYNAMIC"},
    "TableLateralIncrement": {"": 3},
    "DetectorPrimaryAngle": {"": 10},
    "XRayImageReceptorAngle": {"": 3},
    "PatientSupportAngle": {"": 350},
    "RTImagePlane": {"": "NON_NORMAL"},
    "GeometricalProperties": {"": "NON_UNIFORM"},
    "PositionOfIsocenterProjection": {"": [20, 3]},
    "KVP": {"": lambda view: 70 + view},
    "TableTopVerticalPosition": {"": lambda view: view},
    "FieldOfViewOrigin": {"": lambda view: [0, view]},
    "PositionerSecondaryAngle": {"": lambda view: view},
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_tag_that_is_not_applied_is_refused_by_name_until_it_is_removed(tmp_path, name):
    tags = dict(REFUSED[name])
    value = tags.pop("")
    folder_of(tmp_path, each=lambda at: {name: value(at) if callable(value) else value}, **tags)
    with pytest.raises(ValueError, match=f"its {name} ") as caught:
        dtvct.load(tmp_path)
    advice = str(caught.value).partition("write ")[2].removesuffix(" to ignore it")
    (tmp_path / "geometry.toml").write_text(f"open_beam = 1000\n{advice}")
    np.testing.assert_allclose(dtvct.load(tmp_path).sinogram, TRUE, atol=1e-5)


def test_pictures_of_which_only_some_are_flipped_are_refused(tmp_path):
    for view, (angle, side) in enumerate([(0, "R"), (90, "A"), (180, "L")]):
        write(
            tmp_path / f"{view}",
            COUNTS[0],
            **TAGS | {"PositionerPrimaryAngle": angle, "PatientOrientation": [side, "F"]},
        )
    (tmp_path / "a.toml").write_text("open_beam = 1000")
    np.testing.assert_allclose(dtvct.load(tmp_path).sinogram, TRUE[[0, 0, 0]], atol=1e-5)
    write(tmp_path / "2", COUNTS[0], **TAGS, PositionerPrimaryAngle=180)
    with pytest.raises(ValueError, match="its PatientOrientation shows that some"):
        dtvct.load(tmp_path)


def test_a_misspelt_tag_is_refused(tmp_path):
    with pytest.raises(ValueError, match="'KPV' in tags"):
        dtvct.load(folder_of(tmp_path, "tags = { KPV = 70 }"))


def test_logarithms_are_taken_once(tmp_path):
    levels = np.arange(COUNTS.size, dtype="u2").reshape(COUNTS.shape)
    table = dataset(LUTDescriptor=[COUNTS.size, 0, 16], ModalityLUTType="US")
    table.add_new("LUTData", "OW", COUNTS.tobytes())
    tags = {"Modality": "XA", "PixelIntensityRelationship": "LOG"}
    path = run(tmp_path, counts=levels, ModalityLUTSequence=[table], **tags)
    np.testing.assert_allclose(dtvct.load(path).sinogram, TRUE, atol=1e-5)
    path = run(tmp_path, counts=np.rint(4000 - 2000 * TRUE).astype("u2"), **tags)
    (tmp_path / "a.toml").write_text('values="line_integrals"\nvalue_scale=-5e-4\nvalue_offset=2')
    np.testing.assert_allclose(dtvct.load(path).sinogram, TRUE, atol=1e-3)


ROWS, BINS = np.indices((5, 7)) + 1
EDGES = ("LeftVerticalEdge", "RightVerticalEdge", "UpperHorizontalEdge", "LowerHorizontalEdge")
BOX = (BINS >= 2) & (BINS <= 5) & (ROWS <= 3)


def box(device, *edges):
    sides = {device + name: edge for name, edge in zip(EDGES, edges, strict=True)}
    return {f"{device}Shape": "RECTANGULAR", **sides}


@pytest.mark.parametrize(
    ("tags", "lit"),
    [
        ({"PixelPaddingValue": 4095}, BOX),
        ({"PixelPaddingValue": 4000, "PixelPaddingRangeLimit": 4095}, BOX),
        (box("Collimator", 1, 6, 0, 4), BOX),
        (box("Shutter", 2, 5, 1, 3), BOX),
        (
            {
                "ShutterShape": "POLYGONAL",
                "VerticesOfThePolygonalShutter": [1, 2, 1, 5, 3, 5, 3, 2],
            },
            BOX,
        ),
        (
            {
                "CollimatorShape": "CIRCULAR",
                "CenterOfCircularCollimator": [2, 4],
                "RadiusOfCircularCollimator": 2,
            },
            np.hypot(ROWS - 2, BINS - 4) <= 2,
        ),
    ],
)
def test_padding_and_what_lies_outside_an_outline_have_no_weight(tmp_path, tags, lit):
    scan = dtvct.load(run(tmp_path, counts=np.where(lit, COUNTS, 4095).astype("u2"), **tags))
    np.testing.assert_array_equal(scan.weights, np.broadcast_to(lit, TRUE.shape))
    np.testing.assert_allclose(scan.sinogram, TRUE * lit, atol=1e-5)


GAINS = 1 + np.arange(12) % 3


@pytest.mark.parametrize(
    ("each", "of_flat"),
    [
        (
            lambda at: {"ExposureTime": 5 * int(GAINS[at]), "XRayTubeCurrent": 80},
            {"ExposureTime": 5},
        ),
        (lambda at: {"ExposureInuAs": 400 * int(GAINS[at])}, {"ExposureInmAs": 0.4}),
        (
            lambda at: {
                "ExposureInmAs": 7.0 * GAINS[at],
                "ExposureTime": 2,
                "XRayTubeCurrent": int(GAINS[at]),
            },
            {"ExposureTimeInuS": 1000, "XRayTubeCurrentInmA": 2},
        ),
    ],
)
def test_views_and_flats_are_compared_by_what_both_state(tmp_path, each, of_flat):
    write(tmp_path / "flat.dcm", np.full((5, 7), 1000, "u2"), **of_flat)
    folder_of(tmp_path, 'flats = "flat*"', (COUNTS * GAINS[:, None, None]).astype("u2"), each=each)
    np.testing.assert_allclose(dtvct.load(tmp_path).sinogram, TRUE, atol=1e-5)


def test_an_enhanced_file_gives_the_current_of_each_frame(tmp_path):
    own = [
        dataset(FrameAcquisitionSequence=[dataset(XRayTubeCurrentInmA=float(one))]) for one in GAINS
    ]
    counts = (COUNTS * GAINS[:, None, None]).astype("u2")
    path = run(tmp_path, counts=counts, PerFrameFunctionalGroupsSequence=own, ExposureTimeInms=60)
    np.testing.assert_allclose(dtvct.load(path).sinogram, TRUE - np.log(2), atol=1e-5)


def test_a_report_among_the_pictures_is_passed_over(tmp_path):
    report = dataset(
        SOPClassUID=uid.XRayRadiationDoseSRStorage, SOPInstanceUID="1.9", SeriesInstanceUID="9"
    )
    report.save_as(tmp_path / "IM99", implicit_vr=True, enforce_file_format=True)
    write(tmp_path / "IM98", COUNTS[0], SeriesInstanceUID="8")  # the screen with the dose
    assert dtvct.load(folder_of(tmp_path)).geometry.views == len(ANGLES)


@pytest.mark.parametrize("implicit", [True, False])
def test_files_without_a_preamble_are_read(tmp_path, implicit):
    for path in folder_of(tmp_path).glob("IM*"):
        pydicom.Dataset(dict(pydicom.dcmread(path).items())).save_as(path, implicit_vr=implicit)
        assert b"DICM" not in path.read_bytes()
    np.testing.assert_allclose(dtvct.load(tmp_path).sinogram, TRUE, atol=1e-5)


def test_reading_on_several_threads_silences_no_other_warning(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(dtvct.load, [run(tmp_path)] * 12))
    with pytest.raises(UserWarning):
        warnings.warn("still heard", stacklevel=1)


def test_only_a_patients_frame_is_called_so(tmp_path):
    def each(at):
        return {"PositionerPrimaryAngle": 5 * at - 15}

    tags = {"Modality": "MG", "PatientOrientation": ["A", "R"]}
    keys, counts = 'beam = "tomosynthesis"\nsource_to_origin = 500', np.full((7, 8, 8), 3000, "u2")
    folder = saved(tmp_path, counts, keys, each, **tags)
    dtvct.reconstruct_file(folder, tmp_path / "a.nrrd", method="fbp")
    assert nrrd.read_header(str(tmp_path / "a.nrrd"))["space"] == "3D-right-handed"
