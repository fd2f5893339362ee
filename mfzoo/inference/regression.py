"""Generalised least squares: the algebra that the likelihoods, the predictor and leave-one-out share."""

import warnings
from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.errors import FitError, MfzooWarning
from mfzoo.inference.linalg import (
    INDEFINITE,
    add_diagonal,
    cholesky,
    diagonal,
    inverse_from,
    least_jitter,
    side_by_side,
)
from mfzoo.wording import listed

# The prior precision of a coefficient that is taken as known.
KNOWN = 1e40
# A run that keeps less than this share of its precision, once the coefficients are integrated out, is the
# only one to determine some of them. The others cannot predict it, and what is left is rounding error.
INDISPENSABLE = 1e-9
_HARMLESS_JITTER = 1e-3  # beside outputs of unit variance


class Regression(NamedTuple):
    """The model residual = basis · β + e, with e ~ N(0, covariance) and β ~ N(0, ridge⁻¹).

    Args:
        covariance: `(*batch, n, n)`, noise included.
        residual: `(*batch, n)` observations minus their prior mean.
        basis: `(*batch, n, p)`.
        ridge: `(*batch, p, p)` prior precision of the coefficients; zero is the flat prior.
    """

    covariance: Tensor
    residual: Tensor
    basis: Tensor
    ridge: Tensor


class Solution(NamedTuple):
    """A solved `Regression`, with covariance LLᵀ and basis H.

    Args:
        factor: L.
        basis: L⁻¹H.
        gram_factor: lower factor of the coefficients' posterior precision.
        coefficients: their posterior mean.
        residual: L⁻¹ times what they leave unexplained.
        quadratic_form: the quadratic form of the log density.
        failed: the matrices that could not be factorised.
    """

    factor: Tensor
    basis: Tensor
    gram_factor: Tensor
    coefficients: Tensor
    residual: Tensor
    quadratic_form: Tensor
    failed: Tensor

    def log_determinant(self, restricted: bool) -> Tensor:
        """Return log |K|; `restricted` adds the term that integrating the coefficients out leaves."""
        pivots = diagonal(self.factor)
        if restricted:
            pivots = torch.cat([pivots, diagonal(self.gram_factor)], -1)
        return (pivots * pivots).log_().sum(-1)

    def alpha_columns(self) -> Tensor:
        """Return the two results of `alpha` side by side."""
        of_trend = torch.linalg.solve_triangular(self.gram_factor, self.basis.mT, upper=False).mT
        return torch.linalg.solve_triangular(
            self.factor.mT, side_by_side(self.residual, of_trend), upper=True
        )

    def alpha(self) -> tuple[Tensor, Tensor]:
        """Return α = K⁻¹(y − Hβ), and B such that K⁻¹ − BBᵀ is the precision once β is integrated out."""
        both = self.alpha_columns()
        return both[..., 0], both[..., 1:]

    def precision(self) -> tuple[Tensor, Tensor]:
        """Return α, and the precision of the observations with the coefficients integrated out."""
        (alpha, of_trend), inverse = self.alpha(), inverse_from(self.factor)
        precision = inverse - of_trend @ of_trend.mT
        indispensable = diagonal(precision) < INDISPENSABLE * diagonal(inverse)
        diagonal(precision).masked_fill_(indispensable, 0.0)
        return alpha.masked_fill(indispensable, 0.0), precision

    def leave_one_out(self, *known: Tensor) -> tuple[Tensor, Tensor]:
        """Return each point's error and variance as predicted from the others, given any `precision()`."""
        # Dubrule (1983): no refit is needed, although the coefficients are estimated anew each time.
        alpha, precision = known or self.precision()
        vast = self.factor.square().sum(-1) / INDISPENSABLE
        variance = torch.where(diagonal(precision) > 0, diagonal(precision).reciprocal(), vast)
        return alpha * variance, variance


@torch.no_grad()
def solve(regression: Regression) -> Solution:
    """Factorise `regression`. The result carries no gradient."""
    covariance, residual, basis, ridge = regression
    factor, failed = cholesky(covariance.mT)  # symmetric, and this way round in LAPACK's order
    shape = factor.shape[:-1]
    both = side_by_side(residual.expand(shape), basis.expand(*shape, -1))
    both = torch.linalg.solve_triangular(factor, both, upper=False)
    residual, basis = both[..., 0], both[..., 1:]
    products = basis.mT @ both
    gram_factor, unidentified = torch.linalg.cholesky_ex(products[..., 1:] + ridge)
    coefficients = torch.cholesky_solve(products[..., :1], gram_factor)
    across = coefficients.mT
    residual = residual - (basis * across).sum(-1)
    quadratic_form = torch.linalg.vecdot(residual, residual) + (coefficients * ridge * across).sum((-2, -1))
    failed = failed.logical_or(unidentified)
    return Solution(factor, basis, gram_factor, coefficients.squeeze(-1), residual, quadratic_form, failed)


@torch.no_grad()
def solve_with_jitter(regression: Regression) -> tuple[Solution, Tensor]:
    """Solve an `(S, N)` batch, and return the `(S, N, 1)` jitter that each matrix needed.

    A problem that needs much, or that none can help, is named in a warning and leaves the others whole.
    """
    solution, covariance = solve(regression), regression.covariance
    jitter = torch.zeros_like(solution.quadratic_form).unsqueeze(-1)
    if not solution.failed.any():
        return solution, jitter
    # Rounding makes the triangles differ, so the one that `solve` reads is the one to try.
    jitter[solution.failed] = least_jitter(covariance[solution.failed].mT, strict=False)
    indefinite = jitter[..., 0].isnan()
    if indefinite.any(0).all():
        raise FitError(INDEFINITE)
    _report(indefinite, "not positive definite, so predictions there are NaN")
    _report(jitter[..., 0] > _HARMLESS_JITTER, "singular, so noise was added there, which the summary gives")
    return solve(regression._replace(covariance=add_diagonal(covariance, jitter))), jitter


def _report(faulty: Tensor, fault: str) -> None:
    problems = faulty.any(0).nonzero()[:, 0].tolist()
    if not problems:
        return
    which = listed(list(map(str, problems)), 10)
    where = f" of problem {which} (counting from 0, outputs within members)" if faulty.shape[1] > 1 else ""
    message = f"The covariance matrix{where} is {fault}. Check that the kernel is valid on those runs."
    warnings.warn(message, MfzooWarning, stacklevel=2)
