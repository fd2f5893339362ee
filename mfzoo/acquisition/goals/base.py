"""The contract of a goal."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from mfzoo.acquisition.history import History, fitted_of
from mfzoo.acquisition.outputs import AimedOutputs
from mfzoo.acquisition.search import Exclusions, Search
from mfzoo.acquisition.success import Success
from mfzoo.data.aim import Aim
from mfzoo.data.layout import at_level
from mfzoo.surrogate.conditioning import MomentModel

_BAND = 1024  # points whose moments are taken at a time


@dataclass(frozen=True)
class Turn:
    """What the choice of one run of a batch has to go by.

    Args:
        pending: `(p, d + 1)` runs under way, or chosen earlier in the batch.
        failed: `(f, d + 1)` runs.
        levels: those that may be run, in rising order.
        exclusions: the runs that may not.
        budget: the cost that is left after the pending runs, if it is known.
    """

    pending: Tensor
    failed: Tensor
    levels: list[int]
    exclusions: Exclusions
    budget: float | None = None

    @property
    def believed(self) -> Tensor:
        """The runs that count as made. Failed ones do, or the variance there would draw run after run."""
        return torch.cat([self.pending, self.failed])


@dataclass
class Goal(ABC):
    """A way to choose runs. A new goal is a file with a subclass, and a line in `BY_KIND`.

    Args:
        model: fitted or conditioned, without any transform of its outputs.
        aim: in the units of that model's outputs.
        search: where runs may lie.
        costs: of a run at each level.
        success: where runs fail.
        distribution: of the inputs, as the user gave it.
        runs: how many will be pending at most.
    """

    model: MomentModel
    aim: Aim
    search: Search
    costs: Tensor
    success: Success
    distribution: Any = None
    runs: int = 1

    @abstractmethod
    def best(self, turn: Turn) -> Tensor | None:
        """Return the best `(d + 1,)` run for its cost, if any is allowed."""

    def levels_now(self, levels: list[int], budget: float | None) -> list[int]:
        """Return those to choose among now, of the levels that the rest of a budget pays for."""
        return levels

    @cached_property
    def history(self) -> History:
        return History(self.model)

    @cached_property
    def outputs(self) -> AimedOutputs:
        return AimedOutputs(fitted_of(self.model), self.aim)

    @property
    def top(self) -> int:
        return self.model.modelled_levels[-1]

    def marginals(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the top level's `(u, k)` means and variances at any number of `(k, d)` inputs."""
        bands = [self.outputs.moments(self.model, band) for band in x.split(_BAND)]
        return torch.cat([band.mean for band in bands], -1), torch.cat([band.variance for band in bands], -1)

    def feasibility(self, x: Tensor, heavy_tails: bool = False) -> Tensor:
        """Return the probability that the top level meets the constraints at each of `(k, d)` inputs."""
        if not self.aim.limits:
            return torch.ones_like(x[:, 0])
        return self.outputs.feasibility(*self.marginals(x), heavy_tails)

    def succeeds(self, x: Tensor) -> Tensor:
        """Return the probability that a run of the top level at each of `(k, d)` inputs would succeed."""
        return self.success.probability(at_level(x, self.top))
