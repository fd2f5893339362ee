"""A model of the logarithm answers in the outputs' own units."""

from functools import cache

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import mfzoo
from mfzoo.data.dataset import Names
from mfzoo.data.layout import at_level
from mfzoo.models.auto.log_advice import log_advice
from mfzoo.models.registry import MODELS
from tests.runs import RUNS, X, assert_same_prediction, draw, stack, with_second_output

QUICK = {"samples": 3, "restarts": 1}
LOGS = draw(noise=0.1)


def raised(levels):
    return [(x, np.exp(y)) for x, y in levels]


@cache
def pair(name="ar1"):
    """Return a model with the transform, and one fitted to the logarithm by hand."""
    options = {key: value for key, value in QUICK.items() if key in MODELS[name]().options}
    return mfzoo.fit(raised(LOGS), name, transform="log", **options), mfzoo.fit(LOGS, name, **options)


@pytest.mark.parametrize("name", ["auto", "kriging", "ar1", "cokriging", "nargp"])
def test_each_kind_of_model_is_the_exponential_of_its_fit_to_the_logarithm(name, tmp_path):
    model, logs = pair(name)
    for prediction, of_log in ((model.predict(X), logs.predict(X)), (model.loo(), logs.loo())):
        assert_allclose(prediction.interval(0.8), np.exp(of_log.interval(0.8)))
    posterior, prediction = model.posterior(torch.tensor(X)), model.predict(X)
    assert_allclose(posterior.mean[:, 0], prediction.mean)
    assert_allclose(posterior.distribution.covariance_matrix.diagonal(), prediction.variance, rtol=1e-5)
    model.save(tmp_path / "model.mfzoo")
    loaded = mfzoo.load(tmp_path / "model.mfzoo")
    assert_same_prediction(loaded.predict(X), prediction)
    assert (loaded.name, str(loaded.summary())) == (name, str(model.summary()))


def test_the_moments_and_the_cdf_are_integrals_of_the_density():
    prediction = pair()[0].predict(np.tile([1.2, 1.1], (4001, 1)), noise=True)
    y = np.geomspace(prediction[0].quantile(1e-11), prediction[0].quantile(1 - 1e-11), 4001)
    density = np.exp(prediction.log_prob(y))
    assert_allclose(integrate.simpson(y * density, x=y), prediction.mean[0], rtol=1e-6)
    assert_allclose(
        integrate.simpson((y - prediction.mean) ** 2 * density, x=y), prediction.variance[0], rtol=1e-4
    )
    assert_allclose(integrate.cumulative_simpson(density, x=y, initial=0), prediction.cdf(y), atol=1e-6)
    assert (prediction[0].cdf(-1.0), prediction[0].log_prob(0.0)) == (0, -np.inf)


def test_one_component_is_scipys_lognormal():
    model, logs = (
        mfzoo.fit(levels, "kriging", estimator="ml", restarts=1, **options)
        for levels, options in ((raised(LOGS), {"transform": "log"}), (LOGS, {}))
    )
    prediction, of_log = model.predict(X), logs.predict(X)
    oracle = stats.lognorm(of_log.std, scale=np.exp(of_log.mean))
    assert_allclose(
        [prediction.mean, prediction.std, prediction.log_prob(50.0)],
        [oracle.mean(), oracle.std(), oracle.logpdf(50)],
    )


def test_the_posterior_has_the_covariance_of_the_samples():
    model, x = pair()[0], np.array([[1.0, 1.0], [1.0, 0.8], [0.5, 0.5]])
    posterior = model.posterior(torch.tensor(x), observation_noise=True)
    expected = np.cov(model.sample(x, 100_000, noise=True).T)
    scale = np.sqrt(np.outer(*[expected.diagonal()] * 2))
    assert_allclose(posterior.distribution.covariance_matrix.numpy() / scale, expected / scale, atol=0.04)


def test_the_levels_are_correlated_nearly_as_their_logarithms():
    points = torch.cat([at_level(torch.tensor(X[:1]), level) for level in (0, 1)])
    ours, logs = (each.moments(points) for each in pair())
    ours, logs = (each.covariance(each)[0, 0, 1] / each.variance.prod().sqrt() for each in (ours, logs))
    assert_allclose(ours, logs, rtol=0.1)


def test_predictions_are_differentiable_and_stay_finite_far_away():
    model = mfzoo.fit(raised(LOGS), "kriging", transform="log", trend="linear", **QUICK)
    x = torch.tensor(X[:2], requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda x: model.predict(x).mean + model.predict(x).quantile(0.9), x, rtol=1e-3
    )
    far = np.array([[1e4, 1e4], [-1e4, -1e4], [30.0, -30.0]])
    prediction = model.predict(far, noise=True)
    assert np.isfinite(
        [prediction.mean, prediction.variance, *prediction.interval(), *model.sample(far)]
    ).all()
    assert prediction.outside.all()


def test_a_given_noise_is_in_the_outputs_units():
    x, y = raised(LOGS)[1]
    model = mfzoo.fit([(x, y)], "kriging", transform="log", noise=4.0, **QUICK)
    logs = mfzoo.fit([(x, np.log(y), 4.0 / y**2)], "kriging", **QUICK)
    assert_allclose(model.predict(X).quantile(0.9), np.exp(logs.predict(X).quantile(0.9)))


