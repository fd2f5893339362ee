"""The distribution and the moments of a value whose logarithm is a mixture of Gaussians."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.levels import as_tensor
from mfzoo.data.scaling import Affine
from mfzoo.gp.posterior import Posterior
from mfzoo.inference.linalg import outer
from mfzoo.surrogate.prediction import Prediction

# Far from the runs a moment would overflow. So in moments, and only there, a component's logarithm has at
# most this mean and this variance. Such a variance gives a 90% interval of seven decades.
_HIGHEST, WIDEST = 325.0, 25.0
_OVERFLOW = 700.0
# There, too, the mean of a wide component is all in its tail, and may be thousands of times any likely value.
# So no component's mean counts as more than ten times the mixture's geometric mean.
_MOST_EXCESS = math.log(10)


def exponential_moments(means: Tensor, variances: Tensor, centre: Tensor) -> tuple[Tensor, Tensor]:
    """Return the mean and variance of the exponential of each Gaussian of a mixture about `centre`."""
    variances = variances.clamp_max(WIDEST)
    mean = torch.minimum(means + variances / 2, centre + _MOST_EXCESS).clamp_max(_HIGHEST).exp()
    return mean, mean.square() * variances.expm1()


def exponential(values: Tensor) -> Tensor:
    return values.clamp(-_OVERFLOW, _OVERFLOW).exp()


def with_noise(means: Tensor, variances: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
    """Return the logarithm's moments once `noise` adds to the exponential's variance, at the same mean."""
    share = (noise.log() - 2 * (means + variances.clamp_max(WIDEST))).clamp_max(WIDEST).exp()
    return means - share.log1p() / 2, variances + share.log1p()


def exponential_draws(logs: Tensor, noise: Tensor | None, seed: int) -> Tensor:
    """Return the exponential of samples, with any further variance in the exponential's units."""
    if noise is not None:
        means, variances = with_noise(logs, torch.zeros_like(logs), noise)
        normal = logs.new_tensor(np.random.default_rng([seed, 1]).standard_normal(logs.shape))
        logs = means + variances.clamp_min(torch.finfo(logs.dtype).tiny).sqrt() * normal
    return exponential(logs)


class LogNormalPrediction(Prediction):
    """The exponential of a mixture. The components that it holds are those of the logarithm."""

    @classmethod
    def of(cls, logarithm: Prediction, noise: Tensor | None = None) -> "LogNormalPrediction":
        """Return the exponential of a prediction, with any further variance in the exponential's units."""
        moments = logarithm._means, logarithm._variances
        if noise is not None:
            moments = with_noise(*moments, noise)
        return cls(logarithm._weights, *moments)

    def quantile(self, probability: float) -> Any:
        return self._out(exponential(self._logarithm.quantile(probability)))

    def cdf(self, y: Any) -> Any:
        positive, logs = self._logs(y)
        return self._out(self._logarithm.cdf(logs) * positive)

    def log_prob(self, y: Any) -> Any:
        positive, logs = self._logs(y)
        return self._out(torch.where(positive, self._logarithm.log_prob(logs) - logs, -torch.inf))

    @cached_property
    def _logarithm(self) -> Prediction:
        return Prediction(self._weights, self._means, self._variances)

    @cached_property
    def _matched(self) -> Prediction:
        return Prediction(
            self._weights, *exponential_moments(self._means, self._variances, self._logarithm._mean)
        )

    @cached_property
    def _mean(self) -> Tensor:
        return (self._weights * self._matched._means).sum(0)

    @cached_property
    def _variance(self) -> Tensor:
        return self._matched.variance

    def _moments_by_component(self) -> tuple[Tensor, ...]:
        """A wide component's variance is all in its tail, so it counts as its squared mean at most."""
        weights, means, variances = self._matched._components()
        return weights, means, variances.minimum(means.square())

    def _logs(self, y: Any) -> tuple[Tensor, Tensor]:
        values = as_tensor(y, "y").to(self._means.device)
        return values > 0, torch.where(values > 0, values, 1.0).log()


class LogNormalPosterior(Posterior):
    """The moments of the exponential of each component of a posterior.

    Args:
        logarithm: that posterior.
        logs: the scaling in which it is standardised.
        outputs: the scaling of this one.
        given: `(N, 1)` variance of a new run in the user's units, if it is not relative and learned.
    """

    def __init__(self, logarithm: Posterior, logs: Affine, outputs: Affine, given: Tensor | None) -> None:
        self._logarithm, centres = logarithm, logs.restore(logarithm.means)
        latent, noisy = (
            logarithm.predictive_variances(noise) * logs.scale.square() for noise in (False, True)
        )
        centre = logs.restore(logarithm.mean).unsqueeze(-3)
        means, variances = exponential_moments(centres, latent, centre)
        self._levels = means / outputs.scale
        self._units = logs.scale * (WIDEST / latent.clamp_min(WIDEST)).sqrt()
        if given is None:
            added = exponential_moments(centres, noisy, centre)[1] - variances
        else:
            added = given.expand_as(means)
        noise = added / outputs.scale.square()
        standard = outputs.standardise(means), variances / outputs.scale.square()
        super().__init__(logarithm.depth, logarithm.weights, *standard, noise)

    def covariances(self, other: Posterior) -> Tensor:
        assert isinstance(other, LogNormalPosterior)
        logs = self._logarithm.covariances(other._logarithm) * outer(self._units, other._units)
        return outer(self._levels, other._levels) * logs.clamp_max(WIDEST).expm1()

    def covariance_with_lower(self, other: Posterior) -> Tensor:
        """Return it as if each mixture were one Gaussian, since only that much is known between levels."""
        assert isinstance(other, LogNormalPosterior)
        units = [each.average(each._units) for each in (self, other)]
        levels = [each.average(each._levels) for each in (self, other)]
        logs = self._logarithm.covariance(other._logarithm) * outer(*units)
        return outer(*levels) * logs.clamp_max(WIDEST).expm1()
