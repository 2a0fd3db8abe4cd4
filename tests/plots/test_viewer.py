"""The HTML page and `dtvct view`, in a headless browser."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import dtvct
from dtvct._formats._result_format import ResultFile
from dtvct._pipeline._reporting import write_report
from dtvct.plots._report import Page, as_html
from report_scans import ball, scan_of, small_scan

GRID = dtvct.Grid((40, 60, 60), 0.5, centre=(1, 2, 3))
CONE = dtvct.ConeBeam(dtvct.arc(80), 99, 1.0, source_to_origin=90, source_to_detector=150, rows=99)


@pytest.fixture(scope="module")
def browser():
    if (program := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def opened(browser):
    """Opens a file. No page may raise an error, or ask for anything else."""
    tab, faults = browser.new_page(viewport={"width": 1300, "height": 1000}, offline=True), []
    tab.on("pageerror", lambda error: faults.append(error))
    tab.on("request", lambda request: request.is_navigation_request() or faults.append(request))

    def open_file(path):
        tab.goto(Path(path).resolve().as_uri())
        tab.wait_for_selector("body[aria-busy=false]")
        return tab

    yield open_file
    tab.close()
    assert not faults


def page_file(folder, image, grid=GRID, geometry=CONE, **more):
    content = ResultFile(image, grid, geometry, length_unit="mm")
    write_report(folder / "page.html", "part", content, **more)
    return folder / "page.html"


def point(tab, cut, across, down):
    """Moves the pointer to these shares of a cut's sides."""
    box = tab.locator(f"#cut-{cut} .sheet").bounding_box()
    tab.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])


def measure(tab, cut, start, end):
    point(tab, cut, *start)
    tab.mouse.down()
    point(tab, cut, *end)
    tab.mouse.up()
    return tab.inner_text("#edges")


def numbers(tab, selector):
    return [float(x) for x in re.findall(r"-?\d+\.?\d*(?:e-?\d+)?", tab.inner_text(selector))]


def shown(tab, cut):
    """[row, column, colour]"""
    script = """canvas => [canvas.height, canvas.width,
        [...canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data]]"""
    *shape, colours = tab.locator(f"#cut-{cut} canvas").evaluate(script)
    return np.reshape(colours, (*shape, 4))[..., :3]


def choose(tab, control, value):
    tab.select_option(control, value)
    tab.wait_for_selector("body[aria-busy=false]")


def test_the_cuts_follow_sliders_wheel_keys_and_clicks(opened, tmp_path):
    image = np.random.default_rng(0).random(GRID.shape)
    tab = opened(page_file(tmp_path, image))
    tab.fill("#black", "0.25")
    tab.fill("#white", "0.75")

    def check(*cuts):
        for axis, (name, at) in enumerate(zip("zyx", cuts, strict=True)):
            expected = 255 * np.clip(2 * image.take(at, axis) - 0.5, 0, 1)
            np.testing.assert_allclose(shown(tab, name)[..., 0], expected, atol=1)

    for name, at in zip("zyx", (3, 11, 50), strict=True):
        tab.fill(f"#cut-{name} input", str(at))
    check(3, 11, 50)
    point(tab, "z", 20.5 / 60, 30.5 / 60)
    assert numbers(tab, "#pointer")[:3] == pytest.approx([-3.75, 1.75, 11.25], abs=0.1)
    assert numbers(tab, "#pointer")[3] == pytest.approx(image[3, 30, 20], abs=3e-4)
    tab.mouse.down()
    tab.mouse.up()
    check(3, 30, 20)
    tab.keyboard.press("PageDown")
    tab.keyboard.press("ArrowUp")
    check(12, 30, 20)
    tab.mouse.wheel(0, 100)
    tab.wait_for_selector("#cut-z figcaption:has-text('cut 13 ')")
    check(13, 30, 20)


