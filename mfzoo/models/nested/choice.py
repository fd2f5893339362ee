"""Rival GPs of the same runs, of which each problem of a batch uses its own best."""

from collections.abc import Callable, Mapping, Sequence

import torch
from torch import Tensor

from mfzoo.gp.exact import ExactLevel
from mfzoo.gp.posterior import Belief
from mfzoo.surrogate.prediction import Prediction


class Choice:
    """The `(N,)` index of each problem's GP."""

    def __init__(self, index: Tensor) -> None:
        self.index, self.used = index, index.unique().tolist()

    @classmethod
    def by_leave_one_out(cls, rivals: Sequence[ExactLevel]) -> "Choice":
        """Choose by the density of left-out runs: where no kernel is right, the evidence misleads."""
        return cls(torch.stack([_score(rival) for rival in rivals]).argmax(0))

    def among(self, value: Callable[[int], Tensor], dim: int) -> Tensor:
        """Return each problem's entries of the value of its own GP. The problems lie along `dim`."""
        result = value(self.used[0])
        index = self.index.reshape(-1, *[1] * (result.ndim - 1 - dim % result.ndim))
        for rival in self.used[1:]:
            result = torch.where(index == rival, value(rival), result)
        return result


class ChosenBelief(Belief):
    """Takes each problem from the belief of its own GP. All have equally many components."""

    def __init__(self, rivals: Mapping[int, Belief], choice: Choice) -> None:
        self._rivals, self._choice = rivals, choice
        means = choice.among(lambda index: rivals[index].means, -2)
        variances = choice.among(lambda index: rivals[index].variances, -2)
        noise = choice.among(lambda index: rivals[index].noise, -1)
        super().__init__(0, rivals[choice.used[0]].weights, means, variances, noise)

    def covariances(self, other: Belief) -> Tensor:
        assert isinstance(other, ChosenBelief)
        return self._choice.among(lambda index: self._rivals[index].covariances(other._rivals[index]), -3)


def _score(level: ExactLevel) -> Tensor:
    law = Prediction(level.weights.unsqueeze(-1), *level.leave_one_out(noise=True), as_numpy=False)
    return law.log_prob(level.y).sum(-1)
