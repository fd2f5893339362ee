"""Universal kriging as a GPyTorch `ExactGP`, batched over `S` hyperparameter samples and `N` problems."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import torch
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.models import ExactGP
from torch import Tensor

from mfzoo.gp.basis import Basis
from mfzoo.gp.noise import Noise
from mfzoo.gp.posterior import Belief
from mfzoo.inference import priors
from mfzoo.inference.linalg import add_noise, matvec, side_by_side, solve_rows
from mfzoo.inference.loss import Selection
from mfzoo.inference.priors import Prior
from mfzoo.inference.regression import KNOWN, Regression, solve_with_jitter
from mfzoo.inference.space import Space, set_parameters
from mfzoo.kernels.dense import dense

ALL = Selection()


class Site(NamedTuple):
    """`(*extra, N, q, D)` points, with what the level below believes there if that is part of the prior."""

    x: Tensor
    below: Any = None


class ExactLevel(ExactGP):
    """y = trend + GP + noise, where the trend's coefficients have the prior N(`centre`, `ridge`⁻¹).

    An estimator sets the hyperparameters, `condition` factorises, and `at` predicts. Until then the kernel
    holds whatever batch was last tried.

    Args:
        x: `(N, n, D)` standardised inputs.
        y: `(N, n)` standardised outputs.
        kernel: unbatched.
        trend: its basis.
        noise: of the runs.
    """

    depth = 0
    # Beside the parameters, what an estimator may set.
    _settings: tuple[str, ...] = ("centre", "ridge")

    def __init__(self, x: Tensor, y: Tensor, kernel: Kernel, trend: Basis, noise: Noise) -> None:
        super().__init__(x, y, FixedNoiseGaussianLikelihood(torch.ones_like(y)))
        self.covar_module, self.noise, self.trend = kernel, noise, trend
        self.x, self.y = x, y
        self.frozen = {name for name, value in self.named_parameters() if not value.requires_grad}
        self.site = self.locate(x)
        self.basis = self.basis_at(self.site)
        self.ridge = self.default_ridge()
        self.centre = torch.zeros_like(self.basis[:, 0])

    # The prior. A level that stands on another overrides these.

    def locate(self, x: Tensor) -> Site:
        return Site(x)

    def basis_at(self, site: Site) -> Tensor:
        return self.trend(site.x)

    def default_ridge(self) -> Tensor:
        return self.trend.unused

    def prior_mean(self, site: Site, basis: Tensor) -> Tensor:
        return matvec(basis, self.centre).unsqueeze(-3)

    def prior_variance(self, site: Site) -> Tensor:
        x = site.x.unsqueeze(-4)
        return dense(self.covar_module, x, x, diag=True)

    def prior_covariance(self, a: Site, b: Site) -> Tensor:
        return dense(self.covar_module, a.x.unsqueeze(-4), b.x.unsqueeze(-4))

    def prior_of(self, name: str) -> Prior | Sequence[Prior] | None:
        """Return the prior of a hyperparameter."""
        known = {
            "raw_lengthscale": priors.lengthscale(self.x.shape[-1]),
            "raw_outputscale": priors.SIGNAL,
            "log_noise": priors.NOISE,
        }
        return known.get(name.rpartition(".")[-1])

    # Estimation.

    @property
    def sizes(self) -> list[int]:
        """How many runs each level in this GP has."""
        return [self.y.shape[-1]]

    def space(self, hold: Collection[str] = ()) -> Space:
        return Space(self, self.prior_of, hold)

    def kernel_matrix(self, selection: Selection) -> Tensor:
        x = selection.rows(self.x)
        return dense(self.covar_module, x, x)

    def covariance(self, selection: Selection) -> Tensor:
        """Return the prior covariance of the runs, without their noise."""
        return self.kernel_matrix(selection)

    def with_noise(self, matrix: Tensor, selection: Selection) -> Tensor:
        return add_noise(matrix, self.noise.at_runs(selection))

    def own_covariance(self, selection: Selection) -> Tensor:
        """Return the covariance of the runs under the kernel and the noise alone."""
        return self.with_noise(self.kernel_matrix(selection), selection)

    def residual(self, selection: Selection) -> Tensor:
        """Return the runs minus their prior mean."""
        return selection.rows(self.y) - matvec(selection.rows(self.basis), selection.whole(self.centre))

    def regression(self, selection: Selection) -> Regression:
        covariance = self.with_noise(self.covariance(selection), selection)
        basis, ridge = selection.rows(self.basis), selection.whole(self.ridge)
        return Regression(covariance, self.residual(selection), basis, ridge)

    def fix_coefficients(self, coefficients: Tensor) -> None:
        """Take `(N, p)` coefficients as known, so that they add nothing to the variance."""
        self.centre, self.ridge = coefficients, torch.full_like(coefficients, KNOWN).diag_embed()

    def state(self) -> dict[str, Tensor]:
        """Return all that an estimator set."""
        parameters = {name: value.detach() for name, value in self.named_parameters()}
        return parameters | {name: getattr(self, name) for name in self._settings}

    def restore(self, state: dict[str, Tensor]) -> None:
        parameters = {name: state[name] for name, _ in self.named_parameters()}
        set_parameters(self, parameters, state["noise.log_noise"].shape[:-1])
        for name in self._settings:
            setattr(self, name, state[name])
        self.condition()

    @torch.no_grad()
    def condition(self) -> None:
        """Factorise at the present hyperparameters, with the least jitter that works."""
        self.solution, self.jitter = solve_with_jitter(self.regression(ALL))
        self.weights = torch.full_like(self.solution.misfit, 1 / len(self.solution.misfit))
        self.likelihood.noise = self.noise.at_runs(ALL) + self.jitter

    # Prediction.

    @property
    def width(self) -> int:
        """How many numbers a prediction at one point holds at a time."""
        return self.solution.residual.numel()

    def at(self, x: Tensor) -> Belief:
        """Return the posterior at `(*extra, N, q, d)` standardised inputs."""
        return ExactBelief(self, self.locate(x))

    def on_top_of(self, x: Tensor, lower: list[Belief]) -> Belief:
        """Return the same, given the beliefs of the levels below, which a level may then use."""
        return self.at(x)

    def trend_coefficients(self) -> Tensor:
        """Return the `(S, N, p)` posterior mean of the trend's coefficients."""
        return (self.centre + self.solution.coefficients)[..., self.basis.shape[-1] - self.trend.size :]

    def leave_one_out(self, noise: bool) -> tuple[Tensor, Tensor]:
        """Return the `(S, N, n)` mean and variance of each run given all the others."""
        error, variance = self.solution.leave_one_out()
        return self.y - error, variance if noise else (variance - self.noise.at_runs(ALL)).clamp_min(0)

    def forward(self, x: Tensor) -> MultivariateNormal:
        """Return the prior at the estimated coefficients, for GPyTorch's own likelihoods and prediction."""
        site = self.locate(x)
        basis = self.basis_at(site)
        mean = self.prior_mean(site, basis) + matvec(basis.unsqueeze(-4), self.solution.coefficients)
        return MultivariateNormal(mean, self.prior_covariance(site, site))


