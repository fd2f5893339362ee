import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import trapezoid

import mfzoo
from tests.runs import CASES, CURVES, RUNS, X, assert_same_prediction, assert_sensible, design, fitted, truth


def test_each_level_is_learned(model):
    for level in model.modelled_levels:
        assert_sensible(model.predict(X, level), truth(X, level))


def test_three_levels_are_learned(name):
    model = fitted(name, "three levels")
    for level in model.modelled_levels:
        assert_sensible(model.predict(X, level), truth(X, level))
        assert_same_prediction(model.predict(X, level - 3), model.predict(X, level), 0)


@pytest.mark.parametrize("level", [2, -3, 0.5, "top", None])
def test_a_level_that_the_model_lacks_is_an_error(model, level):
    with pytest.raises(mfzoo.DataError, match="no level"):
        model.predict(X, level)


def test_uncertainty_grows_away_from_the_runs(model):
    assert model.predict([[3.0, -2.0]]).std[0] > 3 * model.predict(RUNS[-1][0]).std.max()


def test_noise_adds_the_same_variance_everywhere(model):
    latent, noisy = model.predict(X), model.predict(X, noise=True)
    added = noisy.variance - latent.variance
    assert_array_equal(noisy.mean, latent.mean)
    assert added[0] > 0
    assert_allclose(added, added[0], rtol=1e-6)


@pytest.mark.parametrize("probability", [0.5, 0.9, 0.999])
def test_intervals_are_quantiles_of_the_distribution(name, probability):
    prediction = fitted(name, "batch").predict(X)
    lower, upper = prediction.interval(probability)
    assert_allclose(prediction.cdf(lower), (1 - probability) / 2, atol=1e-8)
    assert_allclose(prediction.cdf(upper), (1 + probability) / 2, atol=1e-8)


def test_the_density_integrates_to_the_moments_and_the_cdf(model):
    prediction = model.predict(np.repeat(X[:1], 2001, 0), noise=True)
    mean, std = prediction.mean[0], prediction.std[0]
    y = mean + std * np.sinh(np.linspace(-5, 5, 2001))
    density = np.exp(prediction.log_prob(y))
    assert trapezoid(density * (y - mean) / std, y) == pytest.approx(0, abs=1e-3)
    assert trapezoid(density * (y - mean) ** 2, y) == pytest.approx(std**2, rel=1e-3)
    assert trapezoid(density[:1201], y[:1201]) == pytest.approx(prediction.cdf(y)[1200], abs=1e-3)


@pytest.mark.parametrize("noise", [False, True])
def test_samples_follow_the_predictive_distribution(name, noise):
    model = fitted(name, "outputs")
    samples, prediction = model.sample(X, 8000, noise=noise), model.predict(X, noise=noise)
    assert_allclose((samples.mean(0) - prediction.mean) / prediction.std, 0, atol=0.05)
    assert_allclose(samples.std(0), prediction.std, rtol=0.12)
    assert_allclose((samples < prediction.quantile(0.8)).mean(0), 0.8, atol=0.02)


def test_samples_are_joint(model):
    samples = model.sample([X[0], X[0] + 1e-4], 200)
    assert np.corrcoef(samples.T)[0, 1] > 0.99


def test_samples_depend_on_their_seed_alone(model):
    assert_array_equal(model.sample(X, seed=1), model.sample(X, seed=1))
    assert (model.sample(X, seed=1) != model.sample(X, seed=2)).all()


def test_a_prediction_does_not_depend_on_the_call(model):
    first = model.predict(X)
    model.predict(X, noise=True).mean[:] = 0
    model.loo(), model.summary(), model.sample(X)
    assert_same_prediction(model.predict(X), first, 0)


def test_a_prediction_does_not_depend_on_the_other_rows(model):
    crowd = model.predict(np.concatenate([3 * design(1500), X[:1]]))
    last = mfzoo.Prediction.gaussian(crowd.mean[-1:], crowd.variance[-1:])
    assert_same_prediction(last, model.predict(X[:1]), 1e-6)


def test_leave_one_out_is_close_to_the_runs_but_has_not_seen_them(model):
    x, y = RUNS[-1]
    left_out, seen = model.loo(), model.predict(x, noise=True)
    assert_sensible(left_out, y, error=1.0)
    assert np.abs(left_out.mean - y).mean() > np.abs(seen.mean - y).mean()
    assert (model.loo(noise=False).variance < left_out.variance).all()


def test_the_summary_counts_runs_and_scores_leave_one_out_in_the_users_units(name):
    model, y = fitted(name, "batch"), CASES["batch"][-1][1]
    summary = model.summary()
    assert list(summary.levels) == list(model.modelled_levels)
    rmse = np.sqrt(((model.loo().mean - y) ** 2).mean((1, 2) if name == CURVES else 1))
    assert_array_equal(summary.levels[1]["runs"], np.full_like(rmse, 7), strict=True)
    assert_allclose(summary.levels[1]["leave-one-out RMSE"], rmse, rtol=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_the_summary_prints_finite_figures(name, case):
    summary = fitted(name, case).summary()
    for figures in summary.levels.values():
        assert all(
            np.isfinite(value).all() and figure in summary.details() for figure, value in figures.items()
        )
