"""`reconstruct_file` is the command, in Python's terms."""

import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import fields
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
import typer

import dtvct
from dtvct._pipeline import _opening
from dtvct._reconstruct import Options
from dtvct.cli._app import app
from small_scans import small_stack

QUICK = {"bounds": (2, 3), "tol": 0, "iterations": 30}


@pytest.fixture(autouse=True)
def scan(dtvct_command):
    small_stack(4).save("scan.h5")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--rows 1 --tol 0.05", {"rows": 1, "tol": 0.05}),
        ("--bounds 2,3 --tol 0 --iterations 30", QUICK),
        ("--method fbp --rows 1:3 --center 23", {"method": "fbp", "rows": (1, 3), "center": 23}),
        (
            "--method itv --bounds 3 --views -20:30 --bin 2 --precision double --upper 1 --tol 0.1",
            {"bounds": dtvct.ITV(3), "views": [-20, 30], "bin": 2, "precision": "double"}
            | {"upper": 1, "tol": 0.1},
        ),
        (
            "--bounds 2,3 --tol 0 --iterations 30 --solver chambolle-pock --region -3:3,: "
            "--rows 2: --beam-hardening 1,0.1 --subtract-air",
            {**QUICK, "solver": dtvct.ChambollePock(), "region": [(-3, 3), None]}
            | {"rows": slice(2, None), "beam_hardening": np.array([1, 0.1]), "subtract_air": True},
        ),
    ],
)
def test_it_gives_the_bytes_and_the_summary_of_the_command(dtvct_command, flags, options):
    """A TIFF holds the job's fingerprint too, so either can resume the other."""
    told = json.loads(dtvct_command("reconstruct scan.h5 --out a.tif --json", flags).output)
    summary = dtvct.reconstruct_file("scan.h5", Path("b.tif"), **options)
    assert Path("a.tif").read_bytes() == summary.output.read_bytes()
    (file,) = told["files"]
    assert (summary.status, list(summary.shape)) == ("written", file["shape"])
    assert (summary.iterations, summary.converged) == (file["iterations"], file["converged"])


def test_the_tooth_gets_the_bits_of_the_command(dtvct_command, data_dir):
    tooth = data_dir / "tooth/tooth.h5"
    flags = "--out a.npy --views 0:90 --bin 8 --bounds 9,9 --tol 0 --iterations 20"
    assert dtvct_command("reconstruct", tooth, flags).status == 0
    options = {"views": (0, 90), "bin": 8, "bounds": (9, 9), "tol": 0, "iterations": 20}
    assert "axis at bin" in dtvct.reconstruct_file(tooth, "b.npy", **options).description
    np.testing.assert_array_equal(np.load("a.npy"), np.load("b.npy"))


def test_every_flag_is_a_keyword():
    flags = {param.opts[0] for param in typer.main.get_command(app).commands["reconstruct"].params}
    keywords = {f"--{field.name.replace('_', '-')}" for field in fields(Options)}
    assert flags ^ keywords == {"scans", "--out", "--json"}


def test_only_what_shapes_the_image_counts_in_the_fingerprint():
    assert Options(threads=3, resume=True, bin=1).fingerprint() == Options().fingerprint()
    changes = [{}, {"bin": 2}, {"prior": "tv"}, {"views": (0, 9)}, {"views": [(0, 9), (20, 29)]}]
    changes += 2 * [{"prior": lambda image, grid: image}]
    assert len({Options(**change).fingerprint() for change in changes}) == len(changes)


@pytest.mark.parametrize("rows", [0, None])
def test_a_scan_is_opened_once(monkeypatch, rows):
    opened, open_source = [], _opening.open_source
    monkeypatch.setattr(
        _opening, "open_source", lambda p, *a: opened.append(p) or open_source(p, *a)
    )
    dtvct.reconstruct_file("scan.h5", "a.npy", rows=rows, **QUICK)
    assert opened == [Path("scan.h5")]


@pytest.mark.parametrize(
    ("options", "kind", "cause"),
    [
        ({"binning": 2}, TypeError, "binning is not one of"),
        ({"bin": 2.5}, TypeError, "bin must be an integer"),
        ({"views": "0:90"}, TypeError, "views"),
        ({"views": (0, 45, 90)}, ValueError, "views: expected two"),
        ({"rows": (3, 1)}, ValueError, "rows: its end"),
        ({"rows": slice(0, 4, 2)}, ValueError, "rows: .*step"),
        ({"resume": "no"}, TypeError, "resume must be True or False"),
        ({"support": np.ones((12, 17))}, TypeError, "support must be the name of a file"),
        ({"bounds": (1, 2, 3)}, ValueError, "bounds: expected X,Y:"),
        ({"method": "fbp", "tol": 0}, ValueError, "tol: .*no use"),
        ({"precision": "half"}, ValueError, "precision: must be one of single, double"),
    ],
)
def test_bad_options_are_named_and_leave_nothing(tmp_path, options, kind, cause):
    with pytest.raises(kind, match=cause):
        dtvct.reconstruct_file("scan.h5", "a.npy", **options)
    assert [file.name for file in tmp_path.iterdir()] == ["scan.h5"]


def test_an_old_output_is_replaced_or_kept_only_on_request():
    dtvct.reconstruct_file("scan.h5", "a.h5", **QUICK)
    with pytest.raises(FileExistsError):
        dtvct.reconstruct_file("scan.h5", "a.h5", **QUICK)
    assert dtvct.reconstruct_file("scan.h5", "a.h5", resume=True, **QUICK).status == "kept"
    assert dtvct.reconstruct_file("scan.h5", "a.h5", overwrite=True, **QUICK).status == "written"


def test_a_bad_scan_raises_once_the_others_are_written():
    with pytest.raises(FileNotFoundError, match="gone"):
        dtvct.reconstruct_file(["gone.h5", "scan.h5"], "out", format="npy", **QUICK)
    assert np.load("out/scan.npy").shape == (4, 12, 17)


def test_warnings_are_python_warnings_wherever_the_slices_run(capsys):
    unfinished = {"bounds": (2, 3), "iterations": 5, "threads": 2}
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for out, executor in (("here.npy", None), ("there.npy", pool)):
            with pytest.warns(dtvct.ConvergenceWarning, match="in rows .*still changing") as caught:
                before = warnings.showwarning, list(warnings.filters)
                summary = dtvct.reconstruct_file("scan.h5", out, executor=executor, **unfinished)
                assert (warnings.showwarning, warnings.filters) == before
            assert [str(warning.message) for warning in caught] == summary.warnings
            assert len(caught) == 1
    np.testing.assert_array_equal(np.load("here.npy"), np.load("there.npy"))
    assert capsys.readouterr() == ("", "")
