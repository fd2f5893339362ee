from contextlib import ExitStack

import gpytorch
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import norm

import mfzoo
from mfzoo.gp.exact import ALL
from mfzoo.inference import objectives
from tests import references
from tests.references import Level, correlation, krige, polynomial
from tests.runs import X, assert_same_prediction, choices, design, draw, joint_moments, stretched, truth, wavy

[(RUN_X, RUN_Y)] = RUNS = wavy([30])
QUERY = stretched(X)
BOTH = np.vstack([RUN_X, QUERY])


def assert_moments(model, mean, covariance):
    actual = joint_moments(model, QUERY)
    assert_allclose(actual[0], mean, rtol=1e-6)
    assert_allclose(actual[1], covariance, atol=1e-5 * covariance.max())
    assert_allclose(model.predict(QUERY).variance, covariance.diagonal(), rtol=1e-5)


@pytest.mark.parametrize(
    ("kernel", "trend"),
    [(kernel, "constant") for kernel in choices("kriging", "kernel")]
    + [("matern52", "linear"), ("matern52", "quadratic")],
)
def test_the_posterior_is_universal_kriging_at_the_summarys_figures(kernel, trend):
    model = mfzoo.fit(RUNS, "kriging", kernel=kernel, trend=trend, estimator="reml")
    level, basis = Level.from_summary(model, 0), polynomial(trend, BOTH - BOTH.mean(0))
    assert_moments(model, *krige(level.covariance(BOTH), basis, RUN_Y, level.noise))

    mean, variance = references.leave_one_out(level.covariance(RUN_X), basis, RUN_Y, level.noise)
    assert_allclose(model.loo().mean, mean, rtol=1e-6)
    assert_allclose(model.loo(noise=False).variance, variance, rtol=1e-5)
    assert_allclose(model.loo().variance, variance + level.noise, rtol=1e-5)


def test_no_trend_is_simple_kriging_around_the_runs_mean():
    noise = np.linspace(0.1, 0.5, 30)
    model = mfzoo.fit([(RUN_X, RUN_Y, noise)], "kriging", trend="none", estimator="ml")
    prior = Level.from_summary(model, 0).covariance(BOTH)
    mean, covariance = krige(prior, polynomial("none", BOTH), RUN_Y - RUN_Y.mean(), noise)
    assert_moments(model, mean + RUN_Y.mean(), covariance)


def test_the_summarys_trend_is_the_generalised_least_squares_one():
    model = mfzoo.fit(RUNS, "kriging", trend="linear", estimator="ml")
    level, figures = Level.from_summary(model, 0), model.summary().levels[0]
    basis = polynomial("linear", RUN_X - (RUN_X.min(0) + RUN_X.max(0)) / 2)
    weighted = np.linalg.solve(level.covariance(RUN_X) + level.noise * np.eye(30), basis).T
    expected = np.linalg.solve(weighted @ basis, weighted @ RUN_Y)
    assert_allclose([figures["trend at the centre"], *figures["trend slope by input"]], expected, rtol=1e-5)


def test_the_default_is_an_equal_mixture_of_kriging_posteriors():
    model = mfzoo.fit(RUNS, "kriging", samples=5)
    state, unit = model.state_dict(), RUN_Y.std()
    names = "covar_module.raw_outputscale", "covar_module.base_kernel.raw_lengthscale", "noise.log_noise"
    samples = zip(*(state[f"parts.0.{name}"][:, 0].exp().numpy() for name in names), strict=True)
    predictions = [
        krige(
            unit**2 * scale * correlation("gaussian", BOTH, BOTH, lengths * np.ptp(RUN_X, axis=0)),
            polynomial("constant", BOTH),
            RUN_Y,
            unit**2 * noise,
        )
        for scale, lengths, noise in samples
    ]
    means, covariances = map(np.array, zip(*predictions, strict=True))
    assert len(np.unique(means[:, 0])) > 1
    assert_moments(model, means.mean(0), covariances.mean(0) + np.cov(means.T, ddof=0))
    components, y = norm(means, covariances.diagonal(axis1=1, axis2=2) ** 0.5), means[0] + 0.5
    assert_allclose(model.predict(QUERY).cdf(y), components.cdf(y).mean(0), rtol=1e-5)
    assert_allclose(model.predict(QUERY).log_prob(y), np.log(components.pdf(y).mean(0)), atol=1e-5)


