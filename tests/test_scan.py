import pickle

import numpy as np
import pytest

from dtvct import ParallelBeam, Scan

GEOMETRY = ParallelBeam([0, 10, 20], 5)


def test_scan_keeps_read_only_copies():
    sinogram, weights = np.ones((3, 5)), np.ones((3, 5))
    scan = Scan(sinogram, GEOMETRY, weights)
    sinogram[:] = weights[:] = 7
    for kept in (scan, pickle.loads(pickle.dumps(scan))):
        assert kept.geometry == GEOMETRY
        for array in (kept.sinogram, kept.weights):
            assert np.all(array == 1) and not array.flags.writeable
    with pytest.raises(AttributeError):
        scan.weights = None
    assert "3 x 5 float64" in repr(scan)


@pytest.mark.parametrize(
    ("given", "kept"), [(">f8", "f8"), ("f4", "f4"), ("f2", "f4"), ("u2", "f4"), ("i8", "f4")]
)
def test_precision_follows_the_sinogram(given, kept):
    scan = Scan(np.ones((3, 5), given, order="F"), GEOMETRY, np.ones((3, 5), bool))
    assert scan.sinogram.dtype == scan.weights.dtype == np.dtype(kept)
    assert scan.sinogram.flags.c_contiguous


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((5, 3), r"\[view, bin\] = \(3, 5\), not \(5, 3\); it looks transposed"),
        ((2, 3, 5), r"\[view, row, bin\] = \(3, 2, 5\), not \(2, 3, 5\); it looks transposed"),
        ((4, 5), r"not \(4, 5\)$"),
        ((3, 0, 5), r"not \(3, 0, 5\)$"),
    ],
)
def test_wrong_shape_is_explained(shape, message):
    with pytest.raises(ValueError, match=message):
        Scan(np.ones(shape), GEOMETRY)


def test_non_finite_rays_need_weight_zero():
    sinogram, weights = np.ones((3, 5)), np.ones((3, 5))
    sinogram[1, 2], sinogram[2, 0] = np.nan, -np.inf
    with pytest.raises(ValueError, match=r"sinogram has 2 non-finite .* \(1, 2\)"):
        Scan(sinogram, GEOMETRY)
    weights[1, 2] = 0
    with pytest.raises(ValueError, match=r"sinogram has 1 non-finite .* \(2, 0\)"):
        Scan(sinogram, GEOMETRY, weights)
    weights[2, 0] = 0
    assert np.array_equal(Scan(sinogram, GEOMETRY, weights).sinogram, weights)
    assert np.isnan(sinogram[1, 2])


@pytest.mark.parametrize("weights", [-np.ones((3, 5)), np.full((3, 5), np.nan), np.ones(4)])
def test_bad_weights_are_named(weights):
    with pytest.raises(ValueError, match="weights"):
        Scan(np.ones((3, 5)), GEOMETRY, weights)


@pytest.mark.parametrize(
    ("angles", "first", "last", "expected"),
    [
        (np.r_[0:361:10], 0, 30, [0, 10, 20, 30]),
        (np.r_[0:361:10], 340, 360, [340, 350, 360]),
        (np.r_[0:361:10], -10, 10, [0, 10, 350]),
        (np.r_[0:361:10], 350, 10, [10, 350, 360]),
        (np.r_[0:360:10], 350, 370, [0, 10, 350]),
        (np.r_[0:361:90], 0, 360, [0, 90, 180, 270, 360]),
        (np.r_[-180:180:90], 180, 270, [-180, -90]),
        ([30, 20, 20, 10], 20, 20, [20, 20]),
        (np.float32([0.1, 0.7, 300.3, 301]), 0.7, 300.3, [0.7, 300.3]),
    ],
)
def test_select_views(angles, first, last, expected):
    values = np.broadcast_to(np.reshape(angles, (-1, 1, 1)), (len(angles), 2, 4))
    scan = Scan(values, ParallelBeam(angles, 4), values + 500).select_views(first, last)
    for kept in (scan.geometry.angles_deg, scan.sinogram[:, 1, 0], scan.weights[:, 0, 3] - 500):
        assert kept == pytest.approx(expected, abs=1e-4)


def test_empty_selection_says_what_there_is():
    with pytest.raises(ValueError, match=r"between 40 and 50 .* from 0 to 20"):
        Scan(np.ones((3, 5)), GEOMETRY).select_views(40, 50)
