import csv
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

import dtvct
from dtvct import studies
from dtvct.cli import main
from dtvct.studies import _cases, _studies
from processes import process_pool

IMAGE = np.zeros((16, 24))
IMAGE[2:14, 3:21] = 0.2
IMAGE[4:7, 5:10] = 0.4
BLOCK = studies.Phantom("block", IMAGE)
SMALL = {"phantoms": [BLOCK], "max_iterations": 20}


@pytest.fixture
def solved(monkeypatch):
    """The cases that get solved. Figures, which take the most time, are left out."""
    cases, solve = [], _cases.solve
    monkeypatch.setattr(_cases, "solve", lambda case: cases.append(case) or solve(case))
    monkeypatch.setattr(_studies, "figures", lambda *_: [])
    return cases


def run(*arguments):
    with pytest.raises(SystemExit) as ending:
        main(["study", *map(str, arguments)])
    return ending.value.code


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("name", "rows", "figures"),
    [("arcs", 12, 7), ("noise", 12, 5), ("bounds", 3, 3), ("views", 3, 3)],
)
def test_quick_form(tmp_path, capsys, monkeypatch, name, rows, figures):
    monkeypatch.setattr(_studies, "_PRINT_DPI", 30)
    assert run(name, "--quick", "--iterations", 10, "--out", tmp_path) == 0
    table = read_csv(tmp_path / f"{name}.csv")
    assert (len(table), len(list(tmp_path.glob("*.png")))) == (rows, figures)
    assert all((row["hit_cap"] == "True") == (row["method"] != "FBP") for row in table)
    assert "hit its iteration cap" in capsys.readouterr().out


@pytest.mark.parametrize("solver", [dtvct.Accelerated(), dtvct.ChambollePock()])
def test_a_case_is_what_a_user_would_compute(solver):
    geometry, grid = dtvct.ParallelBeam(dtvct.arc(40), 40, 0.4), dtvct.Grid(IMAGE.shape, 0.5)
    own = studies.Phantom("own", IMAGE, geometry.select([0]), grid)
    options = {"solver": solver, "dtype": np.float64, "max_iterations": 300}
    study = studies.noise([40], [1e5], phantoms=[own], seed=3, **options)
    exact = dtvct.Projector(geometry, grid).forward(IMAGE)
    scan = dtvct.Scan(dtvct.phantoms.poisson_noise(exact, 1e5, 3), geometry)
    for row, kind in zip(study.rows, (dtvct.DTV, dtvct.ITV), strict=False):
        with warnings.catch_warnings(action="ignore", category=dtvct.ConvergenceWarning):
            result = dtvct.reconstruct(scan, grid, constraint=kind.of(IMAGE), **options)
        np.testing.assert_array_equal(row.image, result.image)
        assert (row.iterations, row.converged) == (result.iterations, result.converged)
        assert row.nrmse == dtvct.metrics.nrmse(result.image, IMAGE)
    np.testing.assert_array_equal(study.rows[2].image, dtvct.fbp(scan, grid))


def test_the_true_bounds_are_best():
    tight, true = studies.bounds(scales=[0.5, 1], phantoms=[BLOCK]).rows
    assert true.converged
    assert true.nrmse < 0.02 < tight.nrmse


def test_views_report_the_step_that_was_used():
    rows = studies.views(20, [3, 10], **SMALL).rows
    assert [(row.step_deg, row.views) for row in rows] == [(20 / 7, 8), (10, 3)]


def test_the_smallest_arc_needs_all_wider_ones_too():
    row = studies.arcs([20], **SMALL).rows[0]
    errors = {10: 0.01, 20: 0.5, 30: 0.01, 60: 0.001}
    study = studies.Study("arcs", [replace(row, arc_deg=a, nrmse=e) for a, e in errors.items()])
    assert [study.smallest_arcs(e)["block", "DTV"] for e in (1, 0.02, 1e-4)] == [10, 30, None]


def test_processes_give_the_same_bits():
    with process_pool(1) as executor:
        remote = studies.arcs([20, 30], executor=executor, **SMALL)
    local = pickle.loads(pickle.dumps(studies.arcs([20, 30], **SMALL)))
    for ours, theirs in zip(local.rows, remote.rows, strict=True):
        np.testing.assert_array_equal(ours.image, theirs.image)


def test_an_interrupted_study_goes_on(tmp_path, solved, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(_cases, "progress_bar", lambda _: nullcontext(interrupt))
        with pytest.raises(KeyboardInterrupt):
            studies.arcs([20, 30], out=tmp_path, **SMALL)
    solved.clear()
    with ThreadPoolExecutor(1) as executor:
        resumed = studies.arcs([20, 30], out=tmp_path, executor=executor, **SMALL)
    assert len(solved) == 5
    assert solved[-1].method == "FBP"
    unbroken = studies.arcs([20, 30], **SMALL)
    assert [row.nrmse for row in resumed.rows] == [row.nrmse for row in unbroken.rows]


@pytest.mark.parametrize(
    ("change", "again"),
    [
        ({}, 0),
        ({"seed": 1}, 3),
        ({"dtype": "float64"}, 3),
        ({"phantoms": [studies.Phantom("block", IMAGE[::-1])]}, 3),
        ({"solver": dtvct.ChambollePock()}, 2),
        ({"max_iterations": 21}, 2),
        ({"tol": 0.1}, 2),
    ],
)
def test_only_cases_with_the_same_settings_are_reused(tmp_path, solved, change, again):
    studies.noise([20], [1e6], out=tmp_path, **SMALL)
    studies.noise([20], [1e6], out=tmp_path, **SMALL | change)
    assert len(solved) == 3 + again


def test_a_damaged_case_is_solved_again(tmp_path, solved):
    studies.arcs([20], out=tmp_path, **SMALL)
    (path,) = (tmp_path / "cases").glob("dtv-*")
    path.write_bytes(path.read_bytes()[:200])
    with pytest.warns(UserWarning, match="solving it again"):
        studies.arcs([20], out=tmp_path, **SMALL)
    assert [case.method for case in solved[3:]] == ["DTV"]


def test_a_file_name_stays_text(tmp_path, solved):
    np.save(tmp_path / "=1+1.npy", IMAGE)
    assert run("views", "--quick", "--phantom", tmp_path / "=1+1.npy", "--out", tmp_path) == 0
    assert {row["phantom"] for row in read_csv(tmp_path / "views.csv")} == {"'=1+1"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: studies.arcs([]), "arcs_deg is empty"),
        (lambda: studies.arcs([400]), "at most 360"),
        (lambda: studies.arcs(phantoms=["knee"]), "knee"),
        (lambda: studies.arcs(phantoms=[BLOCK, BLOCK]), "different names"),
        (lambda: studies.arcs(quik=True), "quik"),
        (lambda: studies.Phantom("a", -IMAGE), "negative"),
        (lambda: studies.Phantom("a", np.ones((3, 3))), "uniform"),
        (lambda: studies.Phantom("a", IMAGE, BLOCK.geometry), "needs a grid"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize("arcs", ["0", "20,x", "20,30"])
def test_bad_arcs_are_wrong_usage(tmp_path, arcs):
    assert run("bounds", "--arcs", arcs, "--out", tmp_path) == 2
