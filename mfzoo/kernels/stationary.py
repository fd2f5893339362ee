"""Gaussian and Matérn kernels, built for many small batches: one matrix product and no square root to
differentiate."""

from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.errors import OptionError
from mfzoo.kernels.dense import on_log_scale

# exp() is many times slower where its result is subnormal, and so is all arithmetic on such numbers.
_UNDERFLOW = -150.0


class _Stationary(Kernel):
    has_lengthscale = True

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**{"lengthscale_constraint": on_log_scale(), **kwargs})

    def _shrink(self, x1: Tensor, x2: Tensor) -> tuple[Tensor, Tensor]:
        """Return both sets of points in units of the length scales, around the middle of the second."""
        lengthscale, middle = self.lengthscale, x2.detach().mean(-2, keepdim=True)
        first = (x1 - middle) / lengthscale
        return first, first if x1 is x2 else (x2 - middle) / lengthscale


class GaussianKernel(_Stationary):
    """The squared-exponential kernel exp(−r²/2), where r is the distance in length scales."""

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        return _Gaussian.apply(_squared_distance(*self._shrink(x1, x2), diag))


class MaternKernel(_Stationary):
    """The Matérn kernel of smoothness `nu` (0.5, 1.5 or 2.5).

    Args:
        product: multiply one-dimensional kernels over the inputs (Kerleguer, 2.17), instead of applying one
            to the distance.
    """

    def __init__(self, nu: float = 2.5, product: bool = False, **kwargs: Any) -> None:
        if nu not in (0.5, 1.5, 2.5):
            raise OptionError(f"A Matérn kernel's nu is 0.5, 1.5 or 2.5, not {nu}.")
        super().__init__(**kwargs)
        self.nu, self.product = nu, product

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        a, b = self._shrink(x1, x2)
        if not self.product and self.nu > 0.5:
            return _Matern.apply(_squared_distance(a, b, diag), self.nu)
        # The rough kernel has a kink at zero, which would magnify the matrix product's rounding.
        gaps = (_gap(u, v, diag).square() for u, v in zip(a.unbind(-1), b.unbind(-1), strict=True))
        if not self.product:
            return _Matern.apply(sum(gaps), self.nu)
        result = _Matern.apply(next(gaps), self.nu)
        for gap in gaps:
            result = result * _Matern.apply(gap, self.nu)
        return result


def _gap(u: Tensor, v: Tensor, diag: bool) -> Tensor:
    return u - v if diag else u.unsqueeze(-1) - v.unsqueeze(-2)


def _squared_distance(a: Tensor, b: Tensor, diag: bool) -> Tensor:
    return (a - b).square().sum(-1) if diag else _SquaredDistance.apply(a, b)


class _SquaredDistance(torch.autograd.Function):
    """|a − b|² for all pairs of rows, as [a, |a|², 1] · [−2b, 1, |b|²]."""

    @staticmethod
    def forward(ctx: Any, a: Tensor, b: Tensor) -> Tensor:
        ctx.save_for_backward(a, b)
        norm_a, norm_b = (a * a).sum(-1, keepdim=True), (b * b).sum(-1, keepdim=True)
        left = torch.cat([a, norm_a, torch.ones_like(norm_a)], -1)
        right = torch.cat([-2 * b, torch.ones_like(norm_b), norm_b], -1)
        return left @ right.mT

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor | None]:
        a, b = ctx.saved_tensors
        return (
            2 * (a * grad.sum(-1, keepdim=True) - grad @ b) if ctx.needs_input_grad[0] else None,
            2 * (b * grad.sum(-2).unsqueeze(-1) - grad.mT @ a) if ctx.needs_input_grad[1] else None,
        )


class _Gaussian(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, squared: Tensor) -> Tensor:
        value = squared.mul(-0.5).clamp_(_UNDERFLOW, 0).exp_()
        ctx.save_for_backward(value)
        return value

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        return (grad * ctx.saved_tensors[0]).mul_(-0.5)


class _Matern(torch.autograd.Function):
    """The Matérn correlation as a function of r², whose derivative is finite at zero for nu > 1."""

    @staticmethod
    def forward(ctx: Any, squared: Tensor, nu: float) -> Tensor:
        t = squared.mul(2 * nu).clamp_(0, _UNDERFLOW**2).sqrt_()
        decay = t.neg().exp_()
        ctx.nu = nu
        ctx.save_for_backward(t, decay)
        if nu == 0.5:
            return decay
        return (t + 1 if nu == 1.5 else (t + 1).addcmul_(t, t, value=1 / 3)).mul_(decay)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        t, decay = ctx.saved_tensors
        if ctx.nu == 0.5:
            return torch.where(t > 0, grad * decay / (-2 * t), 0.0), None
        if ctx.nu == 1.5:
            return (grad * decay).mul_(-1.5), None
        return (t + 1).mul_(decay).mul_(grad).mul_(-5 / 6), None
