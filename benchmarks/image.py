"""Time to image: from a sinogram in memory to an upright image, by dtvct and by its peers."""

import math
import os
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import dtvct

from . import cases, slices
from .harness import Settings, print_table
from .slices import Image, Slice

ARC_DEG = 60
Score = Callable[[Image], float]


def run(settings: Settings) -> None:
    if not (find_spec("svmbir") and find_spec("mbirjax")):
        raise SystemExit("this section needs svmbir and mbirjax: pip install '.[benchmark]'")
    rounds = min(settings.repeats, 1 if settings.tiny else 3)
    size, count = (64, 2) if settings.tiny else (256, 16)
    tooth = Path(os.environ.get("DTVCT_DATA", ""), "slices", "tooth")
    if "DTVCT_DATA" in os.environ and tooth.exists():
        one = _measured(tooth, 16 if settings.tiny else 1)
    else:
        one = _simulated(size if settings.tiny else 512, 1)
    print(
        f"## Time to image\n\nParallel beams over {ARC_DEG}°. Both run with their defaults and the "
        "same threads. svmbir finds its matrices on disk; dtvct starts with nothing cached. A "
        "measured slice is scored against an FBP of all its views, as in `benchmarks.slices`, and "
        "a simulated one against its phantom. The simulation adds noise to dtvct's own "
        f"projections, which favours dtvct's error. dtvct gets the best of {rounds} "
        "rounds; its peers take long, and run once.\n"
    )
    columns = {
        name: _beside_svmbir(part, score, settings.threads, rounds)
        for name, part, score in (one, _simulated(size, count))
    }
    print_table("Slices", columns)
    size = 32 if settings.tiny else 128
    print(
        "A circular cone beam with 61 noisy views over 90°, of ellipsoids. Both run with their "
        "defaults on the same grid. mbirjax takes all cores, and its time includes compiling.\n"
    )
    print_table("Volume", {f"{size}³": _beside_mbirjax(size, settings.threads, rounds)})


def _measured(folder: Path, stride: int) -> tuple[str, Slice, Score]:
    whole = Slice.load(folder)
    whole = replace(whole, sinogram=whole.sinogram[:, ::stride], axis_bin=whole.axis_bin / stride)
    score = partial(slices.score, truth=slices.reference(whole), whole=whole)
    return f"Measured {folder.name}, {whole.bins}²", whole.first(ARC_DEG), score


def _simulated(size: int, count: int) -> tuple[str, Slice, Score]:
    """Noisy slices of a phantom that moves sideways by a pixel from each to the next."""
    angles, head = dtvct.arc(ARC_DEG), cases.head(size, size)
    truth = np.stack([np.roll(head, row - count // 2, axis=1) for row in range(count)])
    projector = dtvct.Projector(dtvct.ParallelBeam(angles, size, 1.0), dtvct.Grid(head.shape))
    lines = cases.with_noise(np.stack([projector.forward(image) for image in truth], axis=1))
    if count == 1:
        truth, lines = truth[0], lines[:, 0]
    part = Slice(lines, angles, (size - 1) / 2)
    return f"Simulated, {count} x {size}²", part, lambda image: dtvct.metrics.nrmse(image, truth)


def _beside_svmbir(part: Slice, score: Score, threads: int, rounds: int) -> dict[str, str]:
    def by_dtvct() -> Image:
        cases.forget_set_up()
        return dtvct.reconstruct(part.scan, threads=threads).upright(part.grid)

    with tempfile.TemporaryDirectory() as matrices:
        by_svmbir = partial(slices.by_svmbir_with, part, matrices, threads)
        by_svmbir(max_iterations=1)  # writes the matrices
        return _race({"dtvct": by_dtvct, "svmbir": by_svmbir}, score, rounds)


def _beside_mbirjax(size: int, threads: int, rounds: int) -> dict[str, str]:
    # On two cores, mbirjax must not make a device of each.
    os.environ.setdefault("XLA_FLAGS", "--xla_force_host_platform_device_count=1")
    import mbirjax

    scan, grid, truth = cases.ellipsoids(size)
    beam = scan.geometry

    def by_dtvct() -> Image:
        cases.forget_set_up()
        return dtvct.reconstruct(scan, grid, threads=threads).upright(grid)

    model = mbirjax.ConeBeamModel(
        beam.shape, np.radians(beam.angles_deg), beam.source_to_detector, beam.source_to_origin
    )
    model.set_params(delta_det_row=beam.bin_size, delta_det_channel=beam.bin_size, verbose=0)
    model.set_params(recon_shape=grid.shape, delta_voxel=1.0)

    def by_mbirjax() -> Image:
        volume, _ = model.recon(scan.sinogram, logfile_path=None, print_logs=False)
        return np.moveaxis(np.asarray(volume), 2, 0)

    score = partial(dtvct.metrics.nrmse, reference=truth)
    return _race({"dtvct": by_dtvct, "mbirjax": by_mbirjax}, score, rounds)


def _race(methods: Mapping[str, Callable[[], Image]], score: Score, rounds: int) -> dict[str, str]:
    ours, peer = methods
    seconds, images = dict.fromkeys(methods, math.inf), {}
    for name in [ours, peer, *[ours] * (rounds - 1)]:
        started = time.perf_counter()
        images[name] = methods[name]()
        seconds[name] = min(seconds[name], time.perf_counter() - started)
    return {
        **{f"{name}, s": f"{seconds[name]:.3g}" for name in methods},
        "Speed-up": f"{seconds[peer] / seconds[ours]:.1f}x",
        **{f"{name}: nRMSE": f"{score(image):.3f}" for name, image in images.items()},
    }
