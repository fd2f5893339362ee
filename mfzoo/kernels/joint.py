"""Kernels over (input, level). The last column of their inputs is the level's index, from 0."""

from collections.abc import Sequence
from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor, nn

from mfzoo.errors import OptionError
from mfzoo.kernels.dense import dense


class _LevelKernel(Kernel):
    def __init__(self, levels: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.levels = levels

    def _parameter(self, *shape: int, value: float = 0.0) -> nn.Parameter:
        return nn.Parameter(torch.full((*self.batch_shape, *shape), value))

    def _split(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the inputs, and the `(..., n, levels)` indicator of each row's level."""
        indices = torch.arange(self.levels, device=x.device)
        return x[..., :-1], (x[..., -1:].round() == indices).to(x.dtype)


def _weighted(kernel: Kernel, x1: Tensor, x2: Tensor, left: Tensor, right: Tensor, diag: bool) -> Tensor:
    """Return `kernel` times the inner products of each row's `(..., n, r)` loadings."""
    return dense(kernel, x1, x2, diag) * ((left * right).sum(-1) if diag else left @ right.mT)


def _confined(
    kernel: Kernel,
    x1: Tensor,
    x2: Tensor,
    loadings: tuple[Tensor, Tensor],
    used: tuple[Tensor, Tensor],
    diag: bool,
) -> Tensor:
    """Return `_weighted` for loadings that are zero outside the `(..., n, r)` indicators `used`.

    Only the span of rows in use is evaluated, which for a fit's runs is a small corner of the matrix.
    """
    if diag:
        return _weighted(kernel, x1, x2, *loadings, diag)
    rows, columns = map(_span, used)
    left, right = loadings[0][..., rows, :], loadings[1][..., columns, :]
    corner = _weighted(kernel, x1[..., rows, :], x2[..., columns, :], left, right, diag)
    margins = (columns.start, x2.shape[-2] - columns.stop, rows.start, x1.shape[-2] - rows.stop)
    return nn.functional.pad(corner, margins) if any(margins) else corner


def _span(used: Tensor) -> slice:
    indices = used.movedim(-2, 0).flatten(1).any(-1).nonzero()
    first, last = indices[[0, -1], 0].tolist() if len(indices) else (0, min(used.shape[-2], 1) - 1)
    return slice(first, last + 1)


class CokrigingKernel(_LevelKernel):
    """Kennedy and O'Hagan's model: each level is `rho` times the one below, plus a process of its own.

    Args:
        kernels: of the lowest level, then of each discrepancy.
    """

    def __init__(self, kernels: Sequence[Kernel], **kwargs: Any) -> None:
        super().__init__(len(kernels), **kwargs)
        self.kernels = nn.ModuleList(kernels)
        self.rho = self._parameter(self.levels - 1, value=1.0)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        (x1, first), (x2, second) = self._split(x1), self._split(x2)
        terms = [
            _confined(
                kernel, x1, x2, (first @ column, second @ column), (first[..., j:], second[..., j:]), diag
            )
            for j, (kernel, column) in enumerate(zip(self.kernels, self._loadings(), strict=True))
        ]
        return sum(terms[1:], terms[0])

    def _loadings(self) -> list[Tensor]:
        """Return each process's `(..., levels, 1)` weight in each level: zero below its own, then ∏ρ."""
        factors = (
            torch.cat([self.rho.new_ones(*self.rho.shape[:-1], 1), self.rho[..., j:]], -1)
            for j in range(self.levels)
        )
        return [nn.functional.pad(run.cumprod(-1), (j, 0)).unsqueeze(-1) for j, run in enumerate(factors)]


class MultitaskKernel(_LevelKernel):
    """One kernel on the inputs, times a positive semi-definite matrix between the levels (Bonilla et al.).

    The matrix is U D Uᵀ, with U unit lower triangular and D's first entry one: `kernel` holds the scale.
    That is Liu's free form (39), in coordinates where a correlation near one is as easy to reach as any.

    Args:
        kernel: on the inputs.
        levels: how many there are.
        rank: of the matrix; full by default.
    """

    def __init__(self, kernel: Kernel, levels: int, rank: int | None = None, **kwargs: Any) -> None:
        super().__init__(levels, **kwargs)
        self.rank = levels if rank is None else rank
        if not 1 <= self.rank <= levels:
            raise OptionError(f"The rank must be between 1 and the number of levels, {levels}; got {rank}.")
        self.kernel = kernel
        self.loadings = self._parameter(sum(levels - 1 - column for column in range(self.rank)), value=0.5)
        self.log_pivots = self._parameter(self.rank - 1)

    @property
    def level_covariance(self) -> Tensor:
        """The `(*batch, levels, levels)` matrix."""
        factor = self._factor()
        return factor @ factor.mT

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        (x1, first), (x2, second), factor = self._split(x1), self._split(x2), self._factor()
        return _weighted(self.kernel, x1, x2, first @ factor, second @ factor, diag)

    def _factor(self) -> Tensor:
        like = self.loadings
        unit = torch.eye(self.levels, self.rank, dtype=like.dtype, device=like.device)
        unit = unit.repeat(*like.shape[:-1], 1, 1)
        rows, columns = torch.tril_indices(self.levels, self.rank, -1, device=like.device)
        unit[..., rows, columns] = like
        return unit * nn.functional.pad(self.log_pivots / 2, (1, 0)).exp().unsqueeze(-2)


class ResidualSharedKernel(_LevelKernel):
    """Liu's (34): a global trend, plus ρ times a shared residual, plus 1 − ρ times the level's own.

    The residuals have one output scale between them. So if `shared` and the top level's own kernel have none,
    ρ is determined by the covariance, which it is not where each kernel has its own scale.

    Args:
        trend: the global trend's kernel, over inputs and levels.
        shared: the shared residual's, on the inputs.
        own: each level's own residual's, on the inputs.
    """

    def __init__(self, trend: MultitaskKernel, shared: Kernel, own: Sequence[Kernel], **kwargs: Any) -> None:
        super().__init__(trend.levels, **kwargs)
        if len(own) != self.levels:
            raise OptionError(f"Give one own kernel for each of the {self.levels} levels, not {len(own)}.")
        self.trend, self.shared, self.own = trend, shared, nn.ModuleList(own)
        self.logit_rho, self.log_residual_scale = self._parameter(), self._parameter()

    @property
    def rho(self) -> Tensor:
        return self.logit_rho.sigmoid()

    @property
    def shared_share(self) -> Tensor:
        """Liu's ρ̄² (33), which is ρ² / (ρ² + (1 − ρ)²)."""
        return (2 * self.logit_rho).sigmoid()

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        total = dense(self.trend, x1, x2, diag)
        (x1, first), (x2, second) = self._split(x1), self._split(x2)
        scale, axes = self.log_residual_scale.exp(), (..., None) if diag else (..., None, None)
        total = total + (scale * self.rho.square())[axes] * dense(self.shared, x1, x2, diag)
        weight = (scale * (-self.logit_rho).sigmoid().square())[..., None, None]
        for kernel, left, right in zip(self.own, first.split(1, -1), second.split(1, -1), strict=True):
            total = total + _confined(kernel, x1, x2, (left * weight, right), (left, right), diag)
        return total
