import numpy as np
import pytest
import torch
from scipy.stats import norm
from sklearn.metrics import r2_score

from mfzoo import Prediction
from mfzoo.errors import DataError, OptionError
from mfzoo.evaluation import assess, coverage, iae, interval_width, log_score, q2, rmse

METRICS = [rmse, q2, log_score, coverage, iae]
QUANTILES = norm.ppf((np.arange(2000) + 0.5) / 2000)  # a standard normal sample without sampling error


def centred(std, n=None):
    zeros = np.zeros(n or len(QUANTILES))
    return Prediction.gaussian(zeros, zeros + std**2)


def random_case(*shape):
    mean, y, root = np.random.default_rng(0).standard_normal((3, *shape))
    return mean, root**2 + 0.1, y


def test_accuracy_agrees_with_references():
    mean, variance, y = random_case(30)
    prediction = Prediction.gaussian(mean, variance)
    assert q2(prediction, y) == pytest.approx(r2_score(y, mean))
    assert rmse(centred(1, n=2), [1, -7]) == pytest.approx(5)
    assert log_score(prediction, y) == pytest.approx(norm.logpdf(y, mean, variance**0.5).mean())


@pytest.mark.parametrize("std", [0.5, 1, 2])
def test_coverage_and_width_follow_the_normal_distribution(std):
    assert coverage(centred(std), QUANTILES) == pytest.approx(2 * norm.cdf(1.644854 * std) - 1, abs=1e-3)
    assert interval_width(centred(std), 0.95) == pytest.approx(2 * 1.959964 * std)


@pytest.mark.parametrize("std", [1e-6, 0.5, 1, 2, 1e6])
def test_iae_has_a_closed_form_for_a_misjudged_scale(std):
    # The mean of coverage over α is P(|Z| < std |Z'|), and the ratio of two normals is Cauchy.
    assert iae(centred(std), QUANTILES) == pytest.approx(abs(2 / np.pi * np.arctan(std) - 0.5), abs=1e-3)


def test_iae_is_the_area_between_coverage_and_the_diagonal():
    prediction, y = centred(1, n=4), [0.01, -0.6, 0.7, 3]
    errors = [abs(coverage(prediction, y, alpha) - alpha) for alpha in (np.arange(200) + 0.5) / 200]
    assert iae(prediction, y) == pytest.approx(np.mean(errors), abs=2e-3)


def test_assess_keeps_the_function_and_the_measurements_apart():
    scores = assess(centred(1), QUANTILES, centred(2), 4 * QUANTILES, 0.5)
    calibration = {"cicp": 0.5, "picp": 0.2641, "ciw": 1.349, "piw": 2.698, "iae_ci": 0, "iae_pi": 0.2048}
    assert scores == pytest.approx({"q2": 0, "rmse": 1, "log_score": -1.4189} | calibration, abs=1e-3)


@pytest.mark.parametrize("metric", METRICS)
def test_batches_and_outputs_equal_a_loop(metric):
    mean, variance, y = random_case(2, 9, 3)
    together = metric(Prediction.gaussian(mean, variance), y, axis=-2)
    assert together.shape == (2, 3)
    for b, m in np.ndindex(2, 3):
        alone = metric(Prediction.gaussian(mean[b, :, m], variance[b, :, m]), y[b, :, m])
        assert together[b, m] == pytest.approx(alone)


@pytest.mark.parametrize("metric", METRICS)
def test_tensors_and_arrays_mix(metric):
    mean, variance, y = random_case(9)
    arrays = Prediction.gaussian(mean, variance)
    tensors = Prediction.gaussian(torch.tensor(mean, requires_grad=True), torch.tensor(variance))
    assert metric(tensors, y) == pytest.approx(metric(arrays, torch.tensor(y)))


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(
    ("y", "message"), [([[1], [2], [3]], r"shape \(3, 1\)"), ([1, 2], "shape"), ([1, np.nan, 2], "NaN")]
)
def test_unusable_true_values_are_refused(metric, y, message):
    with pytest.raises(DataError, match=message):
        metric(centred(1, n=3), y)


@pytest.mark.parametrize("axis", [None, 2])
def test_the_axis_of_the_points_is_never_guessed(axis):
    mean, variance, y = random_case(4, 4)
    with pytest.raises(DataError, match="axis=-2"):
        rmse(Prediction.gaussian(mean, variance), y, axis=axis)


def test_q2_refuses_a_constant_truth():
    with pytest.raises(DataError, match="Use rmse"):
        q2(centred(1, n=3), [0.1, 0.1, 0.1])


def test_a_percentage_is_not_a_probability():
    with pytest.raises(OptionError, match="between 0 and 1"):
        coverage(centred(1), QUANTILES, 90)
