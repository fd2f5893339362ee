"""Baillie's estimator: maximum likelihood at the lowest level, and expectation-maximisation above it.

The latent variable is Ỹ_L at this level's n runs, whose outputs are z (`y` in the code). Write R for
R(θ) + ηI, ρ for Gβ_ρ and β for (β_ρ, β_H). The E-step gives the latent variable's mean and covariance,
given z:

    Σ_YZ = V_YL diag(ρ),    Σ_ZZ = ρρᵀ ⊙ V_YL + σ²R
    μ    = m_YL + Σ_YZ Σ_ZZ⁻¹ (z − m_AR),    Σ = V_YL − Σ_YZ Σ_ZZ⁻¹ Σ_YZᵀ                      (2.3)
    H    = [diag(μ) G, F],    T = Gᵀ(R⁻¹ ⊙ Σ)G, with rows and columns of zeros for β_H        (2.3), (2.4)

The M-step maximises Q', the expected log likelihood of z given the latent variable:

    β  = (HᵀR⁻¹H + T)⁻¹ HᵀR⁻¹z
    σ² = ((z − Hβ)ᵀR⁻¹(z − Hβ) + βᵀTβ) / n
    (θ, η) = argmin n log σ² + log det R

The paper minimises by L-BFGS-B with its own gradient, from many starts at every iteration. This uses the
batched BFGS and autograd, and many starts in the first few iterations only.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfzoo.gp.exact import ALL, ExactLevel
from mfzoo.inference import objectives
from mfzoo.inference.estimators import POINT_TOLERANCE, Estimator, Metrics, loss_of
from mfzoo.inference.linalg import cholesky, log_determinant, matvec, outer, safe_cholesky
from mfzoo.inference.loss import Selection
from mfzoo.inference.regression import Regression
from mfzoo.inference.search import polish, screen
from mfzoo.models.ar1.level import AutoregressiveLevel
from mfzoo.models.ar1.profile import can_profile, profiled_space, rescale

_ITERATIONS = 100
_TOLERANCE = 1e-4  # on the log likelihood's gain
_MULTISTART_ITERATIONS = 3  # whose M-steps search from many starts, and not only from the last answer


class Parameters(NamedTuple):
    """The paper's ξ for each problem: the search's coordinates of (θ, η), β with β_ρ first, and σ²."""

    point: Tensor
    coefficients: Tensor
    variance: Tensor


class EMEstimator(Estimator):
    """Freezes a level at its maximum-likelihood parameters, all of which then count as known."""

    def __call__(self, level: ExactLevel, rng: np.random.Generator) -> Metrics:
        return self._above(level, rng) if isinstance(level, AutoregressiveLevel) else self._lowest(level, rng)

    def _lowest(self, level: ExactLevel, rng: np.random.Generator) -> Metrics:
        """Maximise the likelihood, and take the trend's coefficients as known (section 2.1)."""
        metrics = Estimator("ml", self.restarts)(level, rng)
        level.condition()
        level.fix_coefficients(level.solution.coefficients[0])
        return metrics

    def _above(self, level: AutoregressiveLevel, rng: np.random.Generator) -> Metrics:
        """Iterate until the likelihood stops rising. A problem that has converged stands still."""
        steps, restarts = ExpectationMaximisation(level), self.restarts_for(level.y.shape[-1])
        now = steps.maximise(screen(steps.loss, restarts, rng))
        value = objectives.likelihood(steps.marginal(now))
        improving, iterations = torch.ones_like(value, dtype=torch.bool), torch.zeros_like(value)
        for iteration in range(_ITERATIONS):
            steps.expect(now)
            fresh_starts = [screen(steps.loss, restarts, rng)] if iteration < _MULTISTART_ITERATIONS else []
            proposed = steps.maximise(torch.cat([now.point.unsqueeze(0), *fresh_starts]))
            now = Parameters(*(_where(improving, new, old) for new, old in zip(proposed, now, strict=True)))
            previous, value = value, objectives.likelihood(steps.marginal(now))
            improving, iterations = improving & (previous - value > _TOLERANCE), iterations + improving
            if not improving.any():
                break
        steps.freeze(now)
        return {"loss": value, "em_iterations": iterations}


