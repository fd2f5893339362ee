"""The derivatives of a function that treats each row by itself."""

from collections.abc import Callable

import torch
from torch import Tensor


@torch.inference_mode(False)
@torch.enable_grad()
def jacobian(function: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
    """Return the `(..., q, m, d)` derivatives of a function from `(..., q, d)` to `(..., q, m)`.

    It takes a pass back for each output, or with many outputs, as of a curve, a pass for each input: the
    product of a vector with the Jacobian is linear in that vector, and is differentiated by it.
    """
    x = x.clone().requires_grad_()
    y = function(x)
    if not y.requires_grad or y.numel() == 0:
        return y.new_zeros(*y.shape, x.shape[-1])

    def derivatives(of: Tensor, by: Tensor) -> list[Tensor]:
        each = (
            torch.autograd.grad(column.sum(), by, retain_graph=True, materialize_grads=True)
            for column in of.unbind(-1)
        )
        return [found for (found,) in each]

    if y.shape[-1] <= 2 * x.shape[-1]:
        return torch.stack(derivatives(y, x), -2)
    vector = torch.zeros_like(y, requires_grad=True)
    (product,) = torch.autograd.grad(y, x, vector, create_graph=True)
    return torch.stack(derivatives(product, vector), -1)
