"""A level that is a function of the inputs and of all levels below, whose errors it carries by its slopes."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.scaling import Affine, StandardRuns
from mfzoo.gp.basis import Basis
from mfzoo.gp.exact import ALL, ExactLevel
from mfzoo.gp.feature import with_features
from mfzoo.gp.hyperparameters import describe_noise
from mfzoo.gp.level import Hyperparameters, Level
from mfzoo.gp.named_kernels import built_for
from mfzoo.gp.noise import Noise
from mfzoo.gp.points import Points
from mfzoo.gp.posterior import Posterior
from mfzoo.inference.estimators import Estimator, Metrics
from mfzoo.inference.linalg import add_noise, matvec, outer
from mfzoo.inference.loss import Selection
from mfzoo.inference.regression import Regression
from mfzoo.inference.warm_start import Sampled
from mfzoo.kernels.observed import Observed, covariances
from mfzoo.models.auto import varying_noise
from mfzoo.models.auto.kernel import LinkKernel
from mfzoo.models.auto.members import FAMILIES, members
from mfzoo.models.auto.posterior import Below, LinkedPosterior
from mfzoo.models.auto.unchecked import Doubts, Unchecked

FEWEST_TO_LEAVE_OUT = 3  # runs
_IGNORED = 1e8  # the variance that masks a run
_FLAT = 1e-6  # a sum of squares that shows no slope


class LinkedLevel(ExactLevel):
    """y = a GP on (x, the means below) + Σⱼ slopeⱼ(x) · (the error of level j) + trend + noise.

    While the hyperparameters are sought, each slope has the size that the kernel expects. `condition` then
    takes the slopes of that first fit (McHutchon and Rasmussen, 2011), and so is linear in the errors below.

    Args:
        runs: this level's.
        trend: its basis, on the inputs alone.
        lower: all the fitted levels below.
        gross_outliers: `(N, n)` runs to mask. So are exact copies of a run, if the noise is learned.
        held: `(N, 1, d)` inputs that it does not depend on, since its runs hold them constant.

    Attributes:
        discount: `(N, n)` variances that are added to those of outlying runs.
        shares: `(M, N)` weight of each of `auto`'s members.
        errors: `(k + 2, N)` leave-one-out RMSE without any lower level, with each by itself, and with all.
        changes: `(k + 2, N)` mean square, over the region, by which those predictions differ from the last.
        hidden: `(N, 1)`, one of the `Doubts`.
        curvature: `(N, 1, d)`, another.
        ignored: `(N, n)`, another.
        features: `(N, n)` discounted runs that are no outliers but narrow features.
        noise_profile: `(N, 2d + 1)` coefficients of `varying_noise`, or zeros.
    """

    _settings = (
        *ExactLevel._settings,
        *("discount", "shares", "errors", "changes", "noise_profile", *Doubts._fields),
    )
    carries_errors = True
    shares: Tensor
    errors: Tensor
    changes: Tensor
    _alpha: Tensor | None  # of the first fit

    def __init__(
        self, runs: StandardRuns, trend: Basis, lower: Sequence[Level], gross_outliers: Tensor, held: Tensor
    ) -> None:
        self._alpha, self._held = None, held
        kernel = built_for(runs.x.device, lambda: LinkKernel(runs.x.shape[-1], len(lower)))
        super().__init__(runs.x, runs.y, kernel, trend, Noise([runs]), lower, runs.derivatives)
        self.gross_outliers, self._originals = gross_outliers, _originals(runs)
        self.copies = self._originals != torch.arange(runs.y.shape[-1], device=runs.y.device)
        self._mask = _IGNORED * (gross_outliers | self.copies).to(runs.y.dtype)
        self._errors_below = [posterior.covariance(posterior) for posterior in self.points.below.posteriors]
        self.discount = torch.zeros_like(runs.y)
        self.hidden, self.curvature, self.ignored, self.features = Doubts.none(runs.x)
        self.noise_profile = runs.y.new_zeros(len(runs.y), 2 * runs.x.shape[-1] + 1)
        self.noise_factors: Tensor | None = None  # at the runs, if the noise varies
        self._unchecked: Unchecked | None = None

    @property
    def inliers(self) -> Tensor:
        """The `(N, n)` runs that count in full."""
        return (self._mask == 0) & (self.discount == 0)

    @property
    def outliers(self) -> Tensor:
        return self.gross_outliers | ((self.discount > 0) & ~self.features)

    def points_at(self, x: Tensor, lower: list[Posterior]) -> Points:
        return self._with_slopes(Points(with_features(self._without_held(x), lower), Below(lower)))

    def points_along(
        self, x: Tensor, along: Tensor, values: list[Posterior], lower: list[Posterior]
    ) -> Points:
        """The features change along a direction too. A derivative carries the error of that below."""
        value, direction = along[..., :1], along[..., 1:] * ~self._held
        changes = [posterior.mean.unsqueeze(-1) * (1 - value) for posterior in lower]
        z = with_features(self._without_held(x), values)
        return self._with_slopes(Points(z, Below(lower), torch.cat([value, direction, *changes], -1)))

    def prior_mean(self, points: Points, basis: Tensor) -> Tensor:
        linked = self.covar_module.terms.mean(points.for_each_sample().of_inputs())
        return super().prior_mean(points, basis) + linked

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

    def carried(self, points: Points) -> list[tuple[Posterior, Tensor]]:
        return points.below.pairs()

    def regression(self, selection: Selection) -> Regression:
        """Stands for `covariance` and `residual` at once, since unpacking the terms takes much of a step.

        The covariance of the runs has the slopes of the first fit, once `condition` has them.
        """
        selection = self.points.whole_runs(selection)
        terms, points = self.covar_module.terms, self.points.selected(selection)
        y = selection.rows(self.observed)
        if selection is ALL and self._alpha is not None:
            covariance = self.prior_covariance(self.points, self.points)
        else:
            if points.along is None:
                warped = self.covar_module.warped(points.x)
                covariance = terms.matrix(warped, warped)
            else:
                covariance = self.kernel_matrix(selection)
            squares = terms.squared_slopes()[..., None, None].unbind(-3) if self.lower else ()
            for square, errors in zip(squares, self._errors_below, strict=True):
                covariance.addcmul_(square, selection.pairs(errors))
        residual = y - terms.mean(points.of_inputs()) if self.lower else y
        return Regression(
            self.with_noise(covariance, selection),
            residual,
            selection.rows(self.basis),
            selection.whole(self.ridge),
        )

    def regression_slopes(self) -> Tensor:
        """Return the `(N, k)` least-squares slopes of the inliers on each level below, taken alone."""
        counts = self.inliers.unsqueeze(-1).to(self.y.dtype)
        f = self.points.x[:, : self.y.shape[-1], self.x.shape[-1] :]
        f = counts * (f - (counts * f).sum(-2, keepdim=True) / counts.sum(-2, keepdim=True))
        return (f * self.y.unsqueeze(-1)).sum(-2) / (f.square().sum(-2) + _FLAT)

    def noise_at_runs(self, selection: Selection) -> Tensor:
        noise = self.noise.at_runs(selection)
        return (
            noise if self.noise_factors is None else noise * selection.rows(self._padded(self.noise_factors))
        )

    def with_noise(self, matrix: Tensor, selection: Selection) -> Tensor:
        masking = selection.rows(self._for_each_row(self.discount + self._mask))
        return add_noise(matrix, self.noise_at_runs(selection) + masking)

    @torch.no_grad()
    def condition(self) -> None:
        self._alpha, self.noise_factors = None, self._noise_factors_at(self.x)
        super().condition()
        if self.lower:
            self._alpha = self.solution.alpha()[0]
            self.points = self._with_slopes(self.points)
            super().condition()

    def add_unchecked(self) -> None:
        """Make the `Doubts` part of the posterior."""
        doubts = Doubts(self.hidden, self.curvature, self.ignored, self.features)
        if any(each.any() for each in doubts):
            self._unchecked = Unchecked(self.x, doubts, len(self.weights))

    def noise_at_new_runs(self) -> Tensor:
        """Return the `(S, N)` variance of the noise, averaged over the runs' inputs if it varies."""
        return self.noise.at_new_run() * (1 if self.noise_factors is None else self.noise_factors.mean(-1))

    def leave_one_out(self, noise: bool) -> tuple[Tensor, Tensor]:
        """Return the variance of an inlier, so that an outlier stands out. Copies are left out together."""
        means, variances = super().leave_one_out(noise=True)
        own = self.of_runs(self.noise_at_runs(ALL))
        latent = (variances - own - self.discount - self._mask).clamp_min(0)
        variances, originals = latent + own * noise, self._originals[None]
        return means.take_along_dim(originals, -1), variances.take_along_dim(originals, -1)

    def left_out_excess(self) -> Tensor:
        """Return the `(N,)` mean squared leave-one-out error of the inliers, beyond their noise."""
        errors = self.y - self.leave_one_out(noise=False)[0].mean(0)
        excess = errors.square() - self.of_runs(self.noise_at_runs(ALL)).mean(0)
        return excess.where(self.inliers, torch.nan).nanmean(-1).clamp_min(0)

    def fit(self, estimator: Estimator, rng: np.random.Generator) -> Metrics:
        return estimator(self, rng)  # which conditions it, to look for outliers

    def restore(self, state: dict[str, Tensor]) -> None:
        super().restore(state if "changes" in state else self._from_version_1(state))
        self.add_unchecked()

    def sampled(self) -> Sampled | None:
        """Outliers are judged anew at each fit, so a level that has any is never reused."""
        if self.gross_outliers.any() or self.discount.any() or (sampled := super().sampled()) is None:
            return None
        learned = ("shares", "errors", "changes", "noise_profile", "hidden", "curvature")
        return sampled._replace(state=sampled.state | {name: getattr(self, name) for name in learned})

    def reuse(self, sampled: Sampled) -> bool:
        return not self.gross_outliers.any() and super().reuse(sampled)

    def describe(self, inputs: Affine, outputs: Sequence[Affine]) -> Hyperparameters:
        unit, scales = outputs[-1].scale, self.covar_module.terms.shortest_lengthscales()
        found = {"length scale by input": scales * inputs.scale[:, 0]}
        noise = describe_noise(self.noise_at_new_runs(), self.jitter, unit) | self.describe_gradients()
        if not self.lower:
            return found | noise
        slope = self.points.below.slopes[-1].mean(-1).round(decimals=9)
        weights = zip(members(self.depth), self.shares.round(decimals=3).unsqueeze(1), strict=True)
        found |= {"rho": slope * (unit / outputs[-2].scale).T} | noise
        families = zip(FAMILIES, self.family_shares().round(decimals=3).unsqueeze(1), strict=True)
        found |= {f"weight of {family}": weight for family, weight in families}
        found |= {f"weight of {member.name}": weight for member, weight in weights}
        if self.y.shape[-1] >= FEWEST_TO_LEAVE_OUT:
            errors = (self.errors.T * unit).unsqueeze(0)
            found["leave-one-out RMSE alone"] = errors[..., 0]
            found["leave-one-out RMSE with help, by level"] = errors[..., 1:-1]
        return found

    def posterior_of(self, points: Points) -> LinkedPosterior:
        own = points.x[..., : self.x.shape[-1]]
        return LinkedPosterior(self, points, own, self._unchecked, self._noise_factors_at(own))

    def family_shares(self) -> Tensor:
        """Return the `(F, N)` summed weights of each of the `FAMILIES`."""
        families = torch.tensor([member.family for member in members(self.depth)], device=self.y.device)
        return self.shares.new_zeros(len(FAMILIES), len(self.y)).index_add_(0, families, self.shares)

    def _with_slopes(self, points: Points) -> Points:
        """Add the slopes of the first fit's mean along the features, once there is one."""
        if self._alpha is None:
            return points
        kernel, z, runs = self.covar_module, points.x.unsqueeze(-4), self.points
        if runs.along is None:
            slopes = kernel.terms.slopes(kernel.warped(z), kernel.warped(runs.x), self._alpha).unbind(-1)
        else:
            features = torch.ones_like(runs.along[0, 0]).diag()[1 + self.x.shape[-1] :]
            each = (along.expand(*z.shape[:-1], -1) for along in features)
            slopes = [
                kernel.terms.mean(along[..., 1:])
                + matvec(covariances(kernel, Observed(z, along), runs.for_each_sample()), self._alpha)
                for along in each
            ]
        return points._replace(below=Below(points.below.posteriors, slopes))

    def _for_each_row(self, variances: Tensor) -> Tensor:
        """A run that is discounted has its gradient discounted too."""
        if self.observations is None:
            return variances
        own = variances.gather(-1, self.observations.run)
        return own.where(self.observations.along[..., 0] == 1, _IGNORED * (own > 0))

    def _padded(self, factors: Tensor) -> Tensor:
        return torch.nn.functional.pad(factors, (0, self.num_observations - factors.shape[-1]), value=1.0)

    def _without_held(self, x: Tensor) -> Tensor:
        return torch.where(self._held, self.x[:, :1], x)

    def _noise_factors_at(self, x: Tensor) -> Tensor | None:
        return varying_noise.log_factors(x, self.noise_profile).exp() if self.noise_profile.any() else None

    def _from_version_1(self, state: dict[str, Tensor]) -> dict[str, Tensor]:
        """Add what model files of format version 1 lack, so that the level predicts as it did."""
        added = len(members(self.depth)) - len(state["shares"])
        return state | {
            "covar_module.log_terms": self.covar_module.completed(state["covar_module.log_terms"]),
            "shares": torch.nn.functional.pad(state["shares"], (0, 0, 0, added)),
            "changes": (state["errors"].square() - state["errors"][-1].square()).clamp_min(0),
            **{name: getattr(self, name) for name in ("noise_profile", *Doubts._fields)},
        }


def _originals(runs: StandardRuns) -> Tensor:
    """Return the place of the run that each is a copy of. Copies would deny the noise and foil any check."""
    new = torch.ones_like(runs.y, dtype=torch.bool)
    if runs.noise is None:
        new[:, 1:] = (runs.x.diff(dim=-2) != 0).any(-1) | (runs.y.diff() != 0)
    return (torch.arange(new.shape[-1], device=new.device) * new).cummax(-1).values
