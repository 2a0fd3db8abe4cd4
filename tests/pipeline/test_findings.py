"""What was chosen or corrected is on record, and each part can be set by hand or turned off."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import dtvct
from dtvct._choose import AUTOMATIC_PARTS, Request
from dtvct._formats._findings import describe_findings, describe_value
from dtvct._pipeline import prepare_middle
from dtvct._reconstruct import Options, _prepared, joined
from dtvct._solve import Checkpoint
from small_scans import small_scan, small_stack

FOUND = {"prior": "learned", "bad_columns": 2, "hardening": 0.1 + 0.2}
QUICK = "--bounds 2,3 --tol 0 --iterations 5"


@pytest.fixture(scope="module")
def plain():
    scan, grid, truth = small_scan()
    return dtvct.reconstruct(scan, grid, constraint=dtvct.DTV.of(truth), tol=0, max_iterations=5)


@pytest.fixture
def disc_file(dtvct_command):
    """A disc of attenuation 0.1 and radius 8 at (2, -1), in two rows."""
    grid, beam = dtvct.Grid((32, 32), 1.0), dtvct.ParallelBeam(np.arange(0, 180, 6), 32, 1.0)
    fine = dtvct.Grid((128, 128), 0.25)
    sinogram = dtvct.Projector(beam, fine).forward(
        0.1 * dtvct.preprocess.Disc((2, -1), 8).mask(fine)
    )
    dtvct.Scan(np.stack([sinogram, sinogram], axis=1), beam, grid=grid).save("disc.h5")
    return Path("disc.h5")


def typed(findings):
    return [(name, repr(value)) for name, value in findings.items()]


def test_given_bounds_leave_nothing_to_find(plain):
    assert plain.findings == {}
    with pytest.raises(TypeError):
        plain.findings["rings"] = 1


@pytest.mark.parametrize("stacked", [False, True])
def test_findings_come_back_from_files_and_pickles(plain, stacked, tmp_path):
    result, expected = replace(plain, findings=FOUND | {"bad_columns": np.int64(2)}), FOUND
    if stacked:
        rows = [result, plain, replace(plain, findings={"bad_columns": 1})]
        result = replace(joined(rows), image=np.stack([plain.image] * 3))
        expected = {name: (value, None, None) for name, value in FOUND.items()}
        expected["bad_columns"] = (2, None, 1)
    result.save(tmp_path / "result.h5")
    for each in (
        result,
        dtvct.Result.load(tmp_path / "result.h5"),
        pickle.loads(pickle.dumps(result)),
    ):
        assert typed(each.findings) == typed(expected)


def test_a_checkpoint_keeps_findings(plain, tmp_path):
    checkpoint = Checkpoint(tmp_path / "checkpoint.h5")
    checkpoint.save(replace(plain, findings=FOUND), "key")
    assert checkpoint.load("key").findings == FOUND


def test_damaged_findings_are_refused(plain, tmp_path):
    replace(plain, findings=FOUND).save(path := tmp_path / "result.h5")
    with h5py.File(path, "r+") as file:
        file["run_findings"].attrs["rings"] = [1, 2]
    with pytest.raises(ValueError, match="/run_findings must hold only"):
        dtvct.Result.load(path)


@pytest.mark.parametrize("rows", ["--rows 0", ""])
def test_the_pipelines_findings_reach_the_file_the_json_and_info(dtvct_command, disc_file, rows):
    flags = f"{QUICK} {rows} --center auto --support disc --upper 0.09 --overwrite"
    ending = dtvct_command("reconstruct disc.h5 --out a.h5 --json", flags)
    assert (ending.status, ending.errors) == (0, "")
    told, result = json.loads(ending.output)["files"][0]["findings"], dtvct.Result.load("a.h5")
    assert told == json.loads(json.dumps(dict(result.findings)))
    true = {"axis_bin": 15.5, "disc_radius": 8, "disc_x": 2, "disc_y": -1, "raised_upper": 0.1}
    assert told.keys() == true.keys()
    for name, value in true.items():
        assert np.shape(told[name]) == (() if rows else (2,))
        np.testing.assert_allclose(told[name], value, rtol=0.1)
    assert "found disc_radius" in dtvct_command("info a.h5").output
    assert (
        "upper bound raised to 0.09"
        in dtvct_command("reconstruct disc.h5 --out a.h5", flags).output
    )


def test_fbp_reports_its_axis(disc_file):
    summary = dtvct.reconstruct_file(disc_file, "a.h5", method="fbp", center="auto")
    assert summary.findings == {"axis_bin": pytest.approx((15.5, 15.5), abs=0.1)}


def test_a_solves_findings_reach_the_line_and_the_json(dtvct_command, monkeypatch):
    solve = _prepared.solve
    monkeypatch.setattr(_prepared, "solve", lambda *a, **k: replace(solve(*a, **k), findings=FOUND))
    small_stack(2).save("scan.h5")
    _, line, _ = dtvct_command("reconstruct scan.h5 --out a.npy", QUICK).output.splitlines()
    assert line.endswith(
        "; left out 2 bad columns; corrected beam hardening of 0.3; prior learned; "
        "stopped within DTV(x=2, y=3) after 5 iterations"
    )
    told = json.loads(dtvct_command("reconstruct scan.h5 --out b.npy --json", QUICK).output)
    assert told["files"][0]["findings"] == {name: [x, x] for name, x in FOUND.items()}


@pytest.mark.parametrize(
    ("findings", "phrases"),
    [
        ({"penalty_x": 1.0, "misfit": 0.1, "hardening": 0.0, "solved_shape": "9 x 9"}, {}),
        ({"rings": (None, 0.5, 0.25)}, {"Corrected": "rings of 0.25 to 0.5"}),
        ({"dropped_rays": 90, "bad_columns": 1}, {"Left out": "90 bad rays, 1 bad column"}),
        ({"widened": "grid too small"}, {"Widened": "(grid too small)"}),
        ({"prior_image": (0.0, None)}, {"Drawing": "not used, as the data speak against it"}),
        ({"upper": 0.04, "tie": 0.1}, {}),  # as in the results of earlier releases
    ],
)
def test_the_line_has_only_what_changes_the_image(findings, phrases):
    assert describe_findings(findings) == phrases


def test_info_sums_up_the_rows_of_a_stack():
    assert describe_value((3, None, 1)) == "1 to 3, in 2 of 3 rows"
    assert describe_value(("dtv", "learned", "dtv")) == "dtv or learned"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"materials": 2}, "materials must be 1, for one material and air"),
        ({"materials": 0}, "materials must be"),
        ({"materials": 1, "data_term": "l1"}, "materials needs the data term l2"),
        ({"materials": 1, "constraint": dtvct.DTV(1, 2)}, "materials cannot go with given bounds"),
        ({"penalties": 0, "constraint": dtvct.ITV(1)}, "penalties cannot go with given bounds"),
        ({"penalties": (1, 2, 3)}, r"penalties must be \(x, y\)"),
        ({"penalties": (1, 2), "constraint": dtvct.ITV()}, "one number for ITV"),
        ({"penalties": (1, -2)}, "penalties must"),
        ({"without": ["rings", "ring"]}, "bad-rays, rings, .* or all, not 'ring'"),
        ({"without": "tie"}, "not 'tie'; in place of the trials, choose a prior"),
        ({"prior": "dvt"}, "prior must be one of auto, learned"),
        ({"prior": "tv", "constraint": dtvct.DTV(1, 2)}, "prior cannot go with given bounds"),
        ({"without": "axis"}, "not 'axis'"),
        ({"without": True}, "without must be a name"),
    ],
)
def test_bad_keywords_are_refused(keywords, message):
    scan, grid, _ = small_scan()
    with pytest.raises((ValueError, TypeError), match=message):
        dtvct.reconstruct(scan, grid, **keywords)
    with pytest.raises((ValueError, TypeError), match=message):
        next(dtvct.sweep(scan, grid, **keywords))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--materials 3", "'--materials': must be 1"),
        ("--materials 1 --method fbp", "'--materials': --method fbp has no use"),
        ("--materials 1 --data-term kl", "'--materials': needs --data-term l2"),
        ("--materials 1 --bounds 1,2", "'--materials': cannot go with given bounds"),
        ("--penalties 1,2 --bounds-from a.npy", "'--penalties': cannot go with given bounds"),
        ("--penalties 1", "'--penalties': --method dtv takes X,Y"),
        ("--without rings,ari", "hardening or all, not 'ari'"),
    ],
)
def test_bad_flags_are_refused_before_a_file_is_opened(dtvct_command, flags, message):
    ending = dtvct_command("reconstruct missing.h5 --out a.npy", flags)
    assert ending.status == 2
    assert message in ending.errors


def test_each_choice_makes_another_problem():
    scan, grid, _ = small_scan()
    choices = [{}, {"materials": 1}, {"without": "air"}, {"without": "all"}, {"penalties": (1, 2)}]
    choices += [{"prior": "tv"}, {"prior": np.copy}]
    problems = [Request.of(scan, grid, **choice) for choice in choices]
    assert len({problem.identity() for problem in problems}) == len(choices)
    assert problems[3].without == set(AUTOMATIC_PARTS)
    assert problems[4].penalties == (2, 1)
    assert Request.of(scan, grid, without=[]).identity() == problems[0].identity()


def test_a_sweep_multiplies_the_penalties_that_were_given():
    scan, grid, _ = small_scan(noise=0.01)
    ((_, result),) = dtvct.sweep(scan, grid, factors=[2], penalties=(0.02, 0.01), tol=0.05)
    assert (result.findings["penalty_x"], result.findings["penalty_y"]) == (0.04, 0.02)


def test_flags_reach_the_problem(dtvct_command, disc_file, monkeypatch):
    problems = []

    def note(problem, *_, **__):
        problems.append(problem)
        raise ValueError("far enough")

    monkeypatch.setattr(_prepared, "solve", note)
    flags = "--materials 1 --penalties 1,2 --without rings,air --without widening"
    dtvct_command("reconstruct disc.h5 --rows 0 --out a.npy", flags)
    (problem,) = problems
    assert (problem.materials, problem.penalties) == (1, (2, 1))
    assert problem.without == {"rings", "air", "widening"}


def test_the_sweep_command_poses_the_problem_that_reconstruct_does(
    dtvct_command, disc_file, monkeypatch
):
    problems = []

    def note(problem, *_):
        problems.append(problem)
        raise ValueError("far enough")

    monkeypatch.setattr("dtvct._reconstruct._one.choose", note)
    for command in ("reconstruct disc.h5 --out a.npy", "sweep disc.h5"):
        dtvct_command(command, "--rows 0 --support disc --subtract-air --without widening")
    alone, swept = ((x.identity(), x.without) for x in problems)
    assert swept == alone == (problems[0].identity(), {"air", "widening"})


def test_every_part_is_in_the_help_and_the_manual(dtvct_command):
    guide = (Path(__file__).parents[2] / "docs/guide.md").read_text("utf-8")
    told = "".join(dtvct_command("reconstruct --help").output.replace("│", "").split())
    assert ",".join(AUTOMATIC_PARTS) in told
    for part in AUTOMATIC_PARTS:
        assert f"| `{part}` |" in guide
        assert f'"{part}"' in dtvct.reconstruct.__doc__


def test_a_correction_by_hand_turns_off_its_automatic_twin(disc_file):
    options = Options(rows=0, subtract_air=True, beam_hardening=(1, 0.01))
    assert prepare_middle(disc_file, options, print).request.without == {"air", "hardening"}
