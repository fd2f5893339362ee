"""Baillie's estimator: maximum likelihood at the lowest level, and expectation-maximisation above it."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfzoo.gp.exact import ALL, ExactLevel
from mfzoo.inference import objectives
from mfzoo.inference.estimators import POINT_TOLERANCE, Effort, estimate, loss_of
from mfzoo.inference.linalg import cholesky, log_determinant, matvec, outer, safe_cholesky
from mfzoo.inference.loss import Selection
from mfzoo.inference.regression import Regression
from mfzoo.inference.search import polish, screen
from mfzoo.models.ar1.level import AutoregressiveLevel
from mfzoo.models.ar1.profile import can_profile, profiled_space, rescale

_ITERATIONS = 100
_TOLERANCE = 1e-4  # on the log likelihood's gain
_WIDE_ITERATIONS = 3  # the M-steps that search from many starts, and not only from the last answer


class Estimate(NamedTuple):
    """For each problem: coordinates of (θ, η), the coefficients (ρ's first) and the variance σ²."""

    point: Tensor
    coefficients: Tensor
    variance: Tensor


class ExpectationMaximisation:
    """The two steps for one level, whose latent variable is the level below at its runs."""

    def __init__(self, level: AutoregressiveLevel) -> None:
        self.level, self.size, self.profiled = level, level.rho_basis.size, can_profile(level)
        self.space = profiled_space(level) if self.profiled else level.space(hold=("rho",))
        self.loss = loss_of(level, self.space, lambda selection: self._maximum(selection)[0], prior=False)
        self.mean, self.covariance = level.below_mean, torch.zeros_like(level.below_covariance)

    def marginal(self, now: Estimate) -> Regression:
        """Return the law of the runs with the latent variable integrated out."""
        level = self.level
        self.space.assign(now.point)
        rho = self._rho(now)
        covariance = now.variance[:, None, None] * level.own_covariance(ALL)
        covariance = covariance + outer(rho, rho) * level.below_covariance
        residual = level.y - matvec(level.basis, now.coefficients)
        return Regression(covariance, residual, level.basis[..., :0], level.ridge[:, :0, :0])

    def expect(self, now: Estimate) -> None:
        """Find the latent variable's law given the runs (2.3)."""
        runs, below = self.marginal(now), self.level.below_covariance
        both = torch.cat([runs.residual.unsqueeze(-1), self._rho(now).unsqueeze(-1) * below], -1)
        both = torch.linalg.solve_triangular(safe_cholesky(runs.covariance), both, upper=False)
        gain = both[..., 1:].mT
        self.mean, self.covariance = (
            self.level.below_mean + matvec(gain, both[..., 0]),
            below - gain @ gain.mT,
        )

    def maximise(self, starts: Tensor) -> Estimate:
        """Maximise Q' over (θ, η) from `(R, N, P)` starts; the rest follows in closed form."""
        point = polish(self.loss, starts, POINT_TOLERANCE).point[0] if len(self.space) else starts[0]
        self.space.assign(point)
        return Estimate(point, *self._maximum(ALL)[1:])

    def settle(self, final: Estimate) -> None:
        level, size = self.level, self.size
        self.space.settle(final.point.unsqueeze(0))
        level.rho.data = final.coefficients[None, :, :size]
        level.fix_coefficients(torch.nn.functional.pad(final.coefficients[:, size:], (size, 0)))
        if self.profiled:
            rescale(level, final.variance)

    def _rho(self, now: Estimate) -> Tensor:
        return matvec(self.level.rho_terms, now.coefficients[:, : self.size])

    def _maximum(self, selection: Selection) -> tuple[Tensor, Tensor, Tensor]:
        """Return −Q' up to a constant, at the best coefficients and variance, and those two."""
        level, size = self.level, self.size
        terms, y = selection.rows(level.rho_terms), selection.rows(level.y)
        factor, failed = _differentiable_cholesky(level.own_covariance(selection))
        latent = terms * selection.rows(self.mean).unsqueeze(-1)
        columns = torch.cat([latent, selection.rows(level.basis)[..., size:], y.unsqueeze(-1)], -1)
        columns = torch.linalg.solve_triangular(factor, columns, upper=False)
        basis, y = columns[..., :-1], columns[..., -1]
        doubt = terms.mT @ (torch.cholesky_inverse(factor) * selection.pairs(self.covariance)) @ terms
        doubt = torch.nn.functional.pad(doubt, (0, level.trend.size, 0, level.trend.size))  # T, in (2.4)
        with torch.no_grad():  # at a maximum, the coefficients' own gradient is zero
            gram = basis.mT @ basis + doubt
            coefficients = matvec(
                torch.linalg.pinv(gram.nan_to_num(0, 0, 0), hermitian=True), matvec(basis.mT, y)
            )
        misfit = (y - matvec(basis, coefficients)).square().sum(-1)
        misfit = misfit + (coefficients * matvec(doubt, coefficients)).sum(-1)
        variance = (misfit / y.shape[-1]).clamp_min(1e-20) if self.profiled else torch.ones_like(misfit)
        value = (y.shape[-1] * variance.log() + log_determinant(factor) + misfit / variance) / 2
        return value.masked_fill(failed, torch.inf), coefficients, variance


def estimate_by_em(level: ExactLevel, effort: Effort, rng: np.random.Generator) -> dict[str, Tensor]:
    """Freeze `level` at its maximum-likelihood parameters, all of which then count as known."""
    if not isinstance(level, AutoregressiveLevel):
        figures = estimate(level, "ml", effort, rng)
        level.condition()
        level.fix_coefficients(level.solution.coefficients[0])
        return figures
    steps, restarts = ExpectationMaximisation(level), effort.restarts_for(level.y.shape[-1])
    now = steps.maximise(screen(steps.loss, restarts, rng))
    value = objectives.likelihood(steps.marginal(now))
    going, iterations = torch.ones_like(value, dtype=torch.bool), torch.zeros_like(value)
    for iteration in range(_ITERATIONS):
        steps.expect(now)
        wide = [screen(steps.loss, restarts, rng)] if iteration < _WIDE_ITERATIONS else []
        proposed = steps.maximise(torch.cat([now.point.unsqueeze(0), *wide]))
        now = Estimate(*(_where(going, new, old) for new, old in zip(proposed, now, strict=True)))
        previous, value = value, objectives.likelihood(steps.marginal(now))
        going, iterations = going & (previous - value > _TOLERANCE), iterations + going
        if not going.any():
            break
    steps.settle(now)
    return {"loss": value, "em_iterations": iterations}


def _where(condition: Tensor, new: Tensor, old: Tensor) -> Tensor:
    return torch.where(condition.reshape(*condition.shape, *[1] * (new.ndim - condition.ndim)), new, old)


def _differentiable_cholesky(matrix: Tensor) -> tuple[Tensor, Tensor]:
    failed = cholesky(matrix.detach())[1]
    identity = torch.ones_like(matrix[..., 0]).diag_embed()
    return torch.linalg.cholesky(_where(failed, identity, matrix)), failed
