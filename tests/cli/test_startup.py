"""What a command loads, and what it says, before its slow work."""

import re
import subprocess
import sys

import numpy as np
import pytest
import tifffile

import dtvct
from processes import PATIENCE
from scan_files import htc_struct, write_v5

SLOW_TO_LOAD = {
    "loky",
    "h5py",
    "tifffile",
    "PIL",
    "mrcfile",
    "olefile",
    "pydicom",
    "matplotlib",
    "rich",
    "dask",
    "distributed",
}
GEOMETRY = 'beam = "parallel"\nangle_step_deg = 4\naxis_bin = 11.5\nprojections = "{}"\n'
QUICK = "--tol 0 --iterations 2"


@pytest.fixture
def scans(tmp_path):
    geometry = dtvct.ParallelBeam(np.arange(0, 60, 4), 24, 1.0)
    lines = np.tile(np.sqrt(np.maximum(1 - np.linspace(-1.5, 1.5, 24) ** 2, 0)), (15, 1))
    dtvct.Scan(lines, geometry).save(tmp_path / "scan.h5")
    dtvct.Scan(np.stack([lines] * 2, axis=1), geometry).save(tmp_path / "stack.h5")
    write_v5(tmp_path / "scan.mat", {"CtDataFull": htc_struct(lines, geometry.angles_deg)})
    np.save(tmp_path / "lines.npy", lines)
    tifffile.imwrite(tmp_path / "lines.tif", lines)
    for kind in ("npy", "tif"):
        (tmp_path / f"{kind}.toml").write_text(GEOMETRY.format(f"lines.{kind}"))
    return tmp_path


@pytest.mark.parametrize(
    ("arguments", "needed"),
    [
        ("--version", set()),
        ("--help", {"rich"}),
        ("info scan.h5", {"h5py"}),
        ("info scan.mat", set()),
        (f"reconstruct stack.h5 --out a.h5 {QUICK}", {"h5py"}),
        (f"reconstruct scan.mat --out a.npy {QUICK}", set()),
        (f"reconstruct npy.toml --out a.npy {QUICK}", set()),
        (f"reconstruct tif.toml --out a.tif {QUICK}", {"tifffile"}),
    ],
)
def test_a_command_loads_only_the_libraries_that_it_needs(scans, arguments, needed):
    command = [sys.executable, "-X", "importtime", "-m", "dtvct", *arguments.split()]
    run = subprocess.run(command, cwd=scans, capture_output=True, text=True, timeout=PATIENCE)
    assert run.returncode == 0, run.stderr[-500:]
    loaded = set(re.findall(r"^import time:.*\| +(\w+)$", run.stderr, re.MULTILINE))
    assert loaded & SLOW_TO_LOAD == needed


@pytest.mark.parametrize(
    ("names", "plan"),
    [
        ("scan.h5 --out a.npy", "one slice of scan.h5"),
        ("stack.h5 --out a.npy", "2 slices of stack.h5"),
        ("scan.h5 stack.h5 --out images/", "2 scans"),
    ],
)
def test_the_command_says_what_it_will_do_before_it_reads_the_data(
    scans, dtvct_command, monkeypatch, in_one_process, names, plan
):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.chdir(scans)
    monkeypatch.setattr("dtvct._pipeline._opening.Opened.fingerprint", stop)
    assert dtvct_command("reconstruct", names).output == f"Reconstructing {plan}\n"
