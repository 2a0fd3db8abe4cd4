"""Narrow arcs of measured slices, by FBP, svmbir and dtvct: `python -m benchmarks.slices`.

Each is run with its defaults, and scored against an FBP of all views.
"""

import argparse
import math
import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

import dtvct

from .harness import print_table

Image = NDArray[np.floating]
REFERENCE = "All views"
BLUR_PIXELS = 1.5  # so that the reference's own noise counts little
SCORED_SHARE = 0.97  # of the field of view's radius


@dataclass(frozen=True)
class Slice:
    """A parallel-beam scan whose bins and pixels have size 1. With rows, it is a stack."""

    sinogram: Image
    angles_deg: Image
    axis_bin: float

    @classmethod
    def load(cls, folder: Path) -> "Slice":
        with np.load(folder / "scan.npz") as file:
            return cls(file["sinogram"], file["angles_deg"], float(file["axis_bin"]))

    @property
    def bins(self) -> int:
        return self.sinogram.shape[-1]

    @property
    def grid(self) -> dtvct.Grid:
        return dtvct.Grid((self.bins, self.bins), 1.0)

    @property
    def scan(self) -> dtvct.Scan:
        offset = (self.bins - 1) / 2 - self.axis_bin
        beam = dtvct.ParallelBeam(self.angles_deg, self.bins, 1.0, detector_offset=offset)
        return dtvct.Scan(self.sinogram, beam)

    def first(self, degrees: float, start: float = 0) -> "Slice":
        turns = self.angles_deg - self.angles_deg.min() - start
        kept = (turns >= 0) & (turns <= degrees)
        return replace(self, sinogram=self.sinogram[kept], angles_deg=self.angles_deg[kept])


def reference(whole: Slice) -> Image:
    """FBP without spikes and stripes, of views that fade out past the detector's ends."""
    lines = whole.sinogram.astype(np.float64)
    local = ndimage.median_filter(lines, size=3)
    departure = np.abs(lines - local)
    spikes = departure > 8 * np.median(departure) + local.max() / 20
    lines[spikes] = local[spikes]
    lines -= np.median(lines - ndimage.median_filter(lines, size=(1, 9)), axis=0)

    margin = whole.bins // 4
    fading = (1 + np.cos(np.linspace(0, math.pi, margin))) / 2
    before = np.outer(lines[:, :5].mean(axis=1), fading[::-1])
    after = np.outer(lines[:, -5:].mean(axis=1), fading)
    wide = Slice(np.hstack([before, lines, after]), whole.angles_deg, whole.axis_bin + margin)
    return dtvct.fbp(wide.scan, whole.grid, window="ram-lak", cutoff=1.0)


def score(image: Image, truth: Image, whole: Slice) -> float:
    """The nRMSE of the blurred images inside the field of view."""
    radius = SCORED_SHARE * min(whole.axis_bin, whole.bins - 1 - whole.axis_bin)
    seen = np.hypot(*(np.indices(truth.shape) - (whole.bins - 1) / 2)) < radius
    blurred = (ndimage.gaussian_filter(x.astype(np.float64), BLUR_PIXELS) for x in (image, truth))
    return dtvct.metrics.nrmse(*(x[seen] for x in blurred))


def by_fbp(part: Slice) -> Image:
    return dtvct.fbp(part.scan, part.grid)


def by_svmbir(part: Slice) -> Image:
    with tempfile.TemporaryDirectory() as matrices:  # or it would keep them in the home folder
        return by_svmbir_with(part, matrices, threads=1)


def by_svmbir_with(part: Slice, matrices: str, threads: int, **options: int) -> Image:
    """`matrices` is the folder in which svmbir keeps a matrix for each geometry and level."""
    import svmbir

    images = svmbir.recon(
        part.sinogram.reshape(len(part.angles_deg), -1, part.bins),
        -np.radians(part.angles_deg + 90),
        center_offset=part.axis_bin - (part.bins - 1) / 2,
        num_rows=part.bins,
        num_cols=part.bins,
        num_threads=threads,
        svmbir_lib_path=matrices,
        verbose=0,
        **options,
    )
    return images if part.sinogram.ndim == 3 else images[0]


