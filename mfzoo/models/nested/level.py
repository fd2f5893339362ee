"""The GP of one code, and a kernel for a broad shape with fine detail, which no one length scale fits."""

from collections.abc import Sequence
from typing import Any

from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.scaling import Affine, StandardRuns
from mfzoo.gp.basis import Basis
from mfzoo.gp.exact import ExactLevel
from mfzoo.gp.hyperparameters import describe_kernel
from mfzoo.gp.level import Hyperparameters
from mfzoo.gp.noise import Noise
from mfzoo.inference import priors
from mfzoo.inference.linalg import add_diagonal, diagonal
from mfzoo.inference.loss import Selection
from mfzoo.inference.priors import Prior
from mfzoo.kernels import GaussianKernel
from mfzoo.kernels.dense import dense, scaled

_DETAIL = priors.logarithm(1e-6, 3e-3, 1, 1e-14, 1e10)


class TwoScaleKernel(Kernel):
    """The sum of two Gaussian kernels, each with its own variance and length scales."""

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.broad, self.detail = (scaled(GaussianKernel(ard_num_dims=inputs)) for _ in range(2))

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        return dense(self.broad, x1, x2, diag) + dense(self.detail, x1, x2, diag)


class CodeLevel(ExactLevel):
    """An `ExactLevel` whose runs have a further variance: `share` of the kernel's (Marque-Pucheu, 4.6)."""

    def __init__(self, runs: StandardRuns, kernel: Kernel, trend: Basis, share: float) -> None:
        super().__init__(runs.x, runs.y, kernel, trend, Noise([runs]))
        self.share = share

    def with_noise(self, matrix: Tensor, selection: Selection) -> Tensor:
        noisy = super().with_noise(matrix, selection)
        return add_diagonal(noisy, self.share * diagonal(matrix)) if self.share else noisy

    def prior_of(self, name: str) -> Prior | Sequence[Prior] | None:
        """Expect any detail to be small, and about as long as the gaps between the runs."""
        if ".detail." not in name:
            return super().prior_of(name)
        runs, inputs = self.x.shape[-2:]
        gap = runs ** (-1 / inputs)
        return _DETAIL if name.endswith("outputscale") else priors.logarithm(gap / 6, gap, gap * 6, 1e-4, 1e4)

    def describe_prior(
        self, trend: Hyperparameters, inputs: Affine, outputs: Sequence[Affine]
    ) -> Hyperparameters:
        if not isinstance(kernel := self.covar_module, TwoScaleKernel):
            return super().describe_prior(trend, inputs, outputs)
        detail = describe_kernel(kernel.detail, inputs, outputs[-1].scale, "detail")
        return trend | describe_kernel(kernel.broad, inputs, outputs[-1].scale) | detail
