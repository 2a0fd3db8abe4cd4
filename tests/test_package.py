import subprocess
import sys
import tomllib
from importlib import resources
from pathlib import Path

import dtvct
from processes import PATIENCE

LOADED_ON_DEMAND = {
    *("matplotlib", "h5py", "tifffile", "PIL", "scipy.io"),
    *("typer", "click", "rich", "dask", "distributed", "torch"),
}


def modules_after(code):
    listing = f"import sys\n{code}\nprint(*sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", listing], capture_output=True, text=True, timeout=PATIENCE
    )
    assert run.returncode == 0, run.stderr
    return set(run.stdout.split())


def test_importing_and_solving_load_no_plotting_file_or_command_line_library():
    loaded = modules_after(
        "import dtvct\n"
        "geometry, grid = dtvct.ParallelBeam(dtvct.arc(20), 8, 1.0), dtvct.Grid((4, 4), 1.0)\n"
        "scan = dtvct.Scan([[1.0] * 8] * geometry.views, geometry)\n"
        "dtvct.reconstruct(scan, grid, constraint=dtvct.ITV(1.0), tol=0, max_iterations=2)"
    )
    assert "dtvct._core" in loaded
    assert not loaded & LOADED_ON_DEMAND


def test_the_core_has_the_version_of_the_project():
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
    assert dtvct.__version__ == settings["project"]["version"]


def test_the_types_are_shipped():
    assert {"py.typed", "_core.pyi"} <= {file.name for file in resources.files(dtvct).iterdir()}
