"""The distribution of a curve at one step: Student's, with the model's mean and variance.

A few runs leave the size of the error uncertain. A Gaussian with the same variance is then too wide in the
middle and too light in the tails.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.special import stdtr, stdtrit
from torch import Tensor

from mfzoo.data.checks import check_probability
from mfzoo.surrogate.prediction import Prediction

_SPENT = 3  # degrees of freedom: on the trend, on ρ and on the length scales
_FEWEST, GAUSSIAN = 3.0, 1e6  # the least that has a variance, and so many that the distribution is Gaussian
_STEP = 1e-6  # of a central difference, beside the value


def freedom_of(runs: int) -> float:
    return max(runs - _SPENT, _FEWEST)


def stretches(freedom: float, shape: tuple[int, ...], rng: np.random.Generator) -> Tensor:
    """Return factors that turn Gaussian errors into Student ones with the same covariance."""
    return torch.from_numpy(np.sqrt((freedom - 2) / rng.chisquare(freedom, shape)))


class StudentPrediction(Prediction):
    """At each point a Student distribution, whose `freedom` broadcasts against its mean."""

    def __init__(self, mean: Tensor, variance: Tensor, freedom: Tensor, as_numpy: bool = False) -> None:
        super().__init__(mean.new_ones(()), mean[None], variance[None], as_numpy)
        self._freedom = freedom

    @classmethod
    def of(cls, mean: Tensor, latent: Tensor, noise: Tensor | None, freedom: float) -> "StudentPrediction":
        """Add any noise, which is Gaussian, and so adds freedom by Satterthwaite's rule."""
        if noise is None:
            return cls(mean, latent, mean.new_tensor(freedom))
        ratio = (noise / latent).nan_to_num(0.0).clamp_max(GAUSSIAN)
        return cls(mean, latent + noise, (freedom * (1 + ratio).square()).clamp_max(GAUSSIAN))

    def quantile(self, probability: float) -> Any:
        check_probability(probability)
        score = _by_scipy(lambda freedom: stdtrit(freedom, probability), self._freedom)
        return self._out(self._mean + self._variances[0].sqrt() * self._width * score)

    def cdf(self, y: Any) -> Any:
        return self._out(_by_scipy(stdtr, self._freedom, self._scores(y)[0] / self._width))

    def log_prob(self, y: Any) -> Any:
        half, spare = self._freedom / 2, self._freedom - 2
        peak = (half + 0.5).lgamma() - half.lgamma() - (math.pi * spare * self._variances[0]).log() / 2
        return self._out(peak - (half + 0.5) * (self._scores(y)[0].square() / spare).log1p())

    @property
    def _width(self) -> Tensor:
        """The distribution's scale over its standard deviation."""
        return (1 - 2 / self._freedom).sqrt()

    def _part(self, index: Any) -> Prediction:
        parts = torch.broadcast_tensors(self._mean, self._variances[0], self._freedom)
        mean, variance, freedom = (part[index] for part in parts)
        return StudentPrediction(mean, variance, freedom, self._as_numpy)


def _by_scipy(function: Callable[..., Any], *arguments: Tensor) -> Tensor:
    """Apply an elementwise function that torch lacks, with first derivatives by central differences."""
    arrays = [argument.detach().cpu().numpy() for argument in arguments]
    result = arguments[0].new_tensor(function(*arrays))
    for index, (argument, array) in enumerate(zip(arguments, arrays, strict=True)):
        if argument.requires_grad:
            step = _STEP * (1 + abs(array))
            ahead, behind = (
                function(*arrays[:index], array + move, *arrays[index + 1 :]) for move in (step, -step)
            )
            slope = result.new_tensor((ahead - behind) / (2 * step))
            result = result + (argument - argument.detach()) * slope
    return result
