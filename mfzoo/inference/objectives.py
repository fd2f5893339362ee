"""What an estimator minimises. Each is a function of a `Regression`, infinite where that is singular."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from mfzoo.inference.linalg import diagonal, inverse_from, matvec, outer, subtract_product
from mfzoo.inference.regression import Regression, solve

LOG_TWO_PI = math.log(2 * math.pi)


def likelihood(regression: Regression) -> Tensor:
    """Return minus the log likelihood, at the best trend coefficients."""
    return _half_sum(regression, restricted=False)


def restricted_likelihood(regression: Regression) -> Tensor:
    """Return minus the log likelihood with the coefficients integrated out, up to their prior's constant."""
    return _half_sum(regression, restricted=True)


def leave_one_out(regression: Regression) -> Tensor:
    """Return minus the log density of each point given the others, summed (Rasmussen and Williams, 5.11)."""
    return _LeaveOneOut.apply(*regression)


def gaussian_terms(regression: Regression, restricted: bool) -> tuple[Tensor, Tensor]:
    """Return the log determinant and the quadratic form, differentiable in the covariance and residual."""
    return _GaussianTerms.apply(*regression, restricted)


def _half_sum(regression: Regression, restricted: bool) -> Tensor:
    log_determinant, misfit = gaussian_terms(regression, restricted)
    return (log_determinant + misfit + regression.residual.shape[-1] * LOG_TWO_PI) * 0.5


class _GaussianTerms(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, *arguments: Any) -> tuple[Tensor, Tensor]:
        ctx.solution, ctx.restricted = solve(Regression(*arguments[:4])), arguments[4]
        log_determinant = ctx.solution.log_determinant(ctx.restricted)
        return log_determinant.masked_fill_(ctx.solution.failed, math.inf), ctx.solution.misfit.clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, by_determinant: Tensor, by_misfit: Tensor) -> tuple[Tensor | None, ...]:
        # Rasmussen and Williams (5.9): d log|K| is the precision, and d misfit is −ααᵀ.
        columns = ctx.solution.dual_columns() if ctx.restricted else ctx.solution.dual_columns()[..., :1]
        weights = torch.stack([by_misfit, *[by_determinant] * (columns.shape[-1] - 1)], -1)
        weighted = columns * weights.unsqueeze(-2)
        inverse = inverse_from(ctx.solution.factor)
        subtract_product(inverse.mul_(by_determinant[..., None, None]), columns, weighted.mT)
        return inverse, 2 * weighted[..., 0] if ctx.needs_input_grad[1] else None, None, None, None


class _LeaveOneOut(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, *arguments: Tensor) -> Tensor:
        solution = solve(Regression(*arguments))
        ctx.alpha, ctx.precision = solution.precision()
        sharpness = diagonal(ctx.precision)
        ctx.skipped = sharpness == 0  # the others say nothing of such a run
        terms = (ctx.alpha.square() / sharpness - sharpness.log() + LOG_TWO_PI).masked_fill(ctx.skipped, 0.0)
        return (terms.sum(-1) / 2).masked_fill(solution.failed, math.inf)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        # The value depends on α = P y and on the diagonal of P, and dP = −P dK P.
        precision = ctx.precision
        variance = diagonal(precision).reciprocal().masked_fill(ctx.skipped, 0.0)
        error = ctx.alpha * variance
        pull = matvec(precision, error)
        through_diagonal = (precision * (error.square() + variance).unsqueeze(-2) / 2) @ precision
        through_alpha = outer(pull, ctx.alpha)
        by_covariance = through_diagonal - (through_alpha + through_alpha.mT) / 2
        return by_covariance * grad[..., None, None], pull * grad.unsqueeze(-1), None, None
