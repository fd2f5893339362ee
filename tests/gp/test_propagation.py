"""The lower levels' uncertainty in the feature models, against quadrature and brute-force sampling."""

import numpy as np
import pytest
import torch

import mfzoo
from mfzoo import problems
from mfzoo.gp import innovations
from mfzoo.gp.exact import ExactPosterior
from mfzoo.gp.points import Points
from mfzoo.gp.propagation import by_quadrature, in_closed_form, propagate
from tests.runs import RUNS, X, design, draw, fitted


def uncertain_points(level, std):
    """Return points near the level's runs, and a covariance of correlated features for each."""
    z, count = level.x[:, :5] + 0.05, level.features
    covariance = std**2 * (torch.eye(count, dtype=z.dtype) + 1) / 2
    return z, covariance.expand(1, 5, count, count)


@pytest.mark.parametrize("index", [1, 2])
@pytest.mark.parametrize("std", [1e-4, 0.2])
def test_closed_form_moments_equal_quadrature(index, std):
    level = fitted("hyperkriging", "three levels").parts[index]
    arguments = (level, *uncertain_points(level, std))
    for exact, summed in zip(in_closed_form(*arguments)[0], by_quadrature(*arguments), strict=True):
        torch.testing.assert_close(exact, summed, rtol=1e-3, atol=1e-8)


def test_quadrature_takes_over_where_rounding_spoils_the_closed_form():
    runs = problems.get("nonlinear-a").draw([60, 40, 30], nested=True, seed=0)
    level = mfzoo.fit(runs, "nargp", samples=2).parts[2]
    assert torch.linalg.cond(level.solution.factor).min() ** 2 > 1e10
    arguments = (level, *uncertain_points(level, 0.01))
    torch.testing.assert_close(
        propagate(*arguments).variances, by_quadrature(*arguments).variances, rtol=2e-3, atol=0
    )


def test_the_sobol_rule_for_many_features_is_close_to_the_closed_form():
    runs = [*draw((12, 10, 8)), RUNS[1]]
    level = mfzoo.fit(runs, "hyperkriging", samples=2).parts[3]
    arguments = (level, *uncertain_points(level, 0.1))
    for exact, summed in zip(in_closed_form(*arguments)[0], by_quadrature(*arguments), strict=True):
        torch.testing.assert_close(exact, summed, rtol=0.03, atol=2e-3)


@pytest.mark.parametrize(
    ("name", "kernel"), [("nargp", "gaussian"), ("hyperkriging", "matern52"), ("deep-gp", "gaussian")]
)
def test_moments_between_points_and_levels_equal_those_of_sampled_paths(name, kernel, monkeypatch):
    # Sampling feeds each level's paths to the next as if its runs had been made at the true features.
    monkeypatch.setattr(innovations.ErrorsBelow, "uncancelled", lambda *_: torch.ones(1, dtype=torch.float64))
    model = mfzoo.fit(draw((9, 8, 7), noise=0.1), name, kernel=kernel, noise=0.01, samples=1)
    x, count = model.data.standard_inputs(torch.tensor(X[:3])), 20_000
    generator, paths = torch.Generator().manual_seed(0), []
    for index, level in enumerate(model.parts):
        lower = paths[-level.features :] if index else []
        z = torch.cat([x.expand(count, -1, -1, -1), *(path.unsqueeze(-1) for path in lower)], -1)
        given = ExactPosterior(level, Points(z))
        normal = torch.randn(count, 1, 3, 1, dtype=torch.float64, generator=generator)
        paths.append(given.mean + (torch.linalg.cholesky(given.covariance(given)) @ normal).squeeze(-1))
    sampled = torch.cat(
        [scale.restore(path)[:, 0] for scale, path in zip(model.data.outputs, paths, strict=True)], -1
    )
    prediction = model.posterior(
        torch.tensor([[*point, level] for level in range(3) for point in X[:3]])
    ).distribution
    std = sampled.std(0)
    assert ((prediction.mean - sampled.mean(0)).abs() < 0.05 * std).all()
    assert ((prediction.covariance_matrix - sampled.T.cov()).abs() < 0.08 * std.outer(std)).all()


@pytest.mark.parametrize("name", ["nargp", "hyperkriging", "deep-gp"])
def test_an_uncertain_lower_level_widens_the_prediction_between_the_runs_but_not_at_them(name):
    low, x, between = design(10, inputs=1), np.linspace(0, 1, 6)[:, None], np.array([[0.1], [0.5], [0.9]])
    runs, options = [(low, np.sin(9 * low[:, 0])), (x, 3 * np.sin(9 * x[:, 0]))], {"noise": [0.01, "zero"]}
    carried, plugged = (mfzoo.fit(runs, name, propagate=flag, **options) for flag in (True, False))
    assert (carried.predict(between).variance > plugged.predict(between).variance + 0.01).all()
    assert (carried.predict(x).std < plugged.predict(x).std + 1e-3).all()
    np.testing.assert_allclose(carried.predict(x).mean, runs[1][1], atol=1e-3)


def test_the_uncancelled_share_is_the_variance_of_what_the_runs_weights_leave():
    model = fitted("nargp")
    (low, top), x = model.parts, model.data.standard_inputs(torch.tensor(X))
    here, both = low.posterior(x), low.posterior(torch.cat([x, top.x[..., :-1]], -2))
    plain = ExactPosterior(top, Points(torch.cat([x, here.mean.unsqueeze(-1)], -1)))
    combination = np.c_[np.eye(len(X)), -plain.run_weights().mean(0)[0].numpy()]
    left = np.diag(combination @ both.covariance(both)[0].numpy() @ combination.T) / here.variance[0].numpy()
    assert left.min() < 0.9
    np.testing.assert_allclose(
        top.errors_below.uncancelled([here], plain)[0, :, 0], left.clip(0, 1), rtol=1e-5
    )


def test_each_level_is_propagated_once_however_many_stand_on_it(monkeypatch):
    model, calls = mfzoo.fit([*draw((12, 10, 8)), RUNS[1], RUNS[1]], "hyperkriging", samples=1), []
    monkeypatch.setattr(
        innovations, "propagate", lambda level, *rest: calls.append(level.depth) or propagate(level, *rest)
    )
    model.posterior(torch.tensor(X)).distribution  # noqa: B018
    assert calls == [1, 2, 3, 4]


@pytest.mark.parametrize("name", ["nargp", "hyperkriging", "deep-gp"])
def test_a_nonlinear_relation_that_defeats_ar1_is_learned(name):
    problem, x = problems.get("nonlinear-a"), np.linspace(0, 1, 200)[:, None]
    runs = problem.draw([50, 50, 12], nested=True, seed=3)[1:]
    errors = [mfzoo.evaluation.rmse(mfzoo.fit(runs, model).predict(x), problem(x)) for model in (name, "ar1")]
    assert errors[0] < errors[1] / 3


def test_a_covariance_of_nan_spoils_no_other_point_in_quadrature():
    level = fitted("hyperkriging", "three levels").parts[2]
    z, covariance = uncertain_points(level, 0.2)
    broken = covariance.clone()
    broken[:, 0] = torch.nan
    found, sound = by_quadrature(level, z, broken.requires_grad_()), by_quadrature(level, z, covariance)
    assert found.means[..., 0].isnan().all()
    torch.testing.assert_close(found.variances[..., 1:], sound.variances[..., 1:])
    assert torch.autograd.grad(found.variances[..., 1:].sum(), broken)[0][:, 1:].isfinite().all()
