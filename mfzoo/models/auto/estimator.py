"""The fit of one level of `auto`: weigh the members, and weigh them again without any outliers."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from mfzoo.inference.estimators import Estimator, Metrics
from mfzoo.models.auto import outliers
from mfzoo.models.auto.level import LinkedLevel
from mfzoo.models.auto.priors import MemberSpace
from mfzoo.models.auto.weighing import Mixture, weigh


@dataclass(frozen=True, kw_only=True)
class EnsembleEstimator(Estimator):
    """Leaves a `LinkedLevel` conditioned at samples of the mixture.

    Args:
        robust: whether outliers are discounted, if the noise is learned.
        unit_rho: `(N, 1)` ρ, between standardised outputs, that is one in the user's units.
    """

    robust: bool
    unit_rho: Tensor

    def __call__(self, level: LinkedLevel, rng: np.random.Generator) -> Metrics:
        space = MemberSpace(level, self.unit_rho)
        mixture = weigh(level, space, self, rng)
        _adopt(level, space, mixture)
        if self.robust and level.noise.learned and (discount := outliers.suspects(level)).any():
            level.discount = discount
            without = weigh(level, space, self, rng)
            _adopt(level, space, without)
            level.discount = discount * outliers.proven(level)
            _adopt(level, space, without.where(level.discount.any(-1), mixture))
        return {"largest_weight": level.shares.amax(0), "discounted_runs": level.outliers.double().sum(-1)}


def _adopt(level: LinkedLevel, space: MemberSpace, mixture: Mixture) -> None:
    space.freeze(mixture.values)
    level.condition()
    level.shares = mixture.shares
    level.errors = mixture.residuals.where(level.inliers, torch.nan).square().nanmean(-1).sqrt()
