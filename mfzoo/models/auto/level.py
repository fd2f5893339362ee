"""A level that is a function of the inputs and of all levels below, whose errors it carries by its slopes."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.scaling import Affine, StandardRuns
from mfzoo.gp.basis import Basis
from mfzoo.gp.exact import ALL, ExactLevel, ExactPosterior, Points
from mfzoo.gp.feature import with_features
from mfzoo.gp.hyperparameters import describe_noise
from mfzoo.gp.level import Hyperparameters, Level
from mfzoo.gp.named_kernels import built_for
from mfzoo.gp.noise import Noise
from mfzoo.gp.posterior import Posterior
from mfzoo.inference.estimators import Estimator, Metrics
from mfzoo.inference.linalg import add_noise, outer
from mfzoo.inference.loss import Selection
from mfzoo.kernels.dense import dense
from mfzoo.models.auto.kernel import LinkKernel
from mfzoo.models.auto.members import members

FEWEST_TO_LEAVE_OUT = 3  # runs
_IGNORED = 1e8  # the variance that masks a run


class _Below(NamedTuple):
    """The lower levels' posteriors at some points, and the `(*extra, S, N, q)` slope along each."""

    posteriors: list[Posterior]
    slopes: Sequence[Tensor] = ()

    def pairs(self) -> list[tuple[Posterior, Tensor]]:
        return list(zip(self.posteriors, self.slopes, strict=True))


class LinkedLevel(ExactLevel):
    """y = a GP on (x, the means below) + Σⱼ slopeⱼ(x) · (the error of level j) + trend + noise.

    While the hyperparameters are sought, each slope has the size that the kernel expects. `condition` then
    takes the slopes of that first fit (McHutchon and Rasmussen, 2011), and so is linear in the errors below.

    Args:
        runs: this level's.
        trend: its basis, on the inputs alone.
        lower: all the fitted levels below.
        gross_outliers: `(N, n)` runs to mask. So are exact copies of a run, if the noise is learned.

    Attributes:
        discount: `(N, n)` variances that are added to those of outlying runs.
        shares: `(M, N)` weight of each of `auto`'s members.
        errors: `(k + 2, N)` leave-one-out RMSE without any lower level, with each by itself, and with all.
    """

    _settings = (*ExactLevel._settings, "discount", "shares", "errors")
    shares: Tensor
    errors: Tensor
    _alpha: Tensor | None  # of the first fit

    def __init__(
        self, runs: StandardRuns, trend: Basis, lower: Sequence[Level], gross_outliers: Tensor
    ) -> None:
        self._alpha = None
        kernel = built_for(runs.x.device, lambda: LinkKernel(runs.x.shape[-1], len(lower)))
        super().__init__(runs.x, runs.y, kernel, trend, Noise([runs]), lower)
        self.gross_outliers = gross_outliers
        self.discount = torch.zeros_like(runs.y)
        self._originals = _originals(runs)
        self._ignored = gross_outliers | (
            self._originals != torch.arange(gross_outliers.shape[-1], device=gross_outliers.device)
        )
        self._mask = _IGNORED * self._ignored.to(runs.y.dtype)
        self._errors_below = [posterior.covariance(posterior) for posterior in self.points.below.posteriors]

    @property
    def inliers(self) -> Tensor:
        """The `(N, n)` runs that count in full."""
        return ~self._ignored & (self.discount == 0)

    @property
    def outliers(self) -> Tensor:
        return self.gross_outliers | (self.discount > 0)

    def points_at(self, x: Tensor, lower: list[Posterior]) -> Points:
        z = with_features(x, lower)
        if self._alpha is None:
            return Points(z, _Below(lower))
        slopes = self.covar_module.slopes(z.unsqueeze(-4), self.points.x, self._alpha)
        return Points(z, _Below(lower, slopes.unbind(-1)))

    def basis_at(self, points: Points) -> Tensor:
        return self.trend(points.x[..., : self.x.shape[-1]])

    def prior_mean(self, points: Points, basis: Tensor) -> Tensor:
        return super().prior_mean(points, basis) + self.covar_module.mean(points.x.unsqueeze(-4))

    def prior_variance(self, points: Points) -> Tensor:
        pairs = product(points.below.pairs(), repeat=2)
        carried = (a * b * first.pointwise(second).unsqueeze(-3) for (first, a), (second, b) in pairs)
        return sum(carried, super().prior_variance(points))

    def prior_covariance(self, a: Points, b: Points) -> Tensor:
        covariance = super().prior_covariance(a, b)
        for first, left in a.below.pairs():
            for second, right in b.below.pairs():
                covariance = covariance.addcmul(outer(left, right), first.covariance(second).unsqueeze(-4))
        return covariance

    def kernel_matrix(self, selection: Selection) -> Tensor:
        z = selection.rows(self.points.x)
        return dense(self.covar_module, z, z)

    def covariance(self, selection: Selection) -> Tensor:
        """Return the covariance of the runs: with the slopes of the first fit, once `condition` has them."""
        if selection is ALL and self._alpha is not None:
            return self.prior_covariance(self.points, self.points)
        covariance = self.kernel_matrix(selection)
        squares = self.covar_module.squared_slopes()[..., None, None].unbind(-3) if self.lower else ()
        for square, errors in zip(squares, self._errors_below, strict=True):
            covariance.addcmul_(square, selection.pairs(errors))
        return covariance

    def with_noise(self, matrix: Tensor, selection: Selection) -> Tensor:
        return add_noise(matrix, self.noise.at_runs(selection) + selection.rows(self.discount + self._mask))

    def residual(self, selection: Selection) -> Tensor:
        y = selection.rows(self.y)
        return y - self.covar_module.mean(selection.rows(self.points.x)) if self.lower else y

    @torch.no_grad()
    def condition(self) -> None:
        self._alpha = None
        super().condition()
        if self.lower:
            self._alpha = self.solution.alpha()[0]
            self.points = self.points_at(self.x, self.points.below.posteriors)
            super().condition()

    def leave_one_out(self, noise: bool) -> tuple[Tensor, Tensor]:
        """Return the variance of an inlier, so that an outlier stands out. Copies are left out together."""
        means, variances = super().leave_one_out(noise=False)
        latent = (variances - self.discount - self._mask).clamp_min(0)
        variances, originals = latent + self.noise.at_runs(ALL) * noise, self._originals[None]
        return means.take_along_dim(originals, -1), variances.take_along_dim(originals, -1)

    def fit(self, estimator: Estimator, rng: np.random.Generator) -> Metrics:
        return estimator(self, rng)  # which conditions it, to look for outliers

    def describe(self, inputs: Affine, outputs: Sequence[Affine]) -> Hyperparameters:
        unit, scales = outputs[-1].scale, self.covar_module.shortest_lengthscales()
        found = {"length scale by input": scales * inputs.scale[:, 0]}
        noise = describe_noise(self.noise.at_new_run(), self.jitter, unit)
        if not self.lower:
            return found | noise
        slope = self.points.below.slopes[-1].mean(-1).round(decimals=9)
        weights = zip(members(self.depth), self.shares.round(decimals=3).unsqueeze(1), strict=True)
        found |= {"rho": slope * (unit / outputs[-2].scale).T} | noise
        found |= {f"weight of {member.name}": weight for member, weight in weights}
        if self.y.shape[-1] >= FEWEST_TO_LEAVE_OUT:
            errors = (self.errors.T * unit).unsqueeze(0)
            found["leave-one-out RMSE alone"] = errors[..., 0]
            found["leave-one-out RMSE with help, by level"] = errors[..., 1:-1]
        return found

    def posterior_given(self, x: Tensor, lower: list[Posterior]) -> Posterior:
        return _LinkedPosterior(self, self.points_at(x, lower))


