"""MRC tilt series, written from known line integrals, and MRC output."""

import io
import pickle
import warnings

import mrcfile
import numpy as np
import pytest
from mrcfile.dtypes import get_ext_header_dtype

import dtvct
from commands import run_command
from dtvct.io import load_image, save_image
from dtvct.io._scans import open_source
from microscope_files import write_mrc

ANGLES = np.array([0, *(sign * tilt for tilt in range(6, 61, 6) for sign in (1, -1))], float)
BALLS = [(6, -3, 5, 4), (-5, 2, -4, 5)]  # x, y along the axis, z along the beam, and radius
IMOD = 1146047817


def integrals(angles_deg=ANGLES, rows=20, bins=33):
    tilt = np.radians(angles_deg)[:, None, None]
    y, x = np.ogrid[:rows, :bins]
    y, x = y - (rows - 1) / 2, x - (bins - 1) / 2
    squares = (
        radius**2 - (x - a * np.cos(tilt) - c * np.sin(tilt)) ** 2 - (y - b) ** 2
        for a, b, c, radius in BALLS
    )
    return sum(0.1 * np.sqrt(square.clip(0)) for square in squares).astype("f4")


TRUE = integrals()
LEVELS = np.rint(15 * TRUE / TRUE.max()).astype("u1")


def series(folder, stack=TRUE, name="a.mrc", toml=None, **layout):
    np.savetxt(folder / "a.tlt", ANGLES, "%7.2f")
    if toml is not None:
        (folder / "a.toml").write_text(toml)
    return write_mrc(folder / name, stack, **layout)


def assert_reads(path, expected=TRUE, atol=1e-5):
    scan = dtvct.load(path)
    np.testing.assert_allclose(scan.sinogram, expected, atol=atol)
    return scan.geometry


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("mode", "kind"), [(0, "u1"), (1, "i2"), (2, "f4"), (6, "u2"), (12, "f2")])
def test_each_mode_is_read_in_either_byte_order(tmp_path, mode, kind, order):
    stack = (10 * LEVELS + 7).astype(kind)
    path = series(tmp_path, stack, mode=mode, order=order, extended=bytes(100))
    geometry = assert_reads(path, 10 * LEVELS)
    assert geometry == dtvct.ParallelBeam(ANGLES, 33, 2.5)
    source = pickle.loads(pickle.dumps(open_source(path)))
    assert source.length_unit == "Å"
    np.testing.assert_array_equal(dtvct.load(path, rows=7).sinogram, 10 * LEVELS[:, 7])


def test_half_bytes_and_grey_triples_are_unpacked(tmp_path):
    even = np.pad(LEVELS, ((0, 0), (0, 0), (0, 1)))
    assert_reads(series(tmp_path, even[..., ::2] | even[..., 1::2] << 4, mode=101, bins=33), LEVELS)
    assert_reads(series(tmp_path, LEVELS.repeat(3, axis=2), mode=16, bins=33), LEVELS)


@pytest.mark.parametrize(
    ("fields", "stored", "read"),
    [
        ([(152, "2i", IMOD, 1)], [-128, -1, 127], [0, 127, 255]),
        ([(152, "2i", IMOD, 0)], [0, 127, -1], [0, 127, 255]),
        ([(108, "i", 20140)], [-128, -1, 127], [-128, -1, 127]),
        ([(108, "i", 20140), (76, "2f", 0, 255)], [0, 127, -1], [0, 127, 255]),
        ([(76, "2f", -5, 5)], [-5, 0, 5], [-5, 0, 5]),
        ([(208, "4s", b"")], [0, 127, -1], [0, 127, 255]),
    ],
)
def test_the_header_tells_the_sign_of_bytes(tmp_path, fields, stored, read):
    path = write_mrc(tmp_path / "a.st", np.int8([[stored]]), 0, fields=fields)
    assert load_image(path).tolist() == [read]


@pytest.mark.parametrize("dose", [200, 20000])
def test_bright_and_dark_field_are_told_apart_in_noise(tmp_path, dose):
    stack, chance = integrals().repeat(8, 1).repeat(8, 2), np.random.default_rng(0)
    for counts, scale in ((dose * np.exp(-stack), 1), (dose * (stack + 0.3), dose)):
        path = series(tmp_path, chance.poisson(counts).astype("u2"), mode=6)
        error = dtvct.load(path).sinogram / scale - stack
        assert abs(error.mean()) < 0.01
        assert error.std() < 1.5 / dose**0.5


