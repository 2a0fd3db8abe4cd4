"""What releases wrote still opens and resumes, and what they offered is still there."""

import csv
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import dtvct
from dtvct._solve import Checkpoint
from dtvct.io import load_image
from dtvct.metrics import nrmse
from released import record

RELEASES = sorted(path.parent for path in Path(record.__file__).parent.glob("*/names.json"))
PICKLES = [path for release in RELEASES for path in sorted(release.glob("pickles/*"))]
# docs/changelog.md tells what takes their place.
RETIRED = {"dtvct.Scan.load"}


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


def table(release, name):
    return json.loads((release / f"{name}.json").read_text())


def jobs(*names):
    """Each release with each of its stopped jobs, or with those of them that are named."""
    return [
        pytest.param(release, job, id=f"{release.name}-{job}")
        for release in RELEASES
        for job in table(release, "jobs")
        if job in names or not names
    ]


def unpickled(release, name):
    return pickle.loads((release / f"pickles/{name}.pickle").read_bytes())[0]


def accepts_the_same_calls(old, new):
    """Parameters are "name KIND default". New ones need a default, and may not shift the old."""
    if old is None or new is None:
        return old is None
    # Keywords that were gathered in ** may have got names of their own.
    placed = [each for each in old if "POSITIONAL" in each]
    added = [each.split(maxsplit=2) for each in new if each not in old]
    optional = all(len(each) == 3 or each[1].startswith("VAR_") for each in added)
    return new[: len(placed)] == placed and set(old) <= set(new) and optional


def test_every_name_and_parameter_is_still_there(release):
    old, new = table(release, "names"), record.public_names()
    assert old.keys() - new.keys() <= RETIRED
    assert {
        n: new[n] for n in old.keys() - RETIRED if not accepts_the_same_calls(old[n], new[n])
    } == {}


@pytest.mark.parametrize(
    "changed",
    [
        ["a POSITIONAL_OR_KEYWORD"],
        ["b POSITIONAL_OR_KEYWORD 1", "a POSITIONAL_OR_KEYWORD"],
        ["a POSITIONAL_OR_KEYWORD", "b POSITIONAL_OR_KEYWORD 2"],
        ["a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY 1"],
        ["a POSITIONAL_OR_KEYWORD", "b POSITIONAL_OR_KEYWORD 1", "c KEYWORD_ONLY"],
    ],
)
def test_a_broken_signature_would_be_noticed(changed):
    old = record.parameters(lambda a, b=1: None)
    assert accepts_the_same_calls(old, [*old, "c KEYWORD_ONLY 0"])
    assert not accepts_the_same_calls(old, changed)


def test_every_flag_is_still_there(release):
    old, new = table(release, "flags"), record.flags()
    assert old.keys() - new.keys() == set()
    for flag, about in old.items():
        assert set(about.pop("choices")) <= set(new[flag].pop("choices")), flag
        assert new[flag] == about, flag
    commands = {flag.split()[0] for flag in old}
    required = {flag for flag in new if new[flag]["required"] and flag.split()[0] in commands}
    assert required <= old.keys()


def assert_holds(new, old, where):
    if isinstance(old, dict):
        # Two terms of PixelCosts that no release ever used are gone.
        old = {name: x for name, x in old.items() if not (name in ("knee", "slope") and x == 0)}
        assert old.keys() <= new.keys(), where
        for name in old:
            assert_holds(new[name], old[name], f"{where}.{name}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for pair in zip(new, old, strict=True):
            assert_holds(*pair, where)
    elif isinstance(old, float | np.ndarray):  # sines and cosines may round differently
        np.testing.assert_allclose(new, old, rtol=1e-12, atol=1e-12, err_msg=where)
    else:
        assert new == old, where


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_a_pickle_opens_whole(path):
    value, content = pickle.loads(path.read_bytes())
    for each in (value, pickle.loads(pickle.dumps(value))):
        if isinstance(content, Warning):
            assert (type(each), each.args) == (dtvct.ConvergenceWarning, ("not yet",))
        else:
            assert_holds(record.content(each), content, path.stem)
        assert repr(each)


@pytest.mark.parametrize("kind", ["ParallelBeam", "FanBeam", "ConeBeam"])
def test_pickled_geometries_project(release, kind):
    grid = unpickled(release, "Grid-3d" if kind == "ConeBeam" else "Grid")
    circular, posed = (
        dtvct.Projector(unpickled(release, name), grid).forward(np.ones(grid.shape))
        for name in (kind, f"{kind}-poses")
    )
    assert circular.max() > 0.5
    np.testing.assert_allclose(posed, circular, atol=1e-9)


def test_a_pickled_projector_projects(release):
    sinogram = unpickled(release, "Projector").forward(np.load(release / "slice-truth.npy"))
    np.testing.assert_allclose(sinogram, dtvct.load(release / "slice.h5").sinogram, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "solver"), [("Result", dtvct.Accelerated()), ("Result-paper", dtvct.ChambollePock())]
)
def test_a_pickled_result_goes_on_from_its_state(release, name, solver):
    earlier, scan = unpickled(release, name), dtvct.load(release / "slice.h5")

    def solve(iterations, initial=None):
        options = {"constraint": earlier.constraint, "solver": solver, "tol": 0}
        return dtvct.reconstruct(scan, max_iterations=iterations, initial=initial, **options).image

    unbroken = solve(earlier.iterations + 10)
    assert nrmse(solve(10, earlier), unbroken) < 0.1 * nrmse(solve(10, earlier.image), unbroken)


