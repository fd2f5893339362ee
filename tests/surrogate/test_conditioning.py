"""Conditioning against a model rebuilt at the same hyperparameters, and its shapes, noise and errors."""

import numpy as np
import pytest
import torch
from botorch.acquisition.max_value_entropy_search import qLowerBoundMaxValueEntropy
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.sampling import manual_seed
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.data.layout import at_level
from tests.runs import RUNS, X, assert_same_prediction, design, fitted, rebuilt, truth

POINTS = torch.tensor(X)
NEW = torch.tensor(design(3, seed=4))
Y = torch.tensor(truth(NEW.numpy()) + 0.05)[:, None]


def sampler(count):
    return SobolQMCNormalSampler(torch.Size([count]), seed=0)


@pytest.mark.parametrize(("name", "level"), [("kriging", 1), ("ar1", 0), ("ar1", 1), ("cokriging", 0)])
def test_conditioning_equals_rebuilding_at_fixed_hyperparameters(name, level):
    model = mfzoo.fit(RUNS, name, estimator="ml", noise=1e-3, restarts=1)
    y = torch.tensor(truth(NEW.numpy(), level) + 0.05)[:, None]
    conditioned, twin = (
        model.condition_on_observations(at_level(NEW, level), y),
        rebuilt(model, level, NEW, y[:, 0]),
    )
    # A recursive model predicts a level from the runs at and below it; a joint one, every level from all.
    for predicted in model.modelled_levels if name == "cokriging" else range(level, 2):
        assert_same_prediction(conditioned.predict(X, predicted), twin.predict(X, predicted), 1e-6)
        assert np.abs(conditioned.predict(X, predicted).mean - model.predict(X, predicted).mean).max() > 1e-4


def test_conditioning_in_steps_equals_conditioning_at_once():
    model = fitted("ar1")
    first = model.condition_on_observations(NEW[:1], Y[:1])
    before = first.predict(X)
    stepwise = first.condition_on_observations(at_level(NEW[1:], 1), Y[1:])
    assert_same_prediction(stepwise.predict(X), model.condition_on_observations(NEW, Y).predict(X))
    assert_same_prediction(first.predict(X), before, 0)


def test_the_given_noise_decides_how_far_a_run_is_trusted():
    model, noise = fitted("ar1"), torch.tensor([[0.0], [1e12], [0.0]])
    prediction = model.condition_on_observations(NEW, Y, noise=noise).predict(NEW)
    assert_allclose(prediction.mean[[0, 2]], Y[[0, 2], 0])
    assert prediction.std[[0, 2]].max() < 1e-5
    without = model.condition_on_observations(NEW[[0, 2]], Y[[0, 2]], noise=noise[:1])
    assert_allclose(prediction.mean, without.predict(NEW).mean)


def test_a_repeated_exact_run_adds_nothing():
    model, exact = fitted("ar1"), torch.zeros(1, 1)
    twice = model.condition_on_observations(NEW[[0, 0]], Y[[0, 0]], exact)
    assert_same_prediction(
        twice.predict(X), model.condition_on_observations(NEW[:1], Y[:1], exact).predict(X), 1e-6
    )


@pytest.mark.parametrize("noise", [None, torch.tensor([[0.01]], dtype=torch.float64)])
def test_fantasies_obey_the_distributions_of_total_mean_and_variance(noise):
    model = fitted("ar1")
    before, after = model.predict(X), model.fantasize(NEW, sampler(2048), noise).predict(X)
    assert_allclose(after.mean.mean(0), before.mean, atol=0.01 * before.std.min())
    assert_allclose(after.mean.var(0) + after.variance[0], before.variance, rtol=0.01)
    assert (after.variance < 0.99 * before.variance).any()


def test_no_runs_make_fantasies_that_equal_the_model():
    model = fitted("ar1")
    fantasies = model.fantasize(NEW[:0], sampler(3))
    assert fantasies.batch_shape == (3,)
    assert_allclose(fantasies.predict(X).mean[2], model.predict(X).mean)


def test_each_member_of_a_batch_is_conditioned_on_its_own_outputs():
    model, exact = fitted("kriging", "batch"), torch.zeros(())
    y = model.posterior(NEW).mean + torch.arange(12.0).reshape(2, 3, 2) / 100
    assert_allclose(model.condition_on_observations(NEW, y, exact).predict(NEW).mean, y)
    assert model.fantasize(NEW, sampler(5)).batch_shape == (5, 2)


def test_fantasies_are_differentiable_in_their_runs():
    def moments(x):
        posterior = fitted("ar1").fantasize(at_level(x, 0), sampler(2)).posterior(POINTS[:2])
        return posterior.mean, posterior.variance

    assert torch.autograd.gradcheck(moments, NEW[:2].clone().requires_grad_(), eps=1e-4, atol=1e-4)


def test_an_acquisition_that_calls_the_model_itself_is_repelled_by_pending_runs():
    with manual_seed(0):
        acquisition = qLowerBoundMaxValueEntropy(fitted("ar1"), POINTS)
    alone = acquisition(NEW[:, None])
    acquisition.set_X_pending(NEW[1:2])
    change = acquisition(NEW[:, None]) - alone
    assert change.argmin() == 1
    assert change[1] < -0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((NEW, Y[:, 0]), r"shape \(\*batch, 3, 1\)"),
        ((NEW.expand(2, 3, 2), Y.expand(4, 3, 1)), "Y has shape"),
        ((NEW, Y * torch.nan), "NaN"),
        ((NEW, Y, -Y), "variances"),
        ((NEW, Y, Y[:2]), "broadcast"),
        ((at_level(NEW, 2), Y), "no level"),
    ],
)
def test_bad_observations_are_refused(arguments, message):
    with pytest.raises(mfzoo.DataError, match=message):
        fitted("ar1").condition_on_observations(*arguments)


def test_points_must_match_the_batch_of_fantasies():
    with pytest.raises(mfzoo.DataError, match="batch shape"):
        fitted("ar1").fantasize(NEW, sampler(4)).posterior(POINTS.reshape(3, 2, 2))
