"""A kernel's matrix between observations, each of which is a value or a directional derivative."""

from typing import NamedTuple

import torch
from gpytorch.kernels import Kernel, ScaleKernel
from torch import Tensor

from mfzoo.kernels.dense import dense
from mfzoo.kernels.derivatives import Directed


class Observed(NamedTuple):
    """`R` observations `along[0] · f(x) + along[1:] · ∇f(x)`.

    Args:
        x: `(..., R, d)` points.
        along: `(..., R, 1 + d)` weights, or `None` if all are values.
        runs: if given, so many values come first, and then as many derivatives of each of those in turn. The
            kernel is then evaluated once for each run, and not for each observation.
    """

    x: Tensor
    along: Tensor | None = None
    runs: int | None = None

    def of_inputs(self) -> Tensor:
        """Return what is observed of the columns of `x` themselves."""
        return (
            self.x if self.along is None else torch.addcmul(self.along[..., 1:], self.along[..., :1], self.x)
        )

    def directed(self, dimensions: int) -> Directed:
        """Return the distinct points, with their `k` directions along the first of so many dimensions."""
        if self.along is None:
            x, directions = self.x, self.x.expand(0, *self.x.shape)
        elif self.runs is None:
            x, directions = self.x, self.along[None, ..., 1:]
        else:
            x = self.x[..., : self.runs, :]
            directions = self.along[..., self.runs :, 1:].unflatten(-2, (self.runs, -1)).movedim(-2, 0)
        return Directed(x, directions[:, *[None] * (dimensions - directions.ndim)])

    def rows(self, values: Tensor, derivatives: Tensor) -> Tensor:
        """Return the `(..., R, n')` rows, from `(1, ..., n, n')` values and `(k, ..., n, n')` derivatives."""
        if self.along is None:
            return values[0]
        if self.runs is None:
            return torch.addcmul(derivatives[0], values[0], self.along[..., :1])
        return torch.cat([values[0], derivatives.movedim(0, -2).flatten(-3, -2)], -2)


def covariances(kernel: Kernel, first: Observed, second: Observed) -> Tensor:
    """Return the `(..., R, R')` covariances. Unless all are values, the kernel must have `blocks`."""
    if first.along is None and second.along is None:
        return dense(kernel, first.x, second.x)
    batch = torch.broadcast_shapes(first.x.shape[:-2], second.x.shape[:-2], kernel.batch_shape)
    a, b = first.directed(len(batch) + 4), second.directed(len(batch) + 4)
    b = b._replace(direction=b.direction.transpose(0, 1))
    if isinstance(kernel, ScaleKernel):
        blocks = kernel.base_kernel.blocks(a, b, kernel.outputscale[..., None, None])
    else:
        blocks = kernel.blocks(a, b)
    with_values = first.rows(blocks.value[None, None], blocks.left)
    with_derivatives = first.rows(blocks.right, blocks.both)
    return second.rows(with_values.mT, with_derivatives.mT).mT
