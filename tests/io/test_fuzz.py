"""Damaged files give a good result or one line that names them: no crash, hang or huge allocation.

DTVCT_FUZZ_CASES sets the number of cases for each sample, for a longer run.
"""

import multiprocessing
import os
import random
import shutil
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy.io import savemat

import dtvct
import test_dicom as dicom
import test_mrc as mrc
import test_poses_and_layouts as poses
import test_readers as readers
import test_tilt_series as tilts
import test_timing as timing
import test_zeiss as zeiss
from microscope_files import write_mrc
from mutations import damage_bytes, damage_hdf5_layout, damage_npy_header, damage_text
from scan_files import htc_struct, write_v5, write_v73

CASES = int(os.environ.get("DTVCT_FUZZ_CASES", 10))
MOST_BYTES = 256 << 20
HANG_SECONDS = 60

CONE = """projections = "a.npy"
beam = "laminography"
bin_size = 0.5
source_to_origin = 100
source_to_detector = 150.0
first_angle_deg = 0
angle_step_deg = 30
last_angle_deg = 330
axis_bin = 3.25
row_size = 0.5
row_offset = 1
roll_deg = 0.5
tilt_deg = 30
length_unit = "µm"
"""
LISTED = 'projections = "a.npy"\nbeam = "parallel"\nangles_deg = '
HTC = {"CtDataLimited": htc_struct(readers.EXPECTED[:, 0], readers.ANGLES)}


def geometry_file(text):
    def write(folder):
        readers.npy(folder)
        return readers.describe(folder, text) / "geometry.toml"

    return write


def angle_list(heading, line):
    def write(folder):
        lines = (line.format(view, angle) for view, angle in enumerate(readers.ANGLES))
        (folder / "angles.txt").write_text(heading + "".join(lines), "utf-8")
        return geometry_file(f'{LISTED}"angles.txt"')(folder)

    return write


def plain_mat(folder):
    savemat(folder / "a.mat", HTC)
    return folder / "a.mat"


def stored(name):
    return lambda folder: Path(shutil.copy(Path(__file__).parents[1] / "formats" / name, folder))


def cone_scan(folder):
    geometry = dtvct.ConeBeam(readers.ANGLES, 7, 1.0, 50.0, 80.0, rows=5)
    dtvct.Scan(readers.EXPECTED, geometry, grid=dtvct.Grid((2, 3, 4), 1.0)).save(folder / "a.h5")
    return folder / "a.h5"


def zlib_image(folder):
    tifffile.imwrite(folder / "a.tif", readers.EXPECTED[0].astype("f4"), compression="zlib")
    return folder / "a.tif"


def recorded_series(layout):
    return lambda folder: write_mrc(folder / "a.st", mrc.TRUE, **layout)


def series_with(ending, text):
    stack = tilts.pictures(85, tilts.SHIFTS)
    return lambda folder: tilts.series(folder, stack, beside={ending: text})


def damage_a_field(path, chance):
    """Headers and tables of 32-bit fields lie at the two ends of MRC and Zeiss files."""
    words = np.fromfile(path, "<u4")
    for _ in range(chance.randint(1, 3)):
        at = chance.choice((chance.randrange(56), -chance.randrange(1, 1200)))
        words[at] = chance.choice((0, 1, chance.randrange(200), 2**31 - 1, chance.getrandbits(32)))
    words.tofile(path)


def scan(path):
    loaded = dtvct.load(path)
    return loaded.sinogram if loaded.weights is None else loaded.sinogram[loaded.weights > 0]


def result(path):
    return dtvct.Result.load(path).image


image = dtvct.io.load_image
TEXT = (damage_text, damage_text, damage_text, damage_bytes)
NPY = (damage_npy_header, damage_npy_header, damage_bytes)
HDF5 = (damage_hdf5_layout, damage_hdf5_layout, damage_bytes)
BYTES = (damage_bytes,)
FIELDS = (damage_a_field, damage_a_field, damage_bytes)

