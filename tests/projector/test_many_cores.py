"""A few cores cannot show that many are used, so the pieces of work are counted."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import dtvct
from dtvct import _core
from dtvct._projector import core_projector, new_projector
from dtvct._solve._cores import view_subsets

THREADS = 64


def scanner(kind, side):
    panel = {"bins": 3 * side // 2, "rows": 3 * side // 2, "bin_size": 1.5}
    panel |= {"source_to_origin": 4.0 * side, "source_to_detector": 6.0 * side}
    if kind == "tomosynthesis":
        return dtvct.ConeBeam.tomosynthesis(dtvct.arc(30, 2), **panel)
    return dtvct.ConeBeam(dtvct.arc(90, 1.5), roll_deg=5.0 * (kind == "rolled"), **panel)


# The least pieces for each thread in a step of the solver: forward, and in the adjoint.
@pytest.mark.parametrize(
    ("kind", "side", "least"),
    [
        ("upright", 64, (3, 3)),
        ("upright", 128, (4, 4)),
        ("upright", 256, (4, 4)),
        ("tomosynthesis", 64, (3, 3)),
        ("tomosynthesis", 256, (3, 8)),
        ("rolled", 64, (4, 3)),
        ("rolled", 128, (4, 4)),
    ],
)
def test_a_subset_of_the_views_has_work_for_many_threads(kind, side, least):
    geometry, grid = scanner(kind, side), dtvct.Grid((side,) * 3, 1.0)
    subset = geometry.select(list(view_subsets(geometry, is_penalised=True)[0]))
    pieces = core_projector(subset, grid, "f4").pieces(THREADS)
    assert np.all(np.divide(pieces, THREADS) >= least), pieces


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("kind", ["upright", "tomosynthesis", "rolled"])
def test_the_pieces_change_no_bit(kernel, kind, dtype):
    grid, geometry = dtvct.Grid((37, 66, 61), 1.0), scanner(kind, 64)
    geometry = geometry.select([0, geometry.views // 2, geometry.views - 2])
    projector, random = core_projector(geometry, grid, dtype), np.random.default_rng(0)
    volume, sinogram = (random.normal(size=x.shape).astype(dtype) for x in (grid, geometry))
    forward, adjoint = projector.forward(volume, 1), projector.adjoint(sinogram, 1)
    assert projector.pieces(24) != projector.pieces(1)
    for threads in (2, 5, 24):
        np.testing.assert_array_equal(projector.forward(volume, threads), forward)
        np.testing.assert_array_equal(projector.adjoint(sinogram, threads), adjoint)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("tilt_deg", [15.0, 30.0, 60.0])
@pytest.mark.parametrize("shape", [(20, 22, 21), (40, 12, 12), (12, 30, 30)])
def test_narrow_strips_change_no_bit_of_oblique_rays(kernel, shape, tilt_deg, dtype):
    angles = np.arange(0, 360, 50.0)
    geometry = dtvct.ConeBeam.laminography(angles, 96, 0.5, 40.0, 60.0, rows=96, tilt_deg=tilt_deg)
    projector = core_projector(geometry, dtvct.Grid(shape, 1.0), dtype)
    sinogram = np.random.default_rng(0).normal(size=geometry.shape).astype(dtype)
    adjoint = projector.adjoint(sinogram, 1)
    for threads in (2, 24):
        np.testing.assert_array_equal(projector.adjoint(sinogram, threads), adjoint)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("arc_deg", [40, 170])
def test_strips_that_threads_take_from_each_other_change_no_bit(kernel, arc_deg, dtype):
    """With more threads than cores, some start so late that others have taken their strips."""
    grid, geometry = dtvct.Grid((600, 650), 1.0), dtvct.ParallelBeam(dtvct.arc(arc_deg, 10), 800, 1)
    projector, random = core_projector(geometry, grid, dtype), np.random.default_rng(0)
    image, sinogram = (random.normal(size=x.shape).astype(dtype) for x in (grid, geometry))
    forward, adjoint = projector.forward(image, 1), projector.adjoint(sinogram, 1)
    for threads in (2, 3, 5, 7, 11, 24):
        np.testing.assert_array_equal(projector.forward(image, threads), forward)
        np.testing.assert_array_equal(projector.adjoint(sinogram, threads), adjoint)


@pytest.mark.parametrize("kind", ["upright", "tomosynthesis", "rolled", "fan"])
def test_a_kept_workspace_carries_nothing_into_the_next_call(kind):
    grid, geometry = dtvct.Grid((37, 66, 61), 1.0), scanner(kind, 64).select([0, 7])
    if kind == "fan":
        grid, geometry = dtvct.Grid((66, 61), 1.0), dtvct.FanBeam(dtvct.arc(120), 96, 1.5, 256, 384)
    kept, random = core_projector(geometry, grid, "f4"), np.random.default_rng(0)
    for name, space in 2 * [("forward", grid), ("adjoint", geometry)]:
        with pytest.raises(ValueError, match="not finite"):
            getattr(kept, name)(np.full(space.shape, np.nan, "f4"), 2)
        values = random.normal(size=space.shape).astype("f4")
        fresh = new_projector(geometry, grid, values.dtype)
        np.testing.assert_array_equal(*(getattr(x, name)(values, 2) for x in (kept, fresh)))


@pytest.mark.skipif(not (_core.has_openmp() and psutil.LINUX), reason="counts OpenMP's threads")
def test_no_more_threads_start_than_there_are_cpus():
    process, cpus = psutil.Process(), psutil.cpu_count()
    values = np.ones((cpus + 8, 200, 200), "f4")

    def threads_started(forced):
        before = {thread.id for thread in process.threads()}
        _core.force_team_sizes(forced)
        try:
            _core.blur(values, [0, 0, 1], cpus + 8)
        finally:
            _core.force_team_sizes(forced=True)
        return len({thread.id for thread in process.threads()} - before)

    # A new thread has no pool of OpenMP's yet.
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        assert one.submit(threads_started, forced=False).result() < cpus
        assert other.submit(threads_started, forced=True).result() == cpus + 7
