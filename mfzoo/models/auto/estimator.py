"""The fit of one level of `auto`: weigh the members, again without any outliers, and let the noise vary."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from mfzoo.gp.thinning import is_well_determined
from mfzoo.inference.estimators import Estimator, Metrics
from mfzoo.models.auto import outliers, varying_noise
from mfzoo.models.auto.corroboration import Corroboration
from mfzoo.models.auto.level import LinkedLevel
from mfzoo.models.auto.priors import MemberSpace
from mfzoo.models.auto.unchecked import hidden_variance, unseen_curvature
from mfzoo.models.auto.weighing import Mixture, Weighing
from mfzoo.surrogate.prediction import Prediction

_FOLLOWED = 0.1  # the share of its leave-one-out error that a fit may leave of a run
_NOISE_ROUNDS = 2  # the residuals, and so the noise that they show, change with the noise


@dataclass(frozen=True, kw_only=True)
class EnsembleEstimator(Estimator):
    """Leaves a `LinkedLevel` conditioned at samples of the mixture.

    Args:
        robust: whether outliers are discounted, if the noise is learned.
        unit_rho: `(N, 1)` ρ, between standardised outputs, that is one in the user's units.
        region: `(N, Q, d)` points that fill the ranges of all runs.
        corroboration: by the other levels, of this one's runs.
        doubted: `(N, n)` values of the gross outliers that may yet be right, and zero for all other runs.
    """

    robust: bool
    unit_rho: Tensor
    region: Tensor
    corroboration: Corroboration
    doubted: Tensor

    def __call__(self, level: LinkedLevel, rng: np.random.Generator) -> Metrics:
        is_cheap, runs = level.depth + 1 < len(self.corroboration.data.levels), level.y.shape[-1]
        # The members then differ by more than their samples do. With fewer runs their modes overfit, and the
        # levels above trust them too much.
        many = is_well_determined(level.num_observations, level.x.shape[-1])
        at_modes = is_cheap and not level.depth and many and self.samples is None
        weighing = Weighing(level, MemberSpace(level, self.unit_rho), self, self.region, at_modes)
        mixture = _adopt(weighing, weighing.mixture(rng))
        if self.robust and level.noise.learned and (discount := outliers.suspects(level)).any():
            mixture = self._settle(weighing, mixture, discount, rng)
        if level.noise.learned and runs >= varying_noise.FEWEST_RUNS:
            _let_noise_vary(level)
        level.hidden = hidden_variance(level.x, self.region, mixture.hidden[0])
        if not level.depth:
            level.curvature = unseen_curvature(self.corroboration.data)
        level.ignored = self.doubted
        if level.discount.any():
            level.ignored = self.doubted + _residuals(level) * (level.discount > 0)
        level.add_unchecked()
        return {"largest_weight": level.shares.amax(0), "discounted_runs": level.outliers.double().sum(-1)}

    def _settle(
        self, weighing: Weighing, mixture: Mixture, discount: Tensor, rng: np.random.Generator
    ) -> Mixture:
        """Fit without the suspects, and go on discounting those that then stand out.

        One that is borne out is a feature. If the fit with it follows it, it stays an ordinary run; if that
        fit takes it for noise, it gets a bump of its own.
        """
        level = weighing.level
        left = _residuals(level).abs()
        level.discount = discount
        without = _adopt(weighing, weighing.mixture(rng))
        supported, proven = outliers.supported(level, self.corroboration), outliers.proven(level)
        followed = left < _FOLLOWED * (level.y - _left_out(level).mean).abs()
        level.features = proven & supported & ~followed
        level.discount = discount * (level.features | (proven & ~supported))
        return _adopt(weighing, without.where(level.discount.any(-1), mixture))


def _adopt(weighing: Weighing, mixture: Mixture) -> Mixture:
    level = weighing.level
    weighing.space.freeze(mixture.values)
    level.condition()
    level.shares = mixture.shares
    level.errors = mixture.residuals.where(level.inliers, torch.nan).square().nanmean(-1).sqrt()
    level.changes = (mixture.means - mixture.means[-1]).square().mean(-1)
    return mixture


def _let_noise_vary(level: LinkedLevel) -> None:
    """Give the noise a profile where the residuals call for one and left-out runs gain by it."""
    before = left_out = _left_out(level)
    noise = level.noise.at_new_run().log().mean(0).exp().unsqueeze(-1)
    for done in range(_NOISE_ROUNDS):
        own = noise * (1 if level.noise_factors is None else level.noise_factors)
        latent = (left_out.variance - own).clamp_min(0)
        profile, shown = varying_noise.fit(level.x, level.y - left_out.mean, latent, noise, level.inliers)
        if done == 0:  # the first round decides whose noise may vary
            varies = shown.unsqueeze(-1)
            if not varies.any():
                return
        level.noise_profile = profile * varies
        level.condition()
        left_out = _left_out(level)
    gains = left_out.log_prob(level.y) - before.log_prob(level.y)
    gain = gains.where(level.inliers, 0.0).sum(-1, keepdim=True)
    level.noise_profile = level.noise_profile * (gain > varying_noise.EVIDENCE)
    level.condition()


def _residuals(level: LinkedLevel) -> Tensor:
    return level.y - level.of_runs(level.posterior_of(level.points).mean)


def _left_out(level: LinkedLevel) -> Prediction:
    return Prediction(level.weights.unsqueeze(-1), *level.leave_one_out(noise=True))
