"""At equal hyperparameters a plain GP predicts what the zoo's model does, and has its likelihood."""

import numpy as np
import pytest
import torch
from gpytorch.mlls import ExactMarginalLogLikelihood
from numpy.testing import assert_allclose
from scipy import integrate, stats

import mfzoo
from mfzoo.data.layout import at_level
from mfzoo.gp.plain.priors import JohnsonPrior
from mfzoo.inference import priors
from tests.gp.plain import built
from tests.gp.plain.built import CLASSES, JOINT, POINTS, assert_same, at_top, build, fitted, joined
from tests.runs import wavy

LEVELS = [(torch.tensor(x), torch.tensor(y)[:, None]) for x, y in wavy((24, 16, 12))]


def copy_kernel(source, target):
    """Copy the zoo's one sample of the hyperparameters."""
    values = dict(source.named_parameters())
    for key, parameter in target.named_parameters():
        parameter.data = values[key][0, 0].clone()


@pytest.mark.parametrize("name", JOINT)
@pytest.mark.parametrize("kernel", ["gaussian", "matern32-product"])
def test_a_joint_gp_is_the_zoos_model(name, kernel):
    zoo = mfzoo.fit(LEVELS, name, estimator="ml", trend="none", kernel=kernel, restarts=1, noise=0.2)
    x, y = joined(LEVELS)
    gp = CLASSES[name](x, y, torch.full_like(y, 0.2), kernel=kernel)
    copy_kernel(zoo.top.covar_module, gp.covar_module.base_kernel)
    points = torch.cat([at_level(POINTS, level) for level in range(3)])
    assert_same(gp.posterior(points), zoo.posterior(points), 1e-6)
    assert_same(*(model.posterior(points, observation_noise=True) for model in (gp, zoo)), 1e-6)


def stacked_like(zoo, name):
    """Return the top level as a plain GP with the zoo's scaling, above the zoo's own lower levels."""
    options = {key: zoo.options[key] for key in zoo.options if key != "lower"}
    lower = [mfzoo.fit(LEVELS[: level + 1], name, **options) for level in range(2)]
    gp = CLASSES[name](*LEVELS[-1], lower=lower if name == "hyperkriging" else lower[-1])
    data, scaled = zoo.data, gp.covar_module.discrepancy if name == "ar1" else gp.covar_module
    features = {"ar1": [], "nargp": data.outputs[1:2], "hyperkriging": data.outputs[:2]}[name]
    scaled.input_shift, scaled.input_scale = (
        torch.cat([inputs[0], *below], -1) for inputs, *below in zip(data.inputs, *features, strict=True)
    )
    copy_kernel(zoo.top.covar_module, scaled.base_kernel)
    gp.likelihood.noise = zoo.top.noise.at_new_run()[0] * data.outputs[2].scale[0].square()
    return gp


@pytest.mark.parametrize("name", ["nargp", "hyperkriging"])
def test_a_feature_gp_is_the_zoos_level_without_propagation(name):
    zoo = mfzoo.fit(LEVELS, name, estimator="ml", trend="none", propagate=False, restarts=2)
    zoo.top.noise.log_noise.data.clamp_(min=-6)
    zoo.top.condition()
    assert_same(stacked_like(zoo, name).posterior(POINTS), zoo.posterior(POINTS), 1e-6)


def test_an_autoregressive_gp_is_the_zoos_level():
    zoo = mfzoo.fit(LEVELS, "ar1", estimator="ml", trend="none", restarts=2)
    zoo.top.noise.log_noise.data.clamp_(min=-6)
    zoo.top.condition()
    gp, (_, below, own) = stacked_like(zoo, "ar1"), zoo.data.outputs
    gp.covar_module.rho = (zoo.top.rho[0, 0] * own.scale / below.scale).reshape(())
    gp.mean_module.centre = below.shift.reshape(())
    assert_same(gp.posterior(POINTS), zoo.posterior(POINTS), 1e-6)


def test_the_marginal_likelihood_is_the_gaussian_density_with_the_priors(name):
    gp = build(name)
    if name in JOINT:
        gp.likelihood.noise = torch.tensor([0.3, 2.0])
    (x,), y = gp.train_inputs, gp.train_targets
    with torch.no_grad():
        noise = np.where(x[:, -1] == 1, 2.0, 0.3) if name in JOINT else float(gp.likelihood.noise)
        covariance = gp.covar_module(x).to_dense().numpy() + noise * np.eye(len(x))
        density = stats.multivariate_normal(gp.mean_module(x), covariance).logpdf(y)
        prior = sum(prior.log_prob(value(owner)).sum() for _, owner, prior, value, _ in gp.named_priors())
        for inputs in [(), (x,)]:
            found = ExactMarginalLogLikelihood(gp.likelihood, gp)(gp(x), y, *inputs)
            assert_allclose(found * len(y), density + prior)


@pytest.mark.parametrize("prior", [priors.NOISE, priors.RHO, priors.lengthscale(3)])
def test_a_priors_density_has_the_quantiles_that_define_it(prior):
    def density(value):
        return float(JohnsonPrior(prior).log_prob(torch.tensor(value, dtype=torch.float64)).exp())

    below = [integrate.quad(density, -np.inf, end)[0] for end in (*prior[:3], np.inf)]
    assert_allclose(below, [0.05, 0.5, 0.95, 1], atol=1e-4)


def test_other_units_change_nothing_but_the_units(name):
    gp = fitted(name)
    levels = [(1e4 * x - 7, size * (y + 100)) for size, (x, y) in zip((1e3, 1e-6), built.LEVELS, strict=True)]
    other = build(name, levels)
    for mine, theirs in zip(other.parameters(), gp.parameters(), strict=True):
        mine.data = theirs.data.clone()
    found, expected = other.posterior(at_top(name, 1e4 * POINTS - 7)), gp.posterior(at_top(name))
    torch.testing.assert_close(found.mean * 1e6 - 100, expected.mean, rtol=1e-4, atol=0)
    torch.testing.assert_close(found.variance * 1e12, expected.variance, rtol=0, atol=1e-3)
    torch.testing.assert_close(found.covariance_matrix * 1e12, expected.covariance_matrix, rtol=0, atol=1e-3)
