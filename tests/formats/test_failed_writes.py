"""A full disk or a signal at every write: an error in one line, no crash, and no part of a file."""

import errno
import io
import itertools
import os
import signal
import sys
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import dtvct
from dtvct._formats import _hdf5, _hdf5_output, _result_format
from dtvct._formats._result_format import ResultFile
from dtvct._formats._streams import Stream
from dtvct._support._files import naming
from dtvct.cli import main
from dtvct.io.images._images import save_output
from processes import status_in_fork
from small_scans import small_stack

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

STACK = small_stack(3)
VOLUME = np.random.default_rng(0).random((3, 40, 50), np.float32)
STREAM = Stream(VOLUME.shape, VOLUME.dtype, VOLUME.__getitem__)
CONTENT = ResultFile(VOLUME, dtvct.Grid(VOLUME.shape), length_unit="mm")


def image_writer(image):
    return lambda path: save_output(path, replace(CONTENT, image=image), overwrite=True)


@cache
def result():
    one = replace(STACK, sinogram=STACK.sinogram[:, 0])
    return dtvct.reconstruct(one, constraint=dtvct.DTV(2, 3), tol=0, max_iterations=1)


WRITERS = {
    **{f"whole.{end}": image_writer(VOLUME) for end in ("npy", "tif", "mrc", "nrrd", "png", "h5")},
    **{f"stream.{end}": image_writer(STREAM) for end in ("npy", "tif", "mrc", "nrrd", "h5")},
    "scan.h5": lambda path: STACK.save(path, overwrite=True),
    "result.h5": lambda path: result().save(path, overwrite=True),
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", lambda _: None)  # it is slow


@contextmanager
def before_each_write(action):
    """Buffers are turned off, so that each write of a library counts."""
    write, open_path = os.write, Path.open

    class Watched(io.FileIO):
        def write(self, data):
            action()
            return super().write(data)

    def opening(path, mode="r", *others, **keywords):
        is_new = mode == "x+b"
        return Watched(path, "x+") if is_new else open_path(path, mode, *others, **keywords)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "open", opening)
        patch.setattr(os, "write", lambda *arguments: (action(), write(*arguments))[1])
        yield


def fill_disk():
    raise OSError(errno.ENOSPC, "No space left on device")


@contextmanager
def at_writes(numbers, action):
    count, process = itertools.count(), os.getpid()  # not the fork that tries a file
    with before_each_write(lambda: os.getpid() == process and next(count) in numbers and action()):
        yield


@contextmanager
def files_of_at_most(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def in_fork(check):
    """A crash then fails one test, and so does an error that Python would print and drop."""

    def strictly():
        sys.unraisablehook = lambda _: os._exit(3)
        check()

    assert status_in_fork(strictly) == 0


def writes_of(name):
    writes = []
    with before_each_write(lambda: writes.append(1)):
        WRITERS[name](Path(name))
    assert len(writes) > 1
    return len(writes)


@pytest.mark.parametrize("name", WRITERS)
def test_a_disk_that_fills_at_any_write_leaves_the_old_file(name):
    writes, path = writes_of(name), Path(name)
    size = path.stat().st_size
    path.write_bytes(b"old")
    disks = [at_writes(range(at, 10**6), fill_disk) for at in range(writes)]
    disks += [at_writes([at], fill_disk) for at in range(0, writes, 1 + writes // 8)]  # it clears
    disks += [files_of_at_most(int(limit)) for limit in np.linspace(0, size - 1, 8)]

    def check():
        for disk in disks:
            with pytest.raises(OSError, match=r"No space left|too large") as caught, disk:
                WRITERS[name](path)
            assert caught.value.filename == name
            assert [(file, file.read_bytes()) for file in Path().iterdir()] == [(path, b"old")]

    in_fork(check)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "result.h5"])
def test_ctrl_c_at_any_write_is_raised_as_it_is(name):
    writes = writes_of(name)
    Path(name).unlink()

    def check():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for at in range(writes):
            ctrl_c = at_writes([at], lambda: signal.raise_signal(signal.SIGINT))
            with pytest.raises(KeyboardInterrupt), ctrl_c:
                WRITERS[name](Path(name))
            assert not any(Path().iterdir())
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler

    in_fork(check)


def test_a_full_disk_is_not_blamed_on_the_scan_that_is_being_read():
    with (
        pytest.raises(OSError, match=r"a\.npy"),
        naming(Path("scan.h5")),
        at_writes([0], fill_disk),
    ):
        save_output(Path("a.npy"), CONTENT, overwrite=False)


def test_a_stream_is_not_read_on_once_the_disk_is_full():
    read = []
    image = np.zeros((600, 600), np.float32)
    stream = Stream((500, 600, 600), image.dtype, lambda at: read.append(at) or image)
    with pytest.raises(OSError, match="No space"), at_writes(range(10**6), fill_disk):
        save_output(Path("a.h5"), replace(CONTENT, image=stream), overwrite=False)
    assert 0 < len(read) < 20


def test_an_array_that_is_written_chunk_by_chunk_is_whole(monkeypatch):
    monkeypatch.setattr(_hdf5, "_WRITTEN_AT_ONCE_BYTES", 100)
    save_output(Path("a.h5"), CONTENT, overwrite=False)
    np.testing.assert_array_equal(_result_format.read_image(Path("a.h5")), VOLUME)


def test_what_could_not_be_written_is_still_read_back():
    random, twin = np.random.default_rng(0), io.BytesIO(bytes(200))
    with Path("a").open("w+b") as file, at_writes(range(10, 99), fill_disk):
        shield = _hdf5_output._Shield(file.fileno())
        for place, size, start in random.integers(0, 100, (30, 3)).tolist():
            data = random.bytes(size + 1)
            for each in (shield, twin):
                each.seek(place), each.write(data), each.seek(start)
            assert shield.readinto(read := bytearray(60)) == 60
            assert read == twin.read(60)
    assert "No space" in str(shield.failure)


def test_a_checkpoint_that_does_not_fit_is_a_warning(capfd):
    STACK.save("scan.h5")
    command = "reconstruct scan.h5 --rows 0 --bounds 2,3 --tol 0 --iterations 250 --out a.npy"

    def check():
        with files_of_at_most(8000):
            main([*command.split(), "--checkpoint-every", "0"])

    in_fork(check)
    [line] = capfd.readouterr().err.splitlines()
    assert line.startswith("warning: no checkpoint was saved")
    assert np.load("a.npy").max() > 0


@pytest.mark.parametrize("mishap", ["full disk", "SIGTERM"])
def test_a_command_ends_in_one_line_and_resumes(dtvct_command, mishap):
    STACK.save("scan.h5")
    command, writes = (
        "reconstruct scan.h5 --method fbp --rows 0:2 --threads 1 --resume --out a.h5",
        [],
    )
    with before_each_write(lambda: writes.append(1)):
        dtvct_command(command)
    unbroken = dtvct.io.load_image("a.h5")
    action, status, words = {
        "full disk": (fill_disk, 1, "No space left"),
        "SIGTERM": (lambda: signal.raise_signal(signal.SIGTERM), 143, "stopped"),
    }[mishap]
    for at in range(0, len(writes), len(writes) // 3):
        Path("a.h5").unlink()
        with at_writes([at], action):
            ending = dtvct_command(command)
        [line] = ending.errors.splitlines()
        assert (ending.status, words in line, Path("a.h5").exists()) == (status, True, False)
        assert dtvct_command(command).status == 0
        np.testing.assert_array_equal(dtvct.io.load_image("a.h5"), unbroken)
