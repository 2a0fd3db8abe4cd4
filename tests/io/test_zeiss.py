"""Zeiss scans, written from known counts."""

import pickle
import struct

import numpy as np
import olefile
import pytest
from scipy import ndimage

import dtvct
from dtvct.io._scans import open_source
from dtvct.io._selection import read_band
from microscope_files import write_txrm

ANGLES = np.linspace(-60, 60, 5)
COUNTS = np.random.default_rng(0).integers(200, 900, (5, 48, 50)).astype("u2")
FLAT = np.random.default_rng(1).uniform(900, 1100, (48, 50)).astype("f4")
REFERENCE = {"ReferenceData/Image": FLAT, "ReferenceData/DataType": np.uint32(10)}
SHIFTS = np.float32([[0, 0], [2, -3], [-1.25, 0.5], [0.75, 4.5], [-3, 1]])
ALIGNMENT = {"Alignment/Y-Shifts": SHIFTS[:, 0], "Alignment/X-Shifts": SHIFTS[:, 1]}


def cone(folder, more=ALIGNMENT):
    return write_txrm(folder / "a.txrm", COUNTS, ANGLES, REFERENCE | more)


def assert_shows(scan, transmissions):
    np.testing.assert_allclose(scan.sinogram, -np.log(transmissions)[..., ::-1], atol=1e-5)


def test_a_cone_beam_has_its_distances_reference_and_centre(tmp_path):
    path = cone(tmp_path, {"ReconSettings/CenterShift": np.float32(2)})
    source = pickle.loads(pickle.dumps(open_source(path)))
    assert (source.length_unit, source.axis_known) == ("mm", True)
    assert source.geometry == dtvct.ConeBeam(ANGLES, 50, 0.75, 100, 150, -1.5, rows=48)
    assert_shows(read_band(source, slice(None)), COUNTS / FLAT)
    assert_shows(dtvct.load(path, rows=slice(20, 31, 3)), (COUNTS / FLAT)[:, 20:31:3])


@pytest.mark.parametrize("rows", [slice(None), slice(0, 2), slice(20, 31, 3), slice(46, 48)])
def test_views_are_moved_after_the_reference_is_divided_out(tmp_path, rows):
    pairs = zip(COUNTS / FLAT, SHIFTS, strict=True)
    moved = np.array([ndimage.shift(view, by, order=1, mode="nearest") for view, by in pairs])
    assert_shows(dtvct.load(cone(tmp_path), rows=rows), moved[:, rows])


def test_a_stopped_scan_of_many_small_views_with_several_references(tmp_path):
    counts = np.random.default_rng(0).integers(200, 900, (110, 3, 4)).astype("u2")
    more = {f"MultiReferenceData/Image{n}": np.full((3, 4), 500 * n, "u2") for n in (1, 2, 3)}
    more["ImageInfo/ImagesTaken"] = np.uint32(105)
    scan = dtvct.load(write_txrm(tmp_path / "a.txrm", counts, np.arange(110), more))
    assert_shows(scan, counts[:105] / 1000)


def test_without_a_reference_the_open_beam_is_guessed_aloud_or_given(tmp_path):
    path = write_txrm(tmp_path / "a.txrm", COUNTS, ANGLES, {"ImageInfo/XrayGeometry": np.uint32(2)})
    with pytest.warns(UserWarning, match=r"no reference image.*open_beam in a\.toml"):
        assert dtvct.load(path).geometry == dtvct.ParallelBeam(ANGLES, 50, 500)
    (tmp_path / "a.toml").write_text("open_beam = 1000")
    assert_shows(dtvct.load(path), COUNTS / 1000)
    assert_shows(dtvct.load(write_txrm(tmp_path / "b.txrm", COUNTS / FLAT, ANGLES)), COUNTS / FLAT)


@pytest.mark.parametrize("offset", [30, 44, 64, 72])
def test_tables_larger_than_the_file_are_refused(tmp_path, offset):
    content = bytearray((path := cone(tmp_path)).read_bytes())
    struct.pack_into("<I", content, offset, 2**31)
    path.write_bytes(content)
    with pytest.raises(ValueError, match=r"unknown size|larger than the file"):
        dtvct.load(path)


def test_a_picture_whose_sectors_form_a_loop_is_refused(tmp_path):
    with olefile.OleFileIO(path := cone(tmp_path)) as ole:
        start = ole.direntries[ole._find("ImageData1/Image2")].isectStart
    content = bytearray(path.read_bytes())
    (table,) = struct.unpack_from("<I", content, 76)
    struct.pack_into("<I", content, 512 * (table + 1) + 4 * start, start)
    path.write_bytes(content)
    with pytest.raises(ValueError, match="Image2 is truncated or damaged"):
        dtvct.load(path)


def test_a_measured_scan_has_the_pictures_that_olefile_reads(data_dir):
    path = data_dir / "zeiss" / "chip.txrm"
    with pytest.warns(UserWarning, match="no reference image"):
        source = open_source(path)
    assert source.geometry.angles_deg[[0, -1]] == pytest.approx([-45.018, 44.986], abs=1e-3)
    assert (source.geometry.parallel, source.length_unit) == (True, "µm")
    assert source.geometry.bin_size == pytest.approx(0.15579, abs=1e-5)
    with olefile.OleFileIO(path) as ole:
        stored = b"".join(ole.openstream(f"ImageData1/Image{n}").read() for n in range(1, 8))
    assert (
        dtvct.io.containers._xradia.open_frames(path).read(np.arange(7), slice(None)).tobytes()
        == stored
    )
