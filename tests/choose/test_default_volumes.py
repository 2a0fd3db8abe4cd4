"""The default solve on volumes from a detector, with unequal voxel sides."""

import numpy as np
import pytest

import dtvct
from detector_scans import detected
from dtvct import ConeBeam, Grid, arc
from dtvct.metrics import nrmse

SCANNER = {"bins": 48, "bin_size": 2.0, "source_to_origin": 200, "source_to_detector": 400}
CONE = ConeBeam(arc(80, 4), rows=28, **SCANNER), Grid((18, 44, 44), (1.4, 1, 1))
LAMINOGRAPHY = (
    ConeBeam.laminography(np.arange(0, 360, 18), rows=40, tilt_deg=35, **SCANNER),
    Grid((12, 40, 44), (1.4, 1.1, 1)),
)


def drum(grid):
    """With holes and denser balls."""
    z, y, x = np.ix_(*((2 * np.arange(n) + 1) / n - 1 for n in grid.shape))
    volume = ((np.hypot(y, x) < 0.8) & (np.abs(z) < 0.7)) * 0.03
    for ball, (c, b, a) in enumerate(np.random.default_rng(3).uniform(-0.4, 0.4, (8, 3))):
        volume[((z - c) / 2) ** 2 + (y - b) ** 2 + (x - a) ** 2 < 0.15**2] = ball % 2 * 0.06
    return volume


@pytest.mark.parametrize(("geometry", "grid"), [CONE, LAMINOGRAPHY], ids=["cone", "laminography"])
def test_converges_soon_and_beats_fdk(geometry, grid):
    fine = Grid([2 * n for n in grid.shape], [side / 2 for side in grid.spacing])
    volume = drum(fine)
    truth = volume.reshape(grid.shape[0], 2, grid.shape[1], 2, -1, 2).mean(axis=(1, 3, 5))
    scan = detected(dtvct.Projector(geometry, fine).forward(volume), geometry, hardening=0.03)

    result = dtvct.reconstruct(scan, grid, max_iterations=150)

    assert result.findings["prior"] == ("learned" if geometry is CONE[0] else "tv")
    assert result.converged
    assert nrmse(result.image, truth) < 0.7 * nrmse(dtvct.fbp(scan, grid), truth)
