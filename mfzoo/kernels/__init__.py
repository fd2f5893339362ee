"""GPyTorch kernels, and one mean. Each works alone, in batch and with `diag=True`, in any GPyTorch model."""

from mfzoo.kernels import random_features  # noqa: F401, since it registers them with BoTorch
from mfzoo.kernels.autoregressive import AutoregressiveKernel, AutoregressiveMean
from mfzoo.kernels.features import DeepGPKernel, HyperkrigingKernel, NARGPKernel
from mfzoo.kernels.joint import CokrigingKernel, MultitaskKernel, ResidualSharedKernel
from mfzoo.kernels.stationary import GaussianKernel, MaternKernel

__all__ = [
    "AutoregressiveKernel",
    "AutoregressiveMean",
    "CokrigingKernel",
    "DeepGPKernel",
    "GaussianKernel",
    "HyperkrigingKernel",
    "MaternKernel",
    "MultitaskKernel",
    "NARGPKernel",
    "ResidualSharedKernel",
]
