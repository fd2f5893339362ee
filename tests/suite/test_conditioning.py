"""New observations, fantasies, and the BoTorch loops that need them."""

import numpy as np
import pytest
import torch
from botorch.acquisition import LogExpectedImprovement, UpperConfidenceBound
from botorch.acquisition.active_learning import qNegIntegratedPosteriorVariance
from botorch.acquisition.cost_aware import InverseCostWeightedUtility
from botorch.acquisition.knowledge_gradient import qMultiFidelityKnowledgeGradient
from botorch.acquisition.logei import qLogNoisyExpectedImprovement
from botorch.acquisition.max_value_entropy_search import qMaxValueEntropy, qMultiFidelityMaxValueEntropy
from botorch.models.cost import AffineFidelityCostModel
from botorch.optim import optimize_acqf, optimize_acqf_mixed
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.sampling import manual_seed
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.acquisition import CostAwareIMSE
from mfzoo.data.layout import at_level
from tests.runs import RUNS, X, design, fitted, truth

POINTS = torch.tensor(X)
NEW = torch.tensor(design(3, seed=4))
BOUNDS = torch.tensor([[0.0, 0.0, 0.0], [1.0, 1.0, 1.0]], dtype=torch.float64)


def mixed(model, x):
    """Return points that take turns at the model's levels."""
    levels = np.resize(model.modelled_levels, len(x))
    return torch.column_stack([x, torch.tensor(levels)])


def sampler(count):
    return SobolQMCNormalSampler(torch.Size([count]), seed=0)


def brute_force(model, new, y, x):
    """Return the first output's mean and covariance at `x` given `y`, from one dense joint covariance."""
    joint, n = model.moments(torch.cat([new, x])), len(new)
    mean, covariance = joint.mean[0].numpy(), joint.covariance(joint)[0].numpy()
    gain = covariance[n:, :n] @ np.linalg.inv(covariance[:n, :n] + np.diag(joint.noise[0, :n]))
    return mean[n:] + gain @ (y - mean[:n]), covariance[n:, n:] - gain @ covariance[:n, n:]


def test_conditioning_is_that_of_the_joint_gaussian_and_leaves_the_model_alone(model):
    new, x, before = mixed(model, NEW), mixed(model, POINTS), model.predict(X)
    y = model.posterior(new).mean + 0.1
    posterior = model.condition_on_observations(new, y).posterior(x)
    mean, covariance = brute_force(model, new, y[:, 0].numpy(), x)
    assert_allclose(posterior.mean[:, 0], mean, rtol=1e-5)
    assert_allclose(posterior.distribution.covariance_matrix, covariance, atol=1e-4 * covariance.max())
    assert_allclose(model.predict(X).mean, before.mean, rtol=0)


def test_fantasies_have_botorchs_shapes_and_can_be_fantasized_again(name):
    model = fitted(name, "outputs")
    first = model.fantasize(mixed(model, POINTS).reshape(3, 2, 3), sampler(4))
    second = first.fantasize(NEW[:1], sampler(5))
    assert (first.batch_shape, second.batch_shape) == ((4, 3), (5, 4, 3))
    assert sampler(7)(second.posterior(POINTS)).shape == (7, 5, 4, 3, 6, 2)
    assert (second.posterior(POINTS).variance < model.posterior(POINTS).variance).all()


@pytest.mark.parametrize("q", [1, 3])
def test_the_imse_criterion_equals_conditioning_by_brute_force(model, q):
    sets = mixed(model, torch.tensor(design(2 * q, seed=5))).reshape(2, q, 3)
    weights, costs, x = np.arange(1, 7) / 21, np.array([2.0, 7.0]), at_level(POINTS, 1)
    expected = [
        weights
        @ (model.predict(X).variance - brute_force(model, runs, 0, x)[1].diagonal())
        / costs[runs[:, -1].long().tolist()].sum()
        for runs in sets
    ]
    values = CostAwareIMSE(model, POINTS, costs, 21 * weights)(sets)
    assert_allclose(values * 1e-6 * (weights @ model.predict(X).variance) / costs.max(), expected, rtol=0.02)


