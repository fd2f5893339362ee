"""Weighted squared distances between all pairs of rows, and the sums over pairs that their gradients need.

Points are `(..., n, d)`, weights `(..., 1, d)` and matrices over pairs `(..., n1, n2)`. All broadcast.
"""

import math
from itertools import zip_longest

import torch
from torch import Tensor

from mfzoo.data.tracing import is_tracing

_FEW_ENTRIES = 2**17  # an array of this size costs no more than the calls that would avoid it


def gaps_pay(x1: Tensor, x2: Tensor, weights: Tensor) -> bool:
    """Tell whether `squared_gaps` is small, or is shared by so many weights that it is the quicker way."""
    sets, matrices = _batch_size(x1, x2), _batch_size(x1, x2, weights)
    return (
        not is_tracing()
        and (sets * x1.shape[-1] - 2 * matrices) * x1.shape[-2] * x2.shape[-2] <= _FEW_ENTRIES
    )


def squared_gaps(x1: Tensor, x2: Tensor) -> Tensor:
    """Return the `(..., d, n1, n2)` squared differences along each input."""
    first = x1.mT.contiguous()
    second = first if x1 is x2 else x2.mT.contiguous()
    gaps = first.unsqueeze(-1) - second.unsqueeze(-2)
    return gaps.mul_(gaps)


def from_gaps(gaps: Tensor, weights: Tensor) -> Tensor:
    if _lone(gaps, weights) and gaps.shape[-3] == weights.shape[-1]:
        return (weights @ _by_input(gaps)).view(*weights.shape[:-2], *gaps.shape[-2:])
    return torch.einsum("...k,...kij->...ij", weights.squeeze(-2), gaps)


def from_products(x1: Tensor, x2: Tensor, weights: Tensor) -> Tensor:
    """Return the distances as one matrix product, [wa, w·a², 1] · [−2b, 1, w·b²]."""
    a, b = (x.mT.contiguous() for x in _centred(x1, x2))
    weighted = a * weights.mT
    norm_a = (weighted * a).sum(-2, keepdim=True)
    norm_b = norm_a if x1 is x2 else (b * b * weights.mT).sum(-2, keepdim=True)
    left = torch.cat([weighted, norm_a, torch.ones_like(norm_a)], -2)
    right = torch.cat([(-2 * b).expand(*norm_b.shape[:-2], -1, -1), torch.ones_like(norm_b), norm_b], -2)
    return left.mT @ right


def from_differences(x1: Tensor, x2: Tensor, weights: Tensor) -> Tensor:
    """Return the distances more slowly, but with small ones free of the matrix product's rounding."""
    a, b = (x * weights.sqrt() for x in _centred(x1, x2))
    return torch.cdist(a, b, compute_mode="donot_use_mm_for_euclid_dist").square_()


def sum_gaps(matrix: Tensor, gaps: Tensor) -> Tensor:
    """Return the `(..., 1, d)` sums over pairs of `matrix` times the squared differences."""
    if _lone(gaps, matrix):
        return (matrix.flatten(-2) @ _by_input(gaps).T).unsqueeze(-2)
    return torch.einsum("...ij,...kij->...k", matrix, gaps).unsqueeze(-2)


def sum_products(matrix: Tensor, x1: Tensor, x2: Tensor) -> Tensor:
    """Return `sum_gaps` without forming the differences."""
    a, b = _centred(x1, x2)
    along_rows = a * (a * matrix.sum(-1, keepdim=True) - 2 * (matrix @ b))
    return along_rows.sum(-2, keepdim=True) + matrix.sum(-2, keepdim=True) @ (b * b)


def sum_steps(matrix: Tensor, x1: Tensor, x2: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return each side's sums over the other of `matrix` times the step towards it, and `sum_gaps`."""
    a, b = (x.mT for x in _centred(x1, x2))  # a wide product takes less time than a tall one
    from_a = b @ matrix.mT - a * matrix.sum(-1).unsqueeze(-2)
    from_b = a @ matrix - b * matrix.sum(-2, keepdim=True)
    return from_a.mT, from_b.mT, -((a * from_a).sum(-1) + (b * from_b).sum(-1)).unsqueeze(-2)


def _lone(gaps: Tensor, matrices: Tensor) -> bool:
    """Tell whether one set of points serves all, so that a plain product does, for less than `einsum`."""
    return gaps.shape[:-3].numel() == 1 and gaps.ndim <= matrices.ndim + 1


def _by_input(gaps: Tensor) -> Tensor:
    return gaps.reshape(gaps.shape[-3], gaps.shape[-2:].numel())


def _batch_size(*matrices: Tensor) -> int:
    """Return the size of the broadcast batch, in a tenth of the time of `torch.broadcast_shapes`."""
    return math.prod(map(max, zip_longest(*(reversed(each.shape[:-2]) for each in matrices), fillvalue=1)))


def _centred(x1: Tensor, x2: Tensor) -> tuple[Tensor, Tensor]:
    """Move the origin among the points, so that products of their coordinates lose no digits."""
    if is_tracing():  # no row of an exported model may bear on another, which might be NaN
        return x1, x2
    middle = x2.detach().sum(-2, keepdim=True) / max(1, x2.shape[-2])
    second = x2 - middle
    return second if x1 is x2 else x1 - middle, second
