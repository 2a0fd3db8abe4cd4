"""DICOM projections, written from known counts."""

import pickle

import imagecodecs
import numpy as np
import pydicom
import pytest
from pydicom import uid

import dtvct
from dtvct._geometry import shadows_of
from dtvct.io._scans import open_source

pytestmark = pytest.mark.filterwarnings("error")

ANGLES = np.linspace(-30, 25, 12)
COUNTS = np.random.default_rng(0).integers(200, 1000, (12, 5, 7)).astype("u2")
TRUE = np.log(1000 / COUNTS)
CONE = dtvct.ConeBeam(ANGLES + 180, 7, 0.5, 400, 600, rows=5, row_size=0.25)
TAGS = {
    "DistanceSourceToPatient": 400,
    "DistanceSourceToDetector": 600,
    "ImagerPixelSpacing": [0.25, 0.5],
    "PatientOrientation": ["R", "F"],
}


def dataset(**tags):
    found = pydicom.Dataset()
    for name, value in tags.items():
        if value is not None:
            setattr(found, name, value)
    return found


def write(path, counts, encode=None, **tags):
    file = dataset(SOPClassUID=uid.XRayAngiographicImageStorage, SOPInstanceUID="1.2.3")
    file.set_pixel_data(counts, "MONOCHROME2", 12, generate_instance_uid=False)
    file.update(dataset(**{"SeriesInstanceUID": "1.2"} | tags))
    if encode:
        encode(file)
    file.save_as(path, enforce_file_format=True)
    return path


def folder_of(
    folder, toml="open_beam = 1000", counts=COUNTS, name="IM{}", each=lambda _: {}, **tags
):
    """The names are in another order than the views."""
    for view, picture in enumerate(counts):
        own = {"InstanceNumber": view + 1, "PositionerPrimaryAngle": ANGLES[view], **each(view)}
        write(folder / name.format(5 * view % 12), picture, **TAGS | own | tags)
    if toml is not None:
        (folder / "geometry.toml").write_text(toml)
    return folder


def run(folder, steps=5, first=-30, counts=COUNTS, **tags):
    (folder / "a.toml").write_text("open_beam = 1000")
    angles = {"PositionerPrimaryAngle": first, "PositionerPrimaryAngleIncrement": steps}
    return write(folder / "a.dcm", counts, **TAGS | angles | tags)


def enhanced(folder):
    places = (dataset(PositionerPrimaryAngle=angle) for angle in ANGLES)
    shared = dataset(XRayGeometrySequence=[dataset(DistanceSourceToIsocenter=400)])
    own = [dataset(PositionerPositionSequence=[place]) for place in places]
    groups = {"SharedFunctionalGroupsSequence": [shared], "PerFrameFunctionalGroupsSequence": own}
    return run(folder, None, None, DistanceSourceToPatient=None, **groups)


def compressed(syntax, encoder=None):
    def encode(file):
        if encoder:
            file.PixelData = pydicom.encaps.encapsulate([bytes(encoder(one)) for one in COUNTS])
            file["PixelData"].is_undefined_length = True
        elif syntax.is_compressed:
            file.compress(syntax)
        file.file_meta.TransferSyntaxUID = syntax

    return lambda folder: run(folder, encode=encode)


