"""A level of the recursive AR(1) model (Baillie, section 2.2)."""

from collections.abc import Sequence

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.scaling import StandardRuns
from mfzoo.gp.basis import Basis
from mfzoo.gp.exact import ALL, ExactBelief, ExactLevel, Site
from mfzoo.gp.noise import Noise
from mfzoo.gp.posterior import Belief
from mfzoo.inference import priors
from mfzoo.inference.linalg import matvec, outer
from mfzoo.inference.loss import Selection
from mfzoo.inference.priors import Prior
from mfzoo.inference.regression import KNOWN

# Where the discrepancy is small the runs fix ρ to many digits, and its posterior is a ridge too thin to
# sample. So ρ is a sampled value plus a departure of about this size, which is integrated in closed form as a
# coefficient on the mean of the level below. The variance of that level is carried by the sampled value.
_RHO_SLACK = 0.1


class AutoregressiveLevel(ExactLevel):
    """y = ρ(x) · (the posterior of the level below) + trend + GP + noise.

    The basis has the columns of Baillie's (2.4): ρ's basis times the mean below, then the trend's.

    Args:
        runs: this level's.
        kernel: of the discrepancy.
        trend: its basis.
        below: the fitted level below.
        rho_basis: ρ's basis.
    """

    _settings = (*ExactLevel._settings, "rho_covariance")

    def __init__(
        self, runs: StandardRuns, kernel: Kernel, trend: Basis, below: ExactLevel, rho_basis: Basis
    ) -> None:
        self.__dict__.update(below=below, rho_basis=rho_basis, depth=below.depth + 1)  # not as a submodule
        super().__init__(runs.x, runs.y, kernel, trend, Noise([runs]))
        self.rho = torch.nn.Parameter(runs.y.new_zeros(rho_basis.size))
        self.rho_terms = rho_basis(runs.x)
        self.rho_covariance = torch.zeros_like(rho_basis.unused)
        self.below_mean = self.site.below.mean
        self.below_covariance = self.site.below.covariance(self.site.below)

    def locate(self, x: Tensor) -> Site:
        return Site(x, self.below.at(x))

    def basis_at(self, site: Site) -> Tensor:
        return torch.cat([self.rho_basis(site.x) * site.below.mean.unsqueeze(-1), self.trend(site.x)], -1)

    def default_ridge(self) -> Tensor:
        size = self.rho_basis.size
        ridge = torch.nn.functional.pad(self.trend.unused, (size, 0, size, 0))
        ridge.diagonal(dim1=-2, dim2=-1)[:, :size] = _RHO_SLACK**-2
        return ridge

    def tie_rho(self) -> None:
        """Allow ρ no departure from the parameter `rho`, as a point estimate needs."""
        self.ridge.diagonal(dim1=-2, dim2=-1)[:, : self.rho_basis.size] = KNOWN

    def rho_at(self, x: Tensor) -> Tensor:
        """Return `(*extra, S, N, q)` values of ρ."""
        return matvec(self.rho_basis(x).unsqueeze(-4), self.rho)

    def fitted_rho(self) -> Tensor:
        """Return the `(S, N, n)` posterior mean of ρ at the runs."""
        departure = (self.centre + self.solution.coefficients)[..., : self.rho_basis.size]
        return matvec(self.rho_terms, self.rho + departure)

    def prior_mean(self, site: Site, basis: Tensor) -> Tensor:
        return super().prior_mean(site, basis) + self.rho_at(site.x) * site.below.mean.unsqueeze(-3)

    def prior_variance(self, site: Site) -> Tensor:
        moment = self._rho_moment()
        if self.rho_basis.size > 1:
            terms = self.rho_basis(site.x).unsqueeze(-4)
            moment = ((terms @ moment) * terms).sum(-1, keepdim=True)
        return torch.addcmul(super().prior_variance(site), moment[..., 0], site.below.variance.unsqueeze(-3))

    def prior_covariance(self, a: Site, b: Site) -> Tensor:
        return self.add_carried(
            super().prior_covariance(a, b), a, b, a.below.covariance(b.below).unsqueeze(-4)
        )

    def add_carried(self, own: Tensor, a: Site, b: Site, below: Tensor) -> Tensor:
        """Return `own` plus the covariance of ρ times the level below, given that level's."""
        moment = self._rho_moment()
        if self.rho_basis.size > 1:
            moment = self.rho_basis(a.x).unsqueeze(-4) @ moment @ self.rho_basis(b.x).unsqueeze(-4).mT
        return torch.addcmul(own, moment, below)

    def prior_of(self, name: str) -> Prior | Sequence[Prior] | None:
        own = {"rho": priors.RHO, "covar_module.raw_outputscale": priors.DISCREPANCY}
        return own.get(name) or super().prior_of(name)

    def covariance(self, selection: Selection) -> Tensor:
        moment = self._rho_moment(selection)
        if self.rho_basis.size > 1:
            terms = selection.rows(self.rho_terms)
            moment = terms @ moment @ terms.mT
        return torch.addcmul(super().covariance(selection), moment, selection.pairs(self.below_covariance))

    def residual(self, selection: Selection) -> Tensor:
        scaled_below = selection.rows(self.basis)[..., : self.rho_basis.size]
        return super().residual(selection) - matvec(scaled_below, self.rho)

    @property
    def width(self) -> int:
        return max(super().width, self.below.width)

    def at(self, x: Tensor) -> Belief:
        return _AutoregressiveBelief(self, self.locate(x))

    def _rho_moment(self, selection: Selection = ALL) -> Tensor:
        """Return E[ρρᵀ] for ρ's coefficients (Kerleguer, A.10)."""
        return outer(self.rho, self.rho) + selection.whole(self.rho_covariance)


class _AutoregressiveBelief(ExactBelief):
    level: AutoregressiveLevel

    def covariance_with_lower(self, other: Belief) -> Tensor:
        # The error below enters here directly, and through the runs, whose weights take part of it out again.
        level = self.level
        here = self.average(level.rho_at(self.site.x)).unsqueeze(-1) * self.site.below.covariance(other)
        through_runs = self.average(self.run_weights() * level.rho_at(level.x).unsqueeze(-2), 2)
        return here - through_runs @ level.site.below.covariance(other)