class ExactBelief(Belief):
    """The kriging equations (Baillie, section 2.1), with the coefficients' error in the variance."""

    def __init__(
        self,
        level: ExactLevel,
        site: Site,
        noise_level: int = 0,
        cross_covariance: Tensor | None = None,
        basis: Tensor | None = None,
    ) -> None:
        self.level, self.site, solution = level, site, level.solution
        basis = level.basis_at(site) if basis is None else basis
        if cross_covariance is None:
            cross_covariance = level.prior_covariance(site, level.site)
        self.explained = solve_rows(solution.factor, cross_covariance)
        basis = _by_columns(basis)
        both = _by_columns(_products(self.explained, side_by_side(solution.residual, solution.basis).mT))
        self.trend_error = torch.linalg.solve_triangular(
            solution.gram_factor.mT, basis.unsqueeze(-4) - both[..., 1:], upper=True, left=False
        )
        trend = level.prior_mean(site, basis) + matvec(basis.unsqueeze(-4), solution.coefficients)
        prior = level.prior_variance(site)
        variances = prior - _squared_norm(self.explained) + self.trend_error.square().sum(-1)
        variances = torch.maximum(variances, prior * torch.finfo(prior.dtype).eps)
        noise = level.noise.at_new_run(noise_level)
        super().__init__(level.depth, level.weights, trend + both[..., 0], variances, noise)

    def covariances(self, other: Belief) -> Tensor:
        assert isinstance(other, ExactBelief)
        prior = self.level.prior_covariance(self.site, other.site)
        return (
            prior
            - _products(self.explained, other.explained)
            + _products(self.trend_error, other.trend_error)
        )

    def run_weights(self) -> Tensor:
        """Return the `(*extra, S, N, q, n)` weights of the runs in the mean."""
        solution = self.level.solution
        through_trend = solve_rows(solution.gram_factor, self.trend_error, transpose=True) @ solution.basis.mT
        return solve_rows(solution.factor, self.explained + through_trend, transpose=True)


def _by_columns(matrix: Tensor) -> Tensor:
    """Return `matrix` stored column by column: with few columns, arithmetic is then several times quicker."""
    return matrix.mT.contiguous().mT


def _products(a: Tensor, b: Tensor) -> Tensor:
    """Return the inner products of all pairs of rows. A wide result takes half the time of a tall one."""
    return a @ b.mT if a.shape[-2] <= b.shape[-2] else (b @ a.mT).mT


def _squared_norm(rows: Tensor) -> Tensor:
    return torch.linalg.vector_norm(rows, dim=-1).square()  # writes no matrix of squares
