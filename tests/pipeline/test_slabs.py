"""`--memory`: volumes in slabs, against their twin, the solve of the whole."""

import json
import re
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import dtvct
from dtvct._pipeline import _job, _memory
from dtvct._pipeline._memory import PROCESS_BYTES
from dtvct._reconstruct import Options
from dtvct._support._workers import Workers
from jobs import planned
from small_scans import small_stack, tall_scan

TOMOSYNTHESIS, CONE = tall_scan("tomosynthesis"), tall_scan("cone")
QUICK = {"tol": 0, "iterations": 10}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TOMOSYNTHESIS.save("scan.h5")


def limit(share=0.5, **options):
    """One that allows this share of what the whole needs."""
    return PROCESS_BYTES + int(share * planned(**options).memory)


def made(out, **options):
    summary = dtvct.reconstruct_file("scan.h5", out, **options)
    return dtvct.io.load_image(out), summary


def errors_by_slice(image, whole):
    return np.sqrt(np.mean((image - whole) ** 2, axis=(1, 2)) / np.mean(whole**2))


@pytest.mark.parametrize(
    ("given", "size"),
    [
        ("400M", 400 << 20),
        ("64g", 64 << 30),
        ("1.5GiB", 3 << 29),
        ("2 kB", 2048),
        ("7", 7),
        (9e8, 9e8),
    ],
)
def test_sizes(given, size):
    assert Options(memory=given).memory == size


@pytest.mark.parametrize("given", ["", "much", "-1G", "0", "4X", "1e", 0, np.inf])
def test_bad_sizes(given):
    with pytest.raises(ValueError, match="memory: "):
        Options(memory=given)


@pytest.mark.parametrize(
    ("scan", "options"),
    [
        (TOMOSYNTHESIS, {}),
        (TOMOSYNTHESIS, {"weigh_by_counts": True, "method": "itv"}),
        (replace(CONE, sinogram=CONE.sinogram + 0.02), {}),
    ],
)
def test_slabs_are_like_the_whole_in_every_slice(scan, options):
    scan.save("scan.h5", overwrite=True)
    whole, one = made("whole.npy", **options)
    image, many = made("slabs.npy", memory=limit(**options), **options)
    assert many.findings["slabs"] > 2
    assert many.findings.get("air_level", 0) == pytest.approx(
        one.findings.get("air_level", 0), 0.01
    )
    errors = errors_by_slice(image, whole)
    assert errors[3:-3].max() < 0.03
    assert errors.max() < 0.1  # Few rays cross the outermost, so the guess decides more there.


def test_slabs_of_a_detectors_data_share_its_prior():
    stripes = np.random.default_rng(1).normal(0, 0.01, CONE.sinogram.shape[1:]).astype("f4")
    blurred = ndimage.gaussian_filter(CONE.sinogram, (0, 0.7, 0.7))
    replace(CONE, sinogram=blurred + stripes).save("scan.h5", overwrite=True)
    whole, one = made("whole.npy")
    image, many = made("slabs.npy", memory=limit())
    assert one.findings["prior"] == many.findings["prior"] == "learned"
    for name in ("noise", "penalty_x", "penalty_y"):
        assert many.findings[name] == pytest.approx(one.findings[name], rel=0.1), name
    assert "hardening" not in many.findings
    # Each slab finds its own rings and its own cheap edges, so they agree less than those above.
    assert errors_by_slice(image, whole).max() < 0.06


@pytest.mark.parametrize("scan", [TOMOSYNTHESIS, CONE])
@pytest.mark.parametrize(("binning", "ending"), [(1, "tif"), (2, "mrc")])
def test_fdk_in_slabs_is_that_of_the_whole(scan, binning, ending):
    scan.save("scan.h5", overwrite=True)
    options = {"method": "fbp", "bin": binning}
    whole, _ = made("whole.npy", **options)
    image, summary = made(f"slabs.{ending}", memory=limit(**options), **options)
    assert summary.findings["slabs"] > 1
    assert errors_by_slice(image, whole).max() < 1e-4


