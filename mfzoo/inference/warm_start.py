"""Warm starts: a refit keeps the earlier hyperparameters if they still hold, or searches on from there."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfzoo.inference.bfgs import Minimum
from mfzoo.inference.loss import Loss
from mfzoo.inference.regression import Solution
from mfzoo.inference.search import polish, screen, search

_TOLERANCE = 0.05  # in log density. The next refit goes on from there
_LARGEST_GROWTH = 1.2  # of the number of runs, beyond which the earlier modes are no guide

_SLIGHT_GROWTH = 1.1  # within which the samples of the hyperparameters may be kept
_SLACK = 3.0  # by how much their quadratic form may then change, beyond its expected 1 for each new run
_EFFECTIVE = 0.5  # the share of them that must still count, if they were weighted by the new runs

Place = tuple[Hashable, ...]


class Searched(NamedTuple):
    """The best mode of a search on so many runs."""

    mode: Minimum
    runs: int


class Sampled(NamedTuple):
    """A level as it was when its hyperparameters were sampled.

    Args:
        state: all that does not depend on the number of runs.
        sizes: the numbers of runs at each level that it depends on, its own last.
        quadratic_form: `(S, N)` of its runs.
        log_determinant: `(S, N)` of their covariance.
    """

    state: dict[str, Tensor]
    sizes: list[int]
    quadratic_form: Tensor
    log_determinant: Tensor

    def is_recent(self, sizes: list[int]) -> bool:
        return all(then <= now <= _SLIGHT_GROWTH * then for then, now in zip(self.sizes, sizes, strict=True))

    def explains(self, solution: Solution, new_runs: int) -> bool:
        """Whether today's runs, solved at its samples, are no surprise and do not tell the samples apart.

        The second goes by the effective sample size of the importance weights that would update them.
        """
        change = solution.quadratic_form - self.quadratic_form
        expected = (change.mean(0) > -_SLACK) & (change.mean(0) < new_runs + _SLACK)
        weights = ((self.log_determinant - solution.log_determinant(restricted=True) - change) / 2).softmax(0)
        return bool((expected & (1 / weights.square().sum(0) >= _EFFECTIVE * len(weights))).all())


@dataclass
class Memory:
    """What one fit leaves for the next, by its place within the model."""

    searched: dict[Place, Searched] = field(default_factory=dict)
    sampled: dict[Place, Sampled] = field(default_factory=dict)


@dataclass(frozen=True)
class WarmStart:
    """One place's view of what an earlier fit left, and of what this one leaves.

    Args:
        earlier: is only read.
        later: is shared with every `WarmStart` that `of` gives.
        place: within the model, such as a stage.
    """

    earlier: Memory = field(default_factory=Memory)
    later: Memory = field(default_factory=Memory)
    place: Place = ()

    def of(self, part: Hashable) -> "WarmStart":
        return replace(self, place=(*self.place, part))

    def handed_on(self) -> "WarmStart":
        """Return the warm start of the next fit."""
        return WarmStart(self.later)

    @property
    def sampled(self) -> Sampled | None:
        return self.earlier.sampled.get(self.place)

    def leave(self, sampled: Sampled) -> None:
        """Leave a level for the next fit, with this fit's modes or else the earlier ones."""
        self.later.sampled[self.place] = sampled
        if self.place in self.earlier.searched:
            self.later.searched.setdefault(self.place, self.earlier.searched[self.place])

    def suits(self, loss: Loss) -> bool:
        """Whether the earlier fit made this search, on nearly as many runs."""
        if self.place not in self.earlier.searched:
            return False
        mode, runs = self.earlier.searched[self.place]
        same = mode.point.shape[1:] == (loss.shape[0], len(loss.space))
        return same and loss.shape[1] <= _LARGEST_GROWTH * runs

    def search(
        self, loss: Loss, restarts: int, tolerance: float, sizes: list[int], rng: np.random.Generator
    ) -> Minimum:
        """Return what `search.search` does, but from the earlier modes if they suit."""
        if self.suits(loss):
            starts, inverse_hessians = self._starts(loss, rng)
            coarse = max(tolerance, _TOLERANCE) if loss.with_prior else tolerance
            modes = polish(loss, starts, coarse, inverse_hessians)
        else:
            modes = search(loss, restarts, tolerance, sizes, rng)
        best = Minimum(*(part[:1] for part in modes))
        self.later.searched.setdefault(self.place, Searched(best, loss.shape[1]))
        return modes

    def _starts(self, loss: Loss, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """Return the earlier mode and a new draw that may overturn it, and their inverse Hessians."""
        mode, drawn = self.earlier.searched[self.place].mode, screen(loss, 1, rng)
        identity = torch.ones_like(drawn).diag_embed()
        return torch.cat([mode.point, drawn]), torch.cat([mode.inverse_hessian, identity])
