"""Pixels that are not lit get weight 0: by the key mask, or by the shade in the flats."""

import numpy as np
import pytest
from PIL import Image

import dtvct
import test_mrc as mrc
import test_readers as readers
import test_zeiss as zeiss

pytestmark = pytest.mark.filterwarnings("error")

CHANCE = np.random.default_rng(0)
EACH = CHANCE.random(readers.COUNTS.shape) > 0.3
ROWS, BINS = np.indices((40, 48))
RADII = np.hypot(ROWS - 19.5, BINS - 23.5)
TRUE = CHANCE.uniform(0, 2, (12, 40, 48))


@pytest.mark.parametrize("name", ["each.npy", "one.npy", "one.png"])
@pytest.mark.parametrize("turns", [0, 1])
def test_a_mask_lies_as_the_projections_are_stored(tmp_path, name, turns):
    np.save(tmp_path / "each.npy", EACH), np.save(tmp_path / "one.npy", EACH[0])
    Image.fromarray(EACH[0]).save(tmp_path / "one.png")
    lit = np.broadcast_to(EACH if name == "each.npy" else EACH[0], EACH.shape)
    path = readers.npy(tmp_path, readers.COUNTS * lit)
    readers.describe(tmp_path, f'{readers.PARALLEL}mask = "{name}"\nrotation_axis = {90 * turns}')
    scan = dtvct.load(path, views=(60, 300), rows=slice(1, 4))
    lit, true = (np.rot90(one, -turns, (1, 2))[2:11, 1:4] for one in (lit, readers.EXPECTED))
    np.testing.assert_array_equal(scan.weights, lit)
    np.testing.assert_allclose(scan.sinogram, true * lit, atol=2e-6)


def test_a_mask_of_another_shape_is_refused(tmp_path):
    np.save(tmp_path / "mask.npy", EACH[:3])
    path = readers.npy(tmp_path)
    readers.describe(tmp_path, f'{readers.PARALLEL}mask = "mask.npy"')
    assert "the mask has [view, row, bin] = (3, 5, 7)" in readers.refusal(path)


def test_a_mask_does_not_hide_that_values_are_transmissions(tmp_path):
    np.save(tmp_path / "a.npy", np.exp(-mrc.TRUE[:12]))
    np.save(tmp_path / "mask.npy", np.broadcast_to(np.arange(33) > 0, (20, 33)))
    (tmp_path / "a.toml").write_text(f'{readers.PARALLEL}mask = "mask.npy"')
    assert "look like transmissions" in readers.refusal(tmp_path / "a.npy")


def test_a_mask_beside_a_file_that_has_its_own_geometry(tmp_path):
    np.save(tmp_path / "mask.npy", lit := np.arange(20 * 33).reshape(20, 33) != 40)
    scan = dtvct.load(mrc.series(tmp_path, toml='mask = "mask.npy"'))
    np.testing.assert_array_equal(scan.weights[3], lit)
    np.save(tmp_path / "mask.npy", lit := np.arange(48 * 50).reshape(48, 50) != 1210)
    np.testing.assert_array_equal(dtvct.load(zeiss.cone(tmp_path)).weights[0], lit[:, ::-1])


def lit_by(folder, beam):
    np.save(folder / "a.npy", CHANCE.normal(100 + beam * np.exp(-TRUE), 1))
    np.save(folder / "f.npy", CHANCE.normal(100 + beam, 1, (2, 40, 48)))
    np.save(folder / "d.npy", np.full((40, 48), 100))
    (folder / "a.toml").write_text(f'{readers.PARALLEL}flats = "f.npy"\ndarks = "d.npy"')
    return folder / "a.npy"


@pytest.mark.parametrize("leak", [0, 300])
def test_shade_in_the_flats_has_no_weight_whichever_rows_are_read(tmp_path, leak):
    path = lit_by(tmp_path, np.where(RADII < 18, 2e4, leak))
    scan = dtvct.load(path)
    np.testing.assert_array_equal(scan.weights, np.broadcast_to(RADII < 18, TRUE.shape))
    np.testing.assert_allclose(scan.sinogram, TRUE * scan.weights, atol=0.01)
    np.testing.assert_array_equal(dtvct.load(path, rows=3).weights, scan.weights[:, 3])
    assert "every ray is dead or masked" in readers.refusal(path, rows=0)


def test_a_beam_that_only_fades_is_no_shade(tmp_path):
    assert dtvct.load(lit_by(tmp_path, 2e4 * np.exp(-((BINS - 23.5) ** 2) / 140))).weights is None
