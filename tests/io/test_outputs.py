"""Outputs lie where the scanner saw them, by the word of other libraries."""

import json
from pathlib import Path

import h5py
import mrcfile
import nrrd
import numpy as np
import pytest
import SimpleITK
import tifffile

import dtvct
from dtvct._support._units import metres_in
from dtvct.io import load_image, save_image

pytestmark = pytest.mark.filterwarnings("ignore:datetime.datetime.utcnow")

# Balls of falling value, which no turn takes to their mirror image. Lengths are in mm.
BALLS = np.array([(2.0, -1.0, 0.5), (5.0, -1.0, 0.5), (2.0, 2.0, 0.5), (2.0, -1.0, 3.0)])
REGION = "--region 0:7,-3:4"


def save_scan(beam, unit="mm"):
    """Projected in closed form, from the poses alone. A stack's rows are those of a cone's."""
    cone = dtvct.ConeBeam(dtvct.arc(360, 10), 36, 0.5, 1e4, 1e4 + 1, rows=20)
    sources, centres, bin_steps, row_steps = cone.poses.transpose(1, 0, 2)[:, :, None, None]
    rows, bins = (np.arange(n)[:, None] - (n - 1) / 2 for n in cone.shape[1:])
    targets = centres + bins * bin_steps + rows[:, None] * row_steps
    rays = (targets - sources) / np.linalg.norm(targets - sources, axis=-1, keepdims=True)
    lines = sum(
        0.7**at * np.exp(-np.sum(np.cross(targets - ball, rays) ** 2, axis=-1) / 0.5)
        for at, ball in enumerate(BALLS)
    )
    geometry = cone if beam == "cone" else dtvct.ParallelBeam(cone.angles_deg, 36, 0.5)
    dtvct.Scan(lines, geometry).save("scan.h5")
    with h5py.File("scan.h5", "r+") as file:
        file.attrs["length_unit"] = unit


def by_itk(path):
    image = SimpleITK.ReadImage(path)
    return SimpleITK.GetArrayFromImage(image), image.TransformContinuousIndexToPhysicalPoint


def by_imagej(path):
    with tifffile.TiffFile(path) as file:
        notes, (across, down) = file.imagej_metadata, file.pages.first.resolution
        size, zero = (1 / across, 1 / down, notes["spacing"]), [notes[f"{n}origin"] for n in "xyz"]
        assert notes["unit"] == "mm"
        return file.asarray(), lambda index: np.subtract(index, zero) * size


def found_balls(values, to_point):
    """The centres of the bright spots, the brightest first."""
    from scipy import ndimage

    points, values = [], values.clip(0)
    for _ in BALLS:
        peak = np.unravel_index(values.argmax(), values.shape)
        near = np.linalg.norm(np.indices(values.shape).T - peak, axis=-1).T
        centre = ndimage.center_of_mass((values - 0.5 * values.max()).clip(0) * (near < 3))
        points.append(to_point([float(x) for x in centre[::-1]]))
        values = values * (near > 3)
    return np.array(points)


@pytest.mark.parametrize(("beam", "part"), [("cone", ",-1:4.5"), ("stack", " --rows 1:12")])
@pytest.mark.parametrize(
    ("ending", "read", "to_scanner"),
    [
        ("nrrd", by_itk, (1, 1, 1)),
        ("mrc", by_itk, (1e-7, -1e-7, -1e-7)),
        ("tif", by_imagej, (1, -1, -1)),
    ],
    ids=["nrrd", "mrc", "tif"],
)
def test_a_part_keeps_its_place_and_its_hand(dtvct_command, beam, part, ending, read, to_scanner):
    save_scan(beam)
    options = f"--method fbp --cutoff 1 --pixel-size 0.4 {REGION}{part}"
    assert dtvct_command(f"reconstruct scan.h5 --out a.{ending}", options).status == 0
    points = found_balls(*read(f"a.{ending}"))
    np.testing.assert_allclose(points * to_scanner, BALLS, atol=0.12)
    assert np.linalg.det(points[1:] - points[0]) > 0


@pytest.mark.parametrize("shape", [(4, 5), (1, 4, 5), (3, 4, 5)])
def test_nrrd_holds_any_grid(tmp_path, shape):
    ndim, path = len(shape), tmp_path / "a.nrrd"
    image = np.random.default_rng(0).random(shape, np.float32)
    grid = dtvct.Grid(shape, (1, 2, 3)[-ndim:], (10, 20, 30)[:ndim], rotation_deg=90)
    save_image(path, image, grid, unit="Microns")
    values, to_point = by_itk(path)
    np.testing.assert_array_equal(values, image)
    np.testing.assert_array_equal(load_image(path), image)
    # After the quarter turn, columns run along +y and rows along +x.
    first = (10 - 1.5 * 2, 20 - 2 * 3, 30 + (shape[0] - 1) / 2)[:ndim]
    np.testing.assert_allclose(to_point([0.0] * ndim), first, atol=1e-12)
    np.testing.assert_allclose(to_point([1.0] * ndim), np.add(first, (2, 3, -1)[:ndim]), atol=1e-12)
    assert nrrd.read_header(str(path))["space units"] == ["um"] * ndim
    assert b"#" not in path.read_bytes()[: -image.nbytes]


