import numpy as np
import pytest
import torch
from botorch.acquisition import LogExpectedImprovement, qLogExpectedImprovement, qUpperConfidenceBound
from botorch.acquisition.logei import qLogNoisyExpectedImprovement
from botorch.acquisition.objective import LinearMCObjective, ScalarizedPosteriorTransform
from botorch.models.model import Model
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from numpy.testing import assert_allclose

import mfzoo
from tests.runs import CURVES, RUNS, X, fitted

POINTS = torch.tensor(X)


def at_level(level, points=POINTS):
    return torch.nn.functional.pad(points, (0, 1), value=level)


def sampler(count=16):
    return SobolQMCNormalSampler(torch.Size([count]), seed=0)


def test_every_model_is_a_botorch_model(name):
    model = fitted(name, "batch")
    assert isinstance(model, Model)
    assert (model.num_outputs, model.batch_shape) == (2, (2,))


@pytest.mark.parametrize("case", ["plain", "outputs", "batch"])
@pytest.mark.parametrize("noise", [False, True])
def test_the_posterior_agrees_with_predict(name, case, noise):
    model = fitted(name, case)
    posterior, prediction = model.posterior(POINTS, observation_noise=noise), model.predict(X, noise=noise)
    shape = (*model.batch_shape, 6, model.num_outputs)
    assert_allclose(posterior.mean, prediction.mean.reshape(shape))
    assert_allclose(posterior.variance, prediction.variance.reshape(shape), rtol=1e-5)
    assert_allclose(posterior.distribution.variance.reshape(shape), posterior.variance, rtol=1e-5)


@pytest.mark.parametrize(("case", "shape"), [("plain", (3, 2, 1)), ("batch", (3, 2, 2, 2))])
def test_the_posterior_takes_batches_of_candidates(name, case, shape):
    model = fitted(name, case)
    candidates = POINTS.reshape(3, *[1] * len(model.batch_shape), 2, 2)
    posterior = model.posterior(candidates)
    assert sampler()(posterior).shape == (16, *shape)
    alone = model.posterior(candidates[2]).distribution.covariance_matrix
    assert_allclose(posterior.distribution.covariance_matrix[2], alone, atol=1e-5 * alone.max())


def test_a_last_column_chooses_each_points_level(name):
    model = fitted(name, "three levels")
    posterior = model.posterior(torch.cat([at_level(level) for level in model.modelled_levels]))
    alone = [model.posterior(at_level(level)) for level in model.modelled_levels]
    assert_allclose(posterior.mean, torch.cat([each.mean for each in alone]))
    assert_allclose(posterior.variance, torch.cat([each.variance for each in alone]), rtol=1e-5)
    # The posterior is given all runs, and `predict` in a recursive model those at and below its level.
    for level in model.modelled_levels:
        moments, prediction = model.up_to(level).moments(at_level(level)), model.predict(X, level)
        assert_allclose(moments.mean[0], prediction.mean)
        assert_allclose(moments.variance[0], prediction.variance, rtol=1e-5)


def test_the_covariance_between_levels_is_positive_semidefinite(name):
    model = fitted(name, "three levels")
    moments = model.moments(torch.cat([at_level(level) for level in model.modelled_levels]))
    std = moments.variance[0].sqrt()
    correlation = moments.covariance(moments)[0] / std / std[:, None]
    assert_allclose(correlation, correlation.T, atol=1e-5)
    assert_allclose(correlation.diagonal(), 1, atol=1e-5)
    assert torch.linalg.eigvalsh(correlation).min() > -1e-5


def test_joint_samples_have_the_posteriors_covariance(model):
    posterior = model.posterior(POINTS)
    std = posterior.variance.sqrt()
    gap = torch.tensor(np.cov(model.sample(X, 20_000).T)) - posterior.distribution.covariance_matrix
    assert (gap / std / std.T).abs().max() < 0.15


