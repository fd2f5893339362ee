"""GPyTorch kernels. Each works alone, in batch and with `diag=True`, in any GPyTorch model."""

from mfzoo.kernels.stationary import GaussianKernel, MaternKernel

__all__ = ["GaussianKernel", "MaternKernel"]
