"""Scans in other programs' formats: each is written here from known line integrals."""

import pickle
import sys
import warnings

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image

from dtvct import ConeBeam, ParallelBeam, Scan, load
from dtvct.cli._app import main
from dtvct.io._scans import open_source
from dtvct.preprocess._flat_field import line_integrals

ANGLES = 30.0 * np.arange(12)
COUNTS = np.random.default_rng(0).integers(200, 1200, (12, 5, 7)).astype(np.uint16)
FLATS = np.stack([np.full((5, 7), level, np.uint16) for level in (1000, 1200)])
DARKS = np.stack([np.full((5, 7), level, np.uint16) for level in (90, 110)])
EXPECTED = -np.log((COUNTS - 100.0) / 1000)
PARALLEL = 'beam = "parallel"\nangle_step_deg = 30\n'
XTEKCT = """[XTekCT]
Name=part 1
InputSeparator=_
SrcToObject=100.5
SrcToDetector=201
DetectorPixelsX=7
DetectorPixelsY=5
DetectorPixelSizeX=0.2
DetectorPixelSizeY=0.4
WhiteLevel=1100
Projections=12
InitialAngle=5
AngularStep=30
Units=µm
[Xrays]
Name=tube
"""


def describe(folder, text=PARALLEL):
    np.save(folder / "flats.npy", FLATS)
    tifffile.imwrite(folder / "darks.tif", DARKS)
    (folder / "geometry.toml").write_text(f'flats = "flats.npy"\ndarks = "darks.tif"\n{text}')
    return folder


def npy(folder, counts=COUNTS):
    np.save(describe(folder) / "a.npy", counts)
    return folder / "a.npy"


def fortran_npy(folder):
    return npy(folder, np.asfortranarray(COUNTS.astype(">u2")))


def stack(folder, **options):
    tifffile.imwrite(describe(folder) / "a.tif", COUNTS, **options)
    return folder / "a.tif"


def imagej_stack(folder):
    return stack(folder, imagej=True, byteorder=">", truncate=True)


def compressed_stack(folder):
    return stack(folder, compression="zlib")


def appended_stack(folder):
    for frame in COUNTS:
        tifffile.imwrite(folder / "a.tif", frame, append=True)
    return describe(folder) / "a.tif"


def lzw_stack(folder):
    first, *others = map(Image.fromarray, COUNTS)
    first.save(folder / "a.tif", save_all=True, append_images=others, compression="tiff_lzw")
    return describe(folder) / "a.tif"


def tiff_folder(folder):
    for index, frame in enumerate(COUNTS):
        tifffile.imwrite(folder / f"p{index + 1}{('.TIF', '.tiff')[index % 2]}", frame)
    for stray in ("Thumbs.db", "._p1.tif"):
        (folder / stray).write_text("stray")
    return describe(folder)


def png_folder(folder):
    (folder / "projections").mkdir()
    for index, frame in enumerate(COUNTS):
        Image.fromarray(frame).save(folder / f"projections/p-{index}.png")
    return describe(folder) / "geometry.toml"


def pictures(ending, write, more=""):
    """Writers of a folder with a file for each view, and of one file with all."""

    def each(folder):
        for index, frame in enumerate(COUNTS):
            write(folder / f"p{index}{ending}", frame)
        return describe(folder, PARALLEL + more)

    def whole(folder):
        write(folder / f"a{ending}", COUNTS)
        return describe(folder, PARALLEL + more) / f"a{ending}"

    each.__name__, whole.__name__ = f"{ending} folder", f"{ending} stack"
    return each, whole


def write_fits(path, values):
    from astropy.io import fits

    fits.writeto(path, values)


def write_edf(path, values):
    from fabio.edfimage import EdfImage

    first, *others = values.reshape(-1, 5, 7)
    picture = EdfImage(data=first)
    for frame in others:
        picture.append_frame(data=frame)
    picture.write(str(path))


def write_meta(path, values):
    import SimpleITK

    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(values), str(path), path.suffix == ".mha")


