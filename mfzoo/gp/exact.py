"""Universal kriging as a GPyTorch `ExactGP`, batched over `S` hyperparameter samples and `N` problems.

With prior mean m, prior covariance k, noise variances D and K = k(X, X) + D, the kriging equations are

    mean(x)    = m(x) + k(x, X) K⁻¹ (y − m(X))
    cov(x, x') = k(x, x') − k(x, X) K⁻¹ k(X, x') + the error of the trend's coefficients

`ExactPosterior` holds them, for every model. A paper's level states only m and k, by overriding the methods
under "The prior". Runs with gradients add rows to X and y, and nothing else changes: see `observations.py`.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import torch
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.models import ExactGP
from torch import Tensor

from mfzoo.data.scaling import Affine, Derivatives
from mfzoo.gp.basis import Basis
from mfzoo.gp.hyperparameters import describe_kernel, describe_noise, describe_trend
from mfzoo.gp.level import Hyperparameters, Level, posteriors_at
from mfzoo.gp.noise import Noise
from mfzoo.gp.observations import ObservedRows
from mfzoo.gp.points import Points
from mfzoo.gp.posterior import Posterior
from mfzoo.inference import priors
from mfzoo.inference.estimators import Estimator, Metrics
from mfzoo.inference.linalg import add_noise, diagonal, matvec, side_by_side, solve_rows
from mfzoo.inference.loss import Selection
from mfzoo.inference.priors import Prior
from mfzoo.inference.regression import KNOWN, Regression, solve_with_jitter
from mfzoo.inference.space import Space, set_parameters
from mfzoo.inference.warm_start import Sampled
from mfzoo.kernels.dense import dense
from mfzoo.kernels.observed import covariances

ALL = Selection()


class ExactLevel(ExactGP, Level):
    """y = trend + GP + noise, where the trend's coefficients have the prior N(`centre`, `ridge`⁻¹).

    Until `fit` is done, the kernel holds whatever batch of hyperparameters was last tried.

    Args:
        x: `(N, n, D)` standardised inputs.
        y: `(N, n)` standardised outputs.
        kernel: unbatched.
        trend: its basis.
        noise: of the runs.
        lower: the fitted levels that the prior draws on.
        derivatives: of the runs, if they have gradients. `noise` then has theirs too.

    Attributes:
        observed: `(N, R)` the outputs, followed by any derivatives. `points` and `solution` have these rows.
    """

    # Beside the parameters, what an estimator may set.
    _settings: tuple[str, ...] = ("centre", "ridge")

    def __init__(
        self,
        x: Tensor,
        y: Tensor,
        kernel: Kernel,
        trend: Basis,
        noise: Noise,
        lower: Sequence[Level] = (),
        derivatives: Derivatives | None = None,
    ) -> None:
        super().__init__(x, y, FixedNoiseGaussianLikelihood(torch.ones_like(y)))
        self.covar_module, self.noise, self.trend = kernel, noise, trend
        self.x, self.y, self.lower = x, y, list(lower)
        self.observations = rows = None if derivatives is None else ObservedRows.of(x, y, derivatives)
        self.observed = y if rows is None else rows.values
        self.sizes = [self.observed.shape[-1]]  # how many observations each level in this GP has
        self.frozen = {name for name, value in self.named_parameters() if not value.requires_grad}
        if rows is None:
            self.points = self.points_at(x, posteriors_at(lower, x))
        else:
            below = _posteriors_along(lower, rows.x, rows.along)
            self.points = self.points_along(rows.x, rows.along, *below)._replace(runs=rows.regular_runs())
        self.basis, self.ridge = self.basis_at(self.points), trend.unused
        self.centre = torch.zeros_like(self.basis[:, 0])

    # The prior: at any points, and then at the runs, where a search evaluates it many times over.

    def points_at(self, x: Tensor, lower: list[Posterior]) -> Points:
        """Return what the prior is a function of, given the inputs and the posteriors below."""
        return Points(x)

    def points_along(
        self, x: Tensor, along: Tensor, values: list[Posterior], lower: list[Posterior]
    ) -> Points:
        """Return the same for derivatives, given the posteriors below of the `values` and of those."""
        return Points(x, along=along)

    def basis_at(self, points: Points) -> Tensor:
        """Return the `(*extra, N, q, p)` terms whose coefficients are integrated out."""
        x = points.x[..., : self.x.shape[-1]]
        if points.along is None:
            return self.trend(x)
        value, direction = points.along[..., :1], points.along[..., 1 : 1 + x.shape[-1]]
        return value * self.trend(x) + self.trend.slopes(x, direction)

    def prior_mean(self, points: Points, basis: Tensor) -> Tensor:
        return matvec(basis, self.centre).unsqueeze(-3)

    def prior_variance(self, points: Points) -> Tensor:
        at = points.for_each_sample()
        if at.along is not None:
            return diagonal(covariances(self.covar_module, at, at))
        return dense(self.covar_module, at.x, at.x, diag=True)

    def prior_covariance(self, a: Points, b: Points) -> Tensor:
        return covariances(self.covar_module, a.for_each_sample(), b.for_each_sample())

    def carried(self, points: Points) -> list[tuple[Posterior, Tensor]]:
        """Return each posterior below whose error this level carries, with the `(*extra, S, N, q)` slopes."""
        return []

    def kernel_matrix(self, selection: Selection) -> Tensor:
        at = self.points.selected(selection)
        return covariances(self.covar_module, at, at)

    def covariance(self, selection: Selection) -> Tensor:
        """Return the prior covariance of the runs, without their noise."""
        return self.kernel_matrix(selection)

    def residual(self, selection: Selection) -> Tensor:
        """Return the runs minus their prior mean."""
        return selection.rows(self.observed) - matvec(
            selection.rows(self.basis), selection.whole(self.centre)
        )

    def prior_of(self, name: str) -> Prior | Sequence[Prior] | None:
        """Return the prior of a hyperparameter."""
        return priors.usual(name, self.x.shape[-1])

    # Estimation.

    def fit(self, estimator: Estimator, rng: np.random.Generator) -> Metrics:
        metrics = estimator(self, rng)
        self.condition()
        return metrics

    def space(self, hold: Collection[str] = ()) -> Space:
        return Space(self, self.prior_of, hold)

    def with_noise(self, matrix: Tensor, selection: Selection) -> Tensor:
        return add_noise(matrix, self.noise.at_runs(selection))

    def own_covariance(self, selection: Selection) -> Tensor:
        """Return the covariance of the runs under the kernel and the noise alone."""
        return self.with_noise(self.kernel_matrix(selection), selection)

    def regression(self, selection: Selection) -> Regression:
        selection = self.points.whole_runs(selection)
        covariance = self.with_noise(self.covariance(selection), selection)
        basis, ridge = selection.rows(self.basis), selection.whole(self.ridge)
        return Regression(covariance, self.residual(selection), basis, ridge)

    def fix_coefficients(self, coefficients: Tensor) -> None:
        """Take `(N, p)` coefficients as known, so that they add nothing to the variance."""
        self.centre, self.ridge = coefficients, torch.full_like(coefficients, KNOWN).diag_embed()

    def state(self) -> dict[str, Tensor]:
        parameters = {name: value.detach() for name, value in self.named_parameters()}
        return parameters | {name: getattr(self, name) for name in self._settings}

    def restore(self, state: dict[str, Tensor]) -> None:
        parameters = {name: state[name] for name, _ in self.named_parameters()}
        set_parameters(self, parameters, state["noise.log_noise"].shape[:-1])
        for name in self._settings:
            setattr(self, name, state[name])
        self.condition()

    def sampled(self) -> Sampled | None:
        parameters = {name: value.detach() for name, value in self.named_parameters()}
        terms = self.solution.quadratic_form, self.solution.log_determinant(restricted=True)
        return Sampled(parameters, self._all_sizes(), *terms)

    def reuse(self, sampled: Sampled) -> bool:
        if not sampled.is_recent(self._all_sizes()):
            return False
        own = {name: getattr(self, name) for name in self._settings if name not in sampled.state}
        self.restore(own | sampled.state)
        new_runs = sum(self.sizes) - sum(sampled.sizes[self.depth :])
        return sampled.explains(self.solution, new_runs)

    def _all_sizes(self) -> list[int]:
        return [level.num_observations for level in self.lower] + self.sizes

    @torch.no_grad()
    def condition(self) -> None:
        """Factorise at the present hyperparameters, with the least jitter that works."""
        self.solution, self.jitter = solve_with_jitter(self.regression(ALL))
        self.weights = torch.full_like(self.solution.quadratic_form, 1 / len(self.solution.quadratic_form))
        self.likelihood.noise = self.of_runs(self.noise.at_runs(ALL)) + self.jitter

    # Prediction.

    @property
    def num_observations(self) -> int:
        return sum(self.sizes)

    @property
    def own_width(self) -> int:
        return self.solution.residual.numel()

    def posterior_given(self, x: Tensor, lower: list[Posterior]) -> Posterior:
        return self.posterior_of(self.points_at(x, lower))

    def posterior_of(self, points: Points) -> "ExactPosterior":
        return ExactPosterior(self, points)

    def of_runs(self, values: Tensor) -> Tensor:
        """Return those of `(..., R)` values, one for each observation, that belong to the runs' outputs."""
        return values[..., : self.y.shape[-1]]

    def describe(self, inputs: Affine, outputs: Sequence[Affine]) -> Hyperparameters:
        unit = outputs[-1].scale
        trend = describe_trend(self.trend, self.trend_coefficients(), inputs, outputs[-1])
        noise = describe_noise(self.noise.at_new_run(), self.jitter, unit)
        return self.describe_prior(trend, inputs, outputs) | noise | self.describe_gradients()

    def describe_gradients(self) -> Hyperparameters:
        if self.observations is None:
            return {}
        counts = (self.observations.rows[..., 1:] >= 0).sum(-2, dtype=self.y.dtype)[None]
        return {
            "runs with a derivative by input": counts,
            "relative gradient noise": self.noise.of_gradients(),
        }

    def describe_prior(
        self, trend: Hyperparameters, inputs: Affine, outputs: Sequence[Affine]
    ) -> Hyperparameters:
        """Add the kernel's hyperparameters to the trend's."""
        return trend | describe_kernel(self.covar_module, inputs, outputs[-1].scale)

    def trend_coefficients(self) -> Tensor:
        """Return the `(S, N, p)` posterior mean of the trend's coefficients."""
        return (self.centre + self.solution.coefficients)[..., self.basis.shape[-1] - self.trend.size :]

    def leave_one_out(self, noise: bool) -> tuple[Tensor, Tensor]:
        error, variance = self.left_out_errors(*self.solution.precision())
        own = self.of_runs(self.noise.at_runs(ALL))
        return self.y - error, variance if noise else (variance - own).clamp_min(0)

    def left_out_errors(self, alpha: Tensor, precision: Tensor) -> tuple[Tensor, Tensor]:
        """Return each run's `(S, N, n)` leave-one-out error and variance. Its gradient is left out too."""
        if self.observations is None:
            return self.solution.leave_one_out(alpha, precision)
        return self.observations.left_out(alpha, precision, self.solution.factor.square().sum(-1))

    def forward(self, x: Tensor) -> MultivariateNormal:
        """Return the prior at the estimated coefficients, for GPyTorch's own likelihoods and prediction."""
        points = self.points_at(x, posteriors_at(self.lower, x))
        basis = self.basis_at(points)
        mean = self.prior_mean(points, basis) + matvec(basis.unsqueeze(-4), self.solution.coefficients)
        return MultivariateNormal(mean, self.prior_covariance(points, points))


