"""What users know: an upper bound, a support, ray weights and the kind of noise."""

import numpy as np
import pytest

import dtvct
from dtvct.metrics import nrmse
from reference.convex_solver import minimiser
from reference.tracer import system_matrix

GRID = dtvct.Grid((10, 13), 0.5)
GEOMETRY = dtvct.FanBeam(dtvct.arc(100, 5), 24, 0.7, 30.0, 50.0)
SOLVERS = [dtvct.Accelerated(), dtvct.ChambollePock(b=1)]


def known(case):
    """A noisy scan, slightly tight bounds, and the keywords of a case."""
    random = np.random.default_rng(3)
    truth = np.zeros(GRID.shape)
    truth[1:9, 2:11] = 0.2
    truth[3:6, 4:7] = 0.35
    sinogram = dtvct.Projector(GEOMETRY, GRID).forward(truth)
    sinogram = np.abs(sinogram * (1 + 0.03 * random.standard_normal(sinogram.shape)))
    weights = random.integers(0, 4, sinogram.shape).astype(float) if "weights" in case else None
    keywords = {"data_term": case.split()[0]}
    if "upper" in case:
        keywords["upper"] = 0.3
    if "support" in case:
        keywords["support"] = np.pad(np.ones((8, 10), bool), ((1, 1), (2, 1)))
    bounds = dtvct.DTV.of(0.9 * truth)
    return dtvct.Scan(sinogram, GEOMETRY, weights), bounds, keywords


@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: type(solver).__name__)
@pytest.mark.parametrize(
    "case",
    ["l2 upper", "l2 support", "l2 weights", "kl", "l1", "kl weights upper", "l1 weights support"],
)
def test_reaches_the_minimiser_that_cvxpy_finds(case, solver):
    scan, bounds, keywords = known(case)
    expected, _ = minimiser(
        system_matrix(GEOMETRY, GRID),
        scan.sinogram,
        GRID.shape,
        (bounds.x, bounds.y),
        weights=scan.weights,
        **keywords,
    )
    slow = isinstance(solver, dtvct.ChambollePock) and keywords["data_term"] != "l2"
    keywords.update(tol=0, max_iterations=100_000 if slow else 10_000)
    result = dtvct.reconstruct(scan, GRID, constraint=bounds, solver=solver, **keywords)
    assert nrmse(result.image, expected) < 2e-3
    assert all(np.isfinite(values).all() for values in result.history.values())


@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: type(solver).__name__)
def test_the_box_holds_exactly_from_the_first_iterations(solver):
    scan, bounds, keywords = known("l2 upper support")
    image = dtvct.reconstruct(
        scan, GRID, constraint=bounds, solver=solver, tol=0, max_iterations=60, **keywords
    ).image
    assert 0.2 < image.max() <= 0.3
    assert image.min() == 0
    assert not image[~keywords["support"]].any()


def test_l1_shrugs_off_outliers():
    scan, bounds, _ = known("l2")
    spoilt = scan.sinogram.copy()
    spoilt.flat[::23] += 3
    clean = dtvct.reconstruct(scan, GRID, constraint=bounds).image
    errors = {
        term: nrmse(
            dtvct.reconstruct(
                dtvct.Scan(spoilt, GEOMETRY), GRID, constraint=bounds, data_term=term
            ).image,
            clean,
        )
        for term in ("l1", "l2")
    }
    assert errors["l1"] < errors["l2"] / 3


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"upper": -1}, "upper"),
        ({"upper": np.nan}, "upper"),
        ({"support": np.ones((13, 10))}, "support.*transposed"),
        ({"support": np.zeros((10, 13))}, "support is empty"),
        ({"data_term": "huber"}, "data_term"),
    ],
)
def test_bad_knowledge_is_named(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        dtvct.reconstruct(known("l2")[0], GRID, **keywords)


def test_the_least_upper_bound_is_the_density_of_a_solid_part():
    grid = dtvct.Grid((40, 40), 0.5)
    geometry = dtvct.ParallelBeam(dtvct.arc(30, 2), 60, 0.4)
    support = np.hypot(*(np.mgrid[:40, :40] - 19.5)) < 17
    image = 0.04 * support
    image[15:22, 12:18] = 0
    scan = dtvct.Scan(dtvct.Projector(geometry, grid).forward(image), geometry)
    assert dtvct.preprocess.least_upper_bound(scan, grid, support) == pytest.approx(0.04, rel=1e-4)
