"""Scores of solves that have no ground truth: `python -m benchmarks.quality --help`."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter

import dtvct
from dtvct import phantoms
from dtvct.metrics import mcc, nrmse, pcc

KNOWN = "--upper 0.0406 --support disc --subtract-air --beam-hardening 1,-0.0144,0.0728"
FLAGS = {
    "plain": "",
    "material": "--materials 1",
    "disc": "--materials 1 --support disc",
    "known": KNOWN,
    "fbp": "--method fbp",
}
DISC_GRID = dtvct.Grid((512, 512), 0.148322)
SIRT_ITERATIONS = 200
FDK_BLUR = 1.5  # voxels, which smooths out the noise of the cylinder's reference
CYLINDER = """
open_beam = 50750
beam = "cone"
bin_size = 0.370262
source_to_origin = 308.7
source_to_detector = 457.7
rotation_axis = "transposed"
degrees_per_file_number = -1
axis_bin = 176.5
roll_deg = 1.5
"""


def discs(arguments: argparse.Namespace) -> None:
    """MCC on the HTC2022 discs in $DTVCT_DATA, cut at Otsu's threshold."""
    folder = Path(os.environ["DTVCT_DATA"], "htc2022")
    print("| Method | Views | " + " | ".join(arguments.discs) + " | Mean | Slowest, s |")
    print("|---|---|" + "---:|" * (len(arguments.discs) + 2))
    for method in arguments.methods:
        for arc in arguments.arcs:
            views = (arguments.start, arguments.start + arc)
            scores, seconds = [], []
            for disc in arguments.discs:
                truth = loadmat(folder / f"htc2022_{disc}_full_recon_fbp_seg.mat")[
                    "reconFullFbpSeg"
                ]
                started = time.perf_counter()
                image = _disc_image(folder / f"htc2022_{disc}_full.mat", views, method)
                seconds.append(time.perf_counter() - started)
                scores.append(mcc(image > _otsu(image), truth > 0))
            cells = " | ".join(f"{score:.3f}" for score in [*scores, np.mean(scores)])
            print(
                f"| {method} | {views[0]}:{views[1]} | {cells} | {max(seconds):.0f} |", flush=True
            )


def _disc_image(path: Path, views: tuple[int, int], method: str) -> NDArray[np.floating]:
    if method == "sirt":
        return _sirt(dtvct.load(path, views=views))
    return command_image(path, f"--views {views[0]}:{views[1]} --size 512 {FLAGS[method]}")


def command_image(path: Path, options: str) -> NDArray[np.floating]:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "image.npy")
        command = [sys.executable, "-m", "dtvct", "reconstruct", path, "--out", out]
        subprocess.run([*command, *options.split()], check=True, capture_output=True)
        return np.load(out)


def _sirt(scan: dtvct.Scan) -> NDArray[np.floating]:
    projector = dtvct.Projector(scan.geometry, DISC_GRID)
    sinogram, image = scan.sinogram.astype(np.float32), np.zeros(DISC_GRID.shape, np.float32)
    rows, columns = (
        np.where(sums > 1e-3, 1 / np.maximum(sums, 1e-3), 0)
        for sums in (projector.forward(image + 1), projector.adjoint(np.ones_like(sinogram)))
    )
    for _ in range(SIRT_ITERATIONS):
        step = projector.adjoint(rows * (sinogram - projector.forward(image)))
        image = np.maximum(image + columns * step, 0)
    return image


def _otsu(image: NDArray[np.floating]) -> float:
    counts, edges = np.histogram(image, 256)
    levels = (edges[1:] + edges[:-1]) / 2
    below, moment = np.cumsum(counts), np.cumsum(counts * levels)
    excess = moment[-1] * below / below[-1] - moment
    spread = excess[:-1] ** 2 / (below * (below[-1] - below))[:-1]
    return float(levels[np.argmax(spread)])


def cylinder_file(data: Path, folder: Path) -> Path:
    path = folder / "cylinder.toml"
    path.write_text(f"projections = '{data / 'cylinder/projections'}'{CYLINDER}")
    return path


