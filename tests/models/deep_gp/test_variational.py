"""`deep-gp` with all levels fitted together."""

import numpy as np
import pytest
import torch
from gpytorch.models.deep_gps import DeepGPLayer

import mfzoo
from mfzoo.gp.exact import ALL, ExactPosterior
from mfzoo.gp.points import Points
from mfzoo.inference import objectives
from tests.runs import CASES, RUNS, X, assert_same_prediction, design, draw, stack


def fit(runs, steps=20, **options):
    return mfzoo.fit(runs, "deep-gp", estimator="variational", steps=steps, **options)


def test_with_one_layer_the_bound_starts_at_the_exact_likelihood():
    model = fit(RUNS[:1], steps=1)
    exact = -objectives.likelihood(model.parts[0].regression(ALL))[0]
    torch.testing.assert_close(model.new_part(1).bound(torch.zeros(1, 2, 0)), exact, rtol=0, atol=1e-2)


def test_the_levels_that_predict_are_gpytorchs_layers():
    stack_ = fit(CASES["three levels"]).parts[-1]
    for layer, level in zip(stack_.layers, stack_.levels, strict=True):
        assert isinstance(layer, DeepGPLayer)
        z = layer.z[:, :5] + 0.1
        (mean, variance), posterior = layer.marginals(z), ExactPosterior(level, Points(z))
        torch.testing.assert_close(posterior.mean, mean, rtol=0, atol=1e-5)
        torch.testing.assert_close(posterior.variance, variance, rtol=1e-3, atol=1e-6)


def test_accurate_runs_raise_the_bound_and_sharpen_the_level_below():
    low, high = design(10, 1), design(20, 1, seed=1)
    noise = 0.3 * np.random.default_rng(0).standard_normal(10)
    runs = [(low, np.sin(5 * low[:, 0]) + noise), (high, 2 * np.sin(5 * high[:, 0]))]
    model = mfzoo.models.DeepGP(estimator="variational", steps=60, noise=[0.09, 1e-3]).prepare(runs)
    figures = [stage.run() for stage in model.stages()]
    assert figures[-1]["bound_gain"] > 1
    x = model.data.standard_inputs(torch.tensor(high))
    assert model.level(0).posterior(x).variance.mean() < 0.8 * model.parts[0].posterior(x).variance.mean()


def test_a_batch_equals_a_loop():
    batch = fit(stack(RUNS, draw(seed=1))).predict(X)
    alone = fit(draw(seed=1)).predict(X)
    assert batch.mean[1] == pytest.approx(alone.mean, abs=1e-4)


def test_it_is_saved_whole(tmp_path):
    model = fit(RUNS)
    model.save(tmp_path / "model")
    assert_same_prediction(mfzoo.load(tmp_path / "model").predict(X), model.predict(X))
