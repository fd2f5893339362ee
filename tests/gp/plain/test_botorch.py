"""What BoTorch offers a GPyTorch model works on the plain GPs."""

import pytest
import torch
from botorch.acquisition import qKnowledgeGradient, qLogNoisyExpectedImprovement
from botorch.acquisition.thompson_sampling import PathwiseThompsonSampling
from botorch.cross_validation import batch_cross_validation, gen_loo_cv_folds, loo_cv
from botorch.fit import fit_gpytorch_mll
from botorch.models import ModelListGP
from botorch.models.transforms import Normalize, Standardize
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from botorch.sampling.pathwise import draw_matheron_paths
from gpytorch.mlls import ExactMarginalLogLikelihood, SumMarginalLogLikelihood

import mfzoo
from mfzoo.data.layout import at_level
from tests.gp.plain.built import (
    BRIEFLY,
    CLASSES,
    JOINT,
    LEVELS,
    POINTS,
    STACKED,
    at_top,
    build,
    fitted,
    lower,
    runs_of,
    trained,
)


def test_a_model_list_trains_and_predicts_as_its_members(name):
    both = ModelListGP(build(name), build(name, [(x, -y) for x, y in LEVELS]))
    fit_gpytorch_mll(SumMarginalLogLikelihood(both.likelihood, both), optimizer_kwargs=BRIEFLY)
    alone = fitted(name).posterior(at_top(name)).mean
    torch.testing.assert_close(
        both.posterior(at_top(name)).mean, torch.cat([alone, -alone], -1), rtol=0.01, atol=0
    )
    assert both.fantasize(at_top(name)[:2], SobolQMCNormalSampler(torch.Size([3]))).batch_shape == (3,)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("transformed", [False, True])
def test_conditioning_and_fantasies_follow_the_gaussian_formulas(name, given, transformed):
    x, _ = runs_of(name)
    transforms = {"input_transform": Normalize(x.shape[-1]), "outcome_transform": Standardize(1)}
    gp = build(
        name, noise=0.1 + (x[:, -1:] == 0).double() if given else None, **transforms if transformed else {}
    )
    new, points = (
        torch.cat([at_top(name, POINTS[:1], 0), at_top(name, POINTS[1:2])]),
        at_top(name, POINTS[2:]),
    )
    sampler = SobolQMCNormalSampler(torch.Size([3]), seed=0)
    noisy, joint = gp.posterior(new, observation_noise=True), gp.posterior(torch.cat([new, points]))
    cross = joint.covariance_matrix[2:, :2]
    gain = cross @ noisy.covariance_matrix.inverse()
    after = gp.fantasize(new, sampler).posterior(points)
    torch.testing.assert_close(after.mean, joint.mean[2:] + gain @ (sampler(noisy) - noisy.mean))
    torch.testing.assert_close(after.covariance_matrix[0], joint.covariance_matrix[2:, 2:] - gain @ cross.T)


def test_cross_validation_refits_each_fold(name):
    few = [(x[:size], y[:size]) for size, (x, y) in zip((10, 8), LEVELS, strict=True)]
    folds = gen_loo_cv_folds(*runs_of(name, few))
    options = {"lower": lower()} if name in STACKED else {}
    results = batch_cross_validation(
        CLASSES[name],
        ExactMarginalLogLikelihood,
        folds,
        {"optimizer_kwargs": BRIEFLY},
        model_init_kwargs=options,
    )
    first = trained(CLASSES[name](folds.train_X[0], folds.train_Y[0], **options)).posterior(folds.test_X[0])
    assert results.posterior.mean.shape == results.observed_Y.shape
    torch.testing.assert_close(results.posterior.mean[0], first.mean, rtol=0.02, atol=0)


def test_leave_one_out_without_a_refit(name):
    gp, (x, y) = fitted(name), runs_of(name)
    twin = build(name)
    twin.load_state_dict(gp.state_dict())
    twin.set_train_data(x[:-1], y[:-1, 0], strict=False)
    torch.testing.assert_close(loo_cv(gp).posterior.mean[-1], twin.posterior(x[-1:]).mean)


@pytest.mark.parametrize("name", JOINT)
@pytest.mark.parametrize("kernel", ["gaussian", "matern52"])
@pytest.mark.parametrize("transformed", [False, True])
def test_pathwise_samples_have_the_posteriors_moments(name, kernel, transformed):
    transforms = {"input_transform": Normalize(3), "outcome_transform": Standardize(1)} if transformed else {}
    gp, points = (
        build(name, kernel=kernel, **transforms),
        torch.cat([at_level(POINTS, 0), at_level(POINTS, 1)]),
    )
    gp.likelihood.noise = gp.likelihood.noise * torch.tensor([8.0, 0.5])
    torch.manual_seed(0)
    with torch.no_grad():
        posterior, samples = gp.posterior(points), draw_matheron_paths(gp, torch.Size([1024]))(points)
    std = posterior.variance.sqrt()
    assert ((samples.mean(0)[:, None] - posterior.mean) / std).abs().max() < 0.15
    assert ((samples.T.cov() - posterior.covariance_matrix) / (std * std.T)).abs().max() < 0.25


@pytest.mark.parametrize("name", STACKED)
def test_a_stacked_gp_names_the_way_round_pathwise_samples(name):
    with pytest.raises(mfzoo.OptionError, match="rsample"):
        draw_matheron_paths(fitted(name), torch.Size([2]))


ACQUISITIONS = {
    "noisy EI": lambda gp, name: qLogNoisyExpectedImprovement(gp, at_top(name, LEVELS[1][0])),
    "knowledge gradient": lambda gp, name: qKnowledgeGradient(gp, num_fantasies=2),
    "Thompson": lambda gp, name: PathwiseThompsonSampling(gp),
}


@pytest.mark.parametrize(
    ("name", "kind"),
    [(name, kind) for name in CLASSES for kind in ACQUISITIONS if kind != "Thompson" or name in JOINT],
)
def test_optimize_acqf(name, kind):
    torch.manual_seed(0)
    bounds, acquisition = (
        at_top(name, torch.stack(LEVELS[0][0].aminmax(dim=0))),
        ACQUISITIONS[kind](fitted(name), name),
    )
    fixed, options = (
        {2: 1.0} if name in JOINT else None,
        {"maxiter": 4, "num_inner_restarts": 1, "raw_inner_samples": 4},
    )
    x, value = optimize_acqf(
        acquisition,
        bounds,
        1,
        2,
        8,
        options if "grad" in kind else {"maxiter": 4},
        fixed_features=fixed,
        retry_on_optimization_warning=False,
    )
    assert value.isfinite()
    assert ((bounds[0] <= x) & (x <= bounds[1])).all()
