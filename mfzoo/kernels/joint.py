"""Kernels over (input, level). The last column of their inputs is the level's index, from 0."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate
from typing import Any, NamedTuple

import torch
from gpytorch.kernels import Kernel
from torch import Tensor, nn

from mfzoo.errors import DataError, OptionError
from mfzoo.kernels.composite import CompositeKernel
from mfzoo.kernels.dense import dense

_ROUNDING = 1e-6  # of a level's index


class Term(NamedTuple):
    """One process of a `LevelKernel`.

    Args:
        kernel: on the inputs.
        loadings: `(*batch, levels, r)` weights in each level of `r` independent draws of it.
        levels: those whose loadings are not zero.
    """

    kernel: Kernel
    loadings: Tensor
    levels: slice = slice(None)


class LevelKernel(CompositeKernel):
    """A sum of kernels on the inputs, each times a matrix between the levels."""

    def __init__(self, levels: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.levels = levels

    @abstractmethod
    def terms(self) -> list[Term]: ...

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        rows = level_rows(x1, self.levels)
        columns = rows if x1 is x2 else level_rows(x2, self.levels)
        if not diag:
            return self.matrix(x1, x2, rows, columns)
        (x1, first), (x2, second) = self.split(x1), self.split(x2)
        parts = (
            dense(kernel, x1, x2, diag) * ((first @ loadings) * (second @ loadings)).sum(-1)
            for kernel, loadings, _ in self.terms()
        )
        return reduce(torch.add, parts)

    def matrix(self, x1: Tensor, x2: Tensor, rows: list[range], columns: list[range]) -> Tensor:
        """Return the covariances, given the `level_rows` of both sides.

        A term is evaluated only where its levels lie, which for a fit's runs may be a small corner.
        """
        (x1, first), (x2, second) = self.split(x1), self.split(x2)
        parts = []
        for kernel, loadings, levels in self.terms():
            down, across = _span(rows[levels]), _span(columns[levels])
            weights = (first[..., down, :] @ loadings) @ (second[..., across, :] @ loadings).mT
            corner = dense(kernel, x1[..., down, :], x2[..., across, :]) * weights
            margins = (across.start, x2.shape[-2] - across.stop, down.start, x1.shape[-2] - down.stop)
            if not corner.numel():  # torch 2.6 cannot pad its way to an empty matrix
                parts.append(corner.new_zeros(*corner.shape[:-2], x1.shape[-2], x2.shape[-2]))
            else:
                parts.append(nn.functional.pad(corner, margins) if any(margins) else corner)
        return reduce(torch.add, parts)

    def split(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the inputs, and the `(..., n, levels)` indicator of each row's level."""
        return x[..., :-1], level_indicators(x, self.levels).to(x.dtype)

    def _parameter(self, *shape: int, value: float = 0.0) -> nn.Parameter:
        return nn.Parameter(torch.full((*self.batch_shape, *shape), value))


def level_indicators(x: Tensor, levels: int) -> Tensor:
    """Tell which of the levels each of `(..., n, d + 1)` points is at, as `(..., n, levels)`."""
    return (x[..., -1:].detach() - torch.arange(levels, device=x.device)).abs() < _ROUNDING


def level_rows(x: Tensor, levels: int) -> list[range]:
    """Return the rows among which each level's points lie. Refuse a point that is at no level."""
    if not x.numel():
        return [range(0)] * levels
    at, size = level_indicators(x, levels), x.shape[-2]
    used, rows = at.reshape(-1, size, levels).any(0), torch.arange(size, device=x.device).unsqueeze(-1)
    ends = rows.where(used, size).amin(0), (rows + 1).where(used, 0).amax(0), at.any(-1).all().expand(levels)
    starts, stops, valid = torch.stack(ends).tolist()  # the one wait for the device
    if not all(valid):
        raise DataError(
            f"The last column of X must be a level's index, a whole number from 0 to {levels - 1}, but it "
            f"has {x[..., -1][~at.any(-1)][0]:g}. Fix that column in an optimiser, and keep it out of an "
            "input transform, as by Normalize(d + 1, indices=list(range(d)))."
        )
    return list(map(range, starts, stops))


def _span(rows: list[range]) -> slice:
    """Return the slice that holds all these rows."""
    found = [each for each in rows if each] or [range(0)]
    return slice(min(each.start for each in found), max(each.stop for each in found))


