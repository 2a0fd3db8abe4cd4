"""Records what a release promises: `python record.py FOLDER`, with that release installed.

`tests/test_promises.py` holds every later version to each folder beside this file.
"""

import importlib
import inspect
import json
import os
import pickle
import signal
import sys
from contextlib import chdir
from dataclasses import fields, is_dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import typer

import dtvct
from dtvct import cli, preprocess, studies

MODULES = ["", ".cli", ".io", ".metrics", ".phantoms", ".plots", ".preprocess", ".studies"]
STUDY = "study arcs --phantom block.npy --arcs 40 --iterations 20 --out study"
GIVEN = "--bounds-from {0}-truth.npy --tol 0 --iterations 600"
# Each job's options, and the checkpoint and iteration at which it is stopped.
JOBS = {
    "given": ("slice.h5 " + GIVEN.format("slice"), "checkpoint-0.h5", 200),
    "paper": (
        "slice.h5 --solver chambolle-pock --method itv --precision double --upper 0.4 "
        "--views -55:55 --bounds-from slice-truth.npy --tol 0 --iterations 2000",
        "checkpoint-0.h5",
        200,
    ),
    "automatic": ("slice.h5", "checkpoint-0.h5", 5),
    "stack": ("stack.h5 --bounds 5.6,6.2", "slice-0.h5", 0),
    "volume": ("volume.h5 " + GIVEN.format("volume"), "checkpoint-0.h5", 200),
    "coarse": ("noisy.h5", "checkpoint-0.h5", 0),
    "subsets": ("noisy.h5 " + GIVEN.format("noisy"), "checkpoint-0.h5", 400),
    "slabs": ("tall.h5 --memory 101M --without bad-rays,rings", "checkpoint-1.h5", 0),
}


def parameters(function):
    return [
        f"{each.name} {each.kind.name}"
        + ("" if each.default is each.empty else f" {each.default!r}")
        for each in inspect.signature(function).parameters.values()
        if not each.name.startswith("_")
    ]


def members(cls):
    """The parameters of a class and of its methods; None for an attribute."""
    if issubclass(cls, dict):
        return dict.fromkeys(cls.__annotations__)
    if issubclass(cls, Warning):
        return {}
    names = {*dir(cls), *(field.name for field in (fields(cls) if is_dataclass(cls) else ()))}
    found = {name: getattr(cls, name, None) for name in sorted(names) if name[0] != "_"}
    routines = {"__init__": cls.__init__} | found
    return {n: parameters(m) if callable(m) else None for n, m in routines.items()}


def public_names():
    names = {}
    for module in (importlib.import_module("dtvct" + suffix) for suffix in MODULES):
        own = (n for n, v in vars(module).items() if inspect.isfunction(v) and n[0] != "_")
        for name in getattr(module, "__all__", None) or own:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            names[path] = parameters(value) if inspect.isfunction(value) else None
            if inspect.isclass(value):
                names |= {f"{path}.{member}": about for member, about in members(value).items()}
    return names


def flags():
    """What each flag and argument of each command takes, as the command line's parser has it."""
    parsers, get_command = [], typer.main.get_command
    with mock.patch.object(
        typer.main, "get_command", lambda app: parsers.append(get_command(app)) or parsers[-1]
    ):
        run("--version")
    found = {}
    for command, parser in {"dtvct": parsers[0], **parsers[0].commands}.items():
        arguments = [each for each in parser.params if each.param_type_name == "argument"]
        for each in parser.params:
            kind = getattr(each, "type_descriptor", None) or each.type  # by Typer's version
            choices = getattr(kind, "choices", None) or ()
            about = {
                "required": each.required,
                "values": 0 if getattr(each, "is_flag", False) else each.nargs,
                "repeats": each.multiple,
                "default": str(each.default),
                "choices": [str(choice) for choice in choices],
            }
            names = [*each.opts, *each.secondary_opts]
            for name in [f"#{arguments.index(each)}"] if each in arguments else names:
                found[f"{command} {name}"] = about
    return found


def content(value):
    """An object's public attributes, all the way down, as plain values."""
    if isinstance(value, np.ndarray):
        return {"dtype": value.dtype.name, "array": value.copy()}
    if isinstance(value, tuple | list):
        return [content(each) for each in value]
    if hasattr(value, "items"):
        return {name: content(each) for name, each in value.items()}
    if not type(value).__module__.startswith("dtvct"):
        return value
    found = {name: getattr(value, name) for name in dir(value) if name[0] != "_"}
    if hasattr(value, "to_astra"):
        found["to_astra"] = value.to_astra()
    return content({name: each for name, each in found.items() if not callable(each)})


def run(command):
    try:
        cli.main(command.split())
    except SystemExit as ending:
        return ending.code


