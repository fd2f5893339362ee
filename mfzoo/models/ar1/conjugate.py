"""Kerleguer's estimator: a conjugate prior on ρ, the trend and the variance.

B. Kerleguer, *Multi-fidelity surrogate modeling for time-series outputs*. Numbers are of its appendix A.

With β = (β_ρ, β_H), H = [diag(m_YL) G, F], the n outputs z and the correlation matrix C = R(θ) + ηI:

    σ² ~ InverseGamma(m, ς),    β | σ² ~ N(b, σ²V)                                    (A.1) to (A.4)
    σ² | z ~ InverseGamma(m + n/2, ς + Q/2),    Q = (z − Hb)ᵀ(C + HVHᵀ)⁻¹(z − Hb)      (A.5), (A.7)
    β | z, σ² ~ N(P⁻¹(HᵀC⁻¹z + V⁻¹b), σ²P⁻¹),    P = HᵀC⁻¹H + V⁻¹                      (A.6), (A.8)

The lowest level has no β_ρ. The scale ς + Q/2 is derived here, as the printed (A.5) and (A.10) disagree by
factors of two.

    paper     here
    m, ς      `shape` and `scale` of `ConjugatePrior`
    b, V⁻¹    `centre`, `ridge`
    H         `level.basis`
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfzoo.errors import OptionError
from mfzoo.gp.exact import ALL, ExactLevel
from mfzoo.inference.estimators import POINT_TOLERANCE, Estimator, Metrics, loss_of
from mfzoo.inference.linalg import matvec, outer
from mfzoo.inference.loss import Selection
from mfzoo.inference.objectives import gaussian_terms
from mfzoo.inference.regression import Regression, solve
from mfzoo.inference.search import polish, search
from mfzoo.models.ar1.level import AutoregressiveLevel
from mfzoo.models.ar1.profile import can_profile, profiled_space, rescale

_PASSES = 4  # of the fixed-point iteration on the covariance that comes from the level below


@dataclass(frozen=True, kw_only=True)
class ConjugatePrior:
    """σ² ~ InverseGamma(`shape`, `scale`), and each coefficient ~ N(its mean, σ² × its variance).

    The prior applies to each level standardised to unit variance, where the trend's mean is zero. The
    defaults are weak. Kerleguer's pendulum has shape 0.2, scale 1.5 and a trend variance of 2.

    Args:
        shape: of the inverse gamma distribution.
        scale: of the same.
        rho_mean: of ρ's constant term, in the user's units.
        rho_variance: of ρ's coefficients, as a multiple of σ².
        trend_variance: of the trend's coefficients, as a multiple of σ².

    Raises:
        OptionError: if the shape, the scale or a variance is not positive.

    Example:
        >>> prior = ConjugatePrior(shape=0.2, scale=1.5, rho_variance=2, trend_variance=2)
        >>> model = mfzoo.fit(levels, "ar1", estimator="conjugate", prior=prior)
    """

    shape: float = 0.2
    scale: float = 1e-6
    rho_mean: float = 1.0
    rho_variance: float = 1e4
    trend_variance: float = 1e4

    def __post_init__(self) -> None:
        for name in ("shape", "scale", "rho_variance", "trend_variance"):
            if not getattr(self, name) > 0:
                raise OptionError(
                    f"The conjugate prior's {name} must be positive, not {getattr(self, name)}."
                )


class _NormalInverseGamma:
    """The normal-inverse-gamma update at given length scales and noise ratio.

    It is exact where the level below is known at the runs, as Kerleguer assumes. Otherwise that level's
    covariance joins the correlation matrix, weighted by the last pass's estimate of ρρᵀ/σ².

    Attributes:
        size: how many coefficients ρ has; none at the lowest level.
        shape: the posterior's, m + n/2.
        scale: `(N,)` the prior's, ς.
        from_below: `(N, n, n)` E[ρρᵀ] ⊙ V_YL / σ², which is added to C after the first search.
    """

    def __init__(self, level: ExactLevel, prior: ConjugatePrior, rho_unit: Tensor) -> None:
        self.level, self.prior = level, prior
        self.size = level.basis.shape[-1] - level.trend.size
        self.shape = prior.shape + level.y.shape[-1] / 2
        self.scale = prior.scale * _variance(level)
        variances = [prior.rho_variance] * self.size + [prior.trend_variance] * level.trend.size
        precisions = level.y.new_tensor(variances).reciprocal().repeat(len(level.y), 1)
        if isinstance(level, AutoregressiveLevel):
            precisions[:, : self.size] *= _variance(level.lower[-1]).unsqueeze(-1)
        self.ridge = precisions.diag_embed()
        self.centre = torch.zeros_like(level.centre)
        self.centre[:, : min(self.size, 1)] = prior.rho_mean / rho_unit
        self.from_below: Tensor | None = None

    def regression(self, selection: Selection) -> Regression:
        level, covariance = self.level, self.level.own_covariance(selection)
        basis = selection.rows(level.basis)
        residual = selection.rows(level.y) - matvec(basis, selection.whole(self.centre))
        if self.from_below is not None:
            covariance = covariance + selection.pairs(self.from_below)
        return Regression(covariance, residual, basis, selection.whole(self.ridge))

    def criterion(self, selection: Selection) -> Tensor:
        """Return minus the log marginal likelihood, a multivariate Student density, up to a constant."""
        regression = self.regression(selection)
        log_determinant, quadratic_form = gaussian_terms(regression, restricted=True)
        shape = self.prior.shape + regression.residual.shape[-1] / 2
        return log_determinant / 2 + shape * (selection.whole(self.scale) + quadratic_form / 2).log()

    def moments(self) -> tuple[Tensor, Tensor, Tensor]:
        """Return the posterior mean of σ², and the mean and covariance of ρ's coefficients."""
        solution, size = solve(self.regression(ALL)), self.size
        # With a single run the mean would be infinite.
        variance = (self.scale + solution.quadratic_form / 2) / max(self.shape - 1, self.prior.shape)
        covariance = variance[:, None, None] * torch.cholesky_inverse(solution.gram_factor)
        return variance, (self.centre + solution.coefficients)[:, :size], covariance[:, :size, :size]


