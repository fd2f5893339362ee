from functools import cache

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.models.ar1 import level as autoregressive
from mfzoo.models.registry import build
from tests import references
from tests.references import Level, cokrige, correlation, krige, polynomial
from tests.runs import X, assert_same_prediction, design, joint_moments, stretched, truth, wavy

RUNS = wavy([30, 22, 16])
OPTIONS = {"kernel": "matern52", "estimator": "reml", "noise": [0.25, "learned", 0.1]}
QUERY = stretched(X)


@cache
def point_estimate():
    model = mfzoo.fit(RUNS, "ar1", **OPTIONS)
    return model, [Level.from_summary(model, level) for level in range(3)]


@pytest.mark.parametrize("level", [0, 1, 2])
def test_a_level_equals_the_joint_model_of_the_runs_at_and_below_it(level):
    model, levels = point_estimate()
    mean, covariance = cokrige(levels[: level + 1], RUNS[: level + 1], QUERY, level)
    actual = joint_moments(model.up_to(level), np.c_[QUERY, np.full(6, level)])
    assert_allclose(actual[0], mean, rtol=1e-6)
    assert_allclose(actual[1], covariance, atol=1e-5 * covariance.max())
    assert_allclose(model.predict(QUERY, level).variance, covariance.diagonal(), rtol=1e-5)


@pytest.mark.parametrize(("low", "high"), [(0, 1), (0, 2), (1, 2)])
def test_the_covariance_between_levels_is_the_joint_models(low, high):
    model, levels = point_estimate()
    x, index = np.vstack([QUERY, QUERY[:4]]), np.repeat([low, high], [6, 4])
    expected = cokrige(levels, RUNS, x, index)[1][:6, 6:]
    actual = joint_moments(model, np.c_[x, index])[1][:6, 6:]
    assert_allclose(actual, expected, atol=1e-5 * np.abs(expected).max())


def test_leave_one_out_equals_refitting_the_joint_model():
    (model, levels), (x, y) = point_estimate(), RUNS[-1]
    left_out = model.loo(noise=False)
    for run in range(0, len(y), 3):
        others = [*RUNS[:-1], (np.delete(x, run, 0), np.delete(y, run))]
        mean, variance = cokrige(levels, others, x[[run]], 2)
        assert_allclose([left_out.mean[run], left_out.variance[run]], [mean[0], variance[0, 0]], rtol=1e-5)


def test_with_rho_zero_the_top_level_is_plain_kriging():
    state = point_estimate()[0].state_dict()
    model = build("ar1", **OPTIONS)
    model.load_state_dict(state | {"parts.2.rho": torch.zeros_like(state["parts.2.rho"])})
    level, (x, y) = Level.from_summary(model, 2), RUNS[-1]
    both = np.vstack([x, QUERY])
    mean, covariance = krige(level.covariance(both), polynomial("constant", both), y, level.noise)
    assert_same_prediction(model.predict(QUERY), mfzoo.Prediction.gaussian(mean, covariance.diagonal()), 1e-6)


def test_the_summary_gives_rho_and_the_offset_in_the_users_units():
    x_low, x_high = design(30), design(12, seed=1)
    levels = [(x_low, truth(x_low, 0) + 50), (x_high, -40 * (truth(x_high, 0) + 50) + 700)]
    figures = mfzoo.fit(levels, "ar1", rho="constant").summary().levels[1]
    assert figures["rho"] == pytest.approx(-40, rel=1e-3)
    assert figures["trend at the centre"] == pytest.approx(700, rel=0.01)


def below(part, x):
    posterior = part.lower[-1].posterior(torch.tensor(x)[None])
    return posterior.mean[0].numpy(), posterior.covariance(posterior)[0].numpy()


def discrepancy(part, x, sample):
    kernel = part.covar_module
    lengths = kernel.base_kernel.lengthscale[sample, 0].numpy()
    return kernel.outputscale[sample, 0].item() * correlation("gaussian", x, x, lengths)


def assert_component(part, sample, both, prior_mean, prior_covariance):
    y, noise = part.y[0].numpy(), part.noise.log_noise[sample, 0].exp().item()
    mean, covariance = krige(prior_covariance, polynomial("constant", both), y - prior_mean[: len(y)], noise)
    posterior = part.posterior(torch.tensor(both[len(y) :])[None])
    assert_allclose(posterior.means[sample, 0], mean + prior_mean[len(y) :], atol=1e-6)
    assert_allclose(posterior.covariances(posterior)[sample, 0], covariance, atol=1e-5 * covariance.max())
    assert_allclose(posterior.variances[sample, 0], covariance.diagonal(), rtol=1e-5)


def test_a_linear_rho_follows_baillies_equations():
    part = mfzoo.fit(RUNS[:2], "ar1", rho="linear", estimator="ml").parts[1]
    both = np.vstack([part.x[0], X - 0.5])
    (mean, covariance), rho = below(part, both), part.rho_at(torch.tensor(both)[None])[0, 0].numpy()
    assert np.linalg.matrix_rank(np.c_[rho, references.polynomial("linear", both)]) == 3
    assert_component(part, 0, both, rho * mean, np.outer(rho, rho) * covariance + discrepancy(part, both, 0))


def test_an_input_dependent_rho_is_the_process_with_the_moments_of_the_product():
    part = mfzoo.fit(RUNS[:2], "ar1", samples=3).parts[1]
    both, runs_below = np.vstack([part.x[0], X - 0.5]), part.lower[-1].x[0].numpy()
    (mean, covariance), centred = below(part, both), both - runs_below.mean(0)
    # ρ is linear, and over the runs below its variance is `variation` whatever their shape.
    shape = centred @ np.linalg.solve(np.cov(runs_below.T, ddof=0), centred.T) / 2
    for sample in range(3):
        rho, variation = part.rho[sample].item(), part.log_drift[sample].exp().item()
        product = (rho**2 + variation * shape) * (covariance + np.outer(mean, mean)) - rho**2 * np.outer(
            mean, mean
        )
        slack = autoregressive._DEPARTURE_STD**2 * np.outer(mean, mean)
        assert_component(part, sample, both, rho * mean, product + slack + discrepancy(part, both, sample))


@pytest.mark.parametrize("slope", [0.0, 2.0])
def test_rho_varies_only_as_far_as_the_runs_demand(slope):
    x_low, x_high = design(60, 1)[:, 0], design(14, 1, seed=1)[:, 0]
    rho = 1 + slope * x_high
    levels = [(x_low, np.sin(8 * np.pi * x_low)), (x_high, rho * np.sin(8 * np.pi * x_high))]
    figures = mfzoo.fit(levels, "ar1").summary().levels[1]
    assert_allclose(figures["rho range"], [rho.min(), rho.max()], atol=0.05)
