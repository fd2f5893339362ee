"""The kernel of a large level whose model leaves the choice to the runs."""

from typing import Any

from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.kernels import NARGPKernel
from mfzoo.kernels.dense import dense, scaled
from mfzoo.models.options import base_kernel

ROUGH = "matern32"


class SmoothAndRough(Kernel):
    """The sum of two kernels, each with its own scale and length scales."""

    def __init__(self, smooth: Kernel, rough: Kernel) -> None:
        super().__init__()
        self.smooth, self.rough = smooth, rough

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        return dense(self.smooth, x1, x2, diag) + dense(self.rough, x1, x2, diag)


def open_kernel(inputs: int, linked: bool) -> Kernel:
    """Return a Gaussian kernel plus a Matérn one. If `linked`, the first also takes the level below."""
    smooth, rough = (scaled(base_kernel(name, inputs)) for name in ("gaussian", ROUGH))
    return NARGPKernel(smooth, base_kernel("gaussian", 1), rough) if linked else SmoothAndRough(smooth, rough)
