"""The closed-form covariances of values and derivatives, against autograd on the plain kernels."""

import pytest
import torch

from mfzoo.gp.named_kernels import scaled_kernel
from mfzoo.inference.space import set_parameters
from mfzoo.kernels.dense import dense
from mfzoo.kernels.observed import Observed, covariances
from mfzoo.kernels.warp import warp, warp_slope
from mfzoo.models.auto.kernel import LinkKernel

NAMED = ["gaussian", "matern32", "matern52", "matern32-product", "matern52-product"]
KERNELS = {name: lambda name=name: scaled_kernel(name, 3) for name in NAMED} | {
    "auto, lowest": lambda: LinkKernel(3, 0),
    "auto, on two levels": lambda: LinkKernel(1, 2),
}


def random(*shape, seed=0):
    return torch.rand(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed)) - 0.5


def built(name, batch=()):
    kernel = KERNELS[name]().double()
    values = {key: random(*batch, *value.shape, seed=5) for key, value in kernel.named_parameters()}
    set_parameters(kernel, values, torch.Size(batch))
    return kernel


def by_autograd(kernel, a, first, b, second):
    """Return one covariance of two observations, each a weighted sum of a value and partial derivatives."""
    a, b = a.clone().requires_grad_(), b.clone().requires_grad_()

    def observe(value, x, weights):
        return weights[0] * value + weights[1:] @ torch.autograd.grad(value, x, create_graph=True)[0]

    return observe(observe(dense(kernel, a[None], b[None])[0, 0], a, first), b, second).item()


@pytest.mark.parametrize("name", KERNELS)
def test_the_blocks_are_the_kernels_derivatives(name):
    kernel = built(name)
    a, b = Observed(random(4, 3), random(4, 4, seed=1)), Observed(random(3, 3, seed=2), random(3, 4, seed=3))
    expected = [
        [by_autograd(kernel, *left, *right) for right in zip(*b[:2], strict=True)]
        for left in zip(*a[:2], strict=True)
    ]
    torch.testing.assert_close(covariances(kernel, a, b), a.x.new_tensor(expected))


@pytest.mark.parametrize(("name", "curvature"), [("gaussian", 1), ("matern32", 3), ("matern52", 5 / 3)])
def test_a_derivative_has_the_known_variance_and_is_independent_of_its_value(name, curvature):
    kernel = built(name)
    at = Observed(random(1, 3).expand(4, 3), torch.eye(4, dtype=torch.float64))
    lengths = kernel.base_kernel.lengthscale[0]
    expected = kernel.outputscale * torch.cat([lengths.new_ones(1), curvature / lengths**2]).diag()
    torch.testing.assert_close(covariances(kernel, at, at), expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("name", KERNELS)
def test_whole_runs_give_the_same_matrix_as_single_rows_for_each_sample(name):
    kernel, runs = built(name, (5, 2)), random(2, 4, 3)
    x = torch.cat([runs, runs.repeat_interleave(2, -2)], -2)
    along = torch.zeros(2, 12, 4, dtype=torch.float64)
    along[:, :4, 0], along[:, 4:, 1:] = 1, random(2, 8, 3, seed=1)
    whole, single = Observed(x, along, runs=4), Observed(x, along)
    matrix = covariances(kernel, whole, whole)
    torch.testing.assert_close(matrix, covariances(kernel, single, single))
    torch.testing.assert_close(matrix[..., :4, :], covariances(kernel, Observed(runs), whole))
    torch.testing.assert_close(matrix[..., :4, :4], dense(kernel, runs, runs))
    assert torch.linalg.eigvalsh(matrix).min() > -1e-10


@pytest.mark.parametrize("strength", [0.0, 0.3, -5.0, 12.0])
def test_the_warps_slope_is_its_derivative_within_the_range_and_beyond(strength):
    x = torch.linspace(-0.9, 0.9, 12, dtype=torch.float64, requires_grad=True)
    (expected,) = torch.autograd.grad(warp(x, x.new_tensor(strength)).sum(), x)
    torch.testing.assert_close(warp_slope(x, x.new_tensor(strength)), expected)
