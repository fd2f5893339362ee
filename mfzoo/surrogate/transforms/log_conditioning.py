"""Further runs for a model of the logarithm. They condition the logarithm, so predictions stay positive."""

from typing import Any

import torch
from torch import Tensor

from mfzoo.errors import DataError
from mfzoo.inference.linalg import outer
from mfzoo.surrogate.conditioning import Conditioned, Derived, MomentModel, Observations
from mfzoo.surrogate.moments import Moments
from mfzoo.surrogate.prediction import Prediction
from mfzoo.surrogate.transforms.lognormal import WIDEST, LogNormalPrediction, exponential, exponential_moments


class ConditionedLogarithm(Conditioned):
    """The exponential of `logs`, which is the fitted `origin`'s model of the logarithm given further runs."""

    def __init__(self, origin: MomentModel, logs: Conditioned) -> None:
        Derived.__init__(self, origin)
        x, y, noise = logs.observations
        self.logs, self.observations = logs, Observations(x, exponential(y), noise * exponential(2 * y))

    @property
    def batch_shape(self) -> torch.Size:
        return self.logs.batch_shape

    def untransformed(self) -> MomentModel:
        return self.logs

    def moments(self, X: Tensor) -> Moments:
        return _Exponential(self.logs.moments(X))

    def predictive(self, x: Tensor, level: int, noise: bool) -> Prediction:
        return LogNormalPrediction.of(self.logs.predictive(x, level, noise))

    def condition_on_observations(self, X: Any, Y: Any, noise: Any = None) -> Conditioned:
        return conditioned(self.origin, self, Observations.checked(self, X, Y, noise))

    def fantasize(
        self, X: Tensor, sampler: Any, observation_noise: Tensor | None = None, propagate_grads: bool = True
    ) -> Conditioned:
        return fantasies(self.origin, self, X, sampler, observation_noise)


def conditioned(origin: MomentModel, model: MomentModel, runs: Observations) -> Conditioned:
    """Add runs to `model`, which is `origin` or was made from it. Their noise is taken to first order."""
    if (runs.y <= 0).any():
        raise DataError(f"transform='log' needs positive outputs, but Y has {runs.y[runs.y <= 0][0]:g}.")
    relative = runs.noise if runs.noise.isnan().all() else runs.noise / runs.y.square()
    return ConditionedLogarithm(
        origin, Conditioned(model.untransformed(), Observations(runs.x, runs.y.log(), relative))
    )


def fantasies(
    origin: MomentModel, model: MomentModel, X: Tensor, sampler: Any, noise: Tensor | None
) -> Conditioned:
    relative = None if noise is None else noise / model.posterior(X).mean.square()
    return ConditionedLogarithm(origin, model.untransformed().fantasize(X, sampler, relative))


class _Exponential:
    """Implements `Moments`, for the exponential of a Gaussian."""

    def __init__(self, logs: Moments) -> None:
        self.logs = logs
        self.mean, self.variance = exponential_moments(logs.mean, logs.variance, logs.mean)
        self.noise = exponential_moments(logs.mean, logs.variance + logs.noise, logs.mean)[1] - self.variance
        self.narrowing = (WIDEST / logs.variance.clamp_min(WIDEST)).sqrt()

    def covariance(self, other: Moments) -> Tensor:
        assert isinstance(other, _Exponential)
        logs = self.logs.covariance(other.logs) * outer(self.narrowing, other.narrowing)
        return outer(self.mean, other.mean) * logs.clamp_max(WIDEST).expm1()
