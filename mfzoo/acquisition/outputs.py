"""The outputs that an aim is about, in standard units, and the probability that they meet its limits."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import torch
from torch import Tensor
from torch.special import erfc

from mfzoo.data.aim import Aim
from mfzoo.inference.linalg import outer
from mfzoo.surrogate.conditioning import MomentModel
from mfzoo.surrogate.moments import Moments
from mfzoo.surrogate.prediction import Prediction

CONFIDENCE = 0.95  # with which a recommended design meets all its constraints
NO_CHANCE = 0.01  # the probability below which a design counts as out of reach of the limits
FEASIBLE = 0.5  # the probability from which a finished run counts as feasible
_FAR = 1e30  # an open limit. An infinite one would make the gradients NaN
_TAIL = 6.0  # standard deviations, beyond which a probability is made to fall slowly
_LEAST_VARIANCE = 1e-24


class AimedOutputs:
    """The `k` objectives, signed so that more is better, and then the other constrained outputs: `u` in all.

    Args:
        fitted: the model whose top level's runs give the units.
        aim: in the units of that model's outputs.

    Attributes:
        indices: of the `u` outputs among the model's.
        objectives: `k`.
        constrained: whether any has a limit.
        factor: `(u, 1)` by which they are multiplied.
    """

    def __init__(self, fitted: Any, aim: Aim) -> None:
        self.indices, self.objectives = list({**aim.signs, **aim.limits}), len(aim.signs)
        self.constrained = bool(aim.limits)
        runs = fitted.data.levels[-1]
        y = runs.y.reshape(runs.size, -1)[:, self.indices].T
        self._shift = y.nanmean(-1, keepdim=True)
        std = (y - self._shift).square().nanmean(-1, keepdim=True).sqrt()
        size = torch.where(std > 0, std, torch.where(self._shift == 0, 1.0, self._shift.abs()))
        self.factor = y.new_tensor([[aim.signs.get(index, 1)] for index in self.indices]) / size
        limits = y.new_tensor([aim.limits.get(index, (-math.inf, math.inf)) for index in self.indices])
        self._low, self._high = self.standardised(limits).sort(-1).values.clamp(-_FAR, _FAR).split(1, -1)

    def standardised(self, values: Tensor) -> Tensor:
        """Return `(..., u, q)` values in standard units."""
        return (values - self._shift) * self.factor

    def moments(self, model: MomentModel, X: Tensor, shrink: Tensor | None = None) -> "StandardMoments":
        """Return the moments at `q` points, with the objectives' standard deviations times `(q,)` factors."""
        stretch = self.factor.abs().expand(-1, X.shape[-2])
        if shrink is not None:
            stretch = torch.cat([stretch[: self.objectives] * shrink, stretch[self.objectives :]])
        return StandardMoments(model.moments(X), self, stretch)

    def margins(self, mean: Tensor) -> Tensor:
        """Return how far `(..., u, q)` values lie inside the lower and the upper limit, stacked."""
        return torch.stack([mean - self._low, self._high - mean])

    @property
    def sides(self) -> Tensor:
        """Which of the `(2, u)` margins have a limit."""
        return torch.stack([self._low > -_FAR, self._high < _FAR]).squeeze(-1)

    def safe_margins(self, mean: Tensor, variance: Tensor) -> Tensor:
        """Return a `(limits, q)` margin for each limit. If none is negative, all are met with `CONFIDENCE`.

        The limits share the risk equally, as in Bonferroni's correction.
        """
        risk = (1 - CONFIDENCE) / max(1, int(self.sides.sum()))
        return (self.margins(mean) + NormalDist().inv_cdf(risk) * variance.sqrt())[self.sides]

    def breaches(self, mean: Tensor, variance: Tensor) -> Tensor:
        """Return the `(..., u, q)` probabilities that each output is outside its limits, with heavy tails."""
        each = normal_cdf(with_heavy_tail(-self.margins(mean) / variance.sqrt()))
        return (each * self.sides.unsqueeze(-1)).sum(0)

    def probabilities(self, mean: Tensor, variance: Tensor, heavy_tails: bool = False) -> Tensor:
        """Return the `(..., u, q)` probabilities that each output is within its limits.

        With `heavy_tails` they never round to zero, so a search far from any feasible design has a slope.
        """
        scores = self.margins(mean) / variance.clamp_min(_LEAST_VARIANCE).sqrt()
        worse, better = scores.amin(0), scores.amax(0)
        worse = with_heavy_tail(worse) if heavy_tails else worse
        return (normal_cdf(worse) - normal_cdf(-better)).clamp_min(0)

    def feasibility(self, mean: Tensor, variance: Tensor, heavy_tails: bool = False) -> Tensor:
        """Return the `(..., q)` probability that all are. The outputs are independent."""
        if not self.constrained:
            return torch.ones_like(mean[..., 0, :])
        return self.probabilities(mean, variance, heavy_tails).prod(-2)


class StandardMoments:
    """Implements `Moments`, for the aimed outputs alone. `stretch` scales their standard deviations."""

    def __init__(self, whole: Moments, outputs: AimedOutputs, stretch: Tensor) -> None:
        self._whole, self._indices, self.stretch = whole, outputs.indices, stretch
        parts = whole.mean, whole.variance, whole.noise
        mean, variance, noise = (part.expand_as(whole.mean)[..., self._indices, :] for part in parts)
        self.mean, self.noise = outputs.standardised(mean), noise * stretch.square()
        self.variance = (variance * stretch.square()).clamp_min(_LEAST_VARIANCE)

    def covariance(self, other: Moments) -> Tensor:
        assert isinstance(other, StandardMoments)
        covariance = self._whole.covariance(other._whole)[..., self._indices, :, :]
        return covariance * outer(self.stretch, other.stretch)


def probability_within(prediction: Prediction, limits: Mapping[int, tuple[float, float]]) -> Tensor:
    """Return the `(q,)` probabilities that all outputs meet their limits, by the whole predictive mixture."""
    mean = prediction.mean
    outputs = range(mean[0].numel())
    ends = mean.new_tensor([limits.get(output, (-math.inf, math.inf)) for output in outputs])
    ends = ends.clamp(-1e150, 1e150)
    below, above = (prediction.cdf(end.expand(len(mean), -1).reshape(mean.shape)) for end in ends.T)
    return (above - below).reshape(len(mean), -1).clamp(0, 1).prod(-1)


def with_heavy_tail(z: Tensor, tail: float = _TAIL) -> Tensor:
    """Return standard scores that, below −`tail`, fall so slowly that no probability rounds to zero."""
    return z.clamp_min(-tail) - (-z - tail).clamp_min(0).log1p().log1p()


def normal_cdf(z: Tensor) -> Tensor:
    """Return Φ(z), with full relative precision in the lower tail."""
    return erfc(-z / math.sqrt(2)) / 2
