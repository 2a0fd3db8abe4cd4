"""The examples in the README and the manual run, on small stand-ins for the files they name."""

import re
import shlex
import tomllib
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import trimesh
import typer
from PIL import Image

import dtvct
from dtvct.cli._app import app
from scan_files import htc_struct, write_v5
from small_scans import small_stack

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
OWN_PRIOR = ROOT / "docs/own-prior.md"
# These take minutes or need a cluster, and have tests of their own. Here their options are checked.
ONLY_PARSED = {"demo", "plan", "study", "verify", "--scheduler"}
NEEDS_SLURM = "SLURMCluster"


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def commands(script):
    for line in script.replace("\\\n", " ").splitlines():
        for part in line.split("&&"):
            program, *words = shlex.split(part, comments=True) or [""]
            if Path(program).name == "dtvct":
                yield words


@pytest.fixture
def stand_ins(dtvct_command, monkeypatch):
    # The default solve runs as it is shipped. This cuts short only those under given bounds.
    monkeypatch.setattr("dtvct._solve._controls._DEFAULT_MAX_ITERATIONS", 100)
    monkeypatch.setattr("dtvct.studies._studies._draw", lambda *_: [])

    Path("scans").mkdir()
    for name in ("stack.h5", "tooth.h5", "scans/a.h5", "scans/b.h5"):
        small_stack(4).save(name)
    grid, fan = dtvct.Grid((64, 64), 0.5), dtvct.FanBeam(np.arange(0, 360, 10), 80, 1, 200, 400)
    sinogram = dtvct.Projector(fan, grid).forward(
        0.04 * dtvct.preprocess.Disc((1, 0), 12).mask(grid)
    )
    write_v5("htc2022_ta_full.mat", {"CtDataFull": htc_struct(sinogram, fan.angles_deg)})
    scan = dtvct.Scan(sinogram, fan, grid=grid)
    trimesh.creation.cylinder(radius=12, height=30).export("part.stl")
    Path("projections").mkdir()
    for view, line in enumerate(sinogram):
        counts = np.repeat(50000 * np.exp(-line[:, None]), 64, axis=1).astype(np.uint16)
        Image.fromarray(counts).save(f"projections/p{10 * view}.png")
    return {"dtvct": dtvct, "scan": scan}


@pytest.mark.filterwarnings("ignore::dtvct.ConvergenceWarning")
@pytest.mark.parametrize(
    "page", [x for x in PAGES if blocks(x) and x != OWN_PRIOR], ids=lambda page: page.name
)
def test_the_examples_run(page, stand_ins, dtvct_command):
    for language, code in blocks(page):
        if language == "toml":
            assert tomllib.loads(code)["beam"] == "cone"
            Path("cylinder.toml").write_text(code.replace("176.5", "39.5"))
        elif language == "python":
            program = compile(code, page.name, "exec")
            if NEEDS_SLURM not in code and ("torch" not in code or find_spec("torch")):
                exec(program, dict(stand_ins))
        for words in commands(code) if language == "sh" else ():
            if ONLY_PARSED & set(words):
                typer.main.get_command(app).commands[words[0]].make_context("dtvct", words[1:])
                continue
            if words[0] != "simulate" and not Path("scan.h5").exists():
                stand_ins["scan"].save("scan.h5")
            if words == ["info", "projections/"]:  # the reader has filled in the template
                with Path("projections/geometry.toml").open("a") as file:
                    file.write("open_beam = 50000\n")
            words = [
                name
                for word in words
                for name in (sorted(Path().glob(word)) if "*" in word else [word])
            ]
            ending = dtvct_command(*words, *(["--overwrite"] if words[0] == "simulate" else []))
            assert ending.status == 0, (words, ending.errors)


@pytest.mark.parametrize("idea", range(3))
def test_each_idea_for_a_prior_is_short_and_halves_the_error_of_fbp(idea):
    (setup, *ideas), names = (code for _, code in blocks(OWN_PRIOR)), {}
    exec(setup + ideas[idea], names)
    assert len(ideas) == 3 and len(ideas[idea].splitlines()) < 15
    rough = dtvct.fbp(names.get("crossed", names["scan"]), names["grid"])
    error, fbp_error = (dtvct.metrics.nrmse(x, names["truth"]) for x in (names["image"], rough))
    assert error < fbp_error / 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"`(?:dtvct\.)?(\w+)", (ROOT / "docs/reference.md").read_text("utf-8")))
    for module in (dtvct, dtvct.phantoms, dtvct.preprocess, dtvct.io, dtvct.plots, dtvct.studies):
        assert set(module.__all__) - {"__version__"} <= listed
