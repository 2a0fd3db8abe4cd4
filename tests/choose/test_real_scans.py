"""The default on measured scans, in both precisions."""

import numpy as np
import pytest
from scipy import io, ndimage

import dtvct
from dtvct.metrics import mcc, nrmse

each_precision = pytest.mark.parametrize("dtype", ["float32", "float64"])


@each_precision
@pytest.mark.parametrize(("name", "most"), [("steel_wire", 0.2), ("tooth", 0.2), ("walnut", 0.3)])
def test_a_slice_from_60_degrees_is_near_the_fbp_of_all_views(data_dir, name, most, dtype):
    stored = np.load(data_dir / f"slices/{name}/scan.npz")
    lines, angles, bins = stored["sinogram"], stored["angles_deg"], stored["sinogram"].shape[1]
    geometry = dtvct.ParallelBeam(angles, bins, 1.0, (bins - 1) / 2 - float(stored["axis_bin"]))
    scan, grid = dtvct.Scan(lines, geometry), dtvct.Grid((bins, bins))
    truth = dtvct.fbp(dtvct.preprocess.repair(scan), grid, window="ram-lak", cutoff=1)
    result = dtvct.reconstruct(scan.select_views(angles.min(), angles.min() + 60), dtype=dtype)
    inside = np.hypot(*(np.indices(grid.shape) - bins / 2)) < 0.42 * bins
    error = nrmse(
        *(ndimage.gaussian_filter(x, 1.5) * inside for x in (result.upright(grid), truth))
    )
    assert (result.findings["prior"], result.converged) == ("learned", True)
    assert error < most
    assert error / 2 < result.findings["estimated_error"] < 2 * error


@each_precision
@pytest.mark.parametrize("materials", [None, 1])
def test_a_disc_from_60_degrees_is_near_its_segmentation(data_dir, materials, dtype):
    scan = dtvct.load(data_dir / "htc2022/htc2022_td_full.mat", views=(0, 60))
    truth = (
        io.loadmat(data_dir / "htc2022/htc2022_td_full_recon_fbp_seg.mat")["reconFullFbpSeg"] > 0
    )
    result = dtvct.reconstruct(scan, materials=materials, dtype=dtype)
    image = result.upright(dtvct.Grid(truth.shape, 0.148322))
    assert mcc(image > np.median(image[truth]) / 2, truth) > 0.96
