"""Stacks with given bounds: against a loop of single solves, ten times as tall, and under Dask."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import dtvct

from . import cases
from .harness import Settings, print_table


class Command(NamedTuple):
    seconds: float
    peak_bytes: int
    image: np.ndarray


def run(settings: Settings) -> None:
    count = 4 if settings.tiny else 64
    slices = [cases.breast(seed) for seed in range(count)]
    print("## Stacks\n\nFloat32, each timed once. Every breast has another seed.\n")
    columns = {f"{count} x breast, 20°": _against_a_loop(slices, settings)}
    if not settings.tiny:
        square = cases.square(512)
        columns["16 x 512², 100 iterations"] = _against_a_loop([square] * 16, settings, 100)
    print_table("Stack against loop", columns)
    with tempfile.TemporaryDirectory() as folder:
        scans = [_saved(slices * times, Path(folder, f"{times}.h5")) for times in (1, 10)]
        bounds = "--bounds {0.x},{0.y} --tol 0 --iterations".format(slices[0].constraint)
        short, long = (5, 5) if settings.tiny else (200, 1000)
        few, many = (
            run_command(scan, f"{bounds} {short} --threads {settings.threads}") for scan in scans
        )
        growth = {
            f"{count} slices: s, MiB": f"{few.seconds:.1f}, {few.peak_bytes / 2**20:.0f}",
            "Ten times the slices: time": f"{many.seconds / few.seconds:.2f}x",
            "Ten times the slices: peak memory": f"{many.peak_bytes / few.peak_bytes:.2f}x",
        }
        print_table("`dtvct reconstruct`", {f"{short} iterations": growth})
        print_table("Dask", {f"{long} iterations": _under_dask(scans[0], f"{bounds} {long}")})


def _stack_of(slices: list[cases.Case]) -> dtvct.Scan:
    sinogram = np.stack([case.scan.sinogram for case in slices], axis=1)
    return dtvct.Scan(sinogram, slices[0].scan.geometry, grid=slices[0].grid)


def _saved(slices: list[cases.Case], path: Path) -> Path:
    _stack_of(slices).save(path)
    return path


def _against_a_loop(
    slices: list[cases.Case], settings: Settings, iterations: int | None = None
) -> dict[str, str]:
    iterations = 5 if settings.tiny else iterations
    options = {"threads": settings.threads, "max_iterations": iterations}
    options["tol"] = 0 if iterations else None
    stack, bounds = _stack_of(slices), [case.constraint for case in slices]
    started = time.perf_counter()
    singly = [case.solve(**options).image for case in slices]
    between = time.perf_counter()
    together = dtvct.reconstruct(stack, constraint=bounds, **options).image
    ended = time.perf_counter()
    return {
        "Loop of single solves, s": f"{between - started:.1f}",
        "Stack, s": f"{ended - between:.1f}",
        "Speed-up": f"{(between - started) / (ended - between):.2f}x",
        "Same bits": str(np.array_equal(singly, together)),
    }


def _under_dask(scan: Path, options: str) -> dict[str, str]:
    from distributed import LocalCluster

    runs = [run_command(scan, options)]
    for workers in (1, 2):
        with LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster:
            remotely = f"--scheduler {cluster.scheduler_address}"
            run_command(scan, f"{options} --iterations 1 {remotely}")  # the workers import dtvct
            runs.append(run_command(scan, f"{options} {remotely}"))
    local, one, two = runs
    return {
        "Local, one worker, two workers, s": ", ".join(f"{run.seconds:.1f}" for run in runs),
        "Throughput of two single-thread workers over one": f"{one.seconds / two.seconds:.2f}x",
        "Same bits as the local run": str(np.array_equal(local.image, two.image)),
    }


def run_command(scan: Path, options: str) -> Command:
    """The time is the command's own, without Python's start. The memory is Linux's figure."""
    out = scan.with_suffix(".npy")
    # A child's peak starts at its parent's, so a small process stands between us and the command.
    between = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", between, sys.executable, "-m", "dtvct", "reconstruct"]
    command += [os.fspath(scan), "--out", os.fspath(out), "--overwrite", "--json", *options.split()]
    summary, peak = subprocess.check_output(command, text=True).splitlines()
    return Command(json.loads(summary)["seconds"], 1024 * int(peak), np.load(out))
