"""The values of a cheap code's tuning inputs at which it best foretells the accurate runs.

Following Kennedy and O'Hagan (2001), an accurate run is ρ f(x, t) + a constant + a smooth discrepancy +
noise, with a uniform prior on t within the range of the cheap runs. Either ρ is one and the constant zero, or
both are free. All else is integrated out, in closed form or over a grid.
"""

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.reductions import running_total
from mfzoo.inference.linalg import add_diagonal, diagonal
from mfzoo.inference.search import sobol

_LENGTHS = (0.1, 0.3, 1.0, 3.0)  # as shares of the region's diagonal
_NOISES = (1e-4, 1e-2, 0.3, 100.0)  # as shares of the variance
_TRIED, _ROUNDS = 96, 3  # values for each tuning input, and how often the range is narrowed about the best
_NEGLIGIBLE = 1e-4  # the posterior probability that narrowing may cut off


class Comparison(NamedTuple):
    """An accurate level's `(n, d)` standardised inputs and `(m, n)` outputs, and the cheap code there.

    `cheap` takes `(T, c)` values of the tuning inputs on the unit cube, and returns its `(T, m, n)` means and
    variances.
    """

    x: Tensor
    y: Tensor
    cheap: Callable[[Tensor], tuple[Tensor, Tensor]]


def calibrate(comparisons: Sequence[Comparison], count: int, rng: np.random.Generator) -> Tensor:
    """Return `(3, count)` values on the unit cube: the estimate, and the ends of its 90% interval.

    The estimate is the value whose cheap outputs are nearest to their posterior mean. So it is the middle of
    a flat posterior, and one of the modes of a split one.
    """
    low = comparisons[0].x.new_zeros(count)
    high = torch.ones_like(low)
    for _ in range(_ROUNDS):
        values = torch.lerp(low, high, sobol(_TRIED * count, count, rng, low.device))
        cheap = [each.cheap(values) for each in comparisons]
        evidence = [_log_evidence(each.x, each.y, *own) for each, own in zip(comparisons, cheap, strict=True)]
        weights = torch.stack(evidence).sum(0).softmax(0)
        margin = 2 * (high - low) / len(values) ** (1 / count)
        least, most = _quantiles(values, weights, _NEGLIGIBLE)
        low, high = (least - margin).maximum(low), (most + margin).minimum(high)
    means = torch.cat([(mean / _std(mean.flatten(1))).flatten(1) for mean, _ in cheap], -1)
    best = (means - weights @ means).square().sum(-1).argmin()
    return torch.stack([values[best], *_quantiles(values, weights, 0.05)])


def _log_evidence(x: Tensor, y: Tensor, means: Tensor, variances: Tensor) -> Tensor:
    """Return the `(T,)` log likelihood of the accurate runs, up to a constant."""
    runs, squared, each = y.shape[-1], torch.cdist(x, x).square() / x.shape[-1], []
    shift, scale = y.mean(-1, keepdim=True), _std(y, -1)
    centred, unit = means - means.mean(-1, keepdim=True), _std(means, -1).mean(0)
    columns = torch.stack(
        [(y - means) / scale, ((y - shift) / scale).expand_as(means), torch.ones_like(means), centred / unit],
        -1,
    )
    for length, noise in product(_LENGTHS, _NOISES):
        factor = torch.linalg.cholesky(
            add_diagonal((squared / (-2 * length**2)).exp(), x.new_full((runs,), noise))
        )
        white = torch.linalg.solve_triangular(factor, columns, upper=False)
        precisions = diagonal(torch.cholesky_inverse(factor))
        # What the cheap level's own error adds to the quadratic form keeps that from vanishing.
        floor = variances @ precisions
        same = white[..., 0].square().sum(-1) + floor / scale[:, 0].square() + 1e-20
        gram = add_diagonal(white[..., 2:].mT @ white[..., 2:], x.new_full((2,), 1e-9))
        coefficients = torch.linalg.solve(gram, white[..., 2:].mT @ white[..., 1:2])
        free = (white[..., 1:2] - white[..., 2:] @ coefficients).square().sum((-2, -1))
        free = free + floor / unit[:, 0].square() + 1e-20
        # Occam's factor for two coefficients of about one.
        occam = add_diagonal(gram * (runs / free)[..., None, None], x.new_ones(2)).logdet() / 2
        common = -diagonal(factor).log().sum()
        each += [
            common - runs / 2 * same.log(),
            common - runs / 2 * free.log() - occam - (math.inf if runs < 4 else 0),
        ]
    return torch.stack(each).logsumexp(0).sum(-1)


def _std(values: Tensor, dim: int | None = None) -> Tensor:
    std = values.std(dim, correction=0, keepdim=dim is not None)
    return std.where(std > 0, 1.0)


def _quantiles(values: Tensor, weights: Tensor, tail: float) -> tuple[Tensor, Tensor]:
    """Return the `(c,)` values beyond which `(T, c)` weighted ones have this probability, on either side."""
    ordered, order = values.T.contiguous().sort()
    ends = values.new_tensor([tail, 1 - tail]).repeat(len(order), 1)
    places = torch.searchsorted(running_total(weights[order], -1).contiguous(), ends)
    low, high = ordered.gather(-1, places.clamp_max(len(values) - 1)).T
    return low, high
