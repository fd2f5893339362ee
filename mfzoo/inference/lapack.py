"""SciPy's LAPACK for large work on a CPU, where torch's takes up to 1.7 times as long."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np
import torch
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf, dpotri
from threadpoolctl import ThreadpoolController
from torch import Tensor

_FEWEST_ROWS = 1024  # below, the gain would not cover a change of hands between two pools of threads
_FEWEST_PRODUCTS = 2**20  # in the solve of one matrix, beside which a loop over the matrices costs nothing
_STRIP = 128  # columns that are mirrored at a time, within the cache


def suits(matrix: Tensor) -> bool:
    """Tell whether this is a lone large matrix that NumPy can take, with no gradient to carry."""
    if matrix.shape[-1] < _FEWEST_ROWS or matrix.shape[:-2].numel() != 1:
        return False
    return _is_plain(matrix)


def suits_rows(factor: Tensor, rows: Tensor) -> bool:
    """Tell whether each matrix has much to solve, in the same way. Two pools of threads would compete."""
    large = rows.shape[-2] * factor.shape[-1] ** 2 >= _FEWEST_PRODUCTS and torch.get_num_threads() == 1
    return large and factor.shape[:-2] == rows.shape[:-2] and _is_plain(factor) and _is_plain(rows)


def solve_rows(factor: Tensor, rows: Tensor, transpose: bool) -> Tensor:
    """Return L⁻¹r, or L⁻ᵀr, for each of `(*batch, q, n)` rows."""
    solved = rows.detach().clone(memory_format=torch.contiguous_format)
    factors, arrays = factor.numpy(force=True), solved.numpy()
    with _as_many_threads_as_torch():
        for index in np.ndindex(*factor.shape[:-2]):
            dtrsm(1.0, factors[index], arrays[index].T, lower=True, trans_a=transpose, overwrite_b=True)
    return solved


def cholesky(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """Return what `torch.linalg.cholesky_ex` does."""
    with _as_many_threads_as_torch():
        factor, info = dpotrf(_copy(matrix), lower=True, overwrite_a=True)
    failed = info != 0 or not np.isfinite(factor.diagonal()).all()
    return torch.from_numpy(factor).view(matrix.shape), matrix.new_full(matrix.shape[:-2], failed).bool()


def cholesky_inverse(factor: Tensor) -> Tensor:
    """Return what `torch.cholesky_inverse` does."""
    with _as_many_threads_as_torch():
        inverse = dpotri(_copy(factor), lower=True, overwrite_c=True)[0]
    for start in range(0, len(inverse), _STRIP):  # LAPACK fills the lower triangle only
        strip = slice(start, start + _STRIP)
        inverse[:start, strip] = inverse[strip, :start].T
        inverse[strip, strip] += np.tril(inverse[strip, strip], -1).T
    return torch.from_numpy(inverse).view(factor.shape)


def _is_plain(values: Tensor) -> bool:
    traced = values.requires_grad and torch.is_grad_enabled()
    return values.is_cpu and values.dtype == torch.float64 and not traced


def _copy(matrix: Tensor) -> np.ndarray:
    return matrix.view(matrix.shape[-2:]).numpy(force=True).copy("F")


def _as_many_threads_as_torch() -> AbstractContextManager[Any]:
    return _controller().limit(limits=torch.get_num_threads(), user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