@pytest.mark.parametrize("scan", [TOMOSYNTHESIS, CONE])
def test_a_slab_holds_its_rays_and_reads_all_that_cross_it(scan):
    scan.save("scan.h5", overwrite=True)
    slabs = planned(memory=limit()).slabs
    volume, top = slabs.volume, slabs.volume.span(slabs.volume.box).start
    projector = dtvct.Projector(scan.geometry, volume.box)

    def rows_through(slices):
        image = np.zeros(volume.box.shape, np.float32)
        image[[z - top for z in slices]] = 1
        # Running sums along z leave their rounding in rays that meet nothing.
        return set(np.flatnonzero((projector.forward(image) > 1e-5).any(axis=(0, 2))))

    for slab in slabs.cut:
        rows = set(range(slab.layout.rows.start, slab.layout.rows.stop))
        assert len(rows) < scan.geometry.rows * 0.6
        assert rows_through(slab.kept) <= rows
        assert (
            not rows_through(set(volume.span(volume.box)) - set(volume.span(slab.layout.grid)))
            & rows
        )


def test_a_result_file_describes_the_whole():
    image, summary = made("slabs.h5", memory=limit(), **QUICK)
    result = dtvct.Result.load("slabs.h5")
    assert (result.grid, result.geometry.shape) == (
        TOMOSYNTHESIS.grid,
        TOMOSYNTHESIS.geometry.shape,
    )
    assert np.array_equal(result.image, image)
    assert summary.bounds is None
    assert vars(result.constraint) == pytest.approx(vars(dtvct.DTV.of(image)), rel=1e-4)


def test_other_processes_give_the_same_bits():
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        there, _ = made("there.npy", memory=limit(), executor=executor, **QUICK)
    assert np.array_equal(there, made("here.npy", memory=limit(), **QUICK)[0])


def test_a_resume_keeps_the_cut_whatever_is_free(monkeypatch):
    free = limit(0.7) - PROCESS_BYTES
    monkeypatch.setattr(_memory, "free_memory", lambda: free)
    unbroken, summary = made("unbroken.npy", threads=1, **QUICK)
    assert summary.findings["slabs"] > 2

    def stop_in_the_second(checkpoint, result, key, save=_job.Checkpoint.save):
        save(checkpoint, result, key)
        if checkpoint.path.name == "checkpoint-1.h5":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(_job.Checkpoint, "save", stop_in_the_second)
        made("out.npy", threads=1, checkpoint_every=0, **QUICK)
    first = Path("out.npy.unfinished/slice-0.h5")
    assert first.exists()
    assert json.loads(first.with_name("job.json").read_text())["format_version"] == 4
    free *= 100
    with pytest.raises(MemoryError, match="the unfinished work needs"):
        made("out.npy", resume=True, memory=limit(0.3), **QUICK)
    assert np.array_equal(made("out.npy", resume=True, **QUICK)[0], unbroken)
    assert not first.parent.exists()


def test_a_refusal_names_a_limit_that_is_enough():
    with pytest.raises(MemoryError, match=r"needs .* thinnest slab") as refusal:
        planned(memory="50M")
    assert planned(memory=re.search(r"--memory (\d+M)", str(refusal.value))[1]).memory > 0


def test_what_cannot_be_cut_is_refused():
    memory = limit()
    with pytest.raises(MemoryError, match="given bounds cannot be shared"):
        planned(memory=memory, bounds=(1, 1, 1))
    with pytest.raises(ValueError, match="PNG"):
        made("out.png", memory=memory)
    geometry = dtvct.ConeBeam.laminography(
        np.arange(0, 360, 10), 64, 1, 200, 400, rows=64, tilt_deg=30
    )
    dtvct.Scan(np.ones(geometry.shape, np.float32), geometry).save("scan.h5", overwrite=True)
    memory = limit()
    with pytest.raises(MemoryError, match="only level beams") as refusal:
        planned(memory=memory)
    binning, more = re.search(
        r"fit with --bin (\d+) or --memory (\d+M)", str(refusal.value)
    ).groups()
    assert planned(memory=memory, bin=int(binning)).slabs is planned(memory=more).slabs is None


def test_the_need_counts_a_widened_grid():
    narrow = replace(CONE.grid, shape=(CONE.grid.shape[0], 10, 10))
    replace(CONE, grid=narrow).save("scan.h5", overwrite=True)
    memory = limit(1.05)
    assert planned(memory=memory, without=["widening"]).slabs is None
    assert planned(memory=memory).slabs.volume.box.shape[-1] > 10


def test_a_limit_caps_the_slices_that_run_at_once(dtvct_command):
    assert Workers.for_tasks(8, 4, None, 1000, allowed_bytes=2500).count == 2
    small_stack(3).save("stack.h5")
    ending = dtvct_command("reconstruct stack.h5 --out a.npy --memory 20M")
    assert ending.status == 1
    assert "give --memory 101M" in ending.errors
    assert dtvct_command("reconstruct stack.h5 --out a.npy --memory 101M").status == 0