def make_scans():
    image = np.zeros((12, 16), np.float32)
    image[2:10, 2:14] = 0.2
    image[4:7, 8:12] = 0.4
    volume = np.stack([0 * image, image, image, 0 * image])
    angles, grid = dtvct.arc(120, step=10), dtvct.Grid(image.shape, 0.3)
    fan = dtvct.FanBeam(angles, 40, 0.31, 20, 40, 0.04)
    cone = dtvct.ConeBeam(angles, 40, 0.31, 20, 40, 0.04, rows=6, row_size=0.5)
    # The first row is air, so it is finished long before the others.
    truths = {
        "slice": image,
        "stack": np.stack([0 * image, image, image[:, ::-1]]),
        "volume": volume,
    }
    for name, truth in truths.items():
        geometry, own = (cone, dtvct.Grid(volume.shape, 0.3)) if name == "volume" else (fan, grid)
        project = dtvct.Projector(geometry, own).forward
        data = np.stack([*map(project, truth)], axis=1) if name == "stack" else project(truth)
        dtvct.Scan(data, geometry, grid=own).save(f"{name}.h5")
        np.save(f"{name}-truth.npy", truth)

    wide = dtvct.ParallelBeam(dtvct.arc(120, step=5), 84, 0.3)
    tall = dtvct.ConeBeam(dtvct.arc(120, step=8), 22, 0.31, 200, 210, rows=98)
    for name, truth, geometry in (
        ("noisy", np.kron(image, np.ones((5, 4), np.float32)), wide),
        ("tall", np.tile(image, (96, 1, 1)), tall),
    ):
        own = dtvct.Grid(truth.shape, 0.3)
        data = dtvct.phantoms.poisson_noise(dtvct.Projector(geometry, own).forward(truth), 1e6)
        dtvct.Scan(data.astype(np.float32), geometry, grid=own).save(f"{name}.h5")
        np.save(f"{name}-truth.npy", truth)


def stop_halfway(name, options, file, iterations):
    command = f"reconstruct {options} --threads 1 --out {name}-image.h5"
    awaited, fsync, sent = Path(f"{name}-image.h5.unfinished", file), os.fsync, []

    def stop_when_due(descriptor):
        if not sent and awaited.exists() and dtvct.Result.load(awaited).iterations >= iterations:
            sent.append(True)
            signal.raise_signal(signal.SIGTERM)
        fsync(descriptor)

    with mock.patch.object(os, "fsync", stop_when_due):
        assert run(f"{command} --checkpoint-every 0") == 128 + signal.SIGTERM
    for preview in awaited.parent.glob("so-far.*"):
        preview.unlink()
    return command


def objects():
    scan, truth = dtvct.load("slice.h5"), np.load("slice-truth.npy")
    parallel = dtvct.ParallelBeam([0, 20, 50], 9, 0.5, 0.1)
    fan = dtvct.FanBeam([-10, 0, 15], 9, 0.5, 20, 40, 0.1)
    cone = dtvct.ConeBeam(
        [-10, 0, 15], 9, 0.5, 20, 40, 0.1, rows=4, row_size=0.6, row_offset=0.2, roll_deg=1
    )
    phantom = studies.Phantom("block", truth, scan.geometry.select([0]), scan.grid, (0, 0.5))
    study = studies.bounds(40, [1], phantoms=[phantom], max_iterations=20)
    solve = {"constraint": dtvct.DTV.of(truth), "tol": 0, "max_iterations": 100}
    return {
        "Grid": dtvct.Grid((3, 4), (0.5, 0.25), (0.1, -0.2), 12),
        "Grid-3d": dtvct.Grid((2, 3, 4), 0.5),
        "ParallelBeam": parallel,
        "FanBeam": fan,
        "ConeBeam": cone,
        "ParallelBeam-poses": dtvct.from_astra(parallel.to_astra()),
        "FanBeam-poses": dtvct.from_astra(fan.to_astra()),
        "ConeBeam-poses": dtvct.from_astra(cone.to_astra()),
        "DTV": dtvct.DTV(1, 2, 3),
        "DTV-automatic": dtvct.DTV(),
        "ITV": dtvct.ITV(4),
        "Accelerated": dtvct.Accelerated(),
        "ChambollePock": dtvct.ChambollePock(50),
        "ConvergenceWarning": dtvct.ConvergenceWarning("not yet"),
        "Projector": dtvct.Projector(scan.geometry, scan.grid, threads=1),
        "Scan": dtvct.Scan(scan.sinogram, scan.geometry, 1 + scan.sinogram, scan.grid),
        "Result": dtvct.reconstruct(scan, **solve),
        "Result-paper": dtvct.reconstruct(scan, solver=dtvct.ChambollePock(), **solve),
        "Result-stack": dtvct.reconstruct(dtvct.load("stack.h5"), **solve),
        "Result-automatic": dtvct.reconstruct(scan),
        "Summary": dtvct.reconstruct_file("slice.h5", "finished.h5"),
        "Disc": preprocess.Disc((1, -2), 3, 0.1),
        "Options": studies.Options(seed=1, solver=dtvct.ChambollePock()),
        "Phantom": phantom,
        "Row": study.rows[0],
        "Study": study,
        "Verification": studies.verify(quick=True, threads=1),
    }


def write_table(path, table):
    lines = (f"{json.dumps(name)}: {json.dumps(about)}" for name, about in table.items())
    Path(path).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record():
    write_table("names.json", public_names())
    write_table("flags.json", flags())
    make_scans()
    write_table("jobs.json", {name: stop_halfway(name, *job) for name, job in JOBS.items()})
    np.save("block.npy", np.load("slice-truth.npy"))
    assert run(STUDY) == 0
    for figure in Path("study").glob("*.png"):
        figure.unlink()
    Path("pickles").mkdir()
    for name, value in objects().items():
        Path(f"pickles/{name}.pickle").write_bytes(pickle.dumps((value, content(value)), 4))


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    with chdir(sys.argv[1]):
        record()