RAW_KEYS = 'raw_type = ">u2"\nraw_rows = 5\nraw_bins = 7\nraw_header_bytes = 6\n'
FITS, EDF = pictures(".fits", write_fits), pictures(".edf", write_edf)
MHD, MHA = pictures(".mhd", write_meta), pictures(".mha", write_meta)
RAW = pictures(
    ".raw",
    lambda path, values: path.write_bytes(b"header" + values.astype(">u2").tobytes()),
    RAW_KEYS,
)


def exchange(folder, angles=ANGLES, unit="deg", order=(0, 1, 2)):
    with h5py.File(folder / "a.h5", "w") as file:
        for name, values in (("", COUNTS), ("_white", FLATS), ("_dark", DARKS)):
            axes = [(f"theta{name}", "y", "x")[axis] for axis in order]
            file[f"exchange/data{name}"] = values.transpose(order)
            file[f"exchange/data{name}"].attrs["axes"] = ":".join(axes)
        file["exchange/theta"] = angles
        file["exchange/theta"].attrs["units"] = unit
        file["measurement"] = h5py.ExternalLink("gone.h5", "/")
    return folder / "a.h5"


def exchange_of_sinograms_in_radians(folder):
    return exchange(folder, np.radians(ANGLES), np.bytes_("Radians"), (1, 0, 2))


def exchange_with_a_closing_angle(folder):
    return exchange(folder, [*ANGLES, 360])


def nxtomo(folder):
    with h5py.File(folder / "frames.h5", "w") as file:
        file["data"] = np.concatenate([DARKS, FLATS[:1], COUNTS, FLATS[1:], COUNTS[:2]])
    with h5py.File(folder / "a.nxs", "w") as file:
        file["broken"] = h5py.ExternalLink("gone.h5", "/")
        entry = file.create_group("entry1/tomo_entry")
        entry["definition"] = "NXtomo"
        entry["instrument/detector/data"] = h5py.ExternalLink("frames.h5", "data")
        entry["instrument/detector/image_key"] = [2, 2, 1, *[0] * 12, 1, 3, 0]
        entry["instrument/detector/image_key_control"] = [2, 2, 1, *[0] * 12, 1, 3, -1]
        entry["sample/rotation_angle"] = np.radians([0, 0, 0, *ANGLES, 0, 0, 0])
        entry["sample/rotation_angle"].attrs["units"] = "rad"
    return folder / "a.nxs"


def own(folder):
    Scan(EXPECTED, ParallelBeam(ANGLES, 7), np.ones_like(EXPECTED)).save(folder / "a.h5")
    return folder / "a.h5"


def nikon(folder, text=XTEKCT):
    for index, frame in enumerate(COUNTS):
        tifffile.imwrite(folder / f"part 1_{index + 1:04}.tif", frame)
    tifffile.imwrite(folder / "part 1_flat.tif", FLATS[0])
    (folder / "part 1.xtekct").write_text(text, "utf-8")
    return folder / "part 1.xtekct"


def refusal(path, **choice):
    with pytest.raises(ValueError) as caught:
        load(path, **choice)
    message = str(caught.value)
    assert message.startswith(f"{path}: ")
    assert "\n" not in message
    return message


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as ending:
        main(list(map(str, arguments)))
    return ending.value.code, *capsys.readouterr()


STACKS = [npy, fortran_npy, stack, compressed_stack, exchange, nxtomo, own]
STACKS += [FITS[1], MHA[1], RAW[1]]
WRITERS = [
    *STACKS,
    *(imagej_stack, appended_stack, lzw_stack, tiff_folder, png_folder),
    *(FITS[0], *EDF, *MHD, RAW[0]),
    *(exchange_of_sinograms_in_radians, exchange_with_a_closing_angle),
]