def test_the_ruler_reads_a_ball_and_knows_which_of_its_edges_were_measured(opened, tmp_path):
    tab = opened(page_file(tmp_path, ball(GRID, (1, 2, 0), 8)))
    assert numbers(tab, "#cut-z figcaption")[0] == pytest.approx(0, abs=0.3)
    assert "Both are measured" in measure(tab, "z", (0.1, 0.5), (0.9, 0.5))
    assert numbers(tab, "#ruler") == pytest.approx([24], abs=0.1)
    assert numbers(tab, "#edges") == pytest.approx([16], abs=0.1)
    profile = tab.get_attribute("#profile polyline", "points").replace(",", " ").split()
    assert np.mean(np.array(profile[1::2], float) < 0.5) == pytest.approx(16 / 24, abs=0.03)
    assert "Both are inferred" in measure(tab, "z", (0.5, 0.1), (0.5, 0.9))
    assert "first is measured, and the last inferred" in measure(tab, "z", (0.1, 0.4), (0.6, 0.8))
    assert "one edge" in measure(tab, "y", (0.5, 0.65), (0.95, 0.65))
    assert "no clear edge" in measure(tab, "x", (0.1, 0.1), (0.9, 0.1))


def test_the_ruler_reads_a_thin_wall_in_noise_and_doubts_a_pore(opened, tmp_path):
    grid = dtvct.Grid((100, 200), (0.2, 0.1))
    image = np.random.default_rng(0).normal(0, 0.03, grid.shape) + ball(grid, (5, 0), 0.5)
    image[10:90, 50:53] += 1
    tab = opened(page_file(tmp_path, image, grid, dtvct.ParallelBeam(dtvct.arc(60), 300, 0.1)))
    assert "Both are measured" in measure(tab, "z", (0.1, 0.5), (0.5, 0.5))
    assert numbers(tab, "#edges") == pytest.approx([0.3], abs=0.02)
    assert "Both are too short to tell" in measure(tab, "z", (0.6, 0.5), (0.9, 0.5))


def test_the_ruler_takes_no_noise_for_an_edge(opened, tmp_path):
    grid = dtvct.Grid((200, 200))
    image = np.random.default_rng(0).normal(0, 0.3, grid.shape) + ball(grid, (0, 0), 50)
    tab = opened(page_file(tmp_path, image, grid, None))
    measure(tab, "z", (0.02, 0.5), (0.98, 0.5))
    assert numbers(tab, "#edges") == pytest.approx([100], abs=1.5)
    assert "no clear edge" in measure(tab, "z", (0.2, 0.1), (0.8, 0.1))


def test_the_switch_shows_what_was_filled_in_and_the_overlays_what_differs(opened, dtvct_command):
    grid, geometry = dtvct.Grid((60, 60)), dtvct.ParallelBeam(dtvct.arc(70, 2), 90, 1.0)
    drawing = (ball(grid, (0, 0), 24) - ball(grid, (0, 0), 19)) / 30
    scan = scan_of(geometry, grid, drawing + ball(grid, (8, 0), 4) / 30)
    result = dtvct.reconstruct(scan, grid, prior_image=drawing)
    spread = np.zeros(grid.shape)
    spread[:20] = 0.01
    write_report(Path("page.html"), "ring", ResultFile.of(result), spread=spread)
    tab, top, side, extra = opened("page.html"), (8, 30), (30, 8), (30, 38)
    assert min(shown(tab, "z")[at][0] for at in (top, side, extra)) > 180
    choose(tab, "#layer", "measured")
    assert shown(tab, "z")[side][0] > shown(tab, "z")[top][0] + 100
    choose(tab, "#layer", "image")
    for overlay, coloured in (("drawing", extra), ("spread", top)):
        choose(tab, "#overlay", overlay)
        redness = shown(tab, "z") @ (1, 0, -1)
        assert redness[coloured] > 150 and abs(redness[side]) < 40


def test_names_units_and_findings_stay_text(opened, tmp_path):
    text = '</script><b id="x">&amp;\'$data<!--'
    content = ResultFile(np.eye(9), dtvct.Grid((9, 9)), None, {}, None, text, {"widened": text})
    write_report(tmp_path / "page.html", text, content)
    tab = opened(tmp_path / "page.html")
    point(tab, "z", 0.5, 0.5)
    assert tab.title() == tab.inner_text("h1") == text and not tab.query_selector("#x")
    assert text in tab.inner_text("#pointer") and tab.inner_text("table").count(text) == 2