# How to write a sample, read it and damage it; and which file to damage, if not the one read.
SAMPLES = {
    "angle column": (angle_list("", "{1}\n"), scan, TEXT, "angles.txt"),
    "angle line": (angle_list("# degrees\n", "{1}, "), scan, TEXT, "angles.txt"),
    "angle table": (angle_list("view;angle (°)\n", "{};{}\n"), scan, TEXT, "angles.txt"),
    "angle pairs": (angle_list("Proj Angle(deg)\n", "{}: {}\n"), scan, TEXT, "angles.txt"),
    "geometry file": (geometry_file(CONE), scan, TEXT, None),
    "geometry file with a list": (geometry_file(f"{LISTED}{[*range(12)]}"), scan, TEXT, None),
    "xtekct": (readers.nikon, scan, TEXT, None),
    "npy scan": (readers.npy, scan, NPY, None),
    "npy image": (readers.npy, image, NPY, None),
    "TIFF stack": (readers.stack, scan, BYTES, None),
    "ImageJ stack": (readers.imagej_stack, scan, BYTES, None),
    "zlib stack": (readers.compressed_stack, scan, BYTES, None),
    "LZW stack": (readers.lzw_stack, scan, BYTES, None),
    "TIFF folder": (readers.tiff_folder, scan, BYTES, "p1.TIF"),
    "PNG folder": (readers.png_folder, scan, BYTES, "projections/p-0.png"),
    "FITS": (readers.FITS[1], scan, BYTES, None),
    "EDF": (readers.EDF[1], scan, BYTES, None),
    "MetaImage": (readers.MHD[1], scan, TEXT, None),
    "labelled log": (angle_list("", "09:00  view: {}  angle: {}\n"), scan, TEXT, "angles.txt"),
    "TIFF image": (readers.imagej_stack, image, BYTES, None),
    "zlib image": (zlib_image, image, BYTES, None),
    "MRC series": (mrc.series, scan, FIELDS, None),
    "MRC angles": (mrc.series, scan, TEXT, "a.tlt"),
    "MRC of SerialEM": (recorded_series(mrc.SERIALEM), scan, FIELDS, None),
    "MRC of FEI": (recorded_series(mrc.fei(b"FEI1")), scan, FIELDS, None),
    "MRC image": (mrc.series, image, FIELDS, None),
    "IMOD's transforms": (series_with(".xf", tilts.xf(85)), scan, TEXT, "a.xf"),
    "AreTomo's transforms": (series_with(".aln", tilts.aln(85, darks=[2])), scan, TEXT, "a.aln"),
    "mdoc": (series_with(".mdoc", tilts.tomography(-175, 85)), scan, TEXT, "a.mdoc"),
    "ASTRA's vectors": (poses.vectors, scan, TEXT, "v.txt"),
    "ASTRA's array": (lambda folder: poses.vectors(folder, name="v.npy"), scan, NPY, "v.npy"),
    "RTK's XML": (poses.rtk, scan, TEXT, "g.xml"),
    "DICOM folder": (dicom.folder_of, scan, BYTES, "IM0"),
    "DICOM run": (dicom.WRITERS["offsets"], scan, BYTES, None),
    "enhanced DICOM": (dicom.enhanced, scan, BYTES, None),
    "NXtomo with times": (
        lambda folder: timing.nexus(folder, np.arange(17.0), np.ones(17)),
        scan,
        HDF5,
        None,
    ),
    "Zeiss": (zeiss.cone, scan, FIELDS, None),
    "MAT": (plain_mat, scan, BYTES, None),
    "compressed MAT": (lambda folder: write_v5(folder / "a.mat", HTC), scan, BYTES, None),
    "MAT 7.3": (lambda folder: write_v73(folder / "a.mat", HTC), scan, HDF5, None),
    "Data Exchange": (readers.exchange, scan, HDF5, None),
    "NXtomo": (readers.nxtomo, scan, HDF5, None),
    "scan file": (stored("scan-v1.h5"), scan, HDF5, None),
    "cone scan file": (cone_scan, scan, HDF5, None),
    "result file": (stored("result-v1.h5"), result, HDF5, None),
    "result file's image": (stored("result-v1.h5"), image, HDF5, None),
}


def outcome_of(read, path):
    """One of "read" and "refused", or else what went wrong."""
    tracemalloc.start()
    try:
        with warnings.catch_warnings(action="ignore"):
            outcome = "read" if np.isfinite(read(path)).all() else "values that are not finite"
    except (ValueError, OSError) as error:
        message = str(error)
        well_put = str(path) in message and len(message.splitlines()) == 1
        outcome = "refused" if well_put else f"the message {message[:1000]!r}"
    except Exception as error:
        outcome = repr(error)[:1000]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return outcome if peak < MOST_BYTES else f"{peak} bytes allocated"


def serve(connection):
    while True:
        name, path = connection.recv()
        connection.send(outcome_of(SAMPLES[name][1], path))


class Reader:
    """Reads in another process, so that a crash or a hang is an outcome like any other."""

    process = None

    def outcome(self, name, path):
        if self.process is None:
            context = multiprocessing.get_context("spawn")
            self.connection, theirs = context.Pipe()
            self.process = context.Process(target=serve, args=(theirs,), daemon=True)
            self.process.start()
            theirs.close()
        self.connection.send((name, path))
        try:
            if self.connection.poll(HANG_SECONDS):
                return self.connection.recv()
            outcome = "a hang"
        except EOFError:
            outcome = "a crash"
        self.close()
        return outcome

    def close(self):
        if self.process is not None:
            self.process.kill()
            self.process.join()
            self.process = None


@pytest.fixture(scope="module")
def reader():
    reader = Reader()
    yield reader
    reader.close()


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused_in_one_line(tmp_path, reader, name):
    write, _, damages, part = SAMPLES[name]
    path = write(tmp_path)
    assert reader.outcome(name, path) == "read"
    victim = tmp_path / part if part else path
    whole, outcomes = victim.read_bytes(), {}
    for seed in range(CASES):
        chance = random.Random(f"{name} {seed}")
        chance.choice(damages)(victim, chance)
        outcomes[seed] = reader.outcome(name, path)
        if outcomes[seed] not in ("read", "refused"):
            shutil.copy(victim, tmp_path / f"case-{seed}.kept")
        victim.write_bytes(whole)
    faults = [f"{seed}: {one}" for seed, one in outcomes.items() if one not in ("read", "refused")]
    assert not faults, "\n".join(faults)
    victim.write_bytes(whole[:9])
    assert reader.outcome(name, path) == "refused"
