from typing import get_args

import gpytorch
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.gp.named_kernels import KernelName, base_kernel
from mfzoo.kernels import GaussianKernel, MaternKernel
from mfzoo.kernels.dense import dense
from tests import references
from tests.runs import design

A, B = torch.tensor(design(5, 3)), torch.tensor(design(4, 3, seed=1))
LENGTHS = torch.tensor([0.3, 1.0, 2.5], dtype=torch.float64)
each_kernel = pytest.mark.parametrize("name", get_args(KernelName))


def with_lengths(kernel, lengths=LENGTHS):
    kernel.double().lengthscale = lengths
    return kernel


@each_kernel
def test_a_kernel_follows_its_formula(name):
    kernel = with_lengths(base_kernel(name, 3))
    for other in (A, B):
        expected = references.correlation(name, A.numpy(), other.numpy(), LENGTHS.numpy())
        assert_allclose(kernel(A, other).to_dense().detach(), expected, atol=1e-12)
    assert_allclose(kernel(A[:4], B, diag=True).detach(), np.diag(expected), atol=1e-12)


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5, None])
def test_a_batch_of_kernels_equals_gpytorchs_in_value_and_gradient(nu):
    options = {"ard_num_dims": 3, "batch_shape": torch.Size([2])} | ({"nu": nu} if nu else {})
    kinds = (
        (MaternKernel, gpytorch.kernels.MaternKernel) if nu else (GaussianKernel, gpytorch.kernels.RBFKernel)
    )
    results = []
    for kind in kinds:
        kernel, a = with_lengths(kind(**options), torch.stack([LENGTHS, 1 / LENGTHS])[:, None]), A.clone()
        matrix = kernel(a.requires_grad_(), B).to_dense()
        results.append([matrix, kernel(A[:4], B, diag=True), *torch.autograd.grad(matrix.sum(), a)])
    torch.testing.assert_close(*results)


@each_kernel
@pytest.mark.parametrize("diag", [False, True])
def test_gradients_in_points_and_length_scales_broadcast(name, diag):
    kernel = base_kernel(name, 3)

    def matrix(a, b, raw):
        kernel._parameters["raw_lengthscale"] = raw
        return dense(kernel, a, b, diag), dense(kernel, a, a, diag)

    arguments = A[:2], B.reshape(2, 1, 2, 3), torch.stack([LENGTHS, 1 / LENGTHS])[:, None].log()
    assert torch.autograd.gradcheck(matrix, [part.clone().requires_grad_() for part in arguments])


@each_kernel
def test_far_from_the_origin_no_digits_are_lost(name):
    kernel = with_lengths(base_kernel(name, 3))
    torch.testing.assert_close(dense(kernel, A + 1e6, B + 1e6), dense(kernel, A, B), rtol=0, atol=1e-8)


def test_an_unknown_smoothness_is_an_error():
    with pytest.raises(mfzoo.OptionError, match=r"0\.5, 1\.5 or 2\.5"):
        MaternKernel(nu=2)
