"""Dense linear algebra in which each matrix of a batch succeeds or fails alone."""

from typing import Any

import torch
from torch import Tensor

from mfzoo.data.tracing import is_tracing
from mfzoo.errors import FitError
from mfzoo.inference import lapack

_ROUNDING = 1e-15  # of a Cholesky factorisation, for each row, beside the diagonal
_USUAL_VARIANCE = 100.0
INDEFINITE = "A covariance matrix is not positive definite. Check that the kernel is a valid one."
JITTERS = (0.0, *(10.0**power for power in range(-14, 0)))


def diagonal(matrix: Tensor) -> Tensor:
    return matrix.diagonal(dim1=-2, dim2=-1)


def add_diagonal(matrix: Tensor, values: Tensor) -> Tensor:
    """Return `matrix` with `(..., n)` values added to its diagonal."""
    return matrix + values.expand(*values.shape[:-1], matrix.shape[-1]).diag_embed()


def nugget(matrix: Tensor) -> Tensor:
    """Return the `(..., n)` variances that keep a covariance of standardised outputs clear of rounding error.

    They are tiny, so as not to swamp a small discrepancy or forbid a huge output scale, which is often the
    best fit. Up to a usual scale they are fixed: on noise-free runs, a nugget that grew with the scale would
    reward a scale that is too small.
    """
    return (diagonal(matrix) + _USUAL_VARIANCE) * (_ROUNDING * matrix.shape[-1])


def add_noise(matrix: Tensor, variances: Tensor) -> Tensor:
    """Return `matrix` with `(..., n)` variances and its `nugget` added to the diagonal."""
    return _AddNoise.apply(matrix, variances)


class _AddNoise(torch.autograd.Function):
    """Writes one matrix each way, where `add_diagonal` and autograd write two."""

    @staticmethod
    def forward(ctx: Any, matrix: Tensor, variances: Tensor) -> Tensor:
        added = variances + nugget(matrix)
        result = matrix.expand(*added.shape, -1).clone()
        diagonal(result).add_(added)
        return result

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor]:
        by_matrix, by_variances = grad.clone(), diagonal(grad)
        diagonal(by_matrix).add_(by_variances, alpha=_ROUNDING * grad.shape[-1])
        return by_matrix, by_variances


def matvec(matrix: Tensor, vector: Tensor) -> Tensor:
    return (matrix * vector.unsqueeze(-2)).sum(-1)


def outer(a: Tensor, b: Tensor) -> Tensor:
    return a.unsqueeze(-1) * b.unsqueeze(-2)


def side_by_side(column: Tensor, columns: Tensor) -> Tensor:
    """Return `(..., n, 1 + p)` columns, each contiguous: that is quick to write, and what LAPACK reads."""
    return torch.cat([column.unsqueeze(-2), columns.mT], -2).mT


def subtract_product(matrix: Tensor, a: Tensor, b: Tensor) -> None:
    """Subtract `a @ b` from a contiguous `matrix` of the same batch shape, without forming the product."""
    if matrix.ndim == 3:
        matrix.baddbmm_(a, b, alpha=-1)
    else:
        subtract_product(matrix.view(-1, *matrix.shape[-2:]), *(m.reshape(-1, *m.shape[-2:]) for m in (a, b)))


def cholesky(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """Return the lower factor and which matrices failed. Theirs is meaningless, but safe to solve with."""
    factorise = lapack.cholesky if lapack.suits(matrix) else torch.linalg.cholesky_ex
    factor, info = factorise(matrix)
    failed = info.bool()
    diagonal(factor).masked_fill_(failed.unsqueeze(-1), 1.0)
    return factor, failed


def inverse_from(factor: Tensor) -> Tensor:
    """Return the contiguous inverse of LLᵀ, given L."""
    invert = lapack.cholesky_inverse if lapack.suits(factor) else torch.cholesky_inverse
    return invert(factor).mT  # symmetric, and this way round contiguous


def least_jitter(matrix: Tensor, strict: bool = True) -> Tensor:
    """Return the least that each matrix needs on its diagonal to be positive definite, as `(..., 1)`.

    A matrix that is beyond help is an error, or unless `strict` gets NaN.
    """
    matrix = matrix.detach()
    size = diagonal(matrix).abs().mean(-1, keepdim=True).clamp_min(torch.finfo(matrix.dtype).tiny ** 0.5)
    jitter, failed = torch.zeros_like(size), torch.ones_like(size, dtype=torch.bool)
    if is_tracing():  # an exported factorisation has a floor under its pivots instead
        return jitter
    for share in (*JITTERS, 1.0, 1e3):
        jitter = torch.where(failed, share * size, jitter)
        failed = cholesky(add_diagonal(matrix, jitter))[1].unsqueeze(-1)
        if not failed.any():
            return jitter
    if strict:
        raise FitError(INDEFINITE)
    return jitter.masked_fill(failed, torch.nan)


def safe_cholesky(matrix: Tensor) -> Tensor:
    """Return the differentiable lower factor of `matrix` plus the least jitter that works."""
    return torch.linalg.cholesky(add_diagonal(matrix, least_jitter(matrix)))


def log_determinant(factor: Tensor) -> Tensor:
    return 2 * diagonal(factor).log().sum(-1)


def solve_rows(factor: Tensor, rows: Tensor, transpose: bool = False) -> Tensor:
    """Return L⁻¹r, or L⁻ᵀr, for each row r.

    Args:
        factor: `(*batch, n, n)` lower triangular L.
        rows: `(*extra, *batch, q, n)`. The extra dimensions become more rows, so L is not copied for them.
    """
    extra = tuple(range(rows.ndim - factor.ndim))
    beside = tuple(range(-2 - len(extra), -2))
    moved = rows.movedim(extra, beside)
    flat = moved.flatten(-2 - len(extra), -2)
    if not is_tracing() and lapack.suits_rows(factor, flat):
        solved = lapack.solve_rows(factor, flat, transpose)
    else:
        triangle = factor.mT if transpose else factor
        solved = torch.linalg.solve_triangular(triangle, flat.mT, upper=transpose).mT
    return solved.unflatten(-2, moved.shape[-2 - len(extra) : -1]).movedim(beside, extra)
