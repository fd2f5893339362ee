"""A function of the distance between points, from length scales to covariances in one operation.

A small fit is bound by the number of tensor operations, and a large one by the number of matrices written.
So the work is done in place, and differentiated in closed form.
"""

import math
from typing import Any

import torch
from torch import Tensor

from mfzoo.kernels import distances

GAUSSIAN = math.inf  # the Matérn family's limit
# exp2() takes a third of the time of exp() on some processors.
_LOG2_E = math.log2(math.e)
# Either is many times slower where its result is subnormal, and so is all arithmetic on such numbers.
UNDERFLOW = 150.0
_KINK = 1e-7  # nearer than this, in length scales, the rough kernel's slope is taken as zero


def radial(x1: Tensor, x2: Tensor, lengthscale: Tensor, scale: Tensor | None, nu: float) -> Tensor:
    """Return the `(..., n1, n2)` Matérn covariances of smoothness `nu`.

    Args:
        x1: `(..., n1, d)` points.
        x2: `(..., n2, d)` points.
        lengthscale: `(*batch, 1, d)` or `(*batch, 1, 1)`.
        scale: `(*batch,)` variances, if not one.
        nu: 0.5, 1.5, 2.5 or `GAUSSIAN`.
    """
    if not x1.dtype == x2.dtype == lengthscale.dtype:
        dtype = torch.promote_types(torch.promote_types(x1.dtype, x2.dtype), lengthscale.dtype)
        x1, x2, lengthscale = x1.to(dtype), x2.to(dtype), lengthscale.to(dtype)
    return _Radial.apply(x1, x2, lengthscale, scale, nu)


class _Radial(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x1: Tensor, x2: Tensor, lengthscale: Tensor, scale: Tensor | None, nu: float
    ) -> Tensor:
        weights = lengthscale.pow(-2).mul_(-_LOG2_E / 2 if nu == GAUSSIAN else 2 * nu)
        gaps = distances.squared_gaps(x1, x2) if distances.gaps_pay(x1, x2, weights) else None
        if gaps is not None:
            squared = distances.from_gaps(gaps, weights)
        else:  # the rough kernel's kink would magnify the products' rounding
            squared = (distances.from_differences if nu == 0.5 else distances.from_products)(x1, x2, weights)
        value, decline = _gaussian(squared, scale) if nu == GAUSSIAN else _matern(squared, scale, nu)
        ctx.nu = nu
        ctx.gaps = None if any(ctx.needs_input_grad[:2]) else gaps  # no second derivative would pass them
        ctx.save_for_backward(x1, x2, lengthscale, scale, value, decline)
        return value

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        x1, x2, lengthscale, scale, _, decline = ctx.saved_tensors
        # Only the Gaussian's decline is its value, whose own derivative autograd knows.
        if torch.is_grad_enabled() and ctx.nu != GAUSSIAN:
            decline = _differentiable_decline(x1, x2, lengthscale, scale, ctx.nu)
        return _gradients(ctx, grad, decline)


def _gaussian(exponent: Tensor, scale: Tensor | None) -> tuple[Tensor, Tensor]:
    """Turn −r²/2, to base two, into the covariance k and its decline −2 dk/d(r²)."""
    value = _scaled(exponent.clamp_(-UNDERFLOW * _LOG2_E, 0).exp2_(), scale)
    return value, value


def _matern(squared: Tensor, scale: Tensor | None, nu: float) -> tuple[Tensor, Tensor]:
    """Turn t² = 2νr² into the covariance k and its decline −2 dk/d(r²)."""
    t = squared.clamp_(torch.finfo(squared.dtype).tiny ** 0.5, UNDERFLOW**2).rsqrt().mul_(squared)
    decay = _scaled(t.mul(-_LOG2_E).exp2_(), scale)
    if nu == 0.5:
        return decay, torch.where(t > _KINK, decay / t, 0.0)
    linear = torch.addcmul(decay, t, decay, out=t)
    if nu == 1.5:
        return linear, decay.mul_(3)
    return torch.addcmul(linear, squared, decay, value=1 / 3, out=squared), linear.mul_(5 / 3)


def _scaled(matrix: Tensor, scale: Tensor | None) -> Tensor:
    return matrix if scale is None else matrix.mul_(scale.view(*scale.shape, 1, 1))


def _differentiable_decline(
    x1: Tensor, x2: Tensor, lengthscale: Tensor, scale: Tensor | None, nu: float
) -> Tensor:
    """Return `_matern`'s decline by operations that autograd follows, for a second derivative."""
    squared = ((x1.unsqueeze(-2) - x2.unsqueeze(-3)) / lengthscale.unsqueeze(-2)).square().sum(-1)
    t = (2 * nu * squared).clamp(_KINK**2, UNDERFLOW**2).sqrt()
    factor = (squared > _KINK**2) / t if nu == 0.5 else 3 if nu == 1.5 else 5 / 3 * (1 + t)
    return factor * (-t).exp() * (1 if scale is None else scale[..., None, None])


def _gradients(ctx: Any, grad: Tensor, decline: Tensor) -> tuple[Tensor | None, ...]:
    x1, x2, lengthscale, scale, value, _ = ctx.saved_tensors
    wanted, steep = ctx.needs_input_grad, grad * decline
    by_x1 = by_x2 = by_lengthscale = by_scale = None
    if wanted[0] or wanted[1]:
        by_x1, by_x2, sums = distances.sum_steps(steep, x1, x2)
        by_x1, by_x2 = by_x1 / lengthscale.square(), by_x2 / lengthscale.square()
    elif wanted[2]:
        sums = (
            distances.sum_products(steep, x1, x2) if ctx.gaps is None else distances.sum_gaps(steep, ctx.gaps)
        )
    if wanted[2]:
        by_lengthscale = sums / lengthscale.pow(3)
    if wanted[3]:
        by_scale = (steep if ctx.nu == GAUSSIAN else grad * value).sum((-2, -1)) / scale
    return by_x1, by_x2, by_lengthscale, by_scale, None
