"""Draws the pictures of the README and the guides: `python -m benchmarks.pictures`.

It needs the discs, the tooth and the cylinder in the folder that DTVCT_DATA names.
"""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from scipy.ndimage import gaussian_filter

import dtvct

from .quality import DISC_GRID, FDK_BLUR, command_image, cylinder_file
from .slices import save_picture

FOLDER = Path("docs/images")


def draw_arcs(data: Path) -> None:
    path, rows = data / "htc2022/htc2022_ta_full.mat", {"FBP": {}, "dtvct": {}}
    whole = dtvct.load(path)
    turns_deg = (whole.geometry.angles_deg + 180) % 360 - 180
    for arc in (360, 90, 60, 30):
        kept = abs(turns_deg) <= arc / 2
        scan = dtvct.Scan(whole.sinogram[kept], whole.geometry.select(kept))
        rows["FBP"][f"{arc}°"] = dtvct.fbp(scan, DISC_GRID)
        rows["dtvct"][f"{arc}°"] = dtvct.reconstruct(scan, DISC_GRID).image
    save_picture(FOLDER / "guide-arcs.png", rows)


def draw_tooth(data: Path) -> None:
    path, options = data / "tooth/tooth.h5", "--rows 0 --method fbp --size 400 --center"
    centers = {"The detector's middle": "319.5", "The axis as found": "auto"}
    images = {title: command_image(path, f"{options} {at}") for title, at in centers.items()}
    save_picture(FOLDER / "guide-axis.png", {"FBP": images})
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "report.png")
        command_image(path, f"--rows 0 --views 0:90 --estimate-error --report {page}")
        Image.open(page).save(FOLDER / "report.png", optimize=True)


def draw_cylinder(data: Path) -> None:
    options = {
        "FDK, all views": "--method fbp --subtract-air",
        "FDK, 60°": "--method fbp --subtract-air --views -60:0",
        "dtvct, 60°": "--views -60:0",
    }
    with tempfile.TemporaryDirectory() as folder:
        path = cylinder_file(data, Path(folder))
        volumes = {
            title: gaussian_filter(command_image(path, f"--bin 2 {flags}"), FDK_BLUR / 2)
            for title, flags in options.items()
        }
    rows = {
        "Across the axis": {title: x[len(x) // 3] for title, x in volumes.items()},
        "Along it": {title: x[:, len(x) // 2] for title, x in volumes.items()},
    }
    save_picture(FOLDER / "guide-cylinder.png", rows)


def draw_examples() -> None:
    """Those that the demo and the example of tomosynthesis draw themselves."""
    demo = ["demo", "--out", FOLDER / "demo.png", "--overwrite"]
    subprocess.run([sys.executable, "-m", "dtvct", *demo], check=True)
    page = FOLDER.with_name("tomosynthesis.md").read_text("utf-8")
    with contextlib.chdir(FOLDER):
        exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], {})


if __name__ == "__main__":
    draw_examples()
    for draw in (draw_arcs, draw_tooth, draw_cylinder):
        draw(Path(os.environ["DTVCT_DATA"]).resolve())