def test_a_slab_that_fills_the_views_takes_its_level_from_the_tilts_or_from_a_key(tmp_path):
    slab = (TRUE + 1 / np.cos(np.radians(ANGLES))[:, None, None]).astype("f4")
    dark = 'values = "line_integrals"\nvalue_offset = -5'
    for stack, key in ((slab + 5, dark), (900 * np.exp(-slab), "open_beam=900")):
        (tmp_path / "a.toml").unlink(missing_ok=True)
        with pytest.warns(UserWarning, match="its level is only relative"):
            assert_reads(series(tmp_path, stack), slab)
        assert_reads(series(tmp_path, stack, toml=key), slab)
        assert_reads(tmp_path / "a.toml", slab)


@pytest.mark.parametrize("rest_deg", [-18, 9])
def test_a_lamella_may_be_tilted_at_rest(tmp_path, rest_deg):
    slab = (TRUE + 0.4 / np.cos(np.radians(ANGLES - rest_deg))[:, None, None]).astype("f4")
    with pytest.warns(UserWarning, match="taken for a bright field"):
        assert_reads(series(tmp_path, 900 * np.exp(-slab)), slab)


@pytest.mark.parametrize("thickness", [0, 0.3])
def test_a_bright_field_whose_exposure_grows_is_refused_until_that_is_given(tmp_path, thickness):
    paths = 1 / np.cos(np.radians(ANGLES))
    slab = TRUE + thickness * paths[:, None, None]
    counts = (900 * paths[:, None, None] * np.exp(-slab)).astype("f4")
    with pytest.raises(ValueError, match="give the views' exposures"):
        dtvct.load(series(tmp_path, counts))
    with warnings.catch_warnings(action="ignore"):
        assert_reads(series(tmp_path, counts, toml=f"exposures = {paths.tolist()}"), slab)


def test_a_slab_whose_level_ignores_the_tilt_needs_a_key(tmp_path):
    stack = np.random.default_rng(0).poisson(900, TRUE.shape).astype("f4")
    with pytest.raises(ValueError, match=r"a\.toml, give values = .* or open_beam"):
        dtvct.load(series(tmp_path, stack))


def test_a_bright_field_padded_with_zeros_is_not_taken_for_a_dark_one(tmp_path):
    sides = ((0, 0), (0, 0), (3, 3))
    assert_reads(series(tmp_path, np.pad(900 * np.exp(-TRUE), sides)), np.pad(TRUE, sides))


def fei(layout):
    records = np.zeros(len(ANGLES), get_ext_header_dtype(layout))
    records["Metadata size"], records["Alpha tilt"] = records.itemsize, ANGLES
    records["Pixel size X"] = 2.5e-10
    return {"extended": records.tobytes(), "fields": [(104, "4s", layout), (40, "f", 0)]}


def old_fei():
    records = np.zeros((1024, 32), "<f4")
    records[: len(ANGLES), 0], records[:, 11] = ANGLES, 2.5e-10
    return {"extended": records.tobytes(), "fields": [(128, "2h", 0, 32), (40, "f", 33)]}


SERIALEM = {
    "extended": np.int16([[100 * angle, 3, 4] for angle in ANGLES]).tobytes(),
    "fields": [(104, "4s", b"SERI"), (128, "2h", 6, 5)],
}


@pytest.mark.parametrize("layout", [SERIALEM, old_fei(), fei(b"FEI1"), fei(b"FEI2")])
def test_angles_come_from_the_extended_header(tmp_path, layout):
    with pytest.warns(UserWarning, match="with --align"):
        geometry = assert_reads(write_mrc(tmp_path / "a.st", TRUE, **layout))
    assert geometry == dtvct.ParallelBeam(ANGLES, 33, 2.5)


def test_angles_that_are_missing_or_out_of_step_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"put a\.tlt or a\.rawtlt beside it"):
        dtvct.load(write_mrc(tmp_path / "a.ali", TRUE))
    np.savetxt(tmp_path / "a.rawtlt", ANGLES[1:])
    with pytest.raises(ValueError, match="20 angles for 21"):
        dtvct.load(tmp_path / "a.ali")
    np.savetxt(tmp_path / "a.rawtlt", np.sort(ANGLES))
    with pytest.raises(ValueError, match="another order"):
        dtvct.load(write_mrc(tmp_path / "a.ali", TRUE, **SERIALEM))
    assert_reads(series(tmp_path, name="a_ali.mrc", **SERIALEM))


