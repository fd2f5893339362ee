"""GPyTorch kernels. Each works alone, in batch and with `diag=True`, in any GPyTorch model."""

from mfzoo.kernels.features import DeepGPKernel, HyperkrigingKernel, NARGPKernel
from mfzoo.kernels.joint import CokrigingKernel, MultitaskKernel, ResidualSharedKernel
from mfzoo.kernels.stationary import GaussianKernel, MaternKernel

__all__ = [
    "CokrigingKernel",
    "DeepGPKernel",
    "GaussianKernel",
    "HyperkrigingKernel",
    "MaternKernel",
    "MultitaskKernel",
    "NARGPKernel",
    "ResidualSharedKernel",
]