def slabs(_: argparse.Namespace) -> None:
    """How far the cylinder in slabs lies from its whole solve, and both from the full FDK."""
    with tempfile.TemporaryDirectory() as folder:
        path = cylinder_file(Path(os.environ["DTVCT_DATA"]).resolve(), Path(folder))
        whole, cut, reference = (
            command_image(path, f"--bin 2 {options}")
            for options in ("--views -90:0", "--views -90:0 --memory 500M", "--method fbp")
        )
    worst = max(map(nrmse, cut, whole))
    print(f"Slabs from the whole solve: nRMSE {nrmse(cut, whole):.3f}, worst slice {worst:.3f}")
    for name, image in (("Whole", whole), ("Slabs", cut)):
        error = nrmse(gaussian_filter(image, FDK_BLUR), gaussian_filter(reference, FDK_BLUR))
        print(f"{name} from the FDK of all views: {error:.3f}")


def others(_: argparse.Namespace) -> None:
    """A narrow arc of the tooth and of the cylinder, against the image from all their views."""
    data = Path(os.environ["DTVCT_DATA"]).resolve()
    print("| Scan | Views | Method | nRMSE | PCC | Time, s |\n|---|---|---|---:|---:|---:|")
    with tempfile.TemporaryDirectory() as folder:
        cylinder = cylinder_file(data, Path(folder))
        for path, options, views, reference_method, blur in (
            (data / "tooth/tooth.h5", "", "0:90", "dtv", 0),
            (cylinder, "--bin 2", "-60:0", "fbp", FDK_BLUR),
        ):
            reference = command_image(path, f"{options} --method {reference_method}")
            reference = gaussian_filter(reference, blur)
            for method in ("dtv", "fbp"):
                started = time.perf_counter()
                image = command_image(path, f"{options} --views {views} --method {method}")
                seconds = time.perf_counter() - started
                image = gaussian_filter(image, blur)
                print(
                    f"| {path.stem} | {views} | {method} | {nrmse(image, reference):.2f} "
                    f"| {pcc(image, reference):.2f} | {seconds:.0f} |",
                    flush=True,
                )


def noise(arguments: argparse.Namespace) -> None:
    """Automatic bounds against the true ones on noisy simulated scans."""
    print(
        "| Phantom | Arc | Photons | nRMSE, true bounds | Automatic | Ratio | Ratio of CPU time |"
    )
    print("|---|---:|---:|---:|---:|---:|---:|")
    for name in ("breast", "bar"):
        truth = getattr(phantoms, name)(arguments.seed)
        for arc in (30, 60, 120):
            geometry, grid = getattr(phantoms, f"{name}_setup")(arc)
            exact = dtvct.Projector(geometry, grid).forward(truth)
            for photons in (1e7, 1e5):
                sinogram = phantoms.poisson_noise(exact, photons, arguments.seed)
                scan = dtvct.Scan(sinogram.astype(np.float32), geometry)
                errors, seconds = [], []
                for constraint in (dtvct.DTV.of(truth), dtvct.DTV()):
                    started = time.process_time()
                    result = dtvct.reconstruct(scan, grid, constraint=constraint, threads=1)
                    seconds.append(time.process_time() - started)
                    errors.append(nrmse(result.image, truth))
                print(
                    f"| {name} | {arc}° | {photons:.0e} | {errors[0]:.3f} | {errors[1]:.3f} "
                    f"| {errors[1] / errors[0]:.2f} | {seconds[1] / seconds[0]:.1f} |",
                    flush=True,
                )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.quality")
    commands = parser.add_subparsers(required=True)
    measured = commands.add_parser("discs", help=discs.__doc__)
    measured.add_argument(
        "--methods", nargs="+", default=[*FLAGS, "sirt"], choices=[*FLAGS, "sirt"]
    )
    measured.add_argument("--discs", nargs="+", default=["ta", "tb", "tc", "td"])
    measured.add_argument("--arcs", nargs="+", type=int, default=[90, 60, 30])
    measured.add_argument("--start", type=int, default=0, help="the first view's angle")
    measured.set_defaults(run=discs)
    commands.add_parser("others", help=others.__doc__).set_defaults(run=others)
    commands.add_parser("slabs", help=slabs.__doc__).set_defaults(run=slabs)
    simulated = commands.add_parser("noise", help=noise.__doc__)
    simulated.add_argument("--seed", type=int, default=2)
    simulated.set_defaults(run=noise)
    arguments = parser.parse_args()
    arguments.run(arguments)


if __name__ == "__main__":
    main()