@pytest.mark.parametrize("write", WRITERS)
def test_every_format_gives_the_same_scan_and_the_same_parts(tmp_path, write):
    path = write(tmp_path)
    warnings.simplefilter("error")
    whole = load(path)
    np.testing.assert_allclose(whole.sinogram, EXPECTED, atol=2e-6)
    np.testing.assert_allclose(whole.geometry.angles_deg, ANGLES)
    for rows in (slice(1, 4), slice(None, None, 2), 3, -1):
        part, expected = load(path, views=(300, 60), rows=rows), whole.select_views(300, 60)
        np.testing.assert_array_equal(part.sinogram, expected.sinogram[:, rows])
        assert part.geometry == expected.geometry
    frames = pickle.loads(pickle.dumps(open_source(path))).projections
    shuffled = frames.read(np.array([5, 0, 5]), slice(1, 2))
    np.testing.assert_array_equal(shuffled, frames.read(np.arange(12), slice(1, 2))[[5, 0, 5]])


@pytest.mark.parametrize("write", STACKS)
def test_a_truncated_file_is_refused(tmp_path, write):
    path = write(tmp_path)
    whole = path.read_bytes()
    for length in (9, 100, len(whole) // 4):
        path.write_bytes(whole[:length])
        refusal(path)


@pytest.mark.parametrize("write", WRITERS)
def test_a_source_names_every_file_that_it_is_read_from(tmp_path, write):
    files = open_source(write(tmp_path)).files
    there = {path for path in tmp_path.rglob("*") if path.is_file()}
    assert set(files) == there - {tmp_path / "Thumbs.db", tmp_path / "._p1.tif"}


@pytest.mark.parametrize(
    ("write", "module"),
    [(FITS[1], "astropy.io.fits"), (EDF[0], "fabio.edfimage"), (MHD[1], "SimpleITK")],
)
def test_a_missing_library_names_its_extra(tmp_path, monkeypatch, write, module):
    path = write(tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    assert refusal(path).endswith("pip install 'dtvct[formats]'")


def test_short_data_behind_a_whole_header_are_refused(tmp_path):
    path = MHD[1](tmp_path)
    (tmp_path / "a.raw").write_bytes(COUNTS[:11].tobytes())
    assert "MetaImage" in refusal(path)
    path = EDF[1](tmp_path)
    path.write_bytes(path.read_bytes()[:-9])
    assert "ends inside a frame" in refusal(path)


def test_raw_frames_that_do_not_fill_their_file_are_refused(tmp_path):
    path = RAW[1](tmp_path)
    describe(tmp_path, PARALLEL + RAW_KEYS.replace("= 7", "= 8"))
    assert "whole frames of 80" in refusal(path)
    describe(tmp_path, PARALLEL + RAW_KEYS.replace(">u2", "O"))
    assert "raw_type must be like" in refusal(path)


def test_several_ranges_of_views(tmp_path):
    scan = load(npy(tmp_path), views=[(170, 240), (330, 30), (0, 10)])
    np.testing.assert_allclose(scan.sinogram, EXPECTED[[0, 1, 6, 7, 8, 11]], atol=2e-6)
    for views in ([], [(0, 30), (60,)], (0, 30, 60), [(0, 30), (1, 2)]):
        refusal(tmp_path / "a.npy", views=views)


def test_only_what_is_asked_for_is_read(tmp_path, capsys):
    (tiff_folder(tmp_path) / "p10.tiff").write_text("damaged")
    assert load(tmp_path, views=(0, 90)).sinogram.shape == (4, 5, 7)
    assert "12, from 0 to 330" in command(capsys, "info", tmp_path)[1]
    assert "p10.tiff: it is neither" in refusal(tmp_path)
    assert "rows 0 to 4" in refusal(tmp_path, rows=5)
    assert "no view lies" in refusal(tmp_path, views=(1, 2))


def test_stray_pictures_are_reported_and_a_missing_one_is_noticed(tmp_path):
    describe(tiff_folder(tmp_path), PARALLEL + "last_angle_deg = 330")
    tifffile.imwrite(tmp_path / "preview.tif", COUNTS[0])
    with pytest.warns(UserWarning, match="preview.tif"):
        assert load(tmp_path).geometry.views == 12
    for name in ("preview.tif", "p2.tiff"):
        (tmp_path / name).unlink()
    assert "12 angles for 11 projections" in refusal(tmp_path)


def test_a_sinogram_of_line_integrals(tmp_path):
    np.save(tmp_path / "a.npy", EXPECTED[:, 0])
    (tmp_path / "a.toml").write_text(PARALLEL + "axis_bin = 2\nbin_size = 0.5")
    with warnings.catch_warnings(action="error"):
        scan = load(tmp_path / "a.toml")
    assert scan.geometry == ParallelBeam(ANGLES, 7, 0.5, 0.5)
    np.testing.assert_array_equal(scan.sinogram, EXPECTED[:, 0])
    np.save(tmp_path / "a.npy", COUNTS)
    assert "give flats or open_beam" in refusal(tmp_path / "a.npy")
    (tmp_path / "a.toml").unlink()
    assert "--template" in refusal(tmp_path / "a.npy")


def test_a_cone_beam_about_a_horizontal_axis(tmp_path):
    text = """beam = "cone"\nbin_size = 2\nsource_to_origin = 30\nsource_to_detector = 45
        rotation_axis = "horizontal"\ndegrees_per_file_number = 2\nangle_sign = -1
        row_offset = 2\nroll_deg = 1.5"""
    describe(tiff_folder(tmp_path), text)
    scan = load(tmp_path)
    angles = -2 * np.arange(1, 13)
    assert scan.geometry == ConeBeam(angles, 5, 2, 30, 45, rows=7, row_offset=2, roll_deg=1.5)
    np.testing.assert_allclose(scan.sinogram, EXPECTED.transpose(0, 2, 1), atol=2e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PARALLEL + "bin_sise = 1", "did you mean bin_size?"),
        (PARALLEL + "bin_size = 0,5", "decimal point"),
        (PARALLEL + "format_version = 2", "upgrade"),
        (PARALLEL + "source_to_origin = 2", "cannot be used with a parallel beam"),
        (PARALLEL + "open_beam = 2", "together with flats"),
        ('beam = "fan"\nbin_size = 1\nangle_step_deg = 1', "source_to_origin is missing"),
        ('beam = "parallel"', "the angles are missing"),
        ('beam = "parallel"\nangles_deg = [0, 1]', "2 angles for 12 projections"),
        (f'beam = "parallel"\nangles_deg = {list(range(13))}', "13 angles for 12 projections"),
        ('beam = "parallel"\nangles_deg = "gone.txt"', "gone.txt: No such file"),
    ],
)
def test_a_bad_geometry_file_gets_one_line(tmp_path, capsys, text, cause):
    path = npy(tmp_path)
    describe(tmp_path, text)
    status, _, errors = command(capsys, "info", path)
    assert (status, errors.count("\n")) == (1, 1)
    assert "geometry.toml: " in errors
    assert cause in errors


