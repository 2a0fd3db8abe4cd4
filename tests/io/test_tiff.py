"""However a TIFF file is packed or was written, it gives the values that were put in."""

import numpy as np
import pytest
import tifffile

import dtvct
from dtvct.io import load_image

COUNTS = np.random.default_rng(0).integers(50, 120, (6, 20, 32))
GREY = {"photometric": "minisblack"}


def check(path, right):
    np.testing.assert_array_equal(load_image(path), right)
    text = 'beam = "parallel"\nangle_step_deg = 1\naxis_bin = 3\nopen_beam = 200'
    path.with_suffix(".toml").write_text(text)
    np.testing.assert_allclose(dtvct.load(path).sinogram, -np.log(right / 200), rtol=1e-5)


@pytest.mark.parametrize("compression", ["lzw", "zlib", "zstd", "lzma", "packbits"])
@pytest.mark.parametrize("dtype", ["u1", "i2", "f4"])
@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("predictor", [False, True])
def test_compression_changes_nothing(tmp_path, compression, dtype, byteorder, predictor):
    options = {"compression": compression, "byteorder": byteorder, "predictor": predictor}
    options |= {"photometric": "miniswhite", "extratags": [(274, "H", 1, 3)]}
    for values, tile in ((COUNTS, None), (COUNTS[0], (16, 16))):
        tifffile.imwrite(tmp_path / "a.tif", values.astype(dtype), tile=tile, **options)
        check(tmp_path / "a.tif", values)


@pytest.mark.parametrize("parts", [range(6), [slice(2), slice(2, 6)], [slice(5), 5]])
@pytest.mark.parametrize("metadata", [{}, None])
@pytest.mark.parametrize("mixed", [False, True])
def test_appended_pages_are_all_read_in_order(tmp_path, parts, metadata, mixed):
    for number, part in enumerate(parts):
        options = GREY | {"metadata": metadata, "compression": "lzw" if mixed & number else None}
        tifffile.imwrite(tmp_path / "a.tif", COUNTS[part].astype("u2"), append=True, **options)
    check(tmp_path / "a.tif", COUNTS)


@pytest.mark.parametrize("truncate", [False, True])
def test_imagej_stacks(tmp_path, truncate):
    tifffile.imwrite(tmp_path / "a.tif", COUNTS.astype("u2"), imagej=True, truncate=truncate)
    check(tmp_path / "a.tif", COUNTS)


@pytest.mark.parametrize("marked", [0, 1])
@pytest.mark.parametrize("values", [COUNTS, COUNTS[0]])
def test_a_preview_is_left_out(tmp_path, marked, values):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(values.astype("u2"), metadata=None)
        file.write(np.zeros((5, 8, 3), "u1"), subfiletype=marked, metadata=None)
    check(tmp_path / "a.tif", values)


def test_a_page_of_another_shape_is_refused(tmp_path):
    for page in (COUNTS[0], COUNTS[1, 1:]):
        tifffile.imwrite(tmp_path / "a.tif", page.astype("u2"), append=True)
    with pytest.raises(ValueError, match="but the first is"):
        load_image(tmp_path / "a.tif")


def test_a_file_cut_between_pages_is_refused(tmp_path):
    path = tmp_path / "a.tif"
    for page in COUNTS:
        tifffile.imwrite(path, page.astype("u2"), append=True)
    with tifffile.TiffFile(path) as file:
        end = file.pages[4].offset
    path.write_bytes(path.read_bytes()[:end])
    with pytest.raises(ValueError, match="after the first 4 are lost"):
        load_image(path)
