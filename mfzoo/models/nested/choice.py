"""Rival GPs of the same runs, of which each problem of a batch uses its own best."""

from collections.abc import Callable, Mapping, Sequence

import torch
from torch import Tensor

from mfzoo.data.scaling import Affine
from mfzoo.gp.exact import ExactLevel
from mfzoo.gp.level import Hyperparameters
from mfzoo.gp.posterior import Posterior
from mfzoo.surrogate.prediction import Prediction


class Choice:
    """Fitted rivals and the `(N,)` index of each problem's, which answer as one level does.

    By default the index is chosen by leave-one-out density: where no kernel is right, the evidence misleads.
    """

    def __init__(self, rivals: Sequence[ExactLevel], index: Tensor | None = None) -> None:
        self.index = torch.stack(list(map(_score, rivals))).argmax(0) if index is None else index
        self.rivals, self.used, self.weights = rivals, self.index.unique().tolist(), rivals[0].weights

    def posterior(self, x: Tensor) -> Posterior:
        each = {index: self.rivals[index].posterior(x) for index in self.used}
        return ChosenPosterior(each, self) if len(each) > 1 else each[self.used[0]]

    def leave_one_out(self, noise: bool) -> Tensor:
        return self.among(lambda index: torch.stack(self.rivals[index].leave_one_out(noise)), -2)

    def describe(self, inputs: Affine, outputs: Sequence[Affine]) -> Hyperparameters:
        """A hyperparameter that a kernel lacks is zero for the outputs that chose it."""
        each = {index: self.rivals[index].describe(inputs, outputs) for index in self.used}
        blank = {name: torch.zeros_like(value) for one in each.values() for name, value in one.items()}
        return {name: self.among(lambda k: (blank | each[k])[name], 1) for name in blank}  # noqa: B023

    def among(self, value: Callable[[int], Tensor], dim: int) -> Tensor:
        """Return each problem's entries of the value of its own GP. The problems lie along `dim`."""
        result = value(self.used[0])
        index = self.index.reshape(-1, *[1] * (result.ndim - 1 - dim % result.ndim))
        for rival in self.used[1:]:
            result = torch.where(index == rival, value(rival), result)
        return result


class ChosenPosterior(Posterior):
    """Takes each problem from the posterior of its own GP. All have equally many components."""

    def __init__(self, rivals: Mapping[int, Posterior], choice: Choice) -> None:
        self._rivals, self._choice = rivals, choice
        means = choice.among(lambda index: rivals[index].means, -2)
        variances = choice.among(lambda index: rivals[index].variances, -2)
        noise = choice.among(lambda index: rivals[index].noise, -1)
        super().__init__(0, rivals[choice.used[0]].weights, means, variances, noise)

    def covariances(self, other: Posterior) -> Tensor:
        assert isinstance(other, ChosenPosterior)
        return self._choice.among(lambda index: self._rivals[index].covariances(other._rivals[index]), -3)


def _score(level: ExactLevel) -> Tensor:
    mixture = Prediction(level.weights.unsqueeze(-1), *level.leave_one_out(noise=True))
    return mixture.log_prob(level.y).sum(-1)
