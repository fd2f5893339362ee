"""A mean and a kernel in the user's units, around ones that see the runs as the zoo's kernels do.

Those see inputs on a cube of side 1, and each level's outputs with mean 0 and variance 1. The scaling is
inside the model, and not a BoTorch transform, so that calling the model gives the same as `posterior`.
"""

from collections.abc import Sequence
from typing import Any

import torch
from botorch.sampling.pathwise.features.generators import GenKernelFeatures, gen_kernel_features
from botorch.sampling.pathwise.features.maps import FeatureMap
from gpytorch.kernels import Kernel
from gpytorch.means import Mean
from torch import Tensor, nn

from mfzoo.data.scaling import Affine, output_scaling
from mfzoo.inference.linalg import outer
from mfzoo.kernels.composite import CompositeKernel, EagerKernel
from mfzoo.kernels.dense import dense
from mfzoo.kernels.joint import level_indicators
from mfzoo.kernels.lower import LowerLevel


def by_level(values: Tensor, x: Tensor) -> Tensor:
    """Return the `(..., n)` entries of `(*batch, levels)` values at each point. One level needs no column."""
    if values.shape[-1] == 1:
        return values.expand(torch.broadcast_shapes(values.shape, x.shape[:-1]))
    return (level_indicators(x, values.shape[-1]) * values.unsqueeze(-2)).sum(-1)


def level_means(values: Tensor, x: Tensor, levels: int) -> Tensor:
    """Return the `(*batch, levels)` means of `(*batch, n)` values over each level's points."""
    if levels == 1:
        return values.mean(-1, keepdim=True)
    at = level_indicators(x, levels)
    return (at * values.unsqueeze(-1)).sum(-2) / at.sum(-2)


def level_scaling(y: Tensor, x: Tensor, levels: int) -> Affine:
    """Return each level's `(*batch, levels)` mean and standard deviation. A flat one's is of all runs."""
    mean = level_means(y, x, levels)
    std = level_means((y - by_level(mean, x)).square(), x, levels).sqrt()
    flat = std <= 100 * torch.finfo(y.dtype).eps * mean.abs()
    return Affine(mean, torch.where(flat, output_scaling(y, None).scale, std))


class StandardisedMean(Mean):
    """A constant for each level, which is learned in units of that level's standard deviation."""

    shift: Tensor
    scale: Tensor

    def __init__(self, outputs: Affine) -> None:
        super().__init__()
        self.register_buffer("shift", outputs.shift.clone())
        self.register_buffer("scale", outputs.scale.clone())
        self.raw_constant = nn.Parameter(torch.zeros_like(outputs.shift))

    @property
    def constant(self) -> Tensor:
        """`(*batch, levels)`, in the units of the targets."""
        return self.shift + self.scale * self.raw_constant

    def forward(self, x: Tensor) -> Tensor:
        return by_level(self.constant, x)


class StandardisedKernel(CompositeKernel):
    """`base_kernel` at standardised inputs, times the standard deviations of the two points' levels.

    Args:
        base_kernel: with the batch shape of the rest.
        inputs: `(*batch, 1, D)` scaling of its columns.
        output_std: `(*batch, levels)`.
        transform: of the inputs, before that scaling.
    """

    input_shift: Tensor
    input_scale: Tensor
    output_std: Tensor

    def __init__(
        self, base_kernel: Kernel, inputs: Affine, output_std: Tensor, transform: nn.Module | None = None
    ) -> None:
        super().__init__(batch_shape=output_std.shape[:-1])
        self.base_kernel, self.transform = base_kernel, transform
        self.register_buffer("input_shift", inputs.shift.clone())
        self.register_buffer("input_scale", inputs.scale.clone())
        self.register_buffer("output_std", output_std.clone())

    def standardise(self, x: Tensor) -> Tensor:
        return (self.columns(x) - self.input_shift) / self.input_scale

    def columns(self, x: Tensor) -> Tensor:
        return x if self.transform is None else self.transform(x)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        z1 = self.standardise(x1)
        matrix = dense(self.base_kernel, z1, z1 if x1 is x2 else self.standardise(x2), diag)
        left, right = by_level(self.output_std, x1), by_level(self.output_std, x2)
        return matrix * (left * right if diag else outer(left, right))


class AugmentedKernel(EagerKernel, StandardisedKernel):
    """The same for a kernel on the inputs and, after them, the posterior means of the `lower` levels."""

    def __init__(self, *arguments: Any, lower: Sequence[LowerLevel]) -> None:
        super().__init__(*arguments)
        self.lower = nn.ModuleList(lower)

    def columns(self, x: Tensor) -> Tensor:
        means = torch.stack(torch.broadcast_tensors(*(level(x)[0] for level in self.lower)), -1)
        return torch.cat([super().columns(x).expand(*means.shape[:-1], -1), means], -1)


@GenKernelFeatures.register(StandardisedKernel)
class _StandardisedFeatures(FeatureMap):
    """The random features for pathwise samples."""

    def __init__(self, kernel: StandardisedKernel, num_inputs: int, num_outputs: int) -> None:
        super().__init__()
        self.kernel, self.base = kernel, gen_kernel_features(kernel.base_kernel, num_inputs, num_outputs)
        self.num_outputs, self.batch_shape = self.base.num_outputs, kernel.batch_shape

    def forward(self, x: Tensor, **kwargs: Any) -> Tensor:
        return self.base(self.kernel.standardise(x)) * by_level(self.kernel.output_std, x).unsqueeze(-1)
