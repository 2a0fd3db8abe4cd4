"""The default under the data terms l1 and kl."""

import numpy as np
import pytest

import dtvct
from dtvct._choose._penalties import PenaltyRule
from dtvct._choose._rounds import discount_outliers
from dtvct._solve import Scales
from dtvct.metrics import nrmse

GRID, GEOMETRY = dtvct.Grid((96, 96), 1.0), dtvct.ParallelBeam(dtvct.arc(90, 1.5), 100, 1.0)
TRUTH = dtvct.phantoms.shepp_logan(96).astype("f4") / 12
LINES = dtvct.Projector(GEOMETRY, GRID).forward(TRUTH)


def error_of(term, share_of_outliers=0.0):
    random = np.random.default_rng(0)
    sizes = np.where(random.random(LINES.shape) < share_of_outliers, 0.7, 0.02)
    scan = dtvct.Scan(LINES + random.normal(0, sizes).astype("f4"), GEOMETRY)
    result = dtvct.reconstruct(scan, GRID, data_term=term, prior="tv")
    assert result.converged and result.iterations < 300
    return nrmse(result.image, TRUTH)


@pytest.mark.parametrize("term", ["l1", "kl"])
def test_on_plain_noise_they_converge_and_match_least_squares(term):
    assert error_of(term) < 1.15 * error_of("l2")


def test_outliers_lose_their_weight_in_the_pilot_and_other_rays_keep_theirs():
    random = np.random.default_rng(0)
    is_outlier = random.random(LINES.shape) < 0.05
    lines = (LINES + random.normal(0, 0.02, LINES.shape) + 2 * is_outlier).astype("f4")
    data = dtvct.Objective(lines, None, GEOMETRY, GRID, GRID)
    weights = discount_outliers(data, PenaltyRule(Scales.of(data), 0.02), 1).weights
    assert np.quantile(weights[is_outlier], 0.9) < 0.2
    assert np.mean(weights[~is_outlier] == 1) > 0.8


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_l1_passes_over_more_outliers_than_the_repair_can_find():
    assert error_of("l1", 0.1) < 1.4 * error_of("l1") < error_of("l2", 0.1)
