"""Solves a small problem with the installed dtvct, and checks what the build claims to have."""

import argparse
import sys
from pathlib import Path

import numpy as np

import dtvct
from dtvct import _core

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--kernel", help="the kernel that this CPU must be given")
parser.add_argument("--openmp", action=argparse.BooleanOptionalAction, default=True)
expected = parser.parse_args()

assert Path(dtvct.__file__).resolve().is_relative_to(Path(sys.prefix).resolve()), dtvct.__file__
assert expected.kernel in (None, _core.kernel()), _core.kernel()
assert _core.has_openmp() == expected.openmp

grid = dtvct.Grid(shape=(24, 24), spacing=1.0)
geometry = dtvct.ParallelBeam(dtvct.arc(60, step=3), bins=37, bin_size=1.0)
for dtype in (np.float32, np.float64):
    truth = np.zeros(grid.shape, dtype)
    truth[6:16, 8:19] = 1
    scan = dtvct.Scan(dtvct.Projector(geometry, grid).forward(truth), geometry)
    result = dtvct.reconstruct(scan, grid, constraint=dtvct.DTV.of(truth))
    error = dtvct.metrics.nrmse(result.image, truth)
    print(f"{_core.kernel()}, {truth.dtype}: nRMSE {error:.1e} in {result.iterations} iterations")
    assert result.converged
    assert error < 1e-2
    assert dtvct.metrics.pcc(dtvct.fbp(scan, grid), truth) > 0.5
    learned = dtvct.reconstruct(scan, grid, prior="learned")  # which needs the weights
    assert dtvct.metrics.pcc(learned.image, truth) > 0.9
assert list(Path(dtvct.__file__).parent.rglob("viewer.js")), "the page's script is missing"
