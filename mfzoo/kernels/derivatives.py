"""Covariances between the values and the directional derivatives of a GP, in closed form.

See Rasmussen and Williams (2006), section 9.4. Several directions at each point go along leading axes, which
broadcast. `observed.py` puts the blocks together.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.kernels.radial import GAUSSIAN, UNDERFLOW

_ROUNDING = 1e-14  # of a squared distance that comes from products, beside the points' squared norms


class Directed(NamedTuple):
    """`(..., n, d)` points, and the direction of a derivative at each."""

    x: Tensor
    direction: Tensor

    def columns(self, which: slice) -> "Directed":
        return Directed(self.x[..., which], self.direction[..., which])

    def times(self, factor: Tensor | float) -> "Directed":
        return Directed(self.x * factor, self.direction * factor)


@dataclass(frozen=True)
class Blocks:
    """A kernel's `(..., n1, n2)` values, and derivatives along the left directions, the right and both."""

    value: Tensor
    left: Tensor
    right: Tensor
    both: Tensor

    def __add__(self, other: "Blocks") -> "Blocks":
        return Blocks(
            self.value + other.value, self.left + other.left, self.right + other.right, self.both + other.both
        )

    def __mul__(self, other: "Blocks") -> "Blocks":
        """Return the blocks of the product of two kernels, by Leibniz's rule."""
        mixed = torch.addcmul(self.left * other.right, self.right, other.left)
        return Blocks(
            self.value * other.value,
            torch.addcmul(self.left * other.value, self.value, other.left),
            torch.addcmul(self.right * other.value, self.value, other.right),
            mixed.addcmul(self.both, other.value).addcmul(self.value, other.both),
        )

    def plus_one(self) -> "Blocks":
        return Blocks(self.value + 1, self.left, self.right, self.both)


def linear_blocks(a: Directed, b: Directed) -> Blocks:
    """Return those of the kernel aᵀb."""
    return Blocks(a.x @ b.x.mT, a.direction @ b.x.mT, a.x @ b.direction.mT, a.direction @ b.direction.mT)


def radial_blocks(a: Directed, b: Directed, lengthscale: Tensor, scale: Tensor | float, nu: float) -> Blocks:
    """Return those of `radial`, for a `nu` of 1.5 or more. `scale` broadcasts against a matrix.

    With the gap g = a − b and the directions u and v, all in length scales, r² = gᵀg has the derivatives
    2gᵀu, −2gᵀv and −2uᵀv. The chain rule does the rest.
    """
    a, b = a.times(lengthscale.reciprocal()), b.times(lengthscale.reciprocal())
    products = linear_blocks(a, b)
    norms = a.x.square().sum(-1).unsqueeze(-1) + b.x.square().sum(-1).unsqueeze(-2)
    squared = torch.sub(norms, products.value, alpha=2)
    along_u = (a.x * a.direction).sum(-1).unsqueeze(-1) - products.left
    along_v = products.right - (b.x * b.direction).sum(-1).unsqueeze(-2)
    if nu == GAUSSIAN:
        value = decline = bend = scale * (squared.clamp(0, 2 * UNDERFLOW) / -2).exp()
    else:
        value, decline, bend = _matern(squared, squared > _ROUNDING * (1 + norms.detach()), scale, nu)
    both = torch.addcmul(decline * products.both, bend * along_u, along_v, value=-1)
    return Blocks(value, -decline * along_u, decline * along_v, both)


def _matern(
    squared: Tensor, apart: Tensor, scale: Tensor | float, nu: float
) -> tuple[Tensor, Tensor, Tensor]:
    """Return k, −2 dk/d(r²) and 4 d²k/d(r²)². Points that are not `apart` coincide, but for rounding."""
    safe = (2 * nu * squared.where(apart, 1.0)).clamp_max(UNDERFLOW**2).sqrt()
    t = safe * apart
    decay = scale * (-t).exp()
    if nu == 1.5:
        return (1 + t) * decay, 3 * decay, 9 * decay / safe
    return (1 + t + t.square() / 3) * decay, 5 / 3 * (1 + t) * decay, 25 / 3 * decay
