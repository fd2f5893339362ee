"""From the beliefs of separate levels to moments at points whose levels differ, in the user's units."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.gp.posterior import Belief
from mfzoo.surrogate.botorch_posterior import Moments
from mfzoo.surrogate.training_set import TrainingSet

_MOST_PAIRS, _FEWEST_ROWS = 2**19, 64


class _Part(NamedTuple):
    belief: Belief
    shift: Tensor  # both are zero at the points of other levels
    scale: Tensor


class LevelMoments:
    """Implements `Moments`.

    Args:
        believe: gives a level's belief at standardised inputs.
        data: the scaling and the layout.
        x: `(..., q, d)` inputs in the user's units.
        levels: `(..., q)` indices.
    """

    def __init__(
        self, believe: Callable[[Tensor, int], Belief], data: TrainingSet, x: Tensor, levels: Tensor
    ) -> None:
        self._layout, standard = data.layout, data.standard_inputs(x)
        self._arguments = believe, data, x, levels
        flat = data.layout.flatten_inputs(levels.unsqueeze(-1)).squeeze(-1)
        self._parts = [
            _Part(believe(standard, level), *((flat == level) * value for value in data.outputs[level]))
            for level in levels.unique().tolist() or [len(data.levels) - 1]
        ]
        self.mean = self._total(lambda part: part.shift + part.scale * part.belief.mean)
        self.variance = self._total(lambda part: part.scale.square() * part.belief.variance)
        self.noise = self._total(lambda part: part.scale.square() * _typical_noise(part.belief))

    def covariance(self, other: Moments) -> Tensor:
        assert isinstance(other, LevelMoments)
        believe, data, x, levels = self._arguments
        rows = max(_FEWEST_ROWS, _MOST_PAIRS // max(1, other.mean.shape[-1]))
        if x.shape[-2] > 2 * rows:  # each sample of the hyperparameters has a matrix of its own
            bands = zip(x.split(rows, -2), levels.split(rows, -1), strict=True)
            return torch.cat([LevelMoments(believe, data, *band).covariance(other) for band in bands], -2)
        blocks = [
            a.scale.unsqueeze(-1) * a.belief.covariance(b.belief) * b.scale.unsqueeze(-2)
            for a in self._parts
            for b in other._parts
        ]
        return self._layout.split(sum(blocks[1:], blocks[0]), -3)

    def _total(self, value: Callable[[_Part], Tensor]) -> Tensor:
        return self._layout.split(torch.stack([value(part) for part in self._parts]).sum(0), -2)


def _typical_noise(belief: Belief) -> Tensor:
    by_point = belief.noise.ndim == belief.means.ndim  # as under a transform
    return belief.average(belief.noise if by_point else belief.noise.unsqueeze(-1))
