"""The prior of a level above the lowest: Baillie's m_AR and k_AR, from section 2.2.

The symbols are in `__init__.py`, and the shapes in `mfzoo/gp/level.py`. A `Selection` picks the problems and
the runs that one step of a search needs; read `selection.rows(a)`, and the like, as `a`.
"""

from collections.abc import Sequence

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.scaling import Affine, StandardRuns
from mfzoo.gp.basis import Basis
from mfzoo.gp.exact import ALL, ExactLevel, ExactPosterior
from mfzoo.gp.hyperparameters import describe_kernel, describe_rho
from mfzoo.gp.level import Hyperparameters, Level
from mfzoo.gp.noise import Noise
from mfzoo.gp.points import Points
from mfzoo.gp.posterior import Posterior
from mfzoo.inference import priors
from mfzoo.inference.linalg import matvec, outer
from mfzoo.inference.loss import Selection
from mfzoo.inference.priors import Prior
from mfzoo.inference.regression import KNOWN

# Not in the paper, and only where hyperparameters are sampled. If the discrepancy is small, the runs fix ρ
# to many digits, and its posterior is a ridge too thin to sample. So ρ is a sampled value plus a departure
# with this prior standard deviation, which is integrated in closed form like a coefficient of the trend.
_DEPARTURE_STD = 0.1


