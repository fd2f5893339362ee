"""Kernels as plain tensors, without the lazy machinery that dominates the cost of a small fit."""

from gpytorch.kernels import Kernel, ScaleKernel
from torch import Tensor

from mfzoo.kernels.stationary import GaussianKernel, MaternKernel, on_log_scale


def dense(kernel: Kernel, x1: Tensor, x2: Tensor, diag: bool = False) -> Tensor:
    """Return `(*batch, n1, n2)` covariances, or with `diag` those of matching rows, `(*batch, n)`."""
    if kernel.active_dims is not None:
        x1, x2 = x1.index_select(-1, kernel.active_dims), x2.index_select(-1, kernel.active_dims)
    if type(kernel) is ScaleKernel and type(base := kernel.base_kernel) in (GaussianKernel, MaternKernel):
        scale = kernel.outputscale
        if scale.shape == base.raw_lengthscale.shape[:-2]:
            return base.times(scale, x1, x2, diag)
    return kernel.forward(x1, x2, diag=diag).to_dense()


def scaled(kernel: Kernel) -> ScaleKernel:
    """Return `kernel` with an output scale, unless it has one."""
    if isinstance(kernel, ScaleKernel):
        return kernel
    return ScaleKernel(kernel, batch_shape=kernel.batch_shape, outputscale_constraint=on_log_scale())
