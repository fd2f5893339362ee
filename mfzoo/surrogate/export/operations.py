"""Plain arithmetic in place of the operations that ONNX lacks, or has only with a loss of digits.

The matrices that depend on the input are small, so they are factorised a column at a time.
"""

import math
from collections.abc import Callable
from itertools import accumulate
from typing import Any

import torch
from torch import Tensor

aten = torch.ops.aten
_SERIES = 2e-3  # below which five terms of a series are exact
_WELL_CONDITIONED = 1e3
_LEAST_PIVOT = 1e-15  # beside the diagonal's entry


def solve_by_inverse(factor: Tensor, right: Tensor, *, upper: bool, left: bool = True) -> Tensor:
    """Solve with a triangle that is constant, and whose inverse therefore is too.

    The inverse has a small residual on one side only, so it is found for that side. If the triangle is ill
    conditioned, a step of iterative refinement makes the result as good as that of substitution.
    """
    inverse = torch.linalg.solve_triangular(factor, _identity(factor), upper=upper, left=not left)

    def times(matrix: Tensor, other: Tensor) -> Tensor:
        return matrix @ other if left else other @ matrix

    solved = times(inverse, right)
    if factor.numel() == 0 or (inverse.abs() @ factor.abs()).amax() < _WELL_CONDITIONED:
        return solved
    return solved + times(inverse, right - times(factor, solved))


def _solve_triangular(factor: Tensor, right: Tensor, *, upper: bool, left: bool = True) -> Tensor:
    if not left:
        return _solve_triangular(factor.mT, right.mT, upper=not upper).mT
    if factor.shape[-1] == 0:
        return right
    rows, places = [], range(factor.shape[-1])
    for index in reversed(places) if upper else places:
        rows.append(right[..., index, None, :] / factor[..., index, None, index, None])
        right = right - factor[..., index, None] * rows[-1]
    return torch.cat(rows[::-1] if upper else rows, -2)


def _cholesky(matrix: Tensor, **_: Any) -> tuple[Tensor, Tensor]:
    factor, size = matrix[..., :0], matrix.shape[-1]
    for index in range(size):
        column = matrix[..., index, None]
        least = _LEAST_PIVOT * column[..., index, None, :].abs()
        if index:
            column = column - factor @ factor[..., index, :, None]
        pivot = column[..., index, None, :].maximum(least).sqrt()
        below = (torch.arange(size, device=matrix.device) > index).unsqueeze(-1).to(matrix)
        column = (column / pivot) * below + pivot * _identity(matrix)[:, index, None]
        factor = torch.cat([factor, column], -1) if index else column
    return factor if size else matrix, matrix.new_zeros(matrix.shape[:-2], dtype=torch.int32)


def _solve(matrix: Tensor, right: Tensor, **_: Any) -> tuple[Tensor]:
    """All that a prediction solves with, inverts or takes the determinant of is positive definite."""
    factor = _cholesky(matrix)[0]
    return (_solve_triangular(factor.mT, _solve_triangular(factor, right, upper=False), upper=True),)


def _signed_log_determinant(matrix: Tensor) -> tuple[Tensor, Tensor]:
    logarithm = 2 * _diagonal(_cholesky(matrix)[0], 0, -2, -1).log().sum(-1)
    return torch.ones_like(logarithm), logarithm


def _diagonal(matrix: Tensor, offset: int = 0, first: int = 0, second: int = 1) -> Tensor:
    matrix = matrix.movedim((first, second), (-2, -1))
    return (matrix * _identity(matrix)).sum(-1)


def _log1p(x: Tensor) -> Tensor:
    """Near zero a series keeps the digits that 1 + x would lose."""
    small = x.clamp(-_SERIES, _SERIES)
    series = small * (1 - small * (1 / 2 - small * (1 / 3 - small * (1 / 4 - small / 5))))
    return torch.where(x.abs() < _SERIES, series, (1 + x).log())


def _expm1(x: Tensor) -> Tensor:
    small = x.clamp(-_SERIES, _SERIES)
    series = small * (1 + small * (1 / 2 + small * (1 / 6 + small * (1 / 24 + small / 120))))
    return torch.where(x.abs() < _SERIES, series, x.exp() - 1)


def _distances(a: Tensor, b: Tensor, *_: Any) -> Tensor:
    return (a.unsqueeze(-2) - b.unsqueeze(-3)).square().sum(-1).clamp_min(1e-300).sqrt()


def _norm(x: Tensor, order: float, dim: list[int]) -> Tensor:
    return (x * x).sum(dim).clamp_min(1e-300).sqrt()