class AutoregressiveLevel(ExactLevel):
    """y = ρ(x) · (the posterior of the level below) + trend + GP + noise, which is (2.1).

    `ExactLevel` supplies the terms of the discrepancy, f(x)ᵀβ_H and σ² r(x, x'). This adds those with ρ.

    As in universal kriging, the coefficients of `basis` are integrated out, under a Gaussian prior of mean
    `centre` and precision `ridge`. They are the departure of β_ρ from `rho`, and then β_H. So m_AR is taken
    at their prior mean. A precision of `KNOWN` holds a coefficient there, as `em` does with them all.

    Args:
        runs: this level's.
        kernel: σ² r, of the discrepancy.
        trend: f, its basis.
        lower: the fitted levels below, of which the last is L.
        rho_basis: g.
        sampled: whether ρ is sampled, and so has a departure; see `_DEPARTURE_STD`.

    Attributes:
        rho: `(S, N, size of g)` β_ρ.
        rho_covariance: its posterior covariance under the conjugate estimator, and otherwise zero.
        rho_terms: `(N, n, size of g)` G.
        below_mean: `(N, n)` m_YL at the runs.
        below_covariance: `(N, n, n)` V_YL.
    """

    _settings = (*ExactLevel._settings, "rho_covariance")
    carries_errors = True

    def __init__(
        self,
        runs: StandardRuns,
        kernel: Kernel,
        trend: Basis,
        lower: Sequence[Level],
        rho_basis: Basis,
        sampled: bool,
    ) -> None:
        self.rho_basis, size = rho_basis, rho_basis.size
        super().__init__(runs.x, runs.y, kernel, trend, Noise([runs]), lower, runs.derivatives)
        self.rho = torch.nn.Parameter(runs.y.new_zeros(size))
        self.rho_terms, self.rho_covariance = rho_basis(self.points.x), torch.zeros_like(rho_basis.unused)
        self.below_mean = self.points.below.mean
        self.below_covariance = self.points.below.covariance(self.points.below)
        self.ridge = torch.nn.functional.pad(trend.unused, (size, 0, size, 0))
        self.ridge.diagonal(dim1=-2, dim2=-1)[:, :size] = _DEPARTURE_STD**-2 if sampled else KNOWN

    # The prior at any points, where `points.below` is the posterior Ỹ_L.

    def points_at(self, x: Tensor, lower: list[Posterior]) -> Points:
        return Points(x, lower[-1])

    def points_along(
        self, x: Tensor, along: Tensor, values: list[Posterior], lower: list[Posterior]
    ) -> Points:
        """A derivative carries ρ times the error of that below. The term in ρ's slope is neglected."""
        return Points(x, lower[-1], along, values_below=values[-1].mean)

    def basis_at(self, points: Points) -> Tensor:
        """Return [g(x) m_YL(x), f(x)]. At the runs this is the H of (2.4), with m_YL in place of μ."""
        return torch.cat([times_below(self.rho_basis, points), super().basis_at(points)], -1)

    def rho_at(self, x: Tensor) -> Tensor:
        """Return the `(*extra, S, N, q)` values of ρ(x) = g(x)ᵀβ_ρ."""
        return matvec(self.rho_basis(x).unsqueeze(-4), self.rho)

    def prior_mean(self, points: Points, basis: Tensor) -> Tensor:
        """Return m_AR(x) = f(x)ᵀβ_H + ρ(x) m_YL(x)."""
        scaled_below = basis[..., : self.rho_basis.size].unsqueeze(-4)
        return super().prior_mean(points, basis) + matvec(scaled_below, self.rho)

    def prior_covariance(self, a: Points, b: Points, below: Tensor | None = None) -> Tensor:
        """Return k_AR(x, x') = σ² r(x, x') + ρ(x) ρ(x') v_YL(x, x'). `below` is v_YL, if it is at hand."""
        below = a.below.covariance(b.below).unsqueeze(-4) if below is None else below
        products = self._rho_moment()
        if self.rho_basis.size > 1:
            products = self.rho_basis(a.x).unsqueeze(-4) @ products @ self.rho_basis(b.x).unsqueeze(-4).mT
        return torch.addcmul(super().prior_covariance(a, b), products, below)

    def prior_variance(self, points: Points) -> Tensor:
        """Return k_AR(x, x)."""
        squares = self._rho_moment()
        if self.rho_basis.size > 1:
            terms = self.rho_basis(points.x).unsqueeze(-4)
            squares = ((terms @ squares) * terms).sum(-1, keepdim=True)
        return torch.addcmul(
            super().prior_variance(points), squares[..., 0], points.below.variance.unsqueeze(-3)
        )

    def carried(self, points: Points) -> list[tuple[Posterior, Tensor]]:
        return [(points.below, self.rho_at(points.x))]

    # The same at the runs.

    def covariance(self, selection: Selection) -> Tensor:
        """Return K_AR, which is k_AR at all pairs of runs. The noise is added later."""
        products = self._rho_moment(selection)
        if self.rho_basis.size > 1:
            terms = selection.rows(self.rho_terms)
            products = terms @ products @ terms.mT
        return torch.addcmul(super().covariance(selection), products, selection.pairs(self.below_covariance))

    def residual(self, selection: Selection) -> Tensor:
        """Return z_tr − m_AR."""
        scaled_below = selection.rows(self.basis)[..., : self.rho_basis.size]
        return super().residual(selection) - matvec(scaled_below, self.rho)

    def prior_of(self, name: str) -> Prior | Sequence[Prior] | None:
        own = {"rho": priors.RHO, "covar_module.raw_outputscale": priors.DISCREPANCY}
        return own.get(name) or super().prior_of(name)

    # Once fitted.

    def posterior_of(self, points: Points) -> ExactPosterior:
        return _AutoregressivePosterior(self, points)

    def fitted_rho(self) -> Tensor:
        """Return the `(S, N, n)` posterior mean of ρ at the runs, its departure included."""
        departure = (self.centre + self.solution.coefficients)[..., : self.rho_basis.size]
        return matvec(self.rho_terms, self.rho + departure)

    def describe_prior(
        self, trend: Hyperparameters, inputs: Affine, outputs: Sequence[Affine]
    ) -> Hyperparameters:
        discrepancy = describe_kernel(self.covar_module, inputs, outputs[-1].scale, "discrepancy")
        return describe_rho(trend, self.fitted_rho(), outputs[-1], outputs[-2]) | discrepancy

    def _rho_moment(self, selection: Selection = ALL) -> Tensor:
        """Return E[β_ρ β_ρᵀ], which g(x) and g(x') turn into the mean of ρ(x) ρ(x') (Kerleguer, A.10)."""
        return outer(self.rho, self.rho) + selection.whole(self.rho_covariance)


def times_below(basis: Basis, points: Points) -> Tensor:
    """Return g(x) m_YL(x) for a basis g, or where a derivative is observed, that of this product."""
    product = basis(points.x) * points.below.mean.unsqueeze(-1)
    if points.along is None or points.values_below is None:
        return product
    return product + basis.slopes(points.x, points.along[..., 1:]) * points.values_below.unsqueeze(-1)


class _AutoregressivePosterior(ExactPosterior):
    """Adds what the paper does not need: the covariance between levels, by which `suggest` values a run."""

    level: AutoregressiveLevel

    def covariance_with_lower(self, other: Posterior) -> Tensor:
        # With kriging weights λ(x) on the runs X, this level's error inherits ρ(x) e(x) − λ(x)ᵀ(ρ(X) ⊙ e(X))
        # from the error e of the level below.
        level = self.level
        here = self.average(level.rho_at(self.points.x)).unsqueeze(-1) * self.points.below.covariance(other)
        through_runs = self.average(self.run_weights() * level.rho_at(level.points.x).unsqueeze(-2), 2)
        return here - through_runs @ level.points.below.covariance(other)
