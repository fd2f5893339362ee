"""Baillie's expectation-maximisation, on a level whose latent variable is far from known."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import mfzoo
from mfzoo.inference import objectives
from mfzoo.models.ar1.em import ExpectationMaximisation
from mfzoo.models.registry import build
from tests.references import Level, correlation, krige, polynomial
from tests.runs import X, stretched, wavy

RUNS = wavy([25, 30])


@pytest.fixture(params=[("constant", "learned"), ("linear", "learned"), ("constant", 0.25)], ids=str)
def steps(request):
    model = build("ar1", estimator="em", rho=request.param[0], noise=request.param[1]).prepare(RUNS)
    model.stages()[0].run()
    with torch.no_grad():
        yield ExpectationMaximisation(model.new_part(1))


def first_estimate(steps):
    return steps.maximise(torch.zeros(1, 1, len(steps.space), dtype=torch.float64))


def own_covariance(steps, estimate):
    """Return the discrepancy's and the noise's covariance at an estimate."""
    steps.space.assign(estimate.point)
    level, x = steps.level, steps.level.x[0].numpy()
    kernel = level.covar_module
    matrix = kernel.outputscale.item() * correlation(
        "gaussian", x, x, kernel.base_kernel.lengthscale[0].numpy()
    )
    noise = level.noise.given[0].numpy() + level.noise.log_noise.exp().sum().item()
    return estimate.variance.item() * (matrix + np.diag(noise))


def test_the_likelihood_never_falls(steps):
    now, values = first_estimate(steps), []
    now = now._replace(coefficients=-now.coefficients)  # a poor start
    for _ in range(8):
        values.append(-objectives.likelihood(steps.marginal(now)).item())
        steps.expect(now)
        now = steps.maximise(now.point[None])
    assert np.diff(values).min() > -1e-9
    assert values[-1] > values[0] + 1


def test_the_e_step_is_gaussian_conditioning(steps):
    level, now = steps.level, first_estimate(steps)
    steps.expect(now)
    coefficients, prior_mean = now.coefficients[0].numpy(), level.below_mean[0].numpy()
    rho = np.diag(level.rho_terms[0].numpy() @ coefficients[:-1])
    mixing = np.vstack([rho, np.eye(30)])
    joint = mixing @ level.below_covariance[0].numpy() @ mixing.T
    joint[:30, :30] += own_covariance(steps, now)
    residual = level.y[0].numpy() - rho @ prior_mean - coefficients[-1]
    mean, covariance = krige(joint, np.zeros((60, 0)), residual, 0.0)
    assert_allclose(steps.mean[0], prior_mean + mean, atol=1e-7)
    assert_allclose(steps.covariance[0], covariance, atol=1e-7)


def test_the_closed_form_m_step_equals_a_numerical_one(steps):
    level, before = steps.level, first_estimate(steps)
    steps.expect(before)
    now = steps.maximise(before.point[None])
    mean, doubt, own = steps.mean[0].numpy(), steps.covariance[0].numpy(), own_covariance(steps, now)

    def minus_q(values):
        *slopes, constant, log_factor = values
        rho = level.rho_terms[0].numpy() @ slopes
        covariance = own * np.exp(log_factor * steps.profiled)
        at_the_mean = multivariate_normal(rho * mean + constant, covariance).logpdf(level.y[0])
        return np.trace(np.linalg.solve(covariance, np.outer(rho, rho) * doubt)) / 2 - at_the_mean

    best = minimize(minus_q, np.zeros(steps.size + 2), jac="3-point").x
    assert_allclose(best, [*now.coefficients[0], 0.0], atol=1e-4)


def test_the_result_is_the_papers_predictor_at_a_maximum_of_the_likelihood():
    model = mfzoo.fit(RUNS, "ar1", estimator="em")
    (x_low, y_low), (x, y), query = *RUNS, stretched(X)
    low, high = (Level.from_summary(model, level) for level in (0, 1))
    low_trend, trend = (figures["trend at the centre"] for figures in model.summary().levels.values())
    both, everywhere = np.vstack([x, query]), np.vstack([x_low, x, query])
    mean, doubt = krige(
        low.covariance(everywhere), polynomial("none", everywhere), y_low - low_trend, low.noise
    )
    mean += low_trend

    prior_mean, prior = high.rho * mean + trend, high.rho**2 * doubt + high.covariance(both)
    shift, covariance = krige(prior, polynomial("none", both), y - prior_mean[:30], high.noise)
    assert_allclose(model.predict(query).mean, prior_mean[30:] + shift, rtol=1e-6)
    assert_allclose(model.predict(query).variance, covariance.diagonal(), rtol=1e-5)

    def loss(values):
        (rho, constant), (std, noise, *lengths) = values[:2], np.exp(values[2:])
        own = std**2 * correlation("gaussian", x, x, lengths) + noise * np.eye(30)
        return -multivariate_normal(rho * mean[:30] + constant, rho**2 * doubt[:30, :30] + own).logpdf(y)

    start = np.r_[high.rho, trend, np.log([high.std, high.noise, *high.lengthscale])]
    assert loss(start) - minimize(loss, start).fun < 0.02
