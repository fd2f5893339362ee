"""A model's mean and covariance at points whose levels may differ, in the user's units."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from mfzoo.gp.posterior import Posterior
from mfzoo.surrogate.training_set import TrainingSet

_MOST_PAIRS, _FEWEST_ROWS = 2**19, 64


class Moments(Protocol):
    """The first two moments at `q` (input, level) pairs, in the user's units. Outputs are independent."""

    @property
    def mean(self) -> Tensor:
        """`(*batch, m, q)`."""

    @property
    def variance(self) -> Tensor:
        """`(*batch, m, q)`, without noise."""

    @property
    def noise(self) -> Tensor:
        """`(*batch, m, q)` variance of a new run."""

    def covariance(self, other: "Moments") -> Tensor:
        """Return the `(*batch, m, q, q')` covariance with the same model at other points."""


class _Part(NamedTuple):
    posterior: Posterior
    shift: Tensor  # both are zero at the points of other levels
    scale: Tensor


class LevelMoments:
    """Implements `Moments`.

    Args:
        posterior_at: gives a level's posterior at standardised inputs.
        data: the scaling and the layout.
        x: `(..., q, d)` inputs in the user's units.
        levels: `(..., q)` indices.
    """

    def __init__(
        self, posterior_at: Callable[[Tensor, int], Posterior], data: TrainingSet, x: Tensor, levels: Tensor
    ) -> None:
        self._layout, standard = data.layout, data.standard_inputs(x)
        self._arguments = posterior_at, data, x, levels
        flat = data.layout.flatten_inputs(levels.unsqueeze(-1)).squeeze(-1)
        self._parts = [
            _Part(posterior_at(standard, level), *((flat == level) * value for value in data.outputs[level]))
            for level in levels.unique().tolist() or [len(data.levels) - 1]
        ]
        self.mean = self._total(lambda part: part.shift + part.scale * part.posterior.mean)
        self.variance = self._total(lambda part: part.scale.square() * part.posterior.variance)
        self.noise = self._total(lambda part: part.scale.square() * part.posterior.mean_noise)

    def covariance(self, other: Moments) -> Tensor:
        assert isinstance(other, LevelMoments)
        posterior_at, data, x, levels = self._arguments
        rows = max(_FEWEST_ROWS, _MOST_PAIRS // max(1, other.mean.shape[-1]))
        if x.shape[-2] > 2 * rows:  # each sample of the hyperparameters has a matrix of its own
            bands = zip(x.split(rows, -2), levels.split(rows, -1), strict=True)
            parts = [LevelMoments(posterior_at, data, *band).covariance(other) for band in bands]
            return torch.cat(parts, -2)
        blocks = [
            a.scale.unsqueeze(-1) * a.posterior.covariance(b.posterior) * b.scale.unsqueeze(-2)
            for a in self._parts
            for b in other._parts
        ]
        return self._layout.split(sum(blocks[1:], blocks[0]), -3)

    def _total(self, value: Callable[[_Part], Tensor]) -> Tensor:
        return self._layout.split(torch.stack([value(part) for part in self._parts]).sum(0), -2)
