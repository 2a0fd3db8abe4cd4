import errno
import os
import pickle

import numpy as np
import pytest
import tifffile
from PIL import Image

from dtvct._geometry import FanBeam
from dtvct._grid import Grid
from dtvct.io import load, load_image, save_image
from scan_files import htc_struct, write_v5, write_v73

ANGLES = [10, 20, 30]
SINOGRAM = np.arange(15.0).reshape(3, 5)
IMAGE = np.arange(12.0).reshape(3, 4) / 8

each_mat_version = pytest.mark.parametrize("write", [write_v5, write_v73])


def refusal(read, path):
    """The message of the error, which must be one line that starts with the file's name."""
    with pytest.raises(ValueError) as caught:
        read(path)
    message = str(caught.value)
    assert message.startswith(f"{path}: ")
    assert "\n" not in message
    return message


@each_mat_version
@pytest.mark.parametrize("name", ["CtDataFull", "CtDataLimited"])
@pytest.mark.parametrize("views", [1, 3])
def test_a_scan_is_read_whatever_the_file_is_called(tmp_path, write, name, views):
    struct = htc_struct(SINOGRAM[:views], np.uint8(ANGLES[:views]))
    scan = load(str(write(tmp_path / "scan.dat", {name: struct})))
    assert np.array_equal(scan.sinogram, SINOGRAM[:views])
    assert scan.geometry == FanBeam(ANGLES[:views], 5, 1.0, 200, 400)


def test_measured_scans(data_dir):
    full = load(data_dir / "htc2022/htc2022_ta_full.mat")
    assert full.geometry == FanBeam(np.arange(721) / 2, 560, 0.2, 410.66, 553.74)
    limited = load(data_dir / "htc2022/htc2022_ta_sparse_example.mat")
    assert limited.geometry == full.select_views(0, 60).geometry


@each_mat_version
@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"image": IMAGE}, "expected CtDataFull or CtDataLimited, found image"),
        ({"CtDataFull": IMAGE}, "CtDataFull.sinogram is missing"),
        ({"CtDataFull": htc_struct(SINOGRAM, [0, 90])}, "2 angles for 3 views"),
        ({"CtDataFull": htc_struct("text", ANGLES)}, "sinogram must hold real numbers"),
        ({"CtDataFull": htc_struct(SINOGRAM * np.nan, ANGLES)}, "15 non-finite"),
        ({"CtDataFull": htc_struct(SINOGRAM, ANGLES, pixelSizePost=None)}, "Post is missing"),
        ({"CtDataFull": htc_struct(SINOGRAM, ANGLES, pixelSizePost=-1)}, "one positive length"),
    ],
)
def test_a_wrong_scan_file_is_explained(tmp_path, write, variables, cause):
    assert cause in refusal(load, write(tmp_path / "scan.mat", variables))


@each_mat_version
def test_a_scan_cut_off_anywhere_is_refused(tmp_path, write):
    path = write(tmp_path / "scan.mat", {"CtDataFull": htc_struct(SINOGRAM, ANGLES)})
    whole = path.read_bytes()
    for length in range(0, len(whole) - 16, len(whole) // 25):
        path.write_bytes(whole[:length])
        refusal(load, path)


@pytest.mark.parametrize("read", [load, load_image])
def test_missing_and_unknown_files(tmp_path, read):
    with pytest.raises(FileNotFoundError, match="absent"):
        read(tmp_path / "absent")
    (tmp_path / "notes.mat").write_text("some notes")
    assert "unknown" in refusal(read, tmp_path / "notes.mat")


def test_nothing_is_unpickled(tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "unpickled"),)

    np.save(tmp_path / "objects.npy", np.array([[MakesFolder()]]), allow_pickle=True)
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(MakesFolder()))
    for name in ("objects.npy", "pickle.npy"):
        refusal(load_image, tmp_path / name)
        refusal(load, tmp_path / name)
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("name", ["a.npy", "a.NPY", "a.tif", "a.TIFF"])
def test_images_come_back_unchanged_and_cut_ones_are_refused(tmp_path, name):
    path = tmp_path / name
    save_image(path, IMAGE)
    assert list(tmp_path.iterdir()) == [path]
    assert np.array_equal(load_image(path), IMAGE)
    path.write_bytes(path.read_bytes()[:-20])
    refusal(load_image, path)


@pytest.mark.parametrize(("unit", "stored"), [("mm", "mm"), ("µm", r"\u00B5m"), (None, "unit")])
def test_tiff_carries_the_pixel_size_for_imagej(tmp_path, unit, stored):
    save_image(tmp_path / "a.tif", IMAGE, Grid((3, 4), (0.5, 0.148322)), unit=unit)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.imagej_metadata["unit"] == stored
        assert file.pages[0].resolution == pytest.approx((1 / 0.148322, 2))


def test_png_is_upright_and_states_its_window(tmp_path):
    image = np.zeros((100, 100))
    image[:20], image[20:40], image[0, 0] = 5, 1, 1e6
    save_image(tmp_path / "a.png", image)
    with Image.open(tmp_path / "a.png") as picture:
        assert np.asarray(picture)[[10, 30, 90], 5].tolist() == [255, 51, 0]
        assert picture.text["Comment"] == "black = 0, white = 5"
    assert "grey levels" in refusal(load_image, tmp_path / "a.png")


@pytest.mark.filterwarnings("error")
def test_a_uniform_png_is_black(tmp_path):
    save_image(tmp_path / "a.png", np.ones((2, 2)))
    with Image.open(tmp_path / "a.png") as picture:
        assert not np.asarray(picture).any()


def test_an_old_file_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "a.npy"
    save_image(path, IMAGE)
    with pytest.raises(FileExistsError, match=r"a\.npy"):
        save_image(path, -IMAGE)
    assert np.array_equal(np.load(path), IMAGE)
    save_image(path, -IMAGE, overwrite=True)
    assert np.array_equal(np.load(path), -IMAGE)


def test_a_file_that_appears_while_writing_is_kept(tmp_path, monkeypatch):
    path = tmp_path / "a.npy"
    monkeypatch.setattr(os, "fsync", lambda _: path.write_text("another's"))
    with pytest.raises(FileExistsError):
        save_image(path, IMAGE)
    assert path.read_text() == "another's"


def test_a_full_disk_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "a.npy"
    save_image(path, IMAGE)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=r"No space.*a\.npy"):
        save_image(path, -IMAGE, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    assert np.array_equal(np.load(path), IMAGE)