@pytest.mark.parametrize("axis", [0, 90, 180, -90])
def test_the_label_turns_the_axis_upright_and_never_mirrors_the_specimen(tmp_path, axis):
    turned = np.rot90(TRUE, -axis // 90, (1, 2))  # counter-clockwise, as y grows with the row
    scan = dtvct.load(series(tmp_path, turned, labels=[f"Tilt axis angle = {axis}.0, binning = 1"]))
    views, angles = scan.sinogram, scan.geometry.angles_deg
    if axis in (90, 180):
        views, angles = views[:, ::-1], -angles
    np.testing.assert_array_equal(angles, ANGLES)
    np.testing.assert_array_equal(views, TRUE if axis in (0, 90) else TRUE[..., ::-1])


def test_an_axis_that_is_not_vertical_is_never_taken_for_it(tmp_path):
    label = "Tilt axis angle = 75.3, binning = 1"
    assert_reads(series(tmp_path, labels=[label, "NEWSTACK: Images copied, transformed"]))
    with pytest.warns(UserWarning, match="seems to be horizontal.* mirror image"):
        assert_reads(series(tmp_path, TRUE.transpose(0, 2, 1)))
    assert_reads(series(tmp_path, TRUE.transpose(0, 2, 1), toml='rotation_axis = "horizontal"'))


def test_a_whole_geometry_file_takes_only_the_pictures(tmp_path):
    series(
        tmp_path,
        TRUE + 1,
        toml='beam = "parallel"\nangles_deg = "a.tlt"\nvalues = "line_integrals"',
    )
    for name in ("a.mrc", "a.toml"):
        assert assert_reads(tmp_path / name, TRUE + 1).bin_size == 1


@pytest.mark.parametrize(
    ("field", "words"),
    [
        ((12, "i", 4), "Fourier transform"),
        ((12, "i", 9), "unknown MRC mode 9"),
        ((8, "i", 900_000), "truncated"),
        ((92, "i", -4), "extended header"),
        ((64, "3i", 3, 2, 1), "axes are stored"),
    ],
)
def test_a_header_that_cannot_be_right_is_refused(tmp_path, field, words):
    with pytest.raises(ValueError, match=words):
        dtvct.load(series(tmp_path, fields=[field]))


def test_a_series_becomes_a_volume_in_one_command(tmp_path, capsys):
    path, out = series(tmp_path, 500 * np.exp(-TRUE), "a.ali"), tmp_path / "volume.mrc"
    command = ("reconstruct", path, "--method fbp --out", out)
    assert run_command(capsys, *command)[0] == 0
    assert mrcfile.validate(out, io.StringIO())
    with mrcfile.open(out) as file:
        assert file.voxel_size.item() == (2.5, 2.5, 2.5)
        for x, y, z, _ in BALLS:
            assert file.data[int(y + 9.5), 16 - z, 16 + x] > 0.5 * 0.05 / 2.5
        assert file.data[6, 16 + 5, 16 + 6] < 0.2 * 0.05 / 2.5
    written = out.stat().st_mtime_ns
    assert run_command(capsys, *command, "--resume")[0] == 0
    assert out.stat().st_mtime_ns == written
    assert run_command(capsys, *command, "--resume --bin 3")[0] != 0
    assert run_command(capsys, *command, "--overwrite --bin 3")[0] == 0
    with mrcfile.open(out) as file:
        assert file.voxel_size.item() == (7.5, 7.5, 2.5)


@pytest.mark.parametrize("shape", [(4, 5), (3, 4, 5)])
def test_an_image_is_written_as_valid_mrc_and_read_back(tmp_path, shape):
    image, path = np.random.default_rng(0).normal(size=shape), tmp_path / "a.mrc"
    save_image(path, image, dtvct.Grid(shape, (1, 2, 3)[-len(shape) :]), unit="nm")
    assert mrcfile.validate(path, io.StringIO())
    with mrcfile.open(path) as file:
        assert file.voxel_size.item()[:2] == (30, 20)
        np.testing.assert_array_equal(file.data, image.astype("f4"))
    np.testing.assert_array_equal(load_image(path), image.astype("f4"))
    with pytest.raises(ValueError, match="an image that dtvct wrote"):
        dtvct.load(path)