class ExactPosterior(Posterior):
    """The kriging equations (Baillie, section 2.1), with the coefficients' error in the variance."""

    def __init__(
        self,
        level: ExactLevel,
        points: Points,
        noise_level: int = 0,
        cross_covariance: Tensor | None = None,
        basis: Tensor | None = None,
    ) -> None:
        self.level, self.points, solution = level, points, level.solution
        basis = level.basis_at(points) if basis is None else basis
        if cross_covariance is None:
            cross_covariance = level.prior_covariance(points, level.points)
        self.explained = solve_rows(solution.factor, cross_covariance)
        basis = _by_columns(basis)
        both = _by_columns(_products(self.explained, side_by_side(solution.residual, solution.basis).mT))
        self.trend_error = torch.linalg.solve_triangular(
            solution.gram_factor.mT, basis.unsqueeze(-4) - both[..., 1:], upper=True, left=False
        )
        trend = level.prior_mean(points, basis) + matvec(basis.unsqueeze(-4), solution.coefficients)
        prior = level.prior_variance(points)
        variances = prior - _squared_norm(self.explained) + self.trend_error.square().sum(-1)
        variances = torch.maximum(variances, prior * torch.finfo(prior.dtype).eps)
        noise = level.noise.at_new_run(noise_level)
        super().__init__(level.depth, level.weights, trend + both[..., 0], variances, noise)

    def covariances(self, other: Posterior) -> Tensor:
        assert isinstance(other, ExactPosterior)
        prior = self.level.prior_covariance(self.points, other.points)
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


def _posteriors_along(
    levels: Sequence[Any], x: Tensor, along: Tensor
) -> tuple[list[Posterior], list[Posterior]]:
    """Return each exact level's posterior of the values at `x`, and of what is observed there."""
    values, found = posteriors_at(levels, x), list[Posterior]()
    for depth, level in enumerate(levels):
        own = along
        if level.absent is not None:
            own = along * torch.nn.functional.pad(~level.absent, (1, 0), value=True)
        points = level.points_along(level.own_inputs(x), own, values[:depth], list(found))
        found.append(level.posterior_of(points))
    return values, found


def _by_columns(matrix: Tensor) -> Tensor:
    """Return `matrix` stored column by column: with few columns, arithmetic is then several times quicker."""
    return matrix.mT.contiguous().mT


def _products(a: Tensor, b: Tensor) -> Tensor:
    """Return the inner products of all pairs of rows. A wide result takes half the time of a tall one."""
    return a @ b.mT if a.shape[-2] <= b.shape[-2] else (b @ a.mT).mT


def _squared_norm(rows: Tensor) -> Tensor:
    return torch.linalg.vector_norm(rows, dim=-1).square()  # writes no matrix of squares