def by_dtvct(part: Slice) -> Image:
    return dtvct.reconstruct(part.scan).upright(part.grid)


METHODS = {"FBP": by_fbp, "svmbir": by_svmbir, "dtvct": by_dtvct}


def cached(path: Path, method: Callable[[Slice], Image], part: Slice) -> Image:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        dtvct.io.save_image(path, method(part))
    return dtvct.io.load_image(path)


def save_picture(path: Path, rows: Mapping[str, Mapping[str, Image]]) -> None:
    """Each row maps titles to images, and has the grey scale of its first."""
    from matplotlib.figure import Figure
    from PIL import Image as Pillow

    columns = max(map(len, rows.values()))
    figure = Figure((2.2 * columns, 2.35 * len(rows)), dpi=100, layout="constrained")
    for line, (name, images) in enumerate(rows.items()):
        white = np.percentile(next(iter(images.values())), 99.8)
        for column, (title, image) in enumerate(images.items()):
            axes = figure.add_subplot(len(rows), columns, line * columns + column + 1)
            axes.imshow(image, cmap="gray", vmin=0, vmax=white)
            axes.set(xticks=[], yticks=[], ylabel="" if column else name)
            axes.set_title(title, fontsize=10)
    figure.savefig(path)
    with Pillow.open(path) as coloured:
        grey = coloured.convert("L")
    grey.save(path, optimize=True)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.slices", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", help="folders in $DTVCT_DATA/slices; default: all")
    add("--arcs", nargs="+", type=float, default=[60, 120], help="degrees; default: 60 120")
    add("--start", type=float, default=0, help="degrees after the first view; default: 0")
    add("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    add("--cache", type=Path, help="a folder that keeps svmbir's images for later runs")
    add("--cached-only", action="store_true", help="leave out those that the cache lacks")
    add("--picture", type=Path, help="a PNG file to write, of the first arc")
    add("--pictured", nargs="+", help="the slices to show in it; default: all")
    arguments = parser.parse_args()
    if "DTVCT_DATA" not in os.environ:
        parser.error("DTVCT_DATA must name the folder of test data")
    if arguments.cached_only and not arguments.cache:
        parser.error("--cached-only needs --cache")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    folder = Path(os.environ["DTVCT_DATA"], "slices")
    names = arguments.names or sorted(path.parent.name for path in folder.glob("*/scan.npz"))
    scores: dict[str, dict[str, float]] = {method: {} for method in arguments.methods}
    pictures: dict[str, dict[str, Image]] = {}
    for name in names:
        truth = reference(whole := Slice.load(folder / name))
        for arc in arguments.arcs:
            case, images = f"{name}, {arc:g}°", {REFERENCE: truth}
            part = whole.first(arc, arguments.start)
            for method in arguments.methods:
                if method == "svmbir" and arguments.cache:
                    path = arguments.cache / f"{name}-{arguments.start:g}-{arc:g}-svmbir.npy"
                    if arguments.cached_only and not path.exists():
                        continue
                    image = cached(path, METHODS[method], part)
                else:
                    image = METHODS[method](part)
                scores[method][case] = error = score(image, truth, whole)
                images[f"{method}: {error:.3f}"] = image
            if arc == arguments.arcs[0] and name in (arguments.pictured or names):
                pictures[case] = images

    for column in scores.values():
        if len(column) == len(names) * len(arguments.arcs):  # a mean of fewer would mislead
            column["Geometric mean"] = geometric_mean(column.values())
    cells = {m: {case: f"{x:.3f}" for case, x in column.items()} for m, column in scores.items()}
    print_table("nRMSE", cells)
    if arguments.picture:
        save_picture(arguments.picture, pictures)


if __name__ == "__main__":
    main()