def _split(x: Tensor, size: int, dim: int = 0) -> list[Tensor]:
    """What is cut into chunks to bound the memory is whole here, for any number of rows."""
    starts = range(0, x.shape[dim], size)
    return [x] if len(starts) < 2 else [x.narrow(dim, at, min(size, x.shape[dim] - at)) for at in starts]


def _split_with_sizes(x: Tensor, sizes: list[int], dim: int = 0) -> list[Tensor]:
    return [x.narrow(dim, end - size, size) for size, end in zip(sizes, accumulate(sizes), strict=True)]


def _pad(x: Tensor, widths: list[int], value: float = 0.0) -> Tensor:
    for dim, (before, after) in enumerate(zip(widths[::2], widths[1::2], strict=True), 1):
        ends = [
            x.new_full((*x.shape[:-dim], width, *x.shape[x.ndim - dim + 1 :]), value)
            for width in (before, after)
        ]
        if before or after:
            x = torch.cat([part for part in (ends[0], x, ends[1]) if part.shape[-dim]], -dim)
    return x


def _index_put(x: Tensor, indices: list[Tensor], values: Tensor) -> Tensor:
    """The indices are constant, and are those of the leading axes."""
    shape, count = x.shape[: len(indices)], len(values)
    places = torch.arange(count, count + shape.numel(), device=x.device).view(shape)
    places = places.index_put(tuple(indices), torch.arange(count, device=x.device))
    return torch.cat([values, x.flatten(0, len(indices) - 1)])[places]


def _index(x: Tensor, indices: list[Tensor | None]) -> Tensor:
    """The indices are of adjacent axes, which are taken as one."""
    axes = [axis for axis, index in enumerate(indices) if index is not None]
    first, *rest = (
        index.nonzero()[:, 0] if index.dtype == torch.bool else index
        for index in indices
        if index is not None
    )
    for axis, index in zip(axes[1:], rest, strict=True):
        first = first * x.shape[axis] + index
    chosen = x.flatten(axes[0], axes[-1]).index_select(axes[0], first.flatten())
    return chosen.reshape(*x.shape[: axes[0]], *first.shape, *x.shape[axes[-1] + 1 :])


def _clamp(x: Tensor, least: Any = None, most: Any = None) -> Tensor:
    x = x if least is None else x.clamp_min(least)
    return x if most is None else x.clamp_max(most)


def compact(values: Tensor) -> Tensor:
    """Return a copy without the repeats that broadcasting made."""
    distinct = values.detach()[tuple(slice(None if step else 1) for step in values.stride())]
    return distinct.clone(memory_format=torch.contiguous_format)


def _identity(matrix: Tensor) -> Tensor:
    return torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)


REPLACED: dict[Any, Callable[..., Any]] = {
    aten.linalg_solve_triangular.default: _solve_triangular,
    aten.linalg_cholesky_ex.default: _cholesky,
    aten._linalg_solve_ex.default: _solve,
    aten.linalg_inv_ex.default: lambda matrix, **_: _solve(matrix, _identity(matrix)),
    aten._linalg_slogdet.default: _signed_log_determinant,
    aten.diagonal.default: _diagonal,
    aten.diag_embed.default: lambda x, *_: x.unsqueeze(-1) * _identity(x),
    aten.log1p.default: _log1p,
    aten.expm1.default: _expm1,
    aten.exp2.default: lambda x: (x * math.log(2)).exp(),
    aten._cdist_forward.default: _distances,
    aten.linalg_vector_norm.default: _norm,
    aten.split.Tensor: _split,
    aten.split_with_sizes.default: _split_with_sizes,
    aten.unbind.int: lambda x, dim=0: [x.select(dim, index) for index in range(x.shape[dim])],
    aten.stack.default: lambda parts, dim=0: torch.cat([part.unsqueeze(dim) for part in parts], dim),
    aten.constant_pad_nd.default: _pad,
    aten.index_put.default: _index_put,
    aten.index.Tensor: _index,
    aten.clamp.default: _clamp,
    aten.addcmul.default: lambda x, a, b, value=1: x + (a if value == 1 else a * value) * b,
    aten.rsqrt.default: lambda x: x.sqrt().reciprocal(),
    aten.rsub.Scalar: lambda x, other: -x + other,
    aten.full_like.default: lambda x, value, **options: x.new_full(
        x.shape, value, dtype=options.get("dtype")
    ),
    aten.mv.default: lambda matrix, vector: (matrix @ vector.unsqueeze(-1)).squeeze(-1),
    aten.ones_like.default: lambda x, **_: x.new_ones(()).expand(x.shape),
    aten.zeros_like.default: lambda x, **_: x.new_zeros(()).expand(x.shape),
}
SPLITS = (aten.split.Tensor, aten.split_with_sizes.default, aten.unbind.int)  # also replaced for constants
