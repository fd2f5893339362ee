"""A kernel made of others, whose batch GPyTorch can index."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any, Self

import torch
from gpytorch import settings
from gpytorch.kernels import Kernel
from torch import Tensor, nn


class CompositeKernel(Kernel):
    """GPyTorch's own indexing misses parts that are in a list, and the batch shape of a kernel with no
    parameter of its own."""

    def __getitem__(self, index: Any) -> Self:
        return self._rebatched(lambda positions: positions[index]) if self.batch_shape else self

    def expand_batch(self, *sizes: Any) -> Self:
        return self._rebatched(lambda positions: positions.expand(*sizes))

    def _rebatched(self, change: Callable[[Tensor], Tensor]) -> Self:
        """Return a copy with the members of the batch that `change` picks by their positions."""
        shape, new = self.batch_shape, deepcopy(self)
        positions = change(torch.arange(shape.numel()).view(shape))
        # Listed first, since a kernel's batch shape follows those of its parts as they change.
        parts = [(part, len(part.batch_shape)) for part in new.modules() if isinstance(part, Kernel)]
        for part, dimensions in parts:
            for name, value in [*part.named_parameters(recurse=False), *part.named_buffers(recurse=False)]:
                if name != "active_dims":
                    own = value.shape[dimensions:]
                    picked = value.detach().expand(shape + own).reshape(shape.numel(), *own)[positions]
                    learned = isinstance(value, nn.Parameter)
                    setattr(part, name, nn.Parameter(picked, value.requires_grad) if learned else picked)
            part.batch_shape = positions.shape
        return new


class EagerKernel(Kernel):
    """A kernel that draws on another model. It is evaluated at once, or each block would ask that again."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        with settings.lazily_evaluate_kernels(False):
            return super().__call__(*args, **kwargs)
