"""Work that threads share gives the bits of one thread."""

import hashlib

import numpy as np
import pytest
import tifffile

import dtvct
from dtvct._support import _batches, _digest
from dtvct._support._batches import in_batches, mapped, summed


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(_batches, "_BATCH_VALUES", 50)


@pytest.mark.parametrize("seed", range(8))
def test_batches_give_what_numpy_gives_at_once(seed):
    random = np.random.default_rng(seed)
    one, other = random.random((2, *random.integers(1, 60, 2)), "f4")
    sums = {summed(np.multiply, one, other, threads=n) for n in (1, 2, 5, 64)}
    assert len(sums) == 1
    assert sums.pop() == pytest.approx(np.sum(one * other, dtype=float), rel=1e-12)
    np.testing.assert_array_equal(mapped(np.hypot, one, other, threads=5), np.hypot(one, other))


@pytest.mark.parametrize("failing", [0, 20, 39])
def test_an_error_comes_out_and_the_threads_serve_again(failing):
    def work(batch):
        if batch.start == failing:
            raise ValueError("this batch")

    with pytest.raises(ValueError, match="this batch"):
        in_batches(work, np.arange(40), 3, 1)
    assert in_batches(lambda batch: batch.start, np.arange(40), 3, 1) == [*range(40)]


def test_a_large_digest_has_every_byte_and_no_trace_of_the_threads(monkeypatch):
    monkeypatch.setattr(_digest, "_LARGE_BYTES", 100)
    monkeypatch.setattr(_digest, "_BLOCK_BYTES", 16)
    values = np.arange(250, dtype="u1")
    blocks = b"".join(hashlib.sha256(values[at:][:16]).digest() for at in range(0, 250, 16))
    expected = hashlib.sha256(b"uint8(250,)" + blocks).hexdigest()
    assert {_digest.digest(values, threads=n) for n in (1, 2, 7)} == {expected}


def test_threads_read_a_folder_of_pictures_in_order(tmp_path, monkeypatch):
    lines = np.random.default_rng(0).random((37, 3, 20), "f4")
    for view, picture in enumerate(lines):
        tifffile.imwrite(tmp_path / f"view{view}.tif", picture, photometric="minisblack")
    keys = 'beam = "parallel"\nangle_step_deg = 2\nvalues = "line_integrals"\naxis_bin = 9.5'
    (tmp_path / "geometry.toml").write_text(keys)
    monkeypatch.setattr("dtvct.io._scans.thread_count", lambda _: 5)
    np.testing.assert_array_equal(dtvct.load(tmp_path).sinogram, lines)
