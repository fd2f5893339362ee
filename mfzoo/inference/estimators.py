"""The estimators that apply to any exact GP: the average over hyperparameters, and three point estimates."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from torch import Tensor

from mfzoo.inference import objectives
from mfzoo.inference.hopping import hop
from mfzoo.inference.loss import Loss, Selection
from mfzoo.inference.regression import Regression
from mfzoo.inference.sampling import sample
from mfzoo.inference.search import SEARCH_SIZE
from mfzoo.inference.space import Space
from mfzoo.inference.warm_start import WarmStart

Metrics = dict[str, Tensor]  # how a fit went, with an `(N,)` value for each name

OBJECTIVES = {
    "average": objectives.restricted_likelihood,
    "ml": objectives.likelihood,
    "reml": objectives.restricted_likelihood,
    "loo": objectives.leave_one_out,
}
# In units of log density. A mode that is only the centre of a proposal needs little precision.
POINT_TOLERANCE, _MODE_TOLERANCE = 1e-5, 2e-2
_TOLERANCE_PER_RUN = 1e-3  # where steps are costly, and no prediction would show a smaller gain
_MOST_SAMPLES, _MANY_RUNS = 32, 512
# With more hyperparameters than the first, many restarts and hops each find optima that the other misses.
_FEW_HYPERPARAMETERS, _RESTARTS_TO_HOP = 12, 48


class Process(Protocol):
    """What an estimator needs of a GP."""

    y: Tensor
    sizes: list[int]

    def space(self) -> Space: ...

    def regression(self, selection: Selection) -> Regression: ...


@dataclass(frozen=True)
class Estimator:
    """A way to choose a GP's hyperparameters. A paper's own estimator is a subclass.

    Args:
        name: one of `OBJECTIVES`.
        restarts: how many starts to polish. `None` leaves it to the number of runs.
        samples: how many sets of hyperparameters to keep, likewise.
        hopping: whether a point estimate of few runs goes on from the restarts by basin hopping.
        start: makes the search, and keeps its modes for a refit.
    """

    name: str = "average"
    restarts: int | None = None
    samples: int | None = None
    hopping: bool = False
    start: WarmStart = field(default_factory=WarmStart, compare=False)

    def __call__(self, process: Any, rng: np.random.Generator) -> Metrics:
        """Freeze a `Process` at `(S, N)` hyperparameters."""
        space, objective, averaged = process.space(), OBJECTIVES[self.name], self.name == "average"
        loss = loss_of(process, space, lambda selection: objective(process.regression(selection)), averaged)
        if len(space) == 0:
            given = process.y.new_zeros(1, len(process.y), 0)
            metrics = {"loss": loss(given)[0]}
            space.freeze_at(given)
            return metrics
        tolerance = mode_tolerance(loss.size) if averaged else POINT_TOLERANCE
        hops = self.hopping and not averaged and loss.size <= SEARCH_SIZE
        restarts = self.restarts_for(loss.size, 0 if averaged else len(space))
        restarts = _RESTARTS_TO_HOP if hops and len(space) > _FEW_HYPERPARAMETERS else restarts
        modes = self.start.search(loss, restarts, tolerance, process.sizes, rng)
        if hops:
            modes = hop(loss, modes, tolerance, rng)
        count = self.samples_for(loss.size, min(process.sizes)) if averaged else 1
        if count == 1:
            space.freeze_at(modes.point[:1])
            return {"loss": modes.value[0]}
        draws = sample(loss, modes, count, _tries(count, loss.size, len(space)), rng, self.start.suits(loss))
        space.freeze_at(draws.points)
        return {
            "loss": modes.value[0],
            "log_evidence": draws.log_evidence,
            "effective_samples": draws.effective,
        }

    def restarts_for(self, runs: int, without_prior: int = 0) -> int:
        """Each hyperparameter that is searched `without_prior` adds local optima."""
        usual = 8 if runs <= 64 else 4 if runs <= 128 else 3
        return self.restarts or usual * min(3, max(1, without_prior // 4))

    def samples_for(self, runs: int, fewest: int) -> int:
        """Many runs pin the hyperparameters down, and make each sample costly."""
        most = _MOST_SAMPLES if runs <= 64 else _MOST_SAMPLES // 2
        return self.samples or (1 if runs > _MANY_RUNS else max(4, min(most, 800 // fewest)))


def mode_tolerance(runs: int) -> float:
    return _MODE_TOLERANCE if runs <= _MANY_RUNS else _TOLERANCE_PER_RUN * runs


def loss_of(process: Process, space: Space, criterion: Callable[[Selection], Tensor], prior: bool) -> Loss:
    return Loss(criterion, space, (len(process.y), sum(process.sizes)), process.y.device, prior)


def _tries(samples: int, runs: int, hyperparameters: int) -> int:
    """Return how many draws to weigh. The share of them that counts falls as the dimension grows.

    A handful of runs leaves long tails, which the intervals need and only many draws find. They are cheap.
    """
    most = 48 if runs <= 32 else 24 if runs <= 64 else 12
    return samples * (most if runs <= 16 else min(most, max(12, 9 * hyperparameters // 4)))
