"""The kernel and the level that all of auto's members share, against dense algebra."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.gp.level import posteriors_at
from mfzoo.inference.space import set_parameters
from mfzoo.models.auto.kernel import LinkKernel
from mfzoo.models.auto.members import members


def link_kernel(inputs, features, seed=0):
    kernel = LinkKernel(inputs, features).double()
    values = np.random.default_rng(seed).normal(0, 0.5, kernel.log_terms.shape)
    set_parameters(kernel, {"log_terms": torch.tensor(values)}, torch.Size())
    return kernel


def by_the_formula(kernel, a, b):
    t, d = type(kernel.terms)(*(term.numpy() for term in kernel.terms)), kernel.inputs
    a, b = (np.r_[np.log1p((t.warp - 1) * (z[:d] + 0.5)) / np.log(t.warp) - 0.5, z[d:]] for z in (a, b))
    each = np.exp(-(((a[:d] - b[:d]) / (t.anova_lengthscale * t.anova_stretch)) ** 2) / 2)
    third = t.anova_variance * (np.prod(1 + t.interaction * each) - 1) / ((1 + t.interaction) ** d - 1)
    r = np.linalg.norm((a[:d] - b[:d]) / (t.lengthscale * t.stretch))
    rough = np.sqrt(3) * r / t.rough_stretch
    own = t.variance * (np.exp(-(r**2) / 2) + t.roughness * (1 + rough) * np.exp(-rough)) / (1 + t.roughness)
    second = t.second_variance * np.exp(-np.sum(((a - b) / t.second_lengthscale) ** 2) / 2)
    product, both = 12 / d * a[:d] @ b[:d], a[d:] * b[d:]
    link = np.sum((1 + t.rho_variation * product) * t.rho_variance * (both + t.square * both**2))
    return (own + t.slope * product + second + (link if kernel.features else third)).item()


@pytest.mark.parametrize("features", [0, 1, 2])
def test_the_kernel_is_its_formula(features):
    kernel, z = link_kernel(2, features), np.random.default_rng(1).uniform(-0.6, 0.6, (9, 2 + features))
    expected = np.array([[by_the_formula(kernel, a, b) for b in z[5:]] for a in z[:4]])
    first, second = torch.tensor(z[:4]), torch.tensor(z[5:])
    assert_allclose(kernel(first, second).to_dense(), expected, rtol=1e-9)
    assert_allclose(kernel(first, second, diag=True), np.diag(expected), rtol=1e-9)


def test_the_slopes_are_the_gradient_in_the_features():
    kernel, rng = link_kernel(2, 2), np.random.default_rng(2)
    z, runs, weights = (torch.tensor(rng.normal(size=shape)) for shape in [(5, 4), (7, 4), 7])
    mean = kernel.terms.mean(z.requires_grad_()) + kernel.forward(z, runs) @ weights
    (gradient,) = torch.autograd.grad(mean.sum(), z)
    assert_allclose(
        kernel.terms.slopes(kernel.warped(z.detach()), kernel.warped(runs), weights),
        gradient[:, 2:],
        rtol=1e-9,
    )


@pytest.mark.parametrize("features", [0, 1])
def test_the_kernels_gradient_in_what_it_learns_is_right(features):
    kernel, z = (
        link_kernel(2, features),
        torch.tensor(np.random.default_rng(3).normal(size=(5, 2 + features))),
    )
    learned, borrowed = kernel.log_terms.detach().tensor_split([len(kernel.log_terms) - 2 * features])

    def matrix(values):
        kernel._parameters["log_terms"] = torch.cat([values, borrowed])
        return kernel.forward(z, z)

    assert torch.autograd.gradcheck(matrix, learned.clone().requires_grad_())


@pytest.fixture(scope="module")
def stack():
    """Four noisy levels on designs that are not nested, so that every error below matters."""
    rng = np.random.default_rng(4)
    designs = [rng.random((size, 1)) for size in (12, 9, 7, 6)]
    levels = [
        (x, np.sin(7 * x[:, 0]) ** (1 + level % 2) + 0.3 * level * x[:, 0] + 0.05 * rng.normal(size=len(x)))
        for level, x in enumerate(designs)
    ]
    return mfzoo.fit(levels, samples=1)


def dense_errors(model, points):
    """Return the means and the joint covariance of all levels at the points, built up from the lowest.

    Each level's prior error is its GP plus slopes times the errors below. Kriging is then a linear map of it.
    """
    x = torch.cat([points, *(part.x for part in model.parts)], -2)
    size, start = x.shape[-2], points.shape[-2]
    means, joint = [], np.zeros((0, 0))
    for part in model.parts:
        runs = slice(start, start := start + part.x.shape[-2])
        z = torch.tensor(np.column_stack([x[0], *means]))
        slopes = [
            np.diag(slope[0, 0]) for slope in part.points_at(x, posteriors_at(part.lower, x)).below.slopes
        ]
        through = np.hstack([np.zeros((size, 0)), *slopes])
        prior = part.covar_module.forward(z, z)[0, 0].numpy() + through @ joint @ through.T
        noise = float(part.noise.at_new_run()) * np.eye(runs.stop - runs.start)
        bordered = np.pad(prior[runs, runs] + noise, (0, 1), constant_values=1)
        bordered[-1, -1] = 0
        weights = np.linalg.solve(bordered, np.vstack([prior[runs], np.ones(size)]))[:-1].T
        expected = part.covar_module.terms.mean(z)[0, 0].numpy()
        means.append(expected + weights @ (part.y[0].numpy() - expected[runs]))
        error = np.eye(size) - weights @ np.eye(size)[runs]
        across = error @ through @ joint
        joint = np.block([[joint, across.T], [across, error @ prior @ error.T + weights @ noise @ weights.T]])
    kept = np.concatenate([level * size + np.arange(points.shape[-2]) for level in range(len(means))])
    return np.concatenate(means)[kept], joint[np.ix_(kept, kept)]


def test_the_covariance_over_all_levels_is_that_of_their_linearised_errors(stack):
    points = torch.linspace(-0.5, 0.5, 5, dtype=torch.float64).view(1, 5, 1)
    means, covariance = dense_errors(stack, points)
    posteriors = [stack.level_posterior(points, level) for level in range(4)]
    blocks = [[a.covariance(b)[0].numpy() for b in posteriors] for a in posteriors]
    assert_allclose(torch.cat([posterior.mean[0] for posterior in posteriors]), means, atol=1e-6)
    assert_allclose(np.block(blocks), covariance, atol=1e-6)
    assert_allclose(
        torch.cat([posterior.variance[0] for posterior in posteriors]), np.diag(covariance), atol=1e-6
    )
    assert_allclose(posteriors[1].pointwise(posteriors[3])[0], np.diag(blocks[1][3]), atol=1e-12)
    assert np.abs(covariance[-5:, :5]).max() > 1e-4


def test_each_members_weight_has_a_name_of_its_own(stack):
    for level in range(1, 4):
        figures = stack.summary().levels[level]
        weights = [figures[f"weight of {member.name}"] for member in members(level)]
        assert len({member.name for member in members(level)}) == len(weights)
        assert sum(weights) == pytest.approx(1, abs=0.01)
