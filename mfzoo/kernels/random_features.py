"""Random Fourier features of our kernels, from which BoTorch draws pathwise samples."""

from typing import Any

import gpytorch
import torch
from botorch.sampling.pathwise.features.generators import GenKernelFeatures, gen_kernel_features
from botorch.sampling.pathwise.features.maps import FeatureMap
from torch import Tensor, nn

from mfzoo.errors import OptionError
from mfzoo.kernels.joint import LevelKernel, level_rows
from mfzoo.kernels.stationary import GaussianKernel, MaternKernel


@GenKernelFeatures.register(GaussianKernel)
def _of_gaussian(kernel: GaussianKernel, **sizes: int) -> FeatureMap:
    return GenKernelFeatures.dispatch(gpytorch.kernels.RBFKernel)(kernel, **sizes)


@GenKernelFeatures.register(MaternKernel)
def _of_matern(kernel: MaternKernel, **sizes: int) -> FeatureMap:
    if kernel.product:
        raise OptionError(
            "A product of Matérn kernels has no pathwise samples. Use a radial one, as matern52."
        )
    return GenKernelFeatures.dispatch(gpytorch.kernels.MaternKernel)(kernel, **sizes)


@GenKernelFeatures.register(LevelKernel)
class _LevelFeatures(FeatureMap):
    """Each term's features, times each column of its loadings at the point's level."""

    def __init__(self, kernel: LevelKernel, num_inputs: int, num_outputs: int) -> None:
        super().__init__()
        terms = kernel.terms()
        self.kernel, self.batch_shape = kernel, kernel.batch_shape
        self.maps = nn.ModuleList(
            gen_kernel_features(term.kernel, num_inputs - 1, num_outputs) for term in terms
        )
        self.num_outputs = num_outputs * sum(term.loadings.shape[-1] for term in terms)

    def forward(self, x: Tensor, **kwargs: Any) -> Tensor:
        level_rows(x, self.kernel.levels)
        inputs, levels = self.kernel.split(x)
        parts = [
            ((levels @ term.loadings).unsqueeze(-1) * features(inputs).unsqueeze(-2)).flatten(-2)
            for term, features in zip(self.kernel.terms(), self.maps, strict=True)
        ]
        return torch.cat(parts, -1)
