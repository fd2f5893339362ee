"""A curve's distribution at one step, against SciPy's Student's t and against whole sampled curves."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import stats

import mfzoo
from mfzoo.models.time_series.student import StudentPrediction
from tests.models.time_series.waves import QUICK, X, draw, fitted

MEAN, LATENT, NOISE = torch.tensor(
    [[1.0, -2.0, 0.0], [4.0, 0.25, 1.0], [0.0, 0.25, 3.0]], dtype=torch.float64
)


@pytest.mark.parametrize(("noise", "freedom"), [(None, 5), (NOISE, [5, 20, 80])])
def test_it_is_students_distribution_with_the_given_variance(noise, freedom):
    prediction, y = StudentPrediction.of(MEAN, LATENT, noise, 5)._on(None), np.array([0.0, -1.0, 7.0])
    variance = (LATENT if noise is None else LATENT + noise).numpy()
    oracle = stats.t(freedom, MEAN.numpy(), np.sqrt(variance / stats.t(freedom).var()))
    assert_allclose(prediction.variance, oracle.var())
    assert_allclose(prediction.interval(0.8), oracle.interval(0.8))
    assert_allclose([prediction.cdf(y), prediction.log_prob(y)], [oracle.cdf(y), oracle.logpdf(y)])
    assert_allclose(prediction[1:].quantile(0.99), oracle.ppf(0.99)[1:])


def test_quantiles_and_probabilities_are_differentiable():
    def read(mean, latent):
        prediction = StudentPrediction.of(mean, latent, NOISE, 3)
        return prediction.quantile(0.9), prediction.cdf(0.5), prediction.log_prob(0.5)

    assert torch.autograd.gradcheck(read, (MEAN.clone().requires_grad_(), LATENT.clone().requires_grad_()))


def test_sampled_curves_have_the_tails_of_the_bands():
    model = mfzoo.fit(draw((20, 6)), "time-series", **QUICK)
    curves, prediction = model.sample(X[:1], 20_000)[:, 0, 10], model.predict(X[:1])[0, 10]
    for probability in (0.5, 0.9, 0.99):
        lower, upper = prediction.interval(probability)
        assert np.mean((lower < curves) & (curves < upper)) == pytest.approx(probability, abs=0.01)
    assert prediction.quantile(0.995) - prediction.mean == pytest.approx(
        stats.t.ppf(0.995, 3) / 3**0.5 * prediction.std
    )


def test_a_point_estimate_keeps_the_papers_gaussian():
    prediction = fitted(estimator="ml").predict(X)
    assert_allclose(
        prediction.interval(0.9), stats.norm.interval(0.9, prediction.mean, prediction.std), atol=1e-5
    )