def test_several_outputs_are_sampled_each_at_its_own_scale(name):
    posterior = fitted(name, "outputs").posterior(POINTS)
    scores = (sampler(1024)(posterior) - posterior.mean) / posterior.variance.sqrt()
    assert_allclose(scores.mean(0), 0, atol=0.02)
    assert_allclose(scores.std(0), 1, atol=0.02)


@pytest.mark.parametrize("level", [2, -1, 0.5, float("nan")])
def test_a_bad_level_is_an_error(model, level):
    with pytest.raises(mfzoo.DataError, match=r"no level|NaN"):
        model.posterior(at_level(level))


def test_observation_noise_may_be_a_tensor(name):
    model, noise = fitted(name, "outputs"), torch.arange(12.0).reshape(6, 2)
    added = model.posterior(POINTS, observation_noise=noise).variance - model.posterior(POINTS).variance
    assert_allclose(added, noise, atol=1e-9)


@pytest.mark.parametrize("indices", [[1], [1, 0]])
def test_output_indices_choose_outputs(name, indices):
    model = fitted(name, "outputs")
    chosen, whole = model.posterior(POINTS, output_indices=indices), model.posterior(POINTS)
    assert_allclose(chosen.mean, whole.mean[:, indices])
    assert_allclose(chosen.distribution.variance.reshape(6, -1), whole.variance[:, indices], rtol=1e-5)


def test_an_output_that_the_model_lacks_is_an_error(model):
    with pytest.raises(mfzoo.OptionError, match="output_indices"):
        model.posterior(POINTS, output_indices=[1])


def test_a_posterior_transform_is_applied(name):
    model, weights = fitted(name, "outputs"), torch.tensor([2.0, -0.1], dtype=torch.float64)
    whole = model.posterior(POINTS)
    summed = model.posterior(
        POINTS, posterior_transform=ScalarizedPosteriorTransform(weights.to(model.device))
    )
    assert_allclose(summed.mean[:, 0], whole.mean @ weights)
    blocks = whole.distribution.covariance_matrix.reshape(2, 6, 2, 6).diagonal(dim1=1, dim2=3)
    assert_allclose(summed.variance[:, 0], weights @ (weights @ blocks), rtol=1e-5)
    assert (blocks[0, 1] != 0).all() if name == CURVES else (blocks[0, 1] == 0).all()


def test_posterior_samples_are_differentiable_in_x(model):
    def samples(x):
        return sampler(2)(model.posterior(torch.cat([at_level(level, x) for level in model.modelled_levels])))

    assert torch.autograd.gradcheck(samples, POINTS[:1].clone().requires_grad_(), eps=1e-4, atol=1e-3)


def test_repeated_candidates_get_the_same_sample(model):
    posterior = model.posterior(POINTS[[0, 0]])
    samples = sampler()(posterior)
    assert_allclose(samples[:, 0], samples[:, 1], atol=1e-2 * posterior.variance.max().sqrt())


def analytic(name):
    return LogExpectedImprovement(fitted(name), best_f=RUNS[-1][1].max()), 1


def monte_carlo(name):
    return qLogExpectedImprovement(fitted(name), best_f=RUNS[-1][1].max(), sampler=sampler()), 2


def noisy(name):
    baseline = torch.tensor(RUNS[-1][0])
    return qLogNoisyExpectedImprovement(fitted(name), baseline, sampler(), prune_baseline=False), 1


def two_outputs(name):
    objective = LinearMCObjective(torch.tensor([1.0, -0.01], dtype=torch.float64))
    return qUpperConfidenceBound(fitted(name, "outputs"), 1.0, sampler(), objective), 1


@pytest.mark.parametrize("build", [analytic, monte_carlo, noisy, two_outputs])
def test_optimize_acqf_climbs(name, build):
    acquisition, q = build(name)
    starts, bounds = POINTS[: 2 * q].reshape(2, q, 2), torch.tensor([[0.0, 0.0], [1.0, 1.0]]).double()
    best, value = optimize_acqf(
        acquisition, bounds, q, 2, batch_initial_conditions=starts, options={"maxiter": 5}
    )
    assert best.shape == (q, 2)
    assert value > acquisition(starts).max()
