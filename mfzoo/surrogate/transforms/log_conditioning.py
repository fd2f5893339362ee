"""Further runs for a model of the logarithm. They condition the logarithm, so predictions stay positive."""

from typing import Any

import torch
from torch import Tensor

from mfzoo.errors import DataError
from mfzoo.inference.linalg import outer
from mfzoo.surrogate.conditioning import Conditioned, Derived, MomentModel, Observations, OutputSubset
from mfzoo.surrogate.moments import Moments
from mfzoo.surrogate.prediction import Prediction
from mfzoo.surrogate.transforms.lognormal import WIDEST, LogNormalPrediction, exponential, exponential_moments


class ConditionsTheLogarithm(MomentModel):
    """A model that is the exponential of its `untransformed` one. Given noise is taken to first order."""

    def condition_on_observations(self, X: Any, Y: Any, noise: Any = None) -> Conditioned:
        x, y, variances = Observations.checked(self, X, Y, noise)
        if (y <= 0).any():
            raise DataError(f"transform='log' needs positive outputs, but Y has {y[y <= 0][0]:g}.")
        runs = Observations(x, y.log(), variances if noise is None else variances / y.square())
        return ConditionedLogarithm(self, Conditioned(self.untransformed(), runs))

    def fantasize(
        self, X: Tensor, sampler: Any, observation_noise: Tensor | None = None, propagate_grads: bool = True
    ) -> Conditioned:
        relative = None if observation_noise is None else observation_noise / self.posterior(X).mean.square()
        return ConditionedLogarithm(self, self.untransformed().fantasize(X, sampler, relative))

    def subset_output(self, idcs: list[int]) -> MomentModel:
        return self if list(idcs) == list(range(self.num_outputs)) else _LogarithmSubset(self, list(idcs))


class _LogarithmSubset(ConditionsTheLogarithm, OutputSubset):
    def untransformed(self) -> MomentModel:
        return self.origin.untransformed().subset_output(self._outputs)


class ConditionedLogarithm(ConditionsTheLogarithm, Conditioned):
    """The exponential of `logs`, which is `model`'s logarithm given further runs."""

    def __init__(self, model: MomentModel, logs: Conditioned) -> None:
        Derived.__init__(self, model.origin if isinstance(model, Conditioned) else model)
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