def test_the_template_is_a_geometry_file_and_replaces_nothing(tmp_path, capsys):
    np.save(tmp_path / "a.npy", EXPECTED)
    assert command(capsys, "info", "--template", tmp_path / "a.npy")[0] == 0
    assert command(capsys, "info", "--template")[1] == (tmp_path / "a.toml").read_text()
    assert load(tmp_path / "a.npy").geometry == ParallelBeam(np.arange(12), 7)
    assert "already exists" in command(capsys, "info", "--template", tmp_path / "a.toml")[2]


def test_nxtomo_pixel_size_axis_and_missing_frames(tmp_path):
    path = nxtomo(tmp_path)
    assert not open_source(path).axis_known
    with h5py.File(path, "r+") as file:
        detector = file["entry1/tomo_entry/instrument/detector"]
        detector["x_pixel_size"], detector["x_rotation_axis_pixel_position"] = 0.5, 4.0
        detector["x_pixel_size"].attrs["units"] = "mm"
    scan, source = load(path), open_source(path)
    assert (scan.geometry.detector_offset, source.length_unit, source.axis_known) == (
        -0.5,
        "mm",
        True,
    )
    (tmp_path / "frames.h5").unlink()
    assert "links to frames.h5" in refusal(path)


def test_an_unknown_unit_of_angles_is_refused(tmp_path):
    assert "neither degrees nor radians" in refusal(exchange(tmp_path, unit="turns"))