WRITERS = {
    "folder": folder_of,
    "pattern": lambda folder: (
        folder_of(folder, 'open_beam=1000\nprojections="*.dcm"', name="{}.dcm") / "geometry.toml"
    ),
    "one step": run,
    "offsets": lambda folder: run(folder, list(ANGLES + 30)),
    "absolute": lambda folder: run(folder, list(ANGLES), 0),
    "steps": lambda folder: run(folder, [0] + [5] * 11),
    "enhanced": enhanced,
    "rescaled": lambda folder: run(
        folder, counts=2 * COUNTS - 100, RescaleSlope=0.5, RescaleIntercept=50
    ),
    "from the detector": lambda folder: run(
        folder, counts=COUNTS[..., ::-1].copy(), PatientOrientation=["L", "F"]
    ),
    "feet up": lambda folder: run(
        folder, counts=COUNTS[:, ::-1].copy(), PatientOrientation=["RP", "H"]
    ),
    "gantry": lambda folder: folder_of(
        folder,
        each=lambda view: {"GantryAngle": ANGLES[view] + 180},
        PositionerPrimaryAngle=None,
        DistanceSourceToPatient=None,
        RadiationMachineSAD=400,
    ),
    "RLE": compressed(uid.RLELossless),
    "deflated": compressed(uid.DeflatedExplicitVRLittleEndian),
    "lossless JPEG": compressed(
        uid.JPEGLosslessSV1, lambda one: imagecodecs.ljpeg_encode(one, bitspersample=12)
    ),
    "JPEG-LS": compressed(uid.JPEGLSLossless, imagecodecs.jpegls_encode),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_the_tags_give_the_geometry(tmp_path, kind):
    scan = dtvct.load(path := WRITERS[kind](tmp_path))
    assert scan.geometry == CONE
    np.testing.assert_allclose(scan.sinogram, TRUE, atol=1e-5)
    part = dtvct.load(path, views=(160, 180), rows=slice(1, 3))
    np.testing.assert_allclose(part.sinogram, TRUE[2:7, 1:3], atol=1e-5)
    assert pickle.loads(pickle.dumps(open_source(path))).length_unit == "mm"


def test_the_detector_goes_to_the_patients_left_and_head_as_the_angles_grow(tmp_path):
    geometry = dtvct.load(
        run(tmp_path, first=90, PositionerSecondaryAngle=30, PatientOrientation=["A", "F"])
    ).geometry
    # x is the patient's left, y the back and z the head.
    np.testing.assert_allclose(geometry.poses[0, 1], [200 * 0.75**0.5, 0, 100], atol=1e-9)
    assert shadows_of(geometry, [(0, -1, 0)])[0, 0, 1] > 3


def test_absolute_angles_far_from_zero_are_not_taken_for_steps(tmp_path):
    path = run(tmp_path, list((ANGLES + 370) % 360 - 180), 0, PatientOrientation=["L", "F"])
    np.testing.assert_allclose(dtvct.load(path).geometry.angles_deg, ANGLES + 370)


def test_without_a_geometry_file_the_brightest_level_stands_in(tmp_path):
    counts = np.pad(COUNTS, ((0, 0), (0, 0), (1, 1)), constant_values=1000)
    with pytest.warns(UserWarning, match="brightest level, 1000"):
        scan = dtvct.load(folder_of(tmp_path, None, counts))
    np.testing.assert_allclose(scan.sinogram[..., 1:-1], TRUE, atol=1e-5)


def test_the_geometry_file_gives_what_the_tags_lack_and_comes_first(tmp_path):
    keys = "open_beam = 1000\nfirst_angle_deg = 150\nangle_step_deg = 5\nsource_to_origin = 400\n"
    tags = {
        "PositionerPrimaryAngle": None,
        "DistanceSourceToPatient": None,
        "DistanceSourceToDetector": 7,
    }
    scan = dtvct.load(folder_of(tmp_path, f"{keys}source_to_detector = 600", **tags))
    assert scan.geometry == CONE
    np.testing.assert_allclose(scan.sinogram, TRUE, atol=1e-5)


def test_pictures_that_do_not_say_how_they_are_seen_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="taken to be the detector's"):
        scan = dtvct.load(run(tmp_path, PatientOrientation=None))
    np.testing.assert_allclose(scan.sinogram, TRUE[..., ::-1], atol=1e-5)


def test_exposures_scale_the_flats(tmp_path):
    write(tmp_path / "flat.dcm", np.full((5, 7), 500, "u2"), ExposureTime=5, XRayTubeCurrent=2)
    gains = 1 + np.arange(12, dtype="u2") % 3
    path = folder_of(
        tmp_path, 'flats = "flat*"', COUNTS * gains[:, None, None],
        each=lambda view: {"ExposureTime": 10, "XRayTubeCurrent": 2 * int(gains[view])},
    )  # fmt: skip
    np.testing.assert_allclose(dtvct.load(path).sinogram, TRUE, atol=1e-5)


def test_several_series_are_named_and_one_can_be_chosen(tmp_path):
    folder_of(tmp_path, counts=COUNTS // 2, name="A{}", SeriesInstanceUID="1.3", SeriesNumber=4)
    with pytest.raises(ValueError, match=r"series 4 \(from A0\), 7 \(from IM0\)"):
        dtvct.load(folder_of(tmp_path, SeriesNumber=7))
    (tmp_path / "geometry.toml").write_text("open_beam = 1000\nseries = 7")
    np.testing.assert_allclose(dtvct.load(tmp_path).sinogram, TRUE, atol=1e-5)


@pytest.mark.parametrize(
    ("tags", "words"),
    [
        ({"PositionerPrimaryAngle": 0}, "no angles that change"),
        ({"DistanceSourceToDetector": None}, "lack source_to_detector"),
        ({"Modality": "MG"}, "pivot"),
        ({"PixelIntensityRelationship": "LOG"}, "LOG, so the values are not counts"),
        ({"each": lambda view: {"PositionerSecondaryAngle": view}}, "give poses"),
        ({"each": lambda view: {"DistanceSourceToDetector": 600 + view}}, "give poses"),
        (
            {"each": lambda view: {"PositionerPrimaryAngle": view or None}},
            "PrimaryAngle is in some files, but not in IM0",
        ),
    ],
)
def test_what_the_tags_cannot_settle_is_refused(tmp_path, tags, words):
    with pytest.raises(ValueError, match=words):
        dtvct.load(folder_of(tmp_path, None, **tags))


def test_a_pattern_that_matches_another_type_says_so(tmp_path):
    (tmp_path / "p1.raw").write_bytes(bytes(200))
    (tmp_path / "a.toml").write_text('projections = "*.raw"')
    with pytest.raises(ValueError, match=r"matches p1\.raw, but no TIFF.*raw_type"):
        dtvct.load(tmp_path / "a.toml")
