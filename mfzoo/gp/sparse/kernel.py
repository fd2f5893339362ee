"""The kernel of a large level whose model leaves the choice to the runs."""

from typing import Any

from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.kernels import HyperkrigingKernel
from mfzoo.kernels.dense import dense, scaled
from mfzoo.surrogate.options import base_kernel

ROUGH = "matern32"


class SmoothAndRough(Kernel):
    """The sum of two kernels, each with its own scale and length scales."""

    def __init__(self, smooth: Kernel, rough: Kernel) -> None:
        super().__init__()
        self.smooth, self.rough = smooth, rough

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        return dense(self.smooth, x1, x2, diag) + dense(self.rough, x1, x2, diag)


def open_kernel(inputs: int, features: int) -> Kernel:
    """Return a Gaussian kernel plus a Matérn one. The first also takes `features` levels below."""
    smooth, rough = (scaled(base_kernel(name, inputs)) for name in ("gaussian", ROUGH))
    if features == 0:
        return SmoothAndRough(smooth, rough)
    return HyperkrigingKernel(smooth, base_kernel("gaussian", features), features, rough)