def to_top(X):
    return at_level(X[..., :-1], 1)


def cost_aware():
    return {"cost_aware_utility": InverseCostWeightedUtility(AffineFidelityCostModel({2: 4.0}, 1.0))}


def extended(model):
    return model.condition_on_observations(NEW, torch.tensor(truth(NEW.numpy()))[:, None])


AT_THE_TOP = {
    "log EI": lambda model: LogExpectedImprovement(extended(model), RUNS[-1][1].max()),
    "UCB": lambda model: UpperConfidenceBound(extended(model), 2.0),
    "log NEI": lambda model: qLogNoisyExpectedImprovement(
        extended(model), to_top(at_level(NEW, 0)), sampler(8)
    ),
    "MES": lambda model: qMaxValueEntropy(
        model, at_level(POINTS, 1), 2, 4, 16, X_pending=at_level(NEW[:1], 1)
    ),
}
OVER_LEVELS = {
    "IMSE": lambda model: CostAwareIMSE(model, POINTS, [1, 5]),
    "NIPV": lambda model: qNegIntegratedPosteriorVariance(model, at_level(POINTS, 1)),
    "MF-MES": lambda model: qMultiFidelityMaxValueEntropy(
        model, at_level(POINTS, 1), 2, 4, 16, project=to_top, **cost_aware()
    ),
}
BRIEFLY = {"num_restarts": 2, "options": {"maxiter": 3}, "retry_on_optimization_warning": False}


def best_starts(acquisition):
    starts = at_level(POINTS, 1)[:, None]
    return starts[acquisition(starts).topk(2).indices]


@pytest.mark.parametrize("kind", AT_THE_TOP)
def test_optimize_acqf_climbs_at_the_top_level(model, kind):
    with manual_seed(0):
        acquisition = AT_THE_TOP[kind](model)
        starts = best_starts(acquisition)
        best, value = optimize_acqf(
            acquisition, BOUNDS, 1, batch_initial_conditions=starts, fixed_features={2: 1.0}, **BRIEFLY
        )
    assert best[0, -1] == 1
    assert value > acquisition(starts).max()


@pytest.mark.parametrize("kind", OVER_LEVELS)
def test_optimize_acqf_mixed_chooses_the_level(model, kind):
    features = [{2: float(level)} for level in model.modelled_levels]
    with manual_seed(0):
        acquisition = OVER_LEVELS[kind](model)
        starts = best_starts(acquisition)
        best, value = optimize_acqf_mixed(
            acquisition, BOUNDS, 1, fixed_features_list=features, batch_initial_conditions=starts, **BRIEFLY
        )
    assert best[0, -1] in model.modelled_levels
    assert all(
        value > acquisition(at_level(starts[..., :-1], level)).max() for level in model.modelled_levels
    )


def test_optimize_acqf_climbs_the_multi_fidelity_knowledge_gradient(model):
    level, current = model.modelled_levels[0], model.posterior(POINTS).mean.max()
    acquisition = qMultiFidelityKnowledgeGradient(
        model, 2, sampler(2), current_value=current, project=to_top, **cost_aware()
    )
    starts = at_level(POINTS, level).reshape(2, 3, 3)  # a run, and where each fantasy has its maximum
    best, value = optimize_acqf(
        acquisition, BOUNDS, 1, batch_initial_conditions=starts, fixed_features={2: float(level)}, **BRIEFLY
    )
    assert best.shape == (1, 3)
    assert value > acquisition(starts).max()


def test_suggest_spreads_a_batch_over_the_bounds(model):
    first, second = mfzoo.suggest(model, [[0, 0.2], [1, 0.9]], costs=[1, 3], q=2)
    assert all(run.level in model.modelled_levels and 0.2 <= run.x[1] <= 0.9 for run in (first, second))
    assert first.level != second.level or np.abs(first.x - second.x).max() > 0.02


def test_suggest_seeks_the_optimum(model):
    (run,) = mfzoo.suggest(model, goal="maximize", levels=[1], candidates=design(30, seed=6))
    assert truth(run.x) > np.quantile(truth(design(200)), 0.75)
