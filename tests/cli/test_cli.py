import os
import re
import subprocess
import sys

import numpy as np
import pytest
import tifffile
import typer
from PIL import Image
from scipy.io import loadmat

import dtvct
from dtvct import _core, metrics
from dtvct._grid import resample
from dtvct._reconstruct import solve
from dtvct.cli import main
from dtvct.cli._app import app
from processes import PATIENCE
from scan_files import htc_struct, write_v5

GRID = dtvct.Grid((32, 32), 0.5)
TRUTH = np.zeros(GRID.shape)
TRUTH[4:28, 6:26] = 0.02
TRUTH[8:13, 9:15] = 0.05


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command in a folder that holds scan.mat; gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    geometry = dtvct.FanBeam(np.arange(0, 360, 3), 48, 1.0, 200, 400)
    sinogram = dtvct.Projector(geometry, GRID).forward(TRUTH)
    write_v5(tmp_path / "scan.mat", {"CtDataFull": htc_struct(sinogram, geometry.angles_deg)})

    def run(command, *more):
        with pytest.raises(SystemExit) as ending:
            main([*command.split(), *map(str, more)])
        return ending.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def solves(monkeypatch):
    """The results of the solves that the command line starts."""
    results = []

    def recording(*args, **options):
        results.append(solve(*args, **options))
        return results[-1]

    monkeypatch.setattr("dtvct._reconstruct._prepared.solve", recording)
    return results


def test_version_names_the_kernel_and_threads():
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "dtvct", "--version"]
    output = subprocess.check_output(command, env=environment, text=True, timeout=PATIENCE)
    assert output == f"dtvct {dtvct.__version__} (kernel: {_core.kernel()}, threads: 1)\n"


def test_no_arguments_show_the_commands(run):
    status, output, _ = run("")
    assert status == 0
    assert all(command in output for command in ("demo", "reconstruct", "info"))


@pytest.mark.parametrize("command", ["", *typer.main.get_command(app).commands])
def test_help_shows_no_python_types(run, command):
    status, output, _ = run(f"{command} --help")
    assert (status, "--help" in re.sub(r"\x1b\[[\d;]*m", "", output)) == (0, True)
    assert re.findall(r"<[^<>\s]+>", output) == []


def test_info(run):
    status, output, _ = run("info scan.mat")
    assert status == 0
    assert "120, from 0 to 357 degrees" in output
    assert "48 x 48 pixels of 0.5 mm" in output


def test_fbp_has_the_requested_pixels_and_precision(run):
    assert run("reconstruct scan.mat --method fbp --size 32 --out a.npy")[0] == 0
    assert np.load("a.npy").dtype == np.float32
    assert metrics.nrmse(np.load("a.npy"), TRUTH) < 0.3
    run("reconstruct scan.mat --method fbp --precision double --out a.npy --overwrite")
    assert (np.load("a.npy").dtype, np.load("a.npy").shape) == (np.float64, (48, 48))
    run("reconstruct scan.mat --method fbp --pixel-size 2 --out a.tif")
    with tifffile.TiffFile("a.tif") as file:
        assert (file.pages[0].shape, file.pages[0].resolution) == ((12, 12), (0.5, 0.5))
        assert file.imagej_metadata["unit"] == "mm"


@pytest.mark.parametrize("method", ["dtv", "itv"])
@pytest.mark.parametrize(("views", "turn"), [("-60:60", 0), ("30:150", 90), ("153:273", 213)])
def test_the_solve_is_turned_and_the_image_upright(run, solves, method, views, turn):
    np.save("truth.npy", TRUTH)
    command = "reconstruct scan.mat --size 32 --bounds-from truth.npy --iterations 1500 --out a.npy"
    assert run(command, "--method", method, "--views", views)[0] == 0
    (result,) = solves
    assert result.grid.rotation_deg % 360 == turn
    kind = dtvct.DTV if method == "dtv" else dtvct.ITV
    assert result.constraint == kind.of(resample(TRUTH, GRID, result.grid))
    assert metrics.nrmse(np.load("a.npy"), TRUTH) < 0.25
    # The turned grid reaches every corner, and a quarter turn or none blurs nothing.
    assert resample(np.ones(result.grid.shape), result.grid, GRID).all()
    if turn % 90 == 0:
        assert np.array_equal(np.load("a.npy"), np.rot90(result.image, turn // 90))


def test_bounds_and_the_iteration_limit_reach_the_solver(run, solves):
    status, _, errors = run("reconstruct scan.mat --bounds 1,2 --iterations 3 --out a.png")
    assert status == 0
    assert (solves[0].constraint, solves[0].iterations) == (dtvct.DTV(x=1, y=2), 3)
    assert re.fullmatch(r"warning: .*--iterations.*\n", errors)


def test_the_solver_and_the_tolerance_reach_the_solve(run, solves):
    command = "reconstruct scan.mat --size 32 --bounds 1,1 --out a.npy --overwrite"
    for solver in ("", "--solver accelerated", "--solver chambolle-pock"):
        status, _, errors = run(f"{command} --tol 0 --iterations 5 {solver}")
        assert (status, errors) == (0, "")
    default, accelerated, paper = (result.image for result in solves)
    assert np.array_equal(default, accelerated)
    assert not np.array_equal(default, paper)
    for tol in (0.1, 1e-4):
        assert "converged" in run(command, "--tol", tol)[1]
    assert solves[-2].iterations < solves[-1].iterations


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("scan.mat --bounds 1,1", "--out"),
        ("scan.mat --out a.npy --bounds 1,1 --bounds-from old.npy", "exactly one"),
        ("scan.mat --out a.npy --bounds 1", "X,Y"),
        ("scan.mat --out a.npy --bounds 1,nan", "X,Y"),
        ("scan.mat --out a.npy --bounds -1,1", "negative"),
        ("scan.mat --out a.npy --bounds 1,1 --method itv", "one number"),
        ("scan.mat --out a.npy --bounds 1,1 --method fbp", "no use"),
        ("scan.mat --out a.npy --bounds 1,1 --method art", "--method"),
        ("scan.mat --out a.npy --bounds 1,1 --solver art", "--solver"),
        ("scan.mat --out a.npy --bounds 1,1 --tol -1", "--tol"),
        ("scan.mat --out a.npy --bounds 1,1 --tol nan", "--tol"),
        ("scan.mat --out a.npy --method fbp --tol 0", "no use"),
        ("scan.mat --out a.npy --method fbp --solver accelerated", "no use"),
        ("scan.mat --out a.npy --bounds 1,1 --views 0-90", "FIRST:LAST"),
        ("scan.mat --out a.npy --bounds 1,1 --views 1:2", "scan.mat: no view"),
        ("scan.mat --out a.npy --bounds 1,1 --size 0", "--size"),
        ("scan.mat --out a.npy --bounds 1,1 --pixel-size nan", "--pixel-size"),
        ("scan.mat --out a.npy --bounds-from old.npy", "old.npy: to match the output"),
        ("scan.mat --out a.jpg --bounds 1,1", "a.jpg: the name must end in"),
        ("scan.mat --out old.npy --bounds 1,1", "old.npy: already exists; --overwrite"),
        ("scan.mat --out nowhere/a.npy --bounds 1,1", "folder does not exist"),
        ("absent.mat --out a.npy --bounds 1,1", "absent.mat: No such file"),
        ("old.npy --out a.npy --bounds 1,1", "old.npy: it needs a geometry file"),
    ],
)
def test_an_error_is_one_line_and_comes_before_the_solve(run, solves, tmp_path, options, cause):
    np.save("old.npy", TRUTH)
    status, output, errors = run(f"reconstruct {options}")
    assert status in (1, 2)
    assert re.fullmatch(r"error: .*\n", errors)
    assert cause in errors
    assert re.fullmatch(r"(Reconstructing .*\n)?", output)
    assert solves == []
    assert {path.name for path in tmp_path.iterdir()} == {"old.npy", "scan.mat"}


