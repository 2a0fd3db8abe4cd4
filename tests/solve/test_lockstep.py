"""Slices that share a core: each gets its turn, and a stop reaches them all."""

import threading
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import dtvct
from dtvct import _core
from dtvct._choose import Request
from dtvct._reconstruct import solve
from dtvct._solve import Checkpoint, Watchers, together
from small_scans import small_scan

SCAN, GRID, TRUTH = small_scan(noise=0.01)
LONG = {"constraint": dtvct.DTV.of(TRUTH), "tol": 0, "max_iterations": 3000, "history_interval": 5}


@pytest.mark.parametrize(
    ("grids", "solver"),
    [
        ([GRID, replace(GRID, centre=(0.1, 0))], None),
        ([GRID, replace(GRID, shape=(14, 19)), replace(GRID, shape=(8, 9))], None),
        ([GRID] * 20, None),
        ([GRID] * 2, dtvct.ChambollePock()),
    ],
    ids=["other projector", "other crops", "more than the lanes", "no lanes"],
)
def test_no_slice_waits_for_a_neighbour_to_end(grids, solver):
    """Each solve stops once all have come some way, which one that starves never does."""
    under_way = set()

    def callback(row, result):
        if result.iterations >= 20:
            under_way.add(row)
        return len(under_way) == len(grids)

    requests = [Request.of(SCAN, grid, solver=solver, **LONG) for grid in grids]
    results = together(
        [partial(solve, p, 1, Watchers(partial(callback, n))) for n, p in enumerate(requests)]
    )
    assert max(result.iterations for result in results) < LONG["max_iterations"]
    for request, result in zip(requests, results, strict=True):
        controls = replace(request.controls, max_iterations=result.iterations)
        alone = solve(replace(request, controls=controls), 1)
        np.testing.assert_array_equal(result.image, alone.image)


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
def test_a_stop_in_one_slice_saves_the_others_and_leaves_no_thread(tmp_path, error):
    def fail(result):
        if result.iterations == 50:
            raise error

    request, threads = Request.of(SCAN, GRID, **LONG), threading.active_count()
    saves = [Checkpoint(tmp_path / f"{row}.h5", every_seconds=1e9) for row in range(2)]
    others = [partial(solve, request, 1, checkpoint=save) for save in saves]
    with pytest.raises(error):
        together([others[0], partial(solve, request, 1, Watchers(fail)), others[1]])
    assert all(0 < dtvct.Result.load(save.path).iterations < 100 for save in saves)
    assert threading.active_count() == threads


def test_ctrl_c_while_the_core_iterates_saves_every_slice(tmp_path, monkeypatch):
    advance = _core.advance

    def interrupted(bundle):
        advance(bundle)
        if bundle[0][0].iteration >= 50:
            raise KeyboardInterrupt

    monkeypatch.setattr(_core, "advance", interrupted)
    request = Request.of(SCAN, GRID, **LONG)
    saves = [Checkpoint(tmp_path / f"{row}.h5", every_seconds=1e9) for row in range(3)]
    with pytest.raises(KeyboardInterrupt):
        together([partial(solve, request, 1, checkpoint=save) for save in saves])
    assert all(0 < dtvct.Result.load(save.path).iterations <= 50 for save in saves)
