"""What an estimator minimises. Each is a function of a `Regression`, infinite where that is singular."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from mfzoo.inference.linalg import diagonal, inverse_from, matvec, outer, subtract_product
from mfzoo.inference.regression import Regression, solve

LOG_TWO_PI = math.log(2 * math.pi)


def likelihood(regression: Regression, restricted: bool = False) -> Tensor:
    """Return minus the log likelihood: at the best trend coefficients, unless it is `restricted`."""
    log_determinant, quadratic_form = gaussian_terms(regression, restricted)
    return (log_determinant + quadratic_form + regression.residual.shape[-1] * LOG_TWO_PI) * 0.5


def restricted_likelihood(regression: Regression) -> Tensor:
    """Return minus the log likelihood with the coefficients integrated out, up to their prior's constant."""
    return likelihood(regression, restricted=True)


def leave_one_out(regression: Regression) -> Tensor:
    """Return minus the log density of each point given the others, summed (Rasmussen and Williams, 5.11)."""
    return _LeaveOneOut.apply(*regression)


def gaussian_terms(regression: Regression, restricted: bool) -> tuple[Tensor, Tensor]:
    """Return the log determinant and the quadratic form, differentiable in the covariance and residual."""
    return _GaussianTerms.apply(*regression, restricted)


class _GaussianTerms(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, *arguments: Any) -> tuple[Tensor, Tensor]:
        ctx.solution, ctx.restricted = solve(Regression(*arguments[:4])), arguments[4]
        log_determinant = ctx.solution.log_determinant(ctx.restricted)
        log_determinant.masked_fill_(ctx.solution.failed, math.inf)
        return log_determinant, ctx.solution.quadratic_form.clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, by_determinant: Tensor, by_quadratic_form: Tensor) -> tuple[Tensor | None, ...]:
        # Rasmussen and Williams (5.9): in K, log|K| has the gradient K⁻¹ and the quadratic form −ααᵀ.
        columns = ctx.solution.alpha_columns() if ctx.restricted else ctx.solution.alpha_columns()[..., :1]
        weights = torch.stack([by_quadratic_form, *[by_determinant] * (columns.shape[-1] - 1)], -1)
        weighted = columns * weights.unsqueeze(-2)
        inverse = inverse_from(ctx.solution.factor)
        subtract_product(inverse.mul_(by_determinant[..., None, None]), columns, weighted.mT)
        return inverse, 2 * weighted[..., 0] if ctx.needs_input_grad[1] else None, None, None, None


class _LeaveOneOut(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, *arguments: Tensor) -> Tensor:
        solution = solve(Regression(*arguments))
        ctx.alpha, ctx.precision = solution.precision()
        precisions = diagonal(ctx.precision)
        ctx.skipped = precisions == 0  # the others say nothing of such a run
        terms = ctx.alpha.square() / precisions - precisions.log() + LOG_TWO_PI
        terms = terms.masked_fill(ctx.skipped, 0.0)
        return (terms.sum(-1) / 2).masked_fill(solution.failed, math.inf)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        # The value depends on α = P y and on the diagonal of P, and dP = −P dK P.
        precision = ctx.precision
        variance = diagonal(precision).reciprocal().masked_fill(ctx.skipped, 0.0)
        error = ctx.alpha * variance
        by_residual = matvec(precision, error)
        through_diagonal = (precision * (error.square() + variance).unsqueeze(-2) / 2) @ precision
        through_alpha = outer(by_residual, ctx.alpha)
        by_covariance = through_diagonal - (through_alpha + through_alpha.mT) / 2
        return by_covariance * grad[..., None, None], by_residual * grad.unsqueeze(-1), None, None