def test_a_given_noise_is_the_same_for_a_new_run_of_any_size():
    x, points = np.linspace(0, 1, 12), np.array([[0.05], [0.95]])
    model = mfzoo.fit([(x, 0.5 * np.exp(6 * x))], "kriging", transform="log", noise=0.01, **QUICK)
    latent, noisy = model.predict(points), model.predict(points, noise=True)
    assert_allclose(noisy.mean, latent.mean)
    assert_allclose(noisy.variance - latent.variance, 0.01)
    assert_allclose(
        model.posterior(torch.tensor(points), observation_noise=True).variance[:, 0], noisy.variance
    )
    assert_allclose(model.sample(points, 20_000, noise=True).var(0), noisy.variance, rtol=0.05)


def test_findings_say_that_they_are_of_the_logarithm():
    assert {line[:7] for line in pair("auto")[0].summary().findings} == {"log y: "}


def test_the_summary_marks_what_is_in_log_units():
    model, logs = pair()
    ours, theirs = model.summary().levels[1], logs.summary().levels[1]
    assert_allclose(ours["in log: noise std"], theirs["noise std"])
    assert ours["leave-one-out 90% coverage"] == theirs["leave-one-out 90% coverage"]
    assert_allclose(
        ours["leave-one-out RMSE"], np.sqrt(np.mean((model.loo().mean - np.exp(LOGS[1][1])) ** 2))
    )
    assert "noise std" not in ours


def test_suggestions_are_those_for_the_logarithm():
    ours, theirs = (mfzoo.suggest(each, candidates=X, costs=[1, 3])[0] for each in pair())
    assert_array_equal(ours.x, theirs.x, strict=True)


def test_batches_and_missing_outputs():
    levels = [(x, np.exp(y / 100)) for x, y in with_second_output(RUNS)]
    options = {"model": "kriging", "transform": "log", **QUICK}
    batch = mfzoo.fit(stack(levels, levels), **options).predict(X)
    levels[1][1][2, 1] = np.nan
    with pytest.warns(mfzoo.MfzooWarning, match="1 of 7 runs"):
        model = mfzoo.fit(mfzoo.Dataset(levels), **options)
    assert_allclose(model.predict(X).mean[:, 0], batch.mean[1, :, 0], rtol=1e-6)
    assert_allclose(model.posterior(torch.tensor(X)).mean, model.predict(X).mean)
    assert model.summary().levels[1]["runs"].tolist() == [7, 6]


def test_what_has_no_logarithm_is_refused():
    levels = [(LOGS[0][0], -np.exp(LOGS[0][1])), raised(LOGS)[1]]
    with pytest.raises(mfzoo.DataError, match=r"y of level 0 is -.* at index \[0\] \(16 not positive"):
        mfzoo.fit(levels, "ar1", transform="log")
    assert_same_prediction(mfzoo.fit(levels, pair("kriging")[0]).predict(X), pair("kriging")[0].predict(X))
    with pytest.raises(mfzoo.OptionError, match="given as lower"):
        mfzoo.fit(raised(LOGS), "hyperkriging", transform="log", lower=np.exp)
    with pytest.raises(mfzoo.OptionError, match="only to the model"):
        mfzoo.models.AR1(transform="log").prepare(raised(LOGS))


def test_the_logarithm_is_advised_only_where_it_fits_better():
    x, y = draw((20,))[0]
    model = mfzoo.fit(
        [(x, np.column_stack([y - y.min() + 0.05, np.exp(4 * y), -np.exp(4 * y)]))], "kriging", **QUICK
    )
    (advice,) = log_advice(model)
    assert advice.startswith("y1: Its logarithm fits better")
    assert "--model.transform log" in advice


def test_the_logarithm_is_not_advised_at_the_price_of_a_larger_rmse(monkeypatch):
    model = mfzoo.fit(raised(draw((20,))), "kriging", **QUICK)
    for rmse, count in [(13.0, 1), (40.4, 0)]:
        scores = iter(torch.tensor([[[0.0], [13.3]], [[100.0], [rmse]]]))
        monkeypatch.setattr("mfzoo.models.auto.log_advice._scores", lambda *_, scores=scores: next(scores))
        assert len(log_advice(model)) == count


def test_the_output_that_has_no_logarithm_is_named_with_its_level():
    levels = [(x, np.column_stack([y, -y])) for x, y in raised(LOGS)]
    names = Names(outputs=("drag", "lift"), levels=("coarse", "fine"))
    with pytest.raises(mfzoo.DataError, match=r"lift of level coarse is -.* outputs alone \(drag\)"):
        mfzoo.fit(mfzoo.Dataset(levels, names), "ar1", transform="log")


def test_far_from_the_runs_the_mean_stays_near_the_median():
    x = np.linspace(0, 1, 9)
    far = mfzoo.fit([(x, np.exp(4 * np.sin(9 * x)))], transform="log").predict(np.linspace(1.5, 4, 20))
    lower, upper = far.interval(0.9)
    assert (upper > 1e3 * lower).all()
    assert (far.mean < 30 * far.quantile(0.5)).all()
