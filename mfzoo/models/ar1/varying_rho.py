"""The default's input-dependent ρ, which varies only as far as the runs demand.

The paper estimates each coefficient of ρ freely. We give all but the constant a shrinkage prior:

    ρ(x) = ρ₀ + u(x)ᵀγ,    γ ~ N(0, τ² I)

Here u is ρ's basis without its constant. γ is integrated out, so a basis of any size costs the one
hyperparameter τ². The product u(x)ᵀγ · Ỹ_L(x) is taken as the GP with the same covariance, which adds

    τ² u(x)ᵀu(x') (v_YL(x, x') + m_YL(x) m_YL(x'))

to k_AR.
"""

from collections.abc import Sequence

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.scaling import StandardRuns
from mfzoo.gp.basis import Basis
from mfzoo.gp.level import Level
from mfzoo.gp.points import Points
from mfzoo.inference import priors
from mfzoo.inference.linalg import matvec
from mfzoo.inference.loss import Selection
from mfzoo.inference.priors import Prior
from mfzoo.models.ar1.level import AutoregressiveLevel, times_below


class VaryingRhoLevel(AutoregressiveLevel):
    """An `AutoregressiveLevel` with the constant ρ₀, plus that term.

    So the inherited `rho` and `rho_basis` are those of ρ₀ alone, and the basis given is `_whole_basis`.

    Attributes:
        log_drift: `(S, N)` log τ², under the name that model files give it.
    """

    def __init__(
        self, runs: StandardRuns, kernel: Kernel, trend: Basis, lower: Sequence[Level], rho_basis: Basis
    ) -> None:
        super().__init__(runs, kernel, trend, lower, rho_basis.constant(runs.x), sampled=True)
        self.log_drift, self._whole_basis = torch.nn.Parameter(runs.y.new_zeros(())), rho_basis
        self._added_at_runs = self._added(self.points, self.points, self.below_covariance)

    def prior_covariance(self, a: Points, b: Points, below: Tensor | None = None) -> Tensor:
        below = a.below.covariance(b.below).unsqueeze(-4) if below is None else below
        added = self._added(a, b, below.squeeze(-4)).unsqueeze(-4)
        return torch.addcmul(super().prior_covariance(a, b, below), self._tau_squared(), added)

    def prior_variance(self, points: Points) -> Tensor:
        terms, scaled_below = (part.square().sum(-1) for part in self._terms(points))
        added = torch.addcmul(scaled_below, terms, points.below.variance)
        return super().prior_variance(points) + self.log_drift.exp().unsqueeze(-1) * added.unsqueeze(-3)

    def covariance(self, selection: Selection) -> Tensor:
        return torch.addcmul(
            super().covariance(selection), self._tau_squared(), selection.pairs(self._added_at_runs)
        )

    def prior_of(self, name: str) -> Prior | Sequence[Prior] | None:
        return priors.RHO_VARIATION if name == "log_drift" else super().prior_of(name)

    def fitted_rho(self) -> Tensor:
        """Return ρ₀ + u(x)ᵀE[γ] at the runs, where E[γ] = τ² Uᵀ(m_YL ⊙ α) and U is u at the runs."""
        terms, scaled_below = self._terms(self.points)
        gamma = matvec(self._tau_squared() * scaled_below.mT, self.solution.alpha()[0])
        return super().fitted_rho() + matvec(terms, gamma)

    def _tau_squared(self) -> Tensor:
        return self.log_drift.exp()[..., None, None]

    def _added(self, a: Points, b: Points, below: Tensor) -> Tensor:
        """Return u(x)ᵀu(x') (v_YL(x, x') + m_YL(x) m_YL(x')), given v_YL."""
        terms, scaled_below = (
            left @ right.mT for left, right in zip(self._terms(a), self._terms(b), strict=True)
        )
        return torch.addcmul(scaled_below, terms, below)

    def _terms(self, points: Points) -> tuple[Tensor, Tensor]:
        """Return u(x) and u(x) m_YL(x), scaled so that τ² is the variance of ρ over the runs below."""
        basis, unit = self._whole_basis, (self._whole_basis.size - 1) ** 0.5
        return basis(points.x)[..., 1:] / unit, times_below(basis, points)[..., 1:] / unit