@pytest.mark.skipif(os.name == "nt", reason="Windows forbids control characters in names")
def test_file_names_stay_text(run, tmp_path):
    name, shown = "[bold]\x1b[2J\n.mat", r"[bold]\x1b[2J\n.mat"
    assert shown in run("info", name)[2]
    (tmp_path / "scan.mat").rename(name)
    assert shown in run("info", name)[1]


def test_the_demo_runs_again_and_keeps_its_old_figure(run):
    for figure in ("dtvct-demo.png", "dtvct-demo-2.png"):
        status, output, errors = run("demo --iterations 200")
        assert (status, errors) == (0, "")
        with Image.open(figure) as picture:
            assert picture.width > picture.height
    nrmse = dict(re.findall(r"^(FBP|ITV|DTV) +(\S+)", output, re.MULTILINE))
    assert max(float(nrmse["DTV"]), float(nrmse["ITV"])) < float(nrmse["FBP"])


def disc_score(data_dir, path):
    """The MCC of an image of disc ta, cut halfway between its two materials."""
    truth = loadmat(data_dir / "htc2022/htc2022_ta_full_recon_fbp_seg.mat")["reconFullFbpSeg"]
    image = np.load(path)
    threshold = image.mean()
    for _ in range(20):
        threshold = (image[image > threshold].mean() + image[image <= threshold].mean()) / 2
    scale = len(truth) // len(image)
    return metrics.mcc(np.kron(image > threshold, np.ones((scale, scale))), truth)


def test_fbp_of_a_measured_disc_matches_the_organisers(run, data_dir):
    scan = data_dir / "htc2022/htc2022_ta_full.mat"
    assert run("reconstruct --method fbp --size 512 --out ta.npy", scan)[0] == 0
    assert disc_score(data_dir, "ta.npy") >= 0.99


def test_dtv_beats_fbp_on_a_quarter_of_a_measured_scan(run, data_dir):
    # Every fourth view and four bins in one keep this quick.
    full = dtvct.load(data_dir / "htc2022/htc2022_ta_full.mat")
    struct = htc_struct(
        full.sinogram[::4].reshape(-1, 140, 4).mean(axis=2),
        full.geometry.angles_deg[::4],
        pixelSizePost=4 * full.geometry.bin_size,
        distanceSourceOrigin=full.geometry.source_to_origin,
        distanceSourceDetector=full.geometry.source_to_detector,
    )
    scan = write_v5("binned.mat", {"CtDataFull": struct})
    command = "reconstruct --views 0:90 --size 128"
    assert run(f"{command} --method fbp --out fbp.npy", scan)[0] == 0
    assert run(f"{command} --bounds 19,19 --iterations 400 --out dtv.npy", scan)[0] == 0
    assert disc_score(data_dir, "dtv.npy") > max(0.85, disc_score(data_dir, "fbp.npy") + 0.15)


@pytest.mark.filterwarnings("default")
def test_a_warning_from_the_library_is_one_line(run):
    radians = np.linspace(0, np.pi, 180)
    write_v5("radians.mat", {"CtDataFull": htc_struct(np.ones((180, 8)), radians)})
    status, _, errors = run("info radians.mat")
    assert status == 0
    assert re.fullmatch(r"warning: .*radians.*\n", errors)