@pytest.mark.parametrize("ending", ["h5", "tif", "nrrd", "mrc", "npy", "png"])
def test_any_output_can_be_viewed_with_as_much_as_it_knows(opened, dtvct_command, ending):
    grid, geometry = dtvct.Grid((64, 64), 0.5), dtvct.ParallelBeam(dtvct.arc(150, 3), 64, 0.5)
    scan_of(geometry, grid, ball(grid, (0, 0), 10) / 20).save("scan.h5")
    dtvct.reconstruct_file("scan.h5", f"a.{ending}", method="fbp", size=64)
    assert dtvct_command("view", f"a.{ending}").output == "Wrote a.html\n"
    words = measure(tab := opened("a.html"), "z", (0.05, 0.5), (0.95, 0.5))
    assert ("not known" if ending == "mrc" else "Both are measured") in words
    assert numbers(tab, "#edges") == pytest.approx([20], rel=0.02)
    point(tab, "z", 0.5, 0.5)
    assert numbers(tab, "#pointer")[2] == pytest.approx(0.05, rel=0.25)


def test_a_stack_is_viewed_whole_with_the_spread_beside_it(opened, dtvct_command):
    small_scan((1, 2, 3)).save("scan.h5")
    dtvct.reconstruct_file(
        "scan.h5", "a.tif", prior="learned", estimate_error=True, report="b.html"
    )
    assert dtvct_command("view", "a.tif").status == 0
    image, spread = (dtvct.io.load_image(x)[2, 12, 12] for x in ("a.tif", "a-spread.tif"))
    for name in ("a.html", "b.html"):
        choose(tab := opened(name), "#overlay", "spread")
        tab.fill("#cut-z input", "2")
        point(tab, "z", 12.5 / 24, 12.5 / 24)
        assert numbers(tab, "#pointer")[3:] == pytest.approx([image, spread], rel=0.02)


def test_a_volume_that_cannot_be_packed_gets_coarser_values(opened, tmp_path, monkeypatch):
    """Noise in every layer, with as many bytes to a voxel as a volume of the greatest size has."""
    most = 15e6 * GRID.size / 256**3
    monkeypatch.setattr("dtvct.plots._report._viewer._MOST_BYTES", 11e6 * GRID.size / 256**3)
    image, spread = np.random.default_rng(0).normal(size=(2, *GRID.shape))
    text = page_file(tmp_path, image, spread=spread).read_text("utf-8")
    assert 0.8 * most < sum(map(len, re.findall(r'"packed": "(.*?)"', text))) < most
    tab = opened(tmp_path / "page.html")
    within = numbers(tab, "tr:has-text('Values')")[0]
    tab.fill("#cut-z input", "7")
    point(tab, "z", 20.5 / 60, 30.5 / 60)
    assert abs(numbers(tab, "#pointer")[3] - image[7, 30, 20]) <= 1.1 * within < 0.4


def test_a_uniform_image_has_a_page():
    image, grid = np.ones((1, 1, 1)), dtvct.Grid((1, 1, 1))
    assert b"1 x 1 pixels" in as_html(Page.of("", ResultFile(image), image, grid))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.npy --out old.html", "already exists"),
        ("a.npy --out a.pdf", "must end in .html or .png"),
        ("a.png --out a.png --overwrite", "is the image itself"),
        ("nan.npy", "nan.npy: image has 9 non-finite"),
        ("scan.h5", "scan.h5"),
        ("missing.tif", "missing.tif"),
    ],
)
def test_bad_input_is_named_and_costs_no_file(dtvct_command, arguments, cause):
    for name in ("a.npy", "a.png"):
        dtvct.io.save_image(name, np.eye(3))
    np.save("nan.npy", np.full((3, 3), np.nan))
    small_scan().save("scan.h5")
    Path("old.html").write_text("mine")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    run = dtvct_command("view", arguments)
    assert run.status != 0 and cause in run.errors
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
