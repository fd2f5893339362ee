"""What GPyTorch expects of a kernel, and what a level kernel refuses."""

import pytest
import torch
from botorch.models import SingleTaskGP
from botorch.sampling.pathwise.features import gen_kernel_features
from gpytorch.kernels import ScaleKernel

import mfzoo
from mfzoo import kernels
from mfzoo.kernels import GaussianKernel, MaternKernel

BATCH = torch.Size([3, 2])
X = torch.stack([torch.linspace(0, 1, 6), torch.arange(6) % 2], -1).double()


def part(batch=BATCH):
    return ScaleKernel(MaternKernel(batch_shape=batch), batch_shape=batch)


def multitask(batch=BATCH):
    return kernels.MultitaskKernel(part(batch), 2)


OVER_LEVELS = {
    "cokriging": lambda: kernels.CokrigingKernel([part(), part(torch.Size())]),
    "multitask": multitask,
    "residual-shared": lambda: kernels.ResidualSharedKernel(multitask(), part(), [part(), part()]),
}
KERNELS = OVER_LEVELS | {
    "nargp": lambda: kernels.NARGPKernel(part(), GaussianKernel(), part(), batch_shape=BATCH),
    "hyperkriging": lambda: kernels.HyperkrigingKernel(part(), part(), 1),
    "deep-gp": lambda: kernels.DeepGPKernel(part(), part(), None),
    "scaled": lambda: ScaleKernel(OVER_LEVELS["cokriging"]()),
    "autoregressive": lambda: kernels.AutoregressiveKernel(SingleTaskGP(X, X[:, :1].sin()), part()),
}


def varied(kernel):
    torch.manual_seed(0)
    for value in kernel.double().parameters():
        value.data += 0.3 * torch.randn_like(value)
    return kernel


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("index", [1, (slice(1, 3), 0), (2, 1), (torch.tensor([2, 0]),)])
def test_indexing_a_batch_before_or_after_evaluating_it(name, index):
    kernel = varied(KERNELS[name]())
    torch.testing.assert_close(kernel(X)[index].to_dense(), kernel(X).to_dense()[index])


@pytest.mark.parametrize("name", OVER_LEVELS)
def test_expanding_a_batch(name):
    kernel = varied(KERNELS[name]())
    torch.testing.assert_close(kernel.expand_batch((4, *BATCH))(X).to_dense()[3], kernel(X).to_dense())


@pytest.mark.parametrize("name", OVER_LEVELS)
@pytest.mark.parametrize("level", [0.5, 2.0, -1.0, torch.nan])
@pytest.mark.parametrize("diag", [False, True])
def test_a_point_at_no_level_is_refused(name, level, diag):
    with pytest.raises(mfzoo.DataError, match="a whole number from 0 to 1"):
        ScaleKernel(KERNELS[name]()).double()(
            X.index_put((torch.tensor(2), torch.tensor(1)), X.new_tensor(level)), diag=diag
        ).to_dense()


@pytest.mark.parametrize("name", OVER_LEVELS)
def test_random_features_approximate_the_kernel(name):
    kernel = varied(KERNELS[name]())[0, 0]
    features = gen_kernel_features(kernel, 2, 8192)(X)
    torch.testing.assert_close(features @ features.T, kernel(X).to_dense(), rtol=0.05, atol=0.05)


@pytest.mark.parametrize("nu", [1.5, 2.5])
def test_a_matern_kernels_curvature_at_zero(nu):
    kernel = MaternKernel(nu).double()
    kernel.lengthscale = 0.5
    found = torch.autograd.functional.hessian(lambda x: kernel(x, X[:1, :1]).to_dense().sum(), X[:1, :1])
    assert found.item() == pytest.approx(-nu / (nu - 1) / 0.5**2)
