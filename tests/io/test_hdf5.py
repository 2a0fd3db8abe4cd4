"""HDF5 as instruments write it: what is there is read, and what is not never counts as zeros."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import dtvct
from dtvct.io._scans import open_source
from processes import PATIENCE, process_pool

ANGLES = 10.0 + 15 * np.arange(4)
COUNTS = np.random.default_rng(0).integers(100, 900, (4, 3, 8)).astype("u2")
FLATS = np.full((2, 3, 8), 1000, "u2")
LINES = -np.log(COUNTS / 1000)
ENDLESS = h5py.h5s.UNLIMITED


def exchange(folder, without="data", **options):
    """An open Data Exchange file that lacks one member."""
    root = h5py.File(folder / "scan.h5", "w", **options)
    members = {"data": COUNTS, "data_white": FLATS, "data_dark": 0 * FLATS, "theta": ANGLES}
    root.create_group("exchange").update({k: v for k, v in members.items() if k != without})
    return root


def part(path, values, name="data", **options):
    path.parent.mkdir(exist_ok=True)
    with h5py.File(path, "w") as root:
        root.create_dataset(name, data=values, **options)


def halves(first, second, sliced=False):
    layout = h5py.VirtualLayout(COUNTS.shape, "u2")
    for at, file in ((0, first), (2, second)):
        if file:
            source = h5py.VirtualSource(file, "data", (2, 3, 8))
            layout[at : at + 2] = source[0:2] if sliced else source
    return layout


def virtual(folder, layout):
    with exchange(folder) as root:
        root.create_virtual_dataset("exchange/data", layout)
    return folder / "scan.h5"


def assert_right(path, views=4):
    scan = dtvct.load(path, views=(0, ANGLES[views - 1] + 1))
    np.testing.assert_allclose(scan.sinogram, LINES[:views], rtol=1e-5)


def refusal(path, read=dtvct.load):
    with pytest.raises(ValueError, match=path.name) as caught:
        read(path)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("name", ["data", "data_white", "data_dark", "theta"])
@pytest.mark.parametrize("chunked", [False, True])
def test_what_was_never_written_is_refused(tmp_path, name, chunked):
    values = {"data": COUNTS, "theta": ANGLES}.get(name, FLATS)
    with exchange(tmp_path, name) as root:
        chunks = (1, *values.shape[1:]) if chunked else None
        dataset = root["exchange"].create_dataset(name, values.shape, values.dtype, chunks=chunks)
        if chunked:
            dataset[:-1] = values[:-1]
    said = refusal(tmp_path / "scan.h5")
    assert f"exchange/{name} " in said and "never written" in said


def test_the_written_views_of_an_interrupted_scan_read(tmp_path):
    with exchange(tmp_path) as root:
        data = root.create_dataset("exchange/data", COUNTS.shape, "u2", chunks=(1, 2, 5))
        data[:3] = COUNTS[:3]
    assert_right(tmp_path / "scan.h5", views=3)


def test_a_stored_image_that_was_never_written_is_refused(tmp_path):
    path = Path(shutil.copy(Path(__file__).parents[1] / "formats/result-v1.h5", tmp_path))
    with h5py.File(path, "r+") as root:
        shape = root.pop("image").shape
        root.create_dataset("image", shape, "f4")
    assert "never written" in refusal(path, dtvct.Result.load)


@pytest.mark.parametrize("sliced", [False, True])
@pytest.mark.parametrize(
    ("loss", "words"),
    [
        ("moved", "raw/b.h5, which is missing"),
        ("renamed", "where data is missing"),
        ("short", "too short"),
        ("unwritten", "never written"),
        ("not HDF5", "cannot be read"),
        ("nested", "c.h5, which is missing"),
        ("circular", "circle"),
        ("unmapped", "no virtual source"),
    ],
)
def test_a_lost_source_is_refused_and_the_others_read(tmp_path, loss, words, sliced):
    part(tmp_path / "a.h5", COUNTS[:2])
    part(second := tmp_path / "raw/b.h5", COUNTS[2:])
    assert_right(path := virtual(tmp_path, halves("a.h5", "raw/b.h5", sliced)))
    match loss:
        case "moved":
            second.rename(tmp_path / "b.h5")
        case "renamed":
            part(second, COUNTS[2:], "other")
        case "short":
            part(second, COUNTS[2:3])
        case "unwritten":
            part(second, None, shape=(2, 3, 8), dtype="u2")
        case "not HDF5":
            second.write_text("text")
        case "nested" | "circular":
            layout = h5py.VirtualLayout((2, 3, 8), "u2")
            layout[:] = h5py.VirtualSource("c.h5" if loss == "nested" else ".", "data", (2, 3, 8))
            with h5py.File(second, "w") as root:
                root.create_virtual_dataset("data", layout)
        case "unmapped":
            virtual(tmp_path, halves("a.h5", None, sliced))
    assert words in refusal(path)
    assert_right(path, views=2)


def test_the_files_of_a_scan_include_its_sources(tmp_path):
    part(tmp_path / "a.h5", COUNTS[:2]), part(tmp_path / "b.h5", COUNTS[2:])
    files = open_source(virtual(tmp_path, halves("a.h5", "b.h5"))).files
    assert [file.name for file in files] == ["a.h5", "b.h5", "scan.h5"]


def test_sources_are_found_where_hdf5_finds_them(tmp_path):
    part(tmp_path / "raw/100%.h5", COUNTS[:2])
    part(tmp_path / "raw/b.h5", COUNTS[2:])
    path = virtual(tmp_path / "raw", halves("100%%.h5", str(tmp_path / "gone/b.h5")))
    (tmp_path / "link.h5").symlink_to(path)
    assert_right(path)
    assert_right(tmp_path / "link.h5")


def test_interleaved_sources_in_the_same_file_read(tmp_path):
    layout = h5py.VirtualLayout(COUNTS.shape, "u2")
    with exchange(tmp_path) as root:
        for at in range(2):
            root[f"writer{at}"] = COUNTS[at::2]
            layout[at::2] = h5py.VirtualSource(".", f"writer{at}", (2, 3, 8))
        root.create_virtual_dataset("exchange/data", layout)
    assert_right(tmp_path / "scan.h5")


def test_a_gap_between_modules_reads_as_counts_of_nothing(tmp_path):
    part(tmp_path / "a.h5", COUNTS)
    layout, source = (
        h5py.VirtualLayout(COUNTS.shape, "u2"),
        h5py.VirtualSource("a.h5", "data", COUNTS.shape),
    )
    for module in (np.s_[:, :, :3], np.s_[:, :, 4:]):
        layout[module] = source[module]
    frames = open_source(virtual(tmp_path, layout)).projections
    assert np.array_equal(frames.read(np.arange(4), slice(None)), COUNTS * (np.arange(8) != 3))


@pytest.mark.parametrize("lost", [None, 0, 2])
def test_numbered_sources_read_unless_one_is_lost(tmp_path, lost):
    for view in set(range(4)) - {lost}:
        part(tmp_path / f"p{view}.h5", COUNTS[view : view + 1])
    space = h5py.h5s.create_simple(COUNTS.shape, (ENDLESS, 3, 8))
    space.select_hyperslab((0, 0, 0), (ENDLESS, 1, 1), (1, 1, 1), (1, 3, 8))
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_virtual(space, b"p%b.h5", b"data", h5py.h5s.create_simple((1, 3, 8)))
    with exchange(tmp_path) as root:
        h5py.h5d.create(root.id, b"exchange/data", h5py.h5t.STD_U16LE, space, dcpl=properties)
        if lost is not None:  # with no list of angles, nothing else tells how many views are due
            del root["exchange/theta"]
            root["exchange/theta"] = ANGLES[: lost or 1]
    if lost is None:
        assert_right(tmp_path / "scan.h5")
    else:
        assert "missing" in refusal(tmp_path / "scan.h5")


@pytest.mark.parametrize("lengths", [(2, 2), (1, 2)])
def test_growing_sources_read_unless_one_fell_behind(tmp_path, lengths):
    layout = h5py.VirtualLayout(COUNTS.shape, "u2", maxshape=(None, 3, 8))
    for at, length in enumerate(lengths):
        part(tmp_path / f"{at}.h5", COUNTS[at::2][:length], maxshape=(None, 3, 8))
        source = h5py.VirtualSource(f"{at}.h5", "data", (2, 3, 8), maxshape=(None, 3, 8))
        layout[at:ENDLESS:2] = source[:ENDLESS]
    path = virtual(tmp_path, layout)
    if lengths == (2, 2):
        assert_right(path)
    else:
        assert "too short" in refusal(path)


def test_a_short_raw_file_is_refused(tmp_path):
    (raw := tmp_path / "raw.bin").write_bytes(COUNTS.tobytes())
    with exchange(tmp_path) as root:
        root.create_dataset("exchange/data", COUNTS.shape, "u2", external=str(raw))
    assert_right(tmp_path / "scan.h5")
    raw.write_bytes(COUNTS[:3].tobytes())
    assert "too short" in refusal(tmp_path / "scan.h5")


def test_links_read_and_a_broken_one_is_named(tmp_path):
    part(tmp_path / "raw/a.h5", COUNTS[:2])
    part(tmp_path / "raw/b.h5", COUNTS[2:])
    virtual(tmp_path / "raw", halves("a.h5", "b.h5")).rename(tmp_path / "raw/frames.h5")
    with exchange(tmp_path) as root:
        root["detector"] = h5py.ExternalLink("raw/frames.h5", "exchange")
        root["exchange/data"] = h5py.SoftLink("/detector/data")
    assert_right(tmp_path / "scan.h5")
    (tmp_path / "raw/frames.h5").unlink()
    assert "links to raw/frames.h5" in refusal(tmp_path / "scan.h5")


@pytest.mark.parametrize("size", [512, 8192])
def test_a_user_block_is_passed_over(tmp_path, size):
    exchange(tmp_path, None, userblock_size=size).close()
    assert_right(tmp_path / "scan.h5")


def read_all(frames):
    return frames.read(np.arange(4), slice(None))


def test_plugins_load_in_a_new_process_that_is_given_the_frames(tmp_path):
    import hdf5plugin

    part(tmp_path / "a.h5", COUNTS[:2], **hdf5plugin.Bitshuffle())
    part(tmp_path / "b.h5", COUNTS[2:], **hdf5plugin.Zstd())
    frames = open_source(virtual(tmp_path, halves("a.h5", "b.h5"))).projections
    with process_pool(1) as pool:
        values = pool.submit(read_all, frames).result(PATIENCE)
    assert np.array_equal(values, COUNTS)


def test_an_unknown_filter_is_named(tmp_path):
    with exchange(tmp_path) as root:
        how = {"chunks": COUNTS.shape, "compression": 400, "allow_unknown_filter": True}
        data = root.create_dataset("exchange/data", COUNTS.shape, "u2", **how)
        data.id.write_direct_chunk((0, 0, 0), b"packed")
    assert "filter 400" in refusal(tmp_path / "scan.h5")


def read_with_few_files(path, hard):
    import resource

    hard = hard or resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (48, hard))
    return open_source(path).projections.read(np.arange(4), slice(None))


def test_more_sources_than_files_may_be_open_never_give_zeros(tmp_path):
    layout = h5py.VirtualLayout(COUNTS.shape, "u2")
    for view, row, pair in np.ndindex(4, 3, 4):
        place, file = np.s_[view, row, 2 * pair : 2 * pair + 2], f"{view}{row}{pair}.h5"
        part(tmp_path / file, COUNTS[place])
        layout[place] = h5py.VirtualSource(file, "data", (2,))
    path = virtual(tmp_path, layout)
    with process_pool(1) as pool:
        assert np.array_equal(pool.submit(read_with_few_files, path, 0).result(PATIENCE), COUNTS)
        with pytest.raises(ValueError, match="ulimit -n"):
            pool.submit(read_with_few_files, path, 48).result(PATIENCE)
