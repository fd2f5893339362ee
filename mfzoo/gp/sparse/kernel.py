"""The kernel of a sparse level whose model leaves the choice to the runs."""

from collections.abc import Sequence
from typing import Any

from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.scaling import Affine
from mfzoo.gp.hyperparameters import describe_feature, describe_kernel
from mfzoo.gp.named_kernels import base_kernel, scaled_kernel
from mfzoo.kernels import HyperkrigingKernel
from mfzoo.kernels.dense import dense
from mfzoo.kernels.features import FeatureKernel

ROUGH = "matern32"


class SmoothAndRough(Kernel):
    """The sum of two kernels, each with its own scale and length scales."""

    def __init__(self, smooth: Kernel, rough: Kernel) -> None:
        super().__init__()
        self.smooth, self.rough = smooth, rough

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        return dense(self.smooth, x1, x2, diag) + dense(self.rough, x1, x2, diag)


def smooth_and_rough(inputs: int, features: int) -> Kernel:
    """Return a Gaussian kernel plus a Matérn one. The first also takes `features` levels below."""
    smooth, rough = (scaled_kernel(name, inputs) for name in ("gaussian", ROUGH))
    if features == 0:
        return SmoothAndRough(smooth, rough)
    return HyperkrigingKernel(smooth, base_kernel("gaussian", features), features, rough)


def describe_any_kernel(
    kernel: Kernel, inputs: Affine, outputs: Sequence[Affine], role: str
) -> dict[str, Tensor]:
    """Describe one of those, a feature model's kernel, or a plain one that plays this `role`."""
    unit = outputs[-1].scale
    if isinstance(kernel, FeatureKernel):
        return describe_feature(kernel, inputs, outputs)
    if isinstance(kernel, SmoothAndRough):
        smooth = describe_kernel(kernel.smooth, inputs, unit, "smooth part")
        return smooth | describe_kernel(kernel.rough, inputs, unit, "rough part")
    return describe_kernel(kernel, inputs, unit, role)