class CokrigingKernel(LevelKernel):
    """Kennedy and O'Hagan's model: each level is `rho` times the one below, plus a process of its own.

        k((x, l), (x', m)) = Σⱼ cₗⱼ cₘⱼ kⱼ(x, x'),    cₗⱼ = ρⱼ₊₁ ⋯ ρₗ,    over j ≤ min(l, m)

    The last column of its inputs is the level's index, from 0.

    Args:
        kernels: of the lowest level, then of each discrepancy.
        kwargs: as for any GPyTorch kernel, such as `batch_shape`.

    References:
        M. C. Kennedy, A. O'Hagan. *Predicting the output from a complex computer code when fast
        approximations are available*. Biometrika 87, 2000.

    Example:
        >>> kernel = CokrigingKernel([ScaleKernel(RBFKernel()), ScaleKernel(RBFKernel())])
    """

    def __init__(self, kernels: Sequence[Kernel], **kwargs: Any) -> None:
        super().__init__(len(kernels), **kwargs)
        self.kernels = nn.ModuleList(kernels)
        self.rho = self._parameter(self.levels - 1, value=1.0)

    def terms(self) -> list[Term]:
        each = enumerate(zip(self.kernels, self._loadings(), strict=True))
        return [Term(kernel, loadings, slice(level, None)) for level, (kernel, loadings) in each]

    def _loadings(self) -> list[Tensor]:
        """Return each process's `(..., levels, 1)` weight in each level: zero below its own, then ∏ρ."""
        one, rhos = self.rho.new_ones(self.rho.shape[:-1]), self.rho.unbind(-1)
        # The gradient of `cumprod` is not deterministic on CUDA.
        products = (
            torch.stack([*accumulate(rhos[j:], torch.mul, initial=one)], -1) for j in range(self.levels)
        )
        return [nn.functional.pad(each, (j, 0)).unsqueeze(-1) for j, each in enumerate(products)]


class MultitaskKernel(LevelKernel):
    """One kernel on the inputs, times a positive semi-definite matrix between the levels.

        k((x, l), (x', m)) = A[l, m] k(x, x'),    A = U D Uᵀ

    U is unit lower triangular, and D's first entry is one: `kernel` holds the scale. That is Liu's free form
    (39), in coordinates where a correlation near one is as easy to reach as any. The last column of its
    inputs is the level's index, from 0.

    Args:
        kernel: on the inputs.
        levels: how many there are.
        rank: of the matrix; full by default.
        kwargs: as for any GPyTorch kernel, such as `batch_shape`.

    Raises:
        OptionError: if the rank is not between 1 and `levels`.

    References:
        E. V. Bonilla, K. M. A. Chai, C. K. I. Williams. *Multi-task Gaussian process prediction*. NIPS 20,
        2007.

    Example:
        >>> kernel = MultitaskKernel(ScaleKernel(RBFKernel()), levels=2)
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

    def terms(self) -> list[Term]:
        return [Term(self.kernel, self._factor())]

    def _factor(self) -> Tensor:
        like = self.loadings
        unit = torch.eye(self.levels, self.rank, dtype=like.dtype, device=like.device)
        unit = unit.repeat(*like.shape[:-1], 1, 1)
        rows, columns = torch.tril_indices(self.levels, self.rank, -1, device=like.device)
        unit[..., rows, columns] = like
        return unit * nn.functional.pad(self.log_pivots / 2, (1, 0)).exp().unsqueeze(-2)


class ResidualSharedKernel(LevelKernel):
    """A global trend, plus ρ times a shared residual, plus 1 − ρ times the level's own.

        k((x, t), (x', s)) = A[t, s] k_T(x, x') + σ² (ρ² k_R(x, x') + [t = s] (1 − ρ)² kₜ(x, x'))

    The residuals have one output scale σ² between them. So if `shared` and the top level's own kernel have
    none, ρ is determined by the covariance, which it is not where each kernel has its own scale. The last
    column of its inputs is the level's index, from 0.

    Args:
        trend: the global trend's kernel, over inputs and levels.
        shared: the shared residual's, on the inputs.
        own: each level's own residual's, on the inputs.
        kwargs: as for any GPyTorch kernel, such as `batch_shape`.

    Raises:
        OptionError: unless `own` has a kernel for each level.

    References:
        H. Liu, Y.-S. Ong, J. Cai, Y. Wang. *Cope with diverse data structures in multi-fidelity modeling: a
        Gaussian process method*. Engineering Applications of Artificial Intelligence 67, 2018.

    Example:
        >>> trend = MultitaskKernel(ScaleKernel(RBFKernel()), levels=2)
        >>> kernel = ResidualSharedKernel(trend, RBFKernel(), [ScaleKernel(RBFKernel()), RBFKernel()])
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

    def terms(self) -> list[Term]:
        std = (self.log_residual_scale / 2).exp()
        shared, own = ((std * sign.sigmoid())[..., None, None] for sign in (self.logit_rho, -self.logit_rho))
        alone = torch.eye(self.levels, dtype=std.dtype, device=std.device).split(1, -1)
        return [
            *self.trend.terms(),
            Term(self.shared, shared.expand(*std.shape, self.levels, 1)),
            *(
                Term(self.own[level], own * alone[level], slice(level, level + 1))
                for level in range(self.levels)
            ),
        ]
