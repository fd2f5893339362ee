"""Taking in a kernel that the user built."""

import copy
import warnings
from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.errors import MfzooWarning, OptionError
from mfzoo.inference.space import set_parameters
from mfzoo.kernels.dense import dense

_FAULTS = (RuntimeError, ValueError, IndexError)


def adopt(kernel: Kernel, inputs: int) -> Kernel:
    """Return `kernel`, tried on a few points, in a form that takes a batch of hyperparameters."""
    if len(kernel.batch_shape):
        raise OptionError("Give the kernel no batch_shape: mfzoo adds the batch dimensions itself.")
    x = torch.rand(2, 3, 5, inputs, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    try:
        kernel(x[0, 0]).to_dense()
    except _FAULTS as error:
        raise OptionError(f"The kernel does not work on {inputs} input columns: {error}") from error
    if _takes_batches(kernel, x):
        return kernel
    message = f"{type(kernel).__name__} does not broadcast over a batch, so it is evaluated in a slow loop."
    warnings.warn(message, MfzooWarning, stacklevel=2)
    return _Looped(kernel)


class _Looped(Kernel):
    """Evaluates a kernel that knows nothing of batches, one set of hyperparameters at a time."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__()
        self.base_kernel = kernel
        self.__dict__["_template"] = _Dense(copy.deepcopy(kernel))  # no submodule, or it would be learned

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        shape = torch.broadcast_shapes(self._batch_shape, x1.shape[:-2], x2.shape[:-2])

        def flat_batch(values: Tensor, leading: int) -> Tensor:
            own = values.shape[leading:]
            return values.expand(shape + own).reshape(shape.numel(), *own)

        values = {name: flat_batch(value, len(self._batch_shape)) for name, value in self.named_parameters()}
        pairs = enumerate(zip(flat_batch(x1, -2), flat_batch(x2, -2), strict=True))
        results = [
            torch.func.functional_call(
                self._template, {name: value[i] for name, value in values.items()}, pair
            )
            for i, pair in pairs
        ]
        matrices = torch.stack(results).reshape(*shape, x1.shape[-2], x2.shape[-2])
        return matrices.diagonal(dim1=-2, dim2=-1) if diag else matrices


class _Dense(torch.nn.Module):
    def __init__(self, kernel: Kernel) -> None:
        super().__init__()
        self.base_kernel = kernel

    def forward(self, x1: Tensor, x2: Tensor) -> Tensor:
        return dense(self.base_kernel, x1, x2)


@torch.no_grad()
def _takes_batches(kernel: Kernel, x: Tensor) -> bool:
    """Tell whether a batch of hyperparameters gives what each set gives alone."""
    shape, looped = x.shape[:2], _Looped(copy.deepcopy(kernel))
    shifts = torch.linspace(0, 0.5, shape.numel(), dtype=x.dtype)
    values = {
        name: torch.stack([value + shift for shift in shifts]).unflatten(0, shape)
        for name, value in looped.named_parameters()
    }
    set_parameters(looped, values, shape)
    points = x[:1].unsqueeze(0)  # with a leading dimension of queries, and none of samples
    try:
        pairs = [
            (dense(looped.base_kernel, points, points, diag), dense(looped, points, points, diag))
            for diag in (False, True)
        ]
        return all(torch.allclose(batched.expand_as(alone), alone, atol=1e-6) for batched, alone in pairs)
    except _FAULTS:
        return False
