"""The batched optimiser, the importance sampler and the priors that both work in."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize, rosen, rosen_der
from scipy.stats import norm

from mfzoo.inference import objectives, priors
from mfzoo.inference.bfgs import minimise
from mfzoo.inference.estimators import Estimator, loss_of
from mfzoo.inference.priors import Prior
from mfzoo.models.registry import build
from tests.runs import design

STARTS = 2 * design(4, 3) - 0.5


def tilted(point, owner):
    """Return the value and gradient of a Rosenbrock function that differs for each owner."""
    return rosen(point) + owner * point[0], rosen_der(point) + owner * np.eye(3)[0]


def minimise_all(function, starts=STARTS):
    def evaluate(points, owners):
        pairs = [function(point, owner) for point, owner in zip(points.numpy(), owners.tolist(), strict=True)]
        return tuple(torch.tensor(np.array(part)) for part in zip(*pairs, strict=True))

    starts = torch.tensor(starts)
    return minimise(evaluate, starts, torch.arange(4), torch.ones_like(starts).diag_embed(), 1e-10, 500)


def test_each_member_reaches_scipys_minimum():
    found = minimise_all(tilted)
    for owner, start in enumerate(STARTS):
        expected = minimize(tilted, start, args=(owner,), jac=True)
        assert_allclose(found.point[owner], expected.x, atol=1e-3)
        assert_allclose(found.value[owner], expected.fun, atol=1e-6)


def test_a_member_that_fails_leaves_the_others_whole():
    def failing(point, owner):
        return (np.inf, np.zeros(3)) if owner == 1 else tilted(point, owner)

    found, healthy = minimise_all(failing), minimise_all(tilted)
    assert found.value[1] == np.inf
    assert_array_equal(found.point[1], STARTS[1])
    assert_allclose(found.point[[0, 2, 3]], healthy.point[[0, 2, 3]], atol=1e-9)


def test_a_member_backs_away_from_a_region_where_it_fails():
    def walled(point, owner):
        return (np.inf, np.zeros(3)) if point.max() > 0.1 else (50 * point @ point, 100 * point)

    assert_allclose(minimise_all(walled, -0.1 * design(4, 3)).point, 0, atol=1e-4)


@torch.no_grad()
def test_the_samplers_evidence_and_moments_equal_quadrature():
    x = design(9, 1)
    y = np.c_[np.sin(6 * x), np.sin(14 * x)]
    model = build("kriging", noise=0.02).prepare([(x, y)])

    def logarithms(part):
        kernel = part.covar_module
        return torch.stack([kernel.raw_outputscale, kernel.base_kernel.raw_lengthscale[..., 0, 0]], -1)

    part, axis = model.new_part(0), torch.linspace(-6, 6, 161, dtype=torch.float64)
    grid = torch.cartesian_prod(axis, axis)[:, None].expand(-1, 2, -1)
    space = part.space()
    likelihood = loss_of(
        part, space, lambda runs: objectives.restricted_likelihood(part.regression(runs)), False
    )
    log_mass = -likelihood(grid) + torch.tensor(norm.logpdf(grid)).sum(-1) + 2 * (axis[1] - axis[0]).log()
    space.assign(grid)
    weights, values = log_mass.softmax(0)[..., None], logarithms(part)
    mean = (weights * values).sum(0)
    std = (weights * (values - mean).square()).sum(0).sqrt()

    sampled = model.new_part(0)
    metrics = Estimator(samples=256)(sampled, np.random.default_rng(0))
    assert_allclose(metrics["log_evidence"], log_mass.logsumexp(0), atol=0.05)
    assert_allclose((logarithms(sampled).mean(0) - mean) / std, 0, atol=0.2)
    assert_allclose(logarithms(sampled).std(0), std, rtol=0.2)


def values_at(prior, coordinates):
    table = torch.tensor(prior.coefficients(), dtype=torch.float64)[:, None]
    return priors.quantile(table, torch.tensor(coordinates)[:, None])[:, 0].numpy()


@pytest.mark.parametrize("quantiles", [(-1.0, 0.0, 1.0), (2.0, 3.0, 5.0), (-9.0, -3.0, 0.0)])
def test_a_prior_has_the_quantiles_it_was_given(quantiles):
    assert_allclose(values_at(Prior(*quantiles), norm.ppf([0.05, 0.5, 0.95])), quantiles, atol=1e-3)


def test_a_prior_stays_within_its_limits():
    assert_array_equal(values_at(Prior(-1, 0, 1, least=-2, most=3), np.array([-50.0, 50.0])), [-2, 3])


def test_every_prior_is_an_increasing_map():
    named = {name: prior for name, prior in vars(priors).items() if isinstance(prior, Prior)}
    named |= {f"lengthscale({inputs})": priors.lengthscale(inputs) for inputs in (1, 30)}
    grid = np.linspace(-8, 8, 200)
    assert [name for name, prior in named.items() if np.diff(values_at(prior, grid)).min() < 0] == []