def _originals(runs: StandardRuns) -> Tensor:
    """Return the place of the run that each is a copy of. Copies would deny the noise and foil any check."""
    new = torch.ones_like(runs.y, dtype=torch.bool)
    if runs.noise is None:
        new[:, 1:] = (runs.x.diff(dim=-2) != 0).any(-1) | (runs.y.diff() != 0)
    return (torch.arange(new.shape[-1], device=new.device) * new).cummax(-1).values


class _Covariances(WeakKeyDictionary[Posterior, Tensor]):
    """A cache that a pickle leaves empty, since it cannot hold weak references."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


class _LinkedPosterior(ExactPosterior):
    def __init__(self, level: LinkedLevel, points: Points) -> None:
        self._known = _Covariances()
        super().__init__(level, points)

    def covariance(self, other: Posterior) -> Tensor:
        """Remember each, since all levels above ask for it: the work would triple with each level."""
        if other not in self._known:
            self._known[other] = super().covariance(other)
        return self._known[other]

    def covariance_with_lower(self, other: Posterior) -> Tensor:
        first, *rest = (
            path.slope.unsqueeze(-1) * path.here.covariance(other)
            - path.weights @ path.at_runs.covariance(other)
            for path in self._paths
        )
        return sum(rest, first)

    def pointwise_with_lower(self, other: Posterior) -> Tensor:
        first, *rest = (
            path.slope * path.here.pointwise(other) - (path.weights * other.covariance(path.at_runs)).sum(-1)
            for path in self._paths
        )
        return sum(rest, first)

    @cached_property
    def _paths(self) -> list["_Path"]:
        weights, pairs = self.run_weights(), (self.points.below.pairs(), self.level.points.below.pairs())
        return [
            _Path(here, self.average(slope), at_runs, self.average(weights * there.unsqueeze(-2), 2))
            for (here, slope), (at_runs, there) in zip(*pairs, strict=True)
        ]


class _Path(NamedTuple):
    """A lower level's error enters by the slope `here`, and the runs' weights take part of it out again."""

    here: Posterior
    slope: Tensor
    at_runs: Posterior
    weights: Tensor