def leave_one_out_density(covariance, basis, y):
    mean, variance = references.leave_one_out(covariance, basis, y, 0.0)
    return norm(mean, variance**0.5).logpdf(y).sum()


@pytest.mark.parametrize(
    ("estimator", "criterion", "size"),
    [
        ("ml", references.log_likelihood, 30),
        ("reml", references.restricted_log_likelihood, 30),
        ("loo", leave_one_out_density, 30),
        ("ml", references.log_likelihood, 330),  # searched on a subset first
    ],
)
def test_scipy_cannot_improve_on_a_point_estimate(estimator, criterion, size):
    [(x, y)] = wavy([size])
    level = Level.from_summary(mfzoo.fit([(x, y)], "kriging", estimator=estimator), 0)

    def loss(logs):
        std, noise, *lengths = np.exp(logs)
        covariance = std**2 * correlation("gaussian", x, x, lengths) + noise * np.eye(size)
        return -criterion(covariance, polynomial("constant", x), y)

    start = np.log([level.std, level.noise, *level.lengthscale])
    assert loss(start) - minimize(loss, start, options={"maxiter": 4}).fun < 0.01


@pytest.mark.parametrize(("name", "estimator"), [("kriging", "average"), ("ar1", "average"), ("ar1", "ml")])
def test_a_fitted_level_is_a_gpytorch_model(name, estimator):
    part = mfzoo.fit(wavy([30, 20]), name, estimator=estimator, noise=0.25).parts[-1]
    x, coefficients = torch.tensor(X - 0.5)[None], part.solution.coefficients
    penalty = (coefficients.unsqueeze(-2) @ part.ridge @ coefficients.unsqueeze(-1))[..., 0, 0] / 2
    theirs = gpytorch.mlls.ExactMarginalLogLikelihood(part.likelihood, part)(part.train()(part.x), part.y)
    torch.testing.assert_close(20 * theirs, penalty - objectives.likelihood(part.regression(ALL)))

    ours, theirs = part.posterior(x), part.eval()(x)
    torch.testing.assert_close(theirs.mean, ours.means)
    torch.testing.assert_close(theirs.variance, ours.variances - ours.trend_error.square().sum(-1))


def approximate_solvers():
    stack, settings = ExitStack(), gpytorch.settings
    for setting in (
        settings.fast_computations(True, True, True),
        settings.fast_pred_var(),
        settings.max_cholesky_size(0),
        settings.max_cg_iterations(2),
        settings.max_root_decomposition_size(2),
        settings.cholesky_jitter(double_value=0.1),
    ):
        stack.enter_context(setting)
    return stack


@pytest.mark.parametrize("size", [800, 801])
def test_large_levels_are_solved_exactly(size):
    x = design(size)
    kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel()).requires_grad_(False)
    with approximate_solvers():
        model = mfzoo.fit([(x, truth(x))], "kriging", kernel=kernel, noise=0.01)
        prediction = model.predict(X)
    both = np.vstack([x, X])
    mean, covariance = krige(
        Level.from_summary(model, 0)._replace(kernel="gaussian").covariance(both),
        polynomial("constant", both),
        truth(x),
        0.01,
    )
    assert_same_prediction(prediction, mfzoo.Prediction.gaussian(mean, covariance.diagonal()), 1e-8)


def test_gpytorchs_settings_change_nothing():
    def fit_and_sample():
        posterior = mfzoo.fit(draw(), "ar1").posterior(torch.tensor(X))
        sample = posterior.rsample_from_base_samples(torch.Size([1]), torch.ones(1, 6, dtype=torch.float64))
        return sample, posterior.distribution.log_prob(sample[0, :, 0])

    with approximate_solvers():
        under_settings = fit_and_sample()
    torch.testing.assert_close(under_settings, fit_and_sample(), rtol=1e-12, atol=1e-12)


def test_lower_levels_play_no_part():
    low, top = draw()
    model = mfzoo.fit([(10 * low[0], low[1]), top], "kriging")
    assert_same_prediction(model.predict(X), mfzoo.fit([top], "kriging").predict(X), 0)
    with pytest.raises(mfzoo.DataError, match="no level 0"):
        model.predict(X, level=0)


def test_a_trend_needs_more_runs_than_terms():
    with pytest.raises(mfzoo.DataError, match="6 terms, too many for the 6 runs"):
        mfzoo.fit(draw([6]), "kriging", trend="quadratic")