def _variance(level: Any) -> Tensor:
    """Return the variance of a level's runs, the prior's unit."""
    variance = level.y.square().mean(-1)
    return torch.where(variance > 0, variance, 1.0)


@dataclass(frozen=True, kw_only=True)
class ConjugateEstimator(Estimator):
    """Freezes a level at the Gaussian process with the posterior's mean and variance, (A.9) and (A.10).

    The length scales and the noise ratio maximise the marginal likelihood.

    Args:
        prior: for this level.
        rho_unit: `(N, 1)` value, in the user's units, of a standardised ρ of one.
    """

    prior: ConjugatePrior
    rho_unit: Tensor

    def __call__(self, level: ExactLevel, rng: np.random.Generator) -> Metrics:
        if not can_profile(level):
            raise OptionError(
                "The conjugate estimator scales the whole covariance by σ², so it cannot take a given "
                "noise variance or a fixed output scale. Use noise='learned' or 'zero', or another "
                "estimator."
            )
        posterior, space = _NormalInverseGamma(level, self.prior, self.rho_unit), profiled_space(level)
        loss = loss_of(level, space, posterior.criterion, prior=False)
        modes = search(loss, self.restarts_for(loss.size), POINT_TOLERANCE, level.sizes, rng)
        for _ in range(_PASSES if posterior.size else 0):
            space.assign(modes.point[0])
            variance, rho, covariance = posterior.moments()
            moment = (outer(rho, rho) + covariance) / variance[:, None, None]
            posterior.from_below = level.rho_terms @ moment @ level.rho_terms.mT * level.below_covariance
            modes = polish(loss, modes.point, POINT_TOLERANCE)
        space.assign(modes.point[0])
        variance, rho, covariance = posterior.moments()
        space.freeze_at(modes.point[:1])
        rescale(level, variance)
        level.ridge = posterior.ridge / variance[:, None, None]
        # The level integrates out the departure of β_ρ from `rho`, so the prior mean shifts by as much.
        level.centre = posterior.centre - torch.nn.functional.pad(rho, (0, level.trend.size))
        if isinstance(level, AutoregressiveLevel):
            level.rho.data, level.rho_covariance = rho.unsqueeze(0), covariance
        return {"loss": modes.value[0]}