def test_absurd_sizes_are_refused_from_the_header(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("exchange/data", (10**9, 10, 10), "u2", chunks=(1, 10, 10))
    assert "the limits are" in refusal(tmp_path / "a.h5")
    assert "the limits are" in refusal(nikon(tmp_path, XTEKCT.replace("=12", "=1e12")))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_nikon_however_it_is_saved(tmp_path, encoding):
    path = nikon(tmp_path)
    path.write_text(XTEKCT.lower().replace(".", ",").replace("\n", "\r\n\r\n"), encoding)
    scan, source = load(tmp_path), open_source(tmp_path)
    cone = ConeBeam(ANGLES + 5, 7, 0.2, 100.5, 201, rows=5, row_size=0.4)
    assert (scan.geometry, source.length_unit, source.axis_known) == (cone, "µm", False)
    np.testing.assert_allclose(scan.sinogram, -np.log(COUNTS[..., ::-1] / 1100), atol=2e-6)


@pytest.mark.parametrize(
    ("name", "heading", "line"),
    [
        ("part 1.ang", "Proj\tAngle(deg)\n", "{}: {}\n"),
        (
            "_ctdata.txt",
            "Projections\tFrames\n12\t1\nProjection\tAngle(deg)\tTime\n",
            "{}\t{}\t9\n",
        ),
    ],
)
def test_nikon_angle_files(tmp_path, name, heading, line):
    path, measured = nikon(tmp_path), [*(ANGLES + 0.25), 360.2]
    lines = [line.format(*entry) for entry in enumerate(measured, 1)]
    (tmp_path / name).write_text(heading + "".join(lines))
    np.testing.assert_array_equal(load(path).geometry.angles_deg, ANGLES + 5.25)
    (tmp_path / name).write_text(heading + "".join(lines[:9]))
    assert f"{name}: there are 9 angles for 12 projections" in refusal(path)


def test_dead_rays_get_weight_zero_and_bright_ones_are_kept():
    counts = [[0, 10, 60, 60, 210, np.nan]]
    with pytest.warns(UserWarning, match="4 of 6 rays"):
        sinogram, weights = line_integrals(counts, [110, 5, 10, 110, 110, 110], darks=10)
    np.testing.assert_allclose(sinogram, [[0, 0, 0, np.log(2), -np.log(2), 0]])
    assert weights.tolist() == [[0, 0, 0, 1, 1, 0]]
    assert line_integrals(COUNTS, 1000)[1] is None
    with pytest.raises(ValueError, match="flats must be"):
        line_integrals(COUNTS, FLATS[:, :2])


def test_measured_files(data_dir, tmp_path):
    tooth = load(data_dir / "tooth/tooth.h5", views=(0, 90), rows=slice(1, 2))
    assert (tooth.sinogram.shape, tooth.length_unit) == ((91, 640), "pixel")
    lego = data_dir / "nikon/lego_laminography.xtekct"
    assert open_source(lego).geometry.angles_deg[[1, -1]].tolist() == [0.1435547, 359.8535]
    assert "no projections named like" in refusal(lego, views=(0, 1))
    assert open_source(data_dir / "nikon/R02_01.xtekct").geometry.views == 3142
    (tmp_path / "cylinder.toml").write_text(
        f"""projections = '{data_dir / "cylinder/projections"}'
        beam = "cone"\nbin_size = 0.37\nsource_to_origin = 308.7\nsource_to_detector = 457.7
        rotation_axis = "horizontal"\ndegrees_per_file_number = -1\nopen_beam = 50750"""
    )
    scan = load(tmp_path / "cylinder.toml", views=(-10, 0))
    assert scan.geometry.angles_deg.tolist() == [0, -2, -4, -6, -8, -10]
    with Image.open(data_dir / "cylinder/projections/Projection10.png") as picture:
        expected = -np.log(np.asarray(picture).T / 50750)
    np.testing.assert_allclose(scan.sinogram[-1], expected, atol=2e-6)