def allowed_error(command):
    """The scan that is cut into slabs is the hardest: e0b7068 solved the whole of it to 0.24."""
    return 0.02 if "--bounds" in command else 0.11 if "--memory" in command else 0.1


@pytest.mark.parametrize(("release", "job"), jobs())
def test_a_stopped_job_resumes(release, job, dtvct_command, tmp_path):
    """Its work is done again."""
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    command = table(release, "jobs")[job]
    ending = dtvct_command(command, "--resume")
    assert (ending.status, ending.errors) == (0, "")
    truth = np.load(command.split()[1].replace(".h5", "-truth.npy"))
    assert nrmse(load_image(f"{job}-image.h5"), truth) < allowed_error(command)
    assert not Path(f"{job}-image.h5.unfinished").exists()


@pytest.mark.parametrize("release", [x for x in RELEASES if (x / "finished.h5").exists()])
def test_a_finished_image_of_a_release_is_neither_trusted_nor_lost(
    release, dtvct_command, tmp_path
):
    for name in ("slice.h5", "finished.h5"):
        shutil.copy(release / name, tmp_path)
    ending = dtvct_command("reconstruct slice.h5 --out finished.h5 --resume")
    assert (ending.status, "from an earlier release" in ending.errors) == (0, True)
    old = (release / "finished.h5").read_bytes()
    assert Path("finished-earlier.h5").read_bytes() == old != Path("finished.h5").read_bytes()
    assert "Kept" in dtvct_command("reconstruct slice.h5 --out finished.h5 --resume").output


@pytest.mark.parametrize(("release", "job"), jobs("automatic", "slabs")[-2:])
def test_an_older_job_that_stops_again_is_of_todays_version_and_resumes(
    release, job, dtvct_command, tmp_path, monkeypatch
):
    def stop(checkpoint, result, key, save=Checkpoint.save):
        save(checkpoint, result, key)
        raise KeyboardInterrupt

    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    command, folder = table(release, "jobs")[job], Path(f"{job}-image.h5.unfinished")
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", stop)
        assert dtvct_command(command, "--resume --checkpoint-every 0").status == 130
    assert json.loads((folder / "job.json").read_text())["format_version"] == 4
    assert all(dtvct.Result.load(path).objective for path in folder.glob("checkpoint-*.h5"))
    assert dtvct_command(command, "--resume").status == 0
    truth = np.load(command.split()[1].replace(".h5", "-truth.npy"))
    assert nrmse(load_image(f"{job}-image.h5"), truth) < allowed_error(command)


def test_a_study_takes_up_its_cases(release, dtvct_command, tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)  # it is slow
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    assert dtvct_command(record.STUDY).status == 0
    old, new = (
        [*csv.DictReader((folder / "study/arcs.csv").read_text().splitlines())]
        for folder in (release, tmp_path)
    )
    # A case that was solved again would have taken another time.
    assert [row["seconds"] for row in new] == [row["seconds"] for row in old]
    assert [float(row["nrmse"]) for row in new] == pytest.approx([float(r["nrmse"]) for r in old])
    assert len([*Path("study/cases").iterdir()]) == len(old) == 3
