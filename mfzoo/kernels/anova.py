"""The ANOVA kernel, between a sum and a product of one-dimensional Gaussian kernels."""

import math
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from mfzoo.kernels.derivatives import Blocks, Directed

_EXPONENT, _UNDERFLOW = -math.log2(math.e) / 2, -200.0  # to base two, as in `radial`
_AT_ONCE = 2**19  # numbers in the matrices of one group of inputs


def anova(x1: Tensor, x2: Tensor, interaction: Tensor) -> Tensor:
    """Return the `(B, n1, n2)` correlations (Πᵢ (1 + θ kᵢ) − 1) / ((1 + θ)ᵈ − 1), for Gaussian kernels kᵢ.

    Each further input that acts together with others multiplies an effect's variance by θ. So the function is
    additive as θ falls to zero, and the kernel is the usual Gaussian one as θ grows (Durrande et al., 2013).

    Args:
        x1: `(B, n1, d)` points, in length scales.
        x2: `(B, n2, d)` points, likewise.
        interaction: `(B, 1, 1)` θ.
    """
    effects = _Effects.apply(x1.mT.contiguous(), x2.mT.contiguous(), interaction)
    return effects / (interaction.log1p() * x1.shape[-1]).expm1()


def anova_blocks(a: Directed, b: Directed, interaction: Tensor, variance: Tensor) -> Blocks:
    """Return `anova` and its directional derivatives, times a variance.

    They follow from those of the product's logarithm, which is a sum over the inputs.
    """
    logarithm = Blocks(*[a.x.new_zeros(())] * 4)
    for x1, u, x2, v in zip(*(part.split(1, -1) for part in (*a, *b)), strict=True):
        gap = x1 - x2.mT
        term = interaction * (gap.square() * _EXPONENT).clamp_min(_UNDERFLOW).exp2()
        share = term / (1 + term)
        slope, bend = gap * share, share * (1 - gap.square() * (1 - share))
        logarithm += Blocks(term.log1p(), -u * slope, v.mT * slope, u * bend * v.mT)
    factor = variance / (interaction.log1p() * a.x.shape[-1]).expm1()
    whole, both = factor * logarithm.value.exp(), logarithm.both.addcmul(logarithm.left, logarithm.right)
    return Blocks(
        factor * logarithm.value.expm1(), whole * logarithm.left, whole * logarithm.right, whole * both
    )


class _Effects(torch.autograd.Function):
    """The numerator. It keeps none of the `d` matrices for the gradient, which computes them again."""

    @staticmethod
    def forward(ctx: Any, a: Tensor, b: Tensor, interaction: Tensor) -> Tensor:
        effects = a.new_zeros(len(a), a.shape[-1], b.shape[-1])
        for _, terms in _by_inputs(a, b, interaction):
            for term in terms.unbind(1):  # the one is never added, since it would swamp a small θ's digits
                effects.addcmul_(effects, term).add_(term)
        ctx.save_for_backward(a, b, interaction, effects)
        return effects

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        a, b, interaction, effects = ctx.saved_tensors
        whole, sums = torch.addcmul(grad, grad, effects).unsqueeze(1), []
        for gaps, terms in _by_inputs(a, b, interaction):
            by_log_term = terms / (terms + 1) * whole
            by_gap = by_log_term * gaps
            sums.append((-by_gap.sum(-1), by_gap.sum(-2), by_log_term.sum((-2, -1))))
        by_a, by_b, by_log_interaction = (torch.cat(part, 1) for part in zip(*sums, strict=True))
        return by_a, by_b, by_log_interaction.sum(1).view_as(interaction) / interaction


def _by_inputs(a: Tensor, b: Tensor, interaction: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield the `(B, i, n1, n2)` differences and θ kᵢ, for a few inputs at a time."""
    size = max(1, _AT_ONCE // max(1, a[:, 0].numel() * b.shape[-1]))
    for left, right in zip(a.split(size, 1), b.split(size, 1), strict=True):
        gaps = left.unsqueeze(-1) - right.unsqueeze(-2)
        exponent = torch.addcmul(interaction.log2().unsqueeze(-1), gaps, gaps, value=_EXPONENT)
        yield gaps, exponent.clamp_min_(_UNDERFLOW).exp2_()
