import numpy as np
import pytest

from dtvct import metrics, phantoms


def test_nrmse_of_a_worked_example():
    assert metrics.nrmse([3, 5], [3, 4]) == pytest.approx(0.2)


def test_unsigned_images_do_not_wrap():
    assert metrics.nrmse(np.uint8([3, 3]), np.uint8([3, 4])) == pytest.approx(0.2)


def test_pcc_is_the_absolute_covariance_over_the_deviations():
    a, b = np.random.default_rng(0).random((2, 9, 7))
    expected = abs(np.mean((a - a.mean()) * (b - b.mean()))) / (a.std() * b.std())
    assert metrics.pcc(a, b) == pytest.approx(expected)
    assert metrics.pcc(1 - 3 * b, b) == pytest.approx(1)
    assert metrics.pcc(np.full_like(b, 0.1), b) == 0


@pytest.mark.parametrize("seed", range(4))
def test_mcc_follows_the_confusion_matrix(seed):
    random = np.random.default_rng(seed)
    truth = random.random((400, 400)) < 0.6
    found = truth ^ (random.random(truth.shape) < 0.25 * seed)
    tn, fn, fp, tp = np.bincount((2 * found + truth).ravel(), minlength=4).astype(float)
    expected = (tp * tn - fp * fn) / np.sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn))
    assert metrics.mcc(found, truth) == pytest.approx(expected)
    assert metrics.mcc(np.ones_like(truth), truth) == 0


def test_nmi_follows_the_definition_on_few_levels():
    random = np.random.default_rng(1)
    truth = random.integers(0, 4, 500)
    image = np.where(random.random(500) < 0.3, random.integers(0, 4, 500), truth)

    def mutual_information(a, b):
        total = 0.0
        for u, v in set(zip(a, b, strict=True)):
            joint = np.mean((a == u) & (b == v))
            total += joint * np.log(joint / (np.mean(a == u) * np.mean(b == v)))
        return total

    expected = mutual_information(image, truth) / mutual_information(truth, truth)
    assert metrics.nmi(image, truth) == pytest.approx(expected)
    assert metrics.nmi(np.zeros(500), truth) == pytest.approx(0)


def test_nmi_ignores_tiny_errors_wherever_a_level_lies():
    error = 1e-4 * np.random.default_rng(2).uniform(-1, 1, 300)
    # These levels include every centre and edge of evenly spaced bins.
    for level in np.union1d(np.linspace(0, 1, 127), np.linspace(0, 1, 65)):
        truth = np.repeat([0, level, 1], 100)
        assert metrics.nmi(truth + error, truth) == pytest.approx(1), level


def test_nmi_falls_with_the_error_on_a_smooth_image():
    truth = phantoms.breast(blurred=True)
    error = np.random.default_rng(3).standard_normal(truth.shape)
    scores = [metrics.nmi(truth + size * error, truth) for size in (1e-7, 1e-3, 1e-2, 1e-1)]
    assert scores[0] > 0.999
    assert scores[-1] < 0.3
    assert scores == sorted(scores, reverse=True)


@pytest.mark.parametrize("metric", [metrics.nrmse, metrics.pcc, metrics.nmi, metrics.mcc])
def test_bad_pairs_are_refused(metric):
    truth = np.eye(2, 3)
    with pytest.raises(ValueError, match=r"\(3, 2\).*transposed.*\(2, 3\)"):
        metric(truth.T, truth)
    with pytest.raises(ValueError, match="reference has 6 non-finite"):
        metric(truth, truth * np.nan)
    with pytest.raises(ValueError, match="empty"):
        metric([], [])
    with pytest.raises(TypeError, match="real numbers"):
        metric(truth * 1j, truth)


@pytest.mark.parametrize("metric", [metrics.nrmse, metrics.pcc, metrics.nmi])
def test_a_blank_reference_is_refused(metric):
    with pytest.raises(ValueError, match=r"reference is .* undefined"):
        metric([1, 2], [0, 0])


def test_mcc_refuses_grey_values():
    with pytest.raises(ValueError, match=r"segmentation.*threshold"):
        metrics.mcc([0.2, 1], [0, 1])
