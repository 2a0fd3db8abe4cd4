"""Draws the pictures of docs/inspection.md: `python -m benchmarks.inspection [FOLDER]`.

That of the page needs Playwright and Chromium.
"""

import argparse
import io
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

import dtvct
from dtvct import plots, studies
from dtvct._grid import resample
from dtvct._support._checks import FloatArray
from dtvct.studies._part import Part

ARC_DEG = 60


def bracket(side: int = 256) -> tuple[FloatArray, NDArray[np.bool_]]:
    """An angle with a rib and three bores, and a crack in its foot."""
    y, x = np.mgrid[1 : -1 : side * 1j, -1 : 1 : side * 1j]
    box = (np.abs(x) < 0.7) & (np.abs(y) < 0.55)
    solid = box & ((x < -0.4) | (y < -0.2) | (np.abs(0.6 * x + 0.8 * y - 0.1) < 0.04))
    for at_x, at_y in ((-0.55, 0.3), (-0.55, -0.05), (0.5, -0.38)):
        solid &= np.hypot(x - at_x, y - at_y) > 0.08
    return solid.astype(np.float32), (np.abs(x + 0.05) < 0.2) & (np.abs(y + 0.38) < 0.012)


def draw_prior_image(path: Path, drawing: FloatArray, photons: float) -> None:
    """A part with a pore and a lump that its drawing lacks, which is also out of place."""
    y, x = np.ogrid[:256, :256]
    pore, lump = (np.hypot(y - row, x - column) < 7 for row, column in ((175, 110), (125, 95)))
    part = Part.of(np.where(pore, 0, np.maximum(drawing, lump)), None, None)
    scan, (grid, truth) = part.scan(dtvct.arc(40), photons, seed=1, threads=1), part.truth(0)
    rough = np.roll(Part.of(drawing, None, None).truth(0)[1], (4, -3), (0, 1))
    results = [dtvct.reconstruct(scan, grid, prior_image=given) for given in (None, rough)]
    plain, helped = (result.image / part.gain for result in results)
    errors = (dtvct.metrics.nrmse(image, truth) for image in (plain, helped))
    print("Without and with the drawing: nRMSE {:.3f} and {:.3f}".format(*errors))
    solved = results[1].objective
    assert isinstance(solved, dtvct.Objective) and solved.penalty
    assert solved.penalty.origin is not None
    placed = resample(solved.penalty.origin, solved.grid, grid) / part.gain
    row = np.hstack([truth / 1.2, plain / 1.2, helped / 1.2, (1 + helped - placed) / 2])
    Image.fromarray(np.rint(255 * row.clip(0, 1)).astype(np.uint8)).save(path, optimize=True)


def draw_page(path: Path) -> None:
    """The bracket as a volume with a pore, and a ruler across its upright."""
    from playwright.sync_api import sync_playwright

    grid = dtvct.Grid((48, 80, 80), 0.5)
    z, y, x = np.ogrid[:48, :80, :80]
    solid = bracket(320)[0].reshape(80, 4, 80, 4).mean(axis=(1, 3)) * (np.abs(z - 23.5) < 16)
    volume = 0.04 * solid * ((z - 24) ** 2 + (y - 55) ** 2 + (x - 38) ** 2 > 12)
    geometry = dtvct.ConeBeam(dtvct.arc(70, 2), 110, 0.8, 200, 320, rows=56)
    lines = dtvct.phantoms.poisson_noise(dtvct.Projector(geometry, grid).forward(volume), 1e5)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        scan, out, page = (Path(folder, name) for name in ("bracket.h5", "a.tif", "a.html"))
        dtvct.Scan(lines, geometry, grid=grid, length_unit="mm").save(scan)
        dtvct.reconstruct_file(scan, out, estimate_error=True, report=page)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1300, "height": 900})
        tab.goto(page.as_uri())
        tab.wait_for_selector("body[aria-busy=false]")
        box = tab.locator("#cut-z .sheet").bounding_box()
        assert box is not None
        for across, press in ((0.06, tab.mouse.down), (0.37, tab.mouse.up)):
            tab.mouse.move(box["x"] + across * box["width"], box["y"] + 0.44 * box["height"])
            press()
        tab.screenshot(path=path, full_page=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.inspection", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("docs/images"))
    folder = parser.parse_args().folder
    drawing, crack = bracket()

    started, cpu = time.perf_counter(), time.process_time()
    plan = studies.plan(drawing, [ARC_DEG, 90], defect=crack)
    print(plan.summary())
    print(f"{time.perf_counter() - started:.0f} s, and {time.process_time() - cpu:.0f} s of CPU")
    plan.figure().savefig(picture := io.BytesIO(), dpi=100)
    Image.open(picture).convert("RGB").quantize(64).save(folder / "inspection-plan.png")

    # Mounted badly, so that the rays cross the crack.
    part = Part.of(drawing, crack, None)
    scan = part.scan(dtvct.arc(ARC_DEG), plan.photons, seed=1, threads=1)
    grid, truth = part.truth(0)
    result = dtvct.reconstruct(scan, grid)
    estimate = dtvct.estimate_error(scan, result).nrmse
    true = dtvct.metrics.nrmse(result.image / part.gain, truth)
    print(f"About 0°: nRMSE {true:.3f}, estimated at {estimate:.3f}")
    page = plots.report(scan, result, title="Bracket", estimated_error=estimate)
    page.save(folder / "inspection-report.png", optimize=True)
    draw_page(folder / "inspection-page.png")
    draw_prior_image(folder / "inspection-drawing.png", drawing, plan.photons)


if __name__ == "__main__":
    main()
