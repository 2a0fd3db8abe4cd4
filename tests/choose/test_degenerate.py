"""Scans that hold next to nothing still give an image, whatever is asked."""

from dataclasses import replace

import numpy as np
import pytest

import dtvct
from shapes import ball_volume, projected
from small_scans import small_scan

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

SCAN, GRID, TRUTH = small_scan(noise=0.01)


def with_views(count):
    geometry = SCAN.geometry.select(list(range(0, 4 * count, 4)))
    return projected(TRUTH, geometry, GRID, 0.01), GRID


def volume(views, rows, slices):
    grid = dtvct.Grid((slices, 6, 7), 0.6)
    geometry = dtvct.ConeBeam(20.0 * np.arange(views), 14, 0.9, 20, 40, rows=rows)
    return projected(0.25 * ball_volume(grid, (0, 0.2, -0.3), 1.5), geometry, grid, 0.01), grid


def with_lines(lines, weights=None):
    return dtvct.Scan(lines * np.ones(SCAN.geometry.shape), SCAN.geometry, weights), GRID


SCANS = {
    "one view": with_views(1),
    "two views": with_views(2),
    "four views": with_views(4),
    "one bin": (projected(TRUTH, dtvct.ParallelBeam(dtvct.arc(60, 10), 1, 0.3), GRID), GRID),
    "one pixel": (SCAN, dtvct.Grid((1, 1), 3.0)),
    "a volume from one view": volume(1, 8, 4),
    "a volume of one slice": volume(5, 1, 1),
    "constant": with_lines(1.0),
    "noise": with_lines(np.random.default_rng(0).normal(0, 0.01, SCAN.geometry.shape)),
}
EMPTY = {
    "zeros": with_lines(0.0),
    "dead": with_lines(SCAN.sinogram, np.zeros(SCAN.geometry.shape)),
    "beside the rays": (SCAN, replace(GRID, centre=(12, 0))),
}
OPTIONS = [
    {},
    {"materials": 1, "dtype": "f4"},
    {"data_term": "kl", "constraint": dtvct.ITV()},
    {"data_term": "l1", "upper": 0.2},
    {"solver": dtvct.ChambollePock()},
]


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: next(iter(options), "plain"))
@pytest.mark.parametrize("name", SCANS | EMPTY)
def test_the_image_is_finite_and_within_its_box(name, options):
    scan, grid = (SCANS | EMPTY)[name]
    result = dtvct.reconstruct(scan, grid, max_iterations=50, **options)
    assert result.image.shape == grid.shape
    assert np.isfinite(result.image).all()
    assert result.image.max() <= options.get("upper", np.inf)
    assert all(np.isfinite(x) for x in result.findings.values() if isinstance(x, float))
    if name in EMPTY:
        assert result.image.max() < 1e-3
    elif name not in ("constant", "noise"):
        assert result.image.max() > 0.01


def test_negative_lines_are_refused_unless_the_air_is_left_alone():
    scan, grid = with_lines(-SCAN.sinogram.clip(0))
    with pytest.raises(ValueError, match="flat"):
        dtvct.reconstruct(scan, grid)
    assert dtvct.reconstruct(scan, grid, without="air").image.max() < 1e-3