def test_nrrd_files_of_others_are_read_or_refused(tmp_path):
    image, path = np.arange(24, dtype=np.int16).reshape(2, 3, 4), tmp_path / "a.nrrd"
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(image), path, useCompression=True)
    np.testing.assert_array_equal(load_image(path), image)
    whole = path.read_bytes()
    for spoilt, cause in [
        (whole[:-20], "truncated"),
        (whole.replace(b"sizes: 4", b"sizes: 40000000"), "limit"),
        (whole.replace(b"encoding:", b"data file: b.raw\nencoding:"), "another file"),
    ]:
        path.write_bytes(spoilt)
        with pytest.raises(ValueError, match=f"a.nrrd: .*{cause}"):
            load_image(path)


@pytest.mark.parametrize(
    ("metres", "spellings"),
    [
        (1e-6, "um|µm|μm|UM|micron|Microns|micrometer|micro-metres|[µm]| um "),
        (1e-3, "mm|MM|millimeters|Millimetre"),
        (1e-10, "Å|\u212b|A|Angstroms|ångström"),
        (1.0, "m|meters|metre"),
        (1e-9, "nm|nanometers"),
        (0.0254, "in|inch|inches"),
        (None, "|pixels|s|unit"),
    ],
)
def test_units_are_known_however_they_are_spelt(tmp_path, metres, spellings):
    for unit in spellings.split("|"):
        assert metres_in(unit) == metres, unit
        save_image(
            path := tmp_path / "a.mrc", np.eye(3), dtvct.Grid((3, 3), 2), unit=unit, overwrite=True
        )
        with mrcfile.open(path) as file:
            assert file.voxel_size.item() == pytest.approx([2e10 * (metres or 1e-10)] * 3)


def test_a_pixel_too_small_for_the_tags_of_a_tiff_is_given_in_angstroms(tmp_path):
    save_image(tmp_path / "a.tif", np.eye(3), dtvct.Grid((3, 3), 2e-10), unit="m")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.imagej_metadata["unit"] == "\\u00C5"
        assert file.pages.first.resolution == pytest.approx((0.5, 0.5))


@pytest.mark.parametrize("ending", ["tif", "mrc", "nrrd", "h5", "npy", "png"])
def test_info_describes_every_output(dtvct_command, ending):
    save_scan("stack", "microns")
    rows, name = "5" if ending == "png" else "5:8", f"a.{ending}"
    options = f"--method fbp --center auto --pixel-size 1 --rows {rows} {REGION}"
    assert dtvct_command("reconstruct scan.h5 --out", name, options).status == 0
    facts, text = json.loads(dtvct_command("info --json", name).output), dtvct_command("info", name)
    assert (facts["format"], facts["format_version"], facts["kind"]) == ("dtvct info", 1, "image")
    assert (text.status, text.errors, "7 x 7" in text.output) == (0, "", True)
    if ending != "png":
        image = load_image(name)
        assert (facts["shape"], facts["range"]) == ([3, 7, 7], [image.min(), image.max()])
    assert facts["voxel_size"] == pytest.approx([1, 1, 0.5])
    assert facts["origin"] == pytest.approx([0.5, 3.5, 2.25])
    assert metres_in(facts["length_unit"]) == 1e-6
    assert "0.5" in text.output or ending == "png"
    assert ("axis_bin" in facts["findings"]) == (ending != "mrc")


def test_info_describes_a_tiff_without_notes(dtvct_command):
    entries = {"axes": "ZYX", "dtvct_job": "j1", "spacing": 3.0, "unit": "\\u00B5m"}
    tifffile.imwrite(
        "a.tif", np.ones((2, 4, 5), "f4"), imagej=True, resolution=(4, 2), metadata=entries
    )
    assert "2 x 4 x 5 voxels of 3 x 0.5 x 0.25 µm" in dtvct_command("info a.tif").output


def test_info_tells_scans_in_numbers(dtvct_command):
    save_scan("cone")
    facts = json.loads(dtvct_command("info --json scan.h5").output)
    told = [facts[name] for name in ("kind", "views", "rows", "bins", "bin_size", "length_unit")]
    assert told == ["scan", 36, 20, 36, 0.5, "mm"]
    assert facts["default_grid"]["shape"][1:] == [36, 36]


def test_projections_that_save_image_wrote_are_still_a_scan(dtvct_command):
    save_image("a.tif", np.ones((4, 3, 5)))
    assert "views" not in dtvct_command("info a.tif").output
    Path("a.toml").write_text('beam = "parallel"\nangle_step_deg = 10\n')
    assert "4, from 0 to 30 degrees" in dtvct_command("info a.tif").output
