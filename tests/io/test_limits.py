"""A header that declares more than the documented limits is refused before anything is read."""

import struct
import zlib

import h5py
import numpy as np
import pytest
import tifffile

import test_readers as readers
from scan_files import htc_struct, write_v5, write_v73

TOO_LARGE = [(1_000_001, 1, 1), (1, 1, 1_000_001), (1, 40_000, 40_000)]


def declare(path, name, shape):
    """Puts a dataset that takes no space in the place of another."""
    with h5py.File(path, "r+") as root:
        del root[name]
        root.create_dataset(name, shape, "f4", chunks=True)
    return path


@pytest.mark.parametrize("shape", TOO_LARGE)
@pytest.mark.parametrize(
    ("write", "name"),
    [
        (readers.exchange, "exchange/data"),
        (readers.exchange, "exchange/data_white"),
        (readers.nxtomo, "entry1/tomo_entry/instrument/detector/data"),
        (readers.own, "sinogram"),
        (readers.own, "weights"),
    ],
)
def test_frames_in_hdf5(tmp_path, write, name, shape):
    assert "the limits are" in readers.refusal(declare(write(tmp_path), name, shape))


def test_angles_in_hdf5(tmp_path):
    path = declare(readers.exchange(tmp_path), "exchange/theta", (1_000_001,))
    assert "the limit is" in readers.refusal(path)


@pytest.mark.parametrize("shape", TOO_LARGE)
def test_npy(tmp_path, shape):
    with (path := readers.npy(tmp_path)).open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    assert "the limits are" in readers.refusal(path)


@pytest.mark.parametrize("shape", TOO_LARGE)
def test_xtekct(tmp_path, shape):
    text = readers.XTEKCT
    for old, new in zip(("Projections=12", "PixelsY=5", "PixelsX=7"), shape, strict=True):
        text = text.replace(old, f"{old.partition('=')[0]}={new}")
    assert "the limits are" in readers.refusal(readers.nikon(tmp_path, text))


def test_mat(tmp_path):
    variables = {"CtDataFull": htc_struct(np.zeros((1, 1_000_001), np.uint8), [0])}
    assert "the limit is" in readers.refusal(write_v5(tmp_path / "a.mat", variables))
    path = write_v73(tmp_path / "a.mat", variables)
    assert "the limit is" in readers.refusal(declare(path, "CtDataFull/sinogram", (2**40,)))


@pytest.mark.parametrize(("page", "cause"), [(0, "the limits are"), (3, "but the first")])
def test_tiff(tmp_path, page, cause):
    path = readers.describe(tmp_path) / "a.tif"
    tifffile.imwrite(path, readers.COUNTS if page else readers.COUNTS[0], compression="zlib")
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages[page].tags["ImageLength"].overwrite(2**31)
    assert cause in readers.refusal(path)


def test_png(tmp_path):
    path = readers.png_folder(tmp_path)
    content = bytearray((picture := tmp_path / "projections/p-0.png").read_bytes())
    struct.pack_into(">I", content, 16, 1_000_001)  # the width, then its chunk's checksum
    struct.pack_into(">I", content, 29, zlib.crc32(content[12:29]))
    picture.write_bytes(content)
    assert "the limits are" in readers.refusal(path)


@pytest.mark.parametrize(
    ("word", "times", "cause"),
    [("1\n", 3_000_000, "more angles"), ("1 ", 1_000_002, "more angles"), (" ", 65 << 20, "MiB")],
)
def test_text(tmp_path, word, times, cause):
    path = readers.npy(tmp_path)
    readers.describe(tmp_path, 'beam = "parallel"\nangles_deg = "angles.txt"')
    (tmp_path / "angles.txt").write_text(word * times)
    assert cause in readers.refusal(path)


@pytest.mark.parametrize(
    ("write", "old", "new"),
    [
        (readers.FITS[1], b"NAXIS1  =                    7", b"NAXIS1  =              1000001"),
        (readers.EDF[1], b"Dim_1 = 7 ;", b"Dim_1 = 1000001 ;"),
        (readers.MHD[1], b"DimSize = 7", b"DimSize = 1000001"),
    ],
)
def test_formats_that_a_library_reads(tmp_path, write, old, new):
    path = write(tmp_path)
    path.write_bytes(path.read_bytes().replace(old, new))
    assert "the limits are" in readers.refusal(path)