class ExpectationMaximisation:
    """The two steps for one level. Before the first E-step, the level below is taken as known, as in (2.2).

    Attributes:
        size: how many coefficients ρ has, the paper's q.
        mean: `(N, n)` μ, of the latent variable.
        covariance: `(N, n, n)` Σ.
        profiled: whether σ² has its closed form. A given noise variance rules that out; σ² is then searched
            along with θ, and R is the whole covariance.
    """

    def __init__(self, level: AutoregressiveLevel) -> None:
        self.level, self.size, self.profiled = level, level.rho_basis.size, can_profile(level)
        self.space = profiled_space(level) if self.profiled else level.space(hold=("rho",))
        self.loss = loss_of(level, self.space, lambda selection: self._profile(selection)[0], prior=False)
        self.mean, self.covariance = level.below_mean, torch.zeros_like(level.below_covariance)

    def marginal(self, now: Parameters) -> Regression:
        """Return the distribution of the runs, N(m_AR, Σ_ZZ), with the latent variable integrated out."""
        level = self.level
        self.space.assign(now.point)
        rho = self._rho(now)
        covariance = now.variance[:, None, None] * level.own_covariance(ALL)
        covariance = covariance + outer(rho, rho) * level.below_covariance
        residual = level.y - matvec(level.basis, now.coefficients)
        return Regression(covariance, residual, level.basis[..., :0], level.ridge[:, :0, :0])

    def expect(self, now: Parameters) -> None:
        """Take the E-step (2.3): set μ and Σ. T depends on (θ, η), so H and T are left to `_profile`."""
        runs, below = self.marginal(now), self.level.below_covariance
        both = torch.cat([runs.residual.unsqueeze(-1), self._rho(now).unsqueeze(-1) * below], -1)
        both = torch.linalg.solve_triangular(safe_cholesky(runs.covariance), both, upper=False)
        cross = both[..., 1:].mT  # Σ_YZ L⁻ᵀ, where Σ_ZZ = LLᵀ
        self.mean = self.level.below_mean + matvec(cross, both[..., 0])
        self.covariance = below - cross @ cross.mT

    def maximise(self, starts: Tensor) -> Parameters:
        """Take the M-step: maximise Q' over (θ, η) from `(starts, N, P)` points; β and σ² follow."""
        point = polish(self.loss, starts, POINT_TOLERANCE).point[0] if len(self.space) else starts[0]
        self.space.assign(point)
        return Parameters(point, *self._profile(ALL)[1:])

    def _profile(self, selection: Selection) -> tuple[Tensor, Tensor, Tensor]:
        """Return −Q' up to a constant, then β and σ²: the M-step's closed forms at the present (θ, η)."""
        level, size = self.level, self.size
        terms, y = selection.rows(level.rho_terms), selection.rows(level.y)
        factor, failed = _differentiable_cholesky(level.own_covariance(selection))
        latent = terms * selection.rows(self.mean).unsqueeze(-1)
        columns = torch.cat([latent, selection.rows(level.basis)[..., size:], y.unsqueeze(-1)], -1)
        columns = torch.linalg.solve_triangular(factor, columns, upper=False)
        basis, y = columns[..., :-1], columns[..., -1]  # H and z, whitened by R
        T = terms.mT @ (torch.cholesky_inverse(factor) * selection.pairs(self.covariance)) @ terms
        T = torch.nn.functional.pad(T, (0, level.trend.size, 0, level.trend.size))
        with torch.no_grad():  # Q' is stationary in β, so no gradient need pass through β
            gram = basis.mT @ basis + T
            coefficients = matvec(
                torch.linalg.pinv(gram.nan_to_num(0, 0, 0), hermitian=True), matvec(basis.mT, y)
            )
        quadratic_form = (y - matvec(basis, coefficients)).square().sum(-1)
        quadratic_form = quadratic_form + (coefficients * matvec(T, coefficients)).sum(-1)
        variance = (
            (quadratic_form / y.shape[-1]).clamp_min(1e-20)
            if self.profiled
            else torch.ones_like(quadratic_form)
        )
        value = (y.shape[-1] * variance.log() + log_determinant(factor) + quadratic_form / variance) / 2
        return value.masked_fill(failed, torch.inf), coefficients, variance

    def freeze(self, final: Parameters) -> None:
        """Give the level these parameters for good."""
        level, size = self.level, self.size
        self.space.freeze_at(final.point.unsqueeze(0))
        level.rho.data = final.coefficients[None, :, :size]
        level.fix_coefficients(torch.nn.functional.pad(final.coefficients[:, size:], (size, 0)))
        if self.profiled:
            rescale(level, final.variance)

    def _rho(self, now: Parameters) -> Tensor:
        """Return ρ = Gβ_ρ at the runs."""
        return matvec(self.level.rho_terms, now.coefficients[:, : self.size])


def _where(condition: Tensor, new: Tensor, old: Tensor) -> Tensor:
    return torch.where(condition.reshape(*condition.shape, *[1] * (new.ndim - condition.ndim)), new, old)


def _differentiable_cholesky(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """Return the factors, and which matrices have none. Those get the identity, to keep gradients finite."""
    failed = cholesky(matrix.detach())[1]
    identity = torch.ones_like(matrix[..., 0]).diag_embed()
    return torch.linalg.cholesky(_where(failed, identity, matrix)), failed
