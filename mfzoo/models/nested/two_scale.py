"""A code as a broad shape plus fine detail, which one length scale alone cannot follow."""

from collections.abc import Sequence
from typing import Any

from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.inference import priors
from mfzoo.inference.priors import Prior
from mfzoo.kernels import GaussianKernel
from mfzoo.kernels.dense import dense, scaled
from mfzoo.models.levels.exact import ExactLevel

_DETAIL = priors.logarithm(1e-6, 3e-3, 1, 1e-14, 1e10)


class TwoScaleKernel(Kernel):
    """The sum of two Gaussian kernels, each with its own variance and length scales."""

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.broad, self.detail = (scaled(GaussianKernel(ard_num_dims=inputs)) for _ in range(2))

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        return dense(self.broad, x1, x2, diag) + dense(self.detail, x1, x2, diag)


class TwoScaleLevel(ExactLevel):
    """Expects the detail to be small, and about as long as the gaps between the runs."""

    def prior_of(self, name: str) -> Prior | Sequence[Prior] | None:
        if ".detail." not in name:
            return super().prior_of(name)
        runs, inputs = self.x.shape[-2:]
        gap = runs ** (-1 / inputs)
        return _DETAIL if name.endswith("outputscale") else priors.logarithm(gap / 6, gap, gap * 6, 1e-4, 1e4)
