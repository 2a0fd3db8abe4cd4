"""A solve that is stopped and resumed ends in the unbroken solve's bits."""

from dataclasses import replace

import numpy as np
import pytest

import dtvct
from dtvct._choose import Request
from dtvct._reconstruct import plan_for, solve
from dtvct._solve import Checkpoint, Watchers
from small_scans import small_scan

SCAN, GRID, TRUTH = small_scan(noise=0.01)


def failing_after(calls, error):
    left = iter(range(calls))

    def report(share, note):
        if note.endswith("iterations") and next(left, None) is None:
            raise error

    return report


@pytest.mark.parametrize("error", [KeyboardInterrupt, SystemError])
@pytest.mark.parametrize("solver", [dtvct.Accelerated(), dtvct.ChambollePock()])
@pytest.mark.parametrize("constraint", [dtvct.DTV.of(TRUTH), dtvct.ITV()])
def test_resumes_to_the_same_bits(tmp_path, constraint, solver, error):
    given = {"constraint": constraint, "solver": solver, "tol": 0, "max_iterations": 330}
    request = plan_for(SCAN, GRID, 1, **given).prepare(1).request
    unbroken = solve(request, 1)
    # Ctrl-C saves by itself; a crash leaves the last periodic save.
    every = 1e9 if error is KeyboardInterrupt else 0
    checkpoint = Checkpoint(tmp_path / "state.h5", every)
    for calls in (1, 3):
        with pytest.raises(error):
            solve(request, 1, Watchers(report=failing_after(calls, error)), checkpoint)
    assert 1 < dtvct.Result.load(checkpoint.path).iterations < 330
    resumed = solve(request, 1, checkpoint=checkpoint)
    assert (resumed.iterations, resumed.constraint) == (330, unbroken.constraint)
    np.testing.assert_array_equal(resumed.image, unbroken.image)
    for name, values in unbroken.history.items():
        np.testing.assert_allclose(resumed.history[name], values, rtol=1e-9, atol=1e-12)


def test_other_data_or_settings_are_refused(tmp_path):
    given = {"constraint": dtvct.DTV.of(TRUTH), "tol": 0, "max_iterations": 20}
    checkpoint = Checkpoint(tmp_path / "state.h5", every_seconds=0)
    solve(Request.of(SCAN, GRID, **given), 1, checkpoint=checkpoint)
    for scan, other in (
        (replace(SCAN, sinogram=2 * SCAN.sinogram), {}),
        (SCAN, {"upper": 1.0}),
        (SCAN, {"constraint": dtvct.DTV(1, 1)}),
        (SCAN, {"tol": 1e-3}),
    ):
        with pytest.raises(ValueError, match=r"state.h5.*other data or settings"):
            solve(Request.of(scan, GRID, **given | other), 1, checkpoint=checkpoint)
