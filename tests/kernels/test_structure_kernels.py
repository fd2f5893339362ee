"""The multi-fidelity kernels against the papers' formulas, and inside a user's own GP."""

import gpytorch
import numpy as np
import pytest
import torch

import mfzoo
from mfzoo import kernels

LEVELS = np.array([0, 0, 1, 2, 1, 2, 0])
POINTS = np.column_stack([np.random.default_rng(0).random((7, 2)), LEVELS])
SAME_LEVEL = LEVELS[:, None] == LEVELS


def rbf(shape):
    return gpytorch.kernels.RBFKernel(batch_shape=shape)


BUILDERS = {
    "cokriging": lambda s: kernels.CokrigingKernel([rbf(s), rbf(s), rbf(s)], batch_shape=s),
    "multitask": lambda s: kernels.MultitaskKernel(rbf(s), 3, batch_shape=s),
    "low rank": lambda s: kernels.MultitaskKernel(rbf(s), 3, rank=2, batch_shape=s),
    "residual-shared": lambda s: kernels.ResidualSharedKernel(
        BUILDERS["multitask"](s), rbf(s), [rbf(s), rbf(s), rbf(s)], batch_shape=s
    ),
    "nargp": lambda s: kernels.NARGPKernel(rbf(s), rbf(s), rbf(s), batch_shape=s),
    "hyperkriging": lambda s: kernels.HyperkrigingKernel(rbf(s), rbf(s), 2, batch_shape=s),
    "deep-gp": lambda s: kernels.DeepGPKernel(rbf(s), rbf(s), rbf(s), batch_shape=s),
}


def build(name, *shape):
    kernel, generator = BUILDERS[name](torch.Size(shape)).double(), torch.Generator().manual_seed(1)
    for parameter in kernel.parameters():
        parameter.data = torch.randn(parameter.shape, dtype=torch.float64, generator=generator)
    return kernel


def matrix(kernel):
    return kernel(torch.tensor(POINTS)).to_dense().detach().numpy()


def gaussian(kernel, columns=slice(2)):
    x = POINTS[:, columns] / kernel.lengthscale.item()
    return np.exp(-0.5 * ((x[:, None] - x) ** 2).sum(-1))


def between_levels(kernel):
    return kernel.level_covariance.detach().numpy()[LEVELS][:, LEVELS]


def test_cokriging_is_the_covariance_of_the_recursion():
    kernel = build("cokriging")
    first, second = kernel.rho.tolist()
    mixing = np.linalg.inv(np.eye(3) - np.diag([first, second], -1))  # f = ρ f_below + δ, solved for f
    expected = sum(np.outer(*[mixing[LEVELS, j]] * 2) * gaussian(kernel.kernels[j]) for j in range(3))
    np.testing.assert_allclose(matrix(kernel), expected)


@pytest.mark.parametrize(("name", "rank"), [("multitask", 3), ("low rank", 2)])
def test_multitask_is_a_product_with_a_matrix_of_the_asked_rank(name, rank):
    kernel = build(name)
    np.testing.assert_allclose(matrix(kernel), between_levels(kernel) * gaussian(kernel.kernel))
    assert torch.linalg.matrix_rank(kernel.level_covariance) == rank


def test_residual_shared_is_lius_equations_33_36_and_37():
    kernel = build("residual-shared")
    rho, scale = kernel.rho.item(), kernel.log_residual_scale.exp().item()
    own = sum(gaussian(kernel.own[level]) * SAME_LEVEL * (level == LEVELS) for level in range(3))
    residual = rho**2 * gaussian(kernel.shared) + (1 - rho) ** 2 * own
    expected = between_levels(kernel.trend) * gaussian(kernel.trend.kernel) + scale * residual
    np.testing.assert_allclose(matrix(kernel), expected)
    assert kernel.shared_share.item() == pytest.approx(rho**2 / (rho**2 + (1 - rho) ** 2))


@pytest.mark.parametrize("name", ["nargp", "deep-gp"])
def test_nargp_and_deep_gp_are_rexs_equations_2_18_and_2_21(name):
    kernel = build(name)
    linear = kernel.linear_variance.item() * np.outer(LEVELS, LEVELS) if name == "deep-gp" else 0
    on_features = linear + gaussian(kernel.feature_kernel, [2])
    expected = gaussian(kernel.input_kernel) * on_features + gaussian(kernel.discrepancy)
    np.testing.assert_allclose(matrix(kernel), expected)


def test_hyperkriging_is_rexs_product():
    kernel = build("hyperkriging")
    on_features = gaussian(kernel.feature_kernel, [1]) * gaussian(kernel.feature_kernel, [2])
    np.testing.assert_allclose(matrix(kernel), gaussian(kernel.input_kernel, [0]) * on_features)


@pytest.mark.parametrize("name", BUILDERS)
def test_a_batch_equals_its_members_and_diag_the_diagonal(name):
    batched, single, x = build(name, 2), build(name), torch.tensor(POINTS)
    for own, stacked in zip(single.parameters(), batched.parameters(), strict=True):
        own.data = stacked.data[1]
    np.testing.assert_allclose(matrix(batched)[1], matrix(single))
    torch.testing.assert_close(batched(x, diag=True), batched(x).to_dense().diagonal(dim1=-2, dim2=-1))
    torch.testing.assert_close(single(x[:2], x[2:]).to_dense(), single(x).to_dense()[:2, 2:])


@pytest.mark.parametrize("name", BUILDERS)
def test_a_users_own_gp_learns_every_parameter(name):
    x, y, kernel = torch.tensor(POINTS), torch.tensor(np.sin(POINTS.sum(-1))), build(name)

    class Own(gpytorch.models.ExactGP):
        def forward(self, x):
            return gpytorch.distributions.MultivariateNormal(torch.zeros_like(x[:, 0]), kernel(x))

    gp = Own(x, y, gpytorch.likelihoods.GaussianLikelihood().double())
    gpytorch.mlls.ExactMarginalLogLikelihood(gp.likelihood, gp)(gp(x), y).backward()
    assert all(parameter.grad.abs().min() > 0 for parameter in kernel.parameters())
    covariance = matrix(kernel)
    expected = covariance[:3] @ np.linalg.solve(
        covariance + gp.likelihood.noise.item() * np.eye(7), y.numpy()
    )
    np.testing.assert_allclose(gp.eval()(x[:3]).mean.detach(), expected)


def test_a_rank_above_the_number_of_levels_is_refused():
    with pytest.raises(mfzoo.OptionError, match="between 1 and the number of levels, 2"):
        kernels.MultitaskKernel(rbf(()), 2, rank=3)
