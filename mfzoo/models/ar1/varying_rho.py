"""An AR(1) level whose ρ varies over the inputs only as far as the runs demand."""

from collections.abc import Sequence

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.scaling import StandardRuns
from mfzoo.gp.basis import Basis
from mfzoo.gp.exact import ExactLevel, Site
from mfzoo.inference import priors
from mfzoo.inference.linalg import matvec, outer
from mfzoo.inference.loss import Selection
from mfzoo.inference.priors import Prior
from mfzoo.models.ar1.level import AutoregressiveLevel


class DriftingLevel(AutoregressiveLevel):
    """ρ is a constant plus a drift, whose coefficients are Gaussian with one learned variance.

    The coefficients are integrated out, so a basis of any size costs one hyperparameter. The drift times the
    level below is taken as the Gaussian process with the same covariance.
    """

    def __init__(
        self, runs: StandardRuns, kernel: Kernel, trend: Basis, below: ExactLevel, rho_basis: Basis
    ) -> None:
        super().__init__(runs, kernel, trend, below, rho_basis.constant(runs.x))
        self.log_drift = torch.nn.Parameter(runs.y.new_zeros(()))
        self._drift_basis = rho_basis
        terms = self._terms(runs.x)
        self._similarity = terms @ terms.mT
        self._drift_shape = self._similarity * (
            self.below_covariance + outer(self.below_mean, self.below_mean)
        )

    def prior_variance(self, site: Site) -> Tensor:
        shape = self._terms(site.x).square().sum(-1) * (site.below.variance + site.below.mean.square())
        return super().prior_variance(site) + self.log_drift.exp().unsqueeze(-1) * shape.unsqueeze(-3)

    def add_carried(self, own: Tensor, a: Site, b: Site, below: Tensor) -> Tensor:
        moment = below + outer(a.below.mean, b.below.mean).unsqueeze(-4)
        shape = (self._terms(a.x) @ self._terms(b.x).mT).unsqueeze(-4) * moment
        return torch.addcmul(super().add_carried(own, a, b, below), self._drift(), shape)

    def prior_of(self, name: str) -> Prior | Sequence[Prior] | None:
        return priors.DRIFT if name == "log_drift" else super().prior_of(name)

    def covariance(self, selection: Selection) -> Tensor:
        return torch.addcmul(super().covariance(selection), self._drift(), selection.pairs(self._drift_shape))

    def fitted_rho(self) -> Tensor:
        pull = self.solution.dual()[0] * self.below_mean
        return super().fitted_rho() + matvec(self._drift() * self._similarity, pull)

    def _drift(self) -> Tensor:
        return self.log_drift.exp()[..., None, None]

    def _terms(self, x: Tensor) -> Tensor:
        """Return the basis without its constant, scaled so that a drift of one has variance one."""
        return self._drift_basis(x)[..., 1:] / (self._drift_basis.size - 1) ** 0.5
