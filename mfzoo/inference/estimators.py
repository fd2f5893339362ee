"""The estimators that apply to any exact GP: the average over hyperparameters, and three point estimates."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from torch import Tensor

from mfzoo.inference import objectives
from mfzoo.inference.loss import Loss, Selection
from mfzoo.inference.regression import Regression
from mfzoo.inference.sampling import sample
from mfzoo.inference.search import search
from mfzoo.inference.space import Space

OBJECTIVES = {
    "average": objectives.restricted_likelihood,
    "ml": objectives.likelihood,
    "reml": objectives.restricted_likelihood,
    "loo": objectives.leave_one_out,
}
# In units of log density. A mode that is only the centre of a proposal needs little precision.
POINT_TOLERANCE, _MODE_TOLERANCE = 1e-5, 2e-2
_TOLERANCE_PER_RUN = 1e-3  # where steps are dear, and no prediction would show a smaller gain
_MOST_SAMPLES, _MANY_RUNS = 32, 512


class Process(Protocol):
    """What an estimator needs of a GP."""

    y: Tensor

    @property
    def sizes(self) -> list[int]: ...

    def space(self) -> Space: ...

    def regression(self, selection: Selection) -> Regression: ...


class Effort(NamedTuple):
    """How hard to look. `None` leaves it to the number of runs."""

    restarts: int | None = None
    samples: int | None = None

    def restarts_for(self, runs: int, unguided: int = 0) -> int:
        """Each of many `unguided` hyperparameters, which no prior draws in, adds optima to be searched."""
        return self.restarts or (8 if runs <= 64 else 4 if runs <= 128 else 3) * min(3, max(1, unguided // 4))

    def samples_for(self, runs: int, fewest: int) -> int:
        """Many runs pin the hyperparameters down, and make each sample dear."""
        most = _MOST_SAMPLES if runs <= 64 else _MOST_SAMPLES // 2
        return self.samples or (1 if runs > _MANY_RUNS else max(4, min(most, 800 // fewest)))


def mode_tolerance(runs: int) -> float:
    return _MODE_TOLERANCE if runs <= _MANY_RUNS else _TOLERANCE_PER_RUN * runs


def loss_of(process: Process, space: Space, criterion: Callable[[Selection], Tensor], prior: bool) -> Loss:
    return Loss(criterion, space, (len(process.y), process.y.shape[-1]), process.y.device, prior)


def estimate(process: Process, name: str, effort: Effort, rng: np.random.Generator) -> dict[str, Tensor]:
    """Freeze `process` at `(S, N)` hyperparameters, and return `(N,)` figures on how the estimate went."""
    space, objective, averaged = process.space(), OBJECTIVES[name], name == "average"
    loss = loss_of(process, space, lambda selection: objective(process.regression(selection)), averaged)
    if len(space) == 0:
        given = process.y.new_zeros(1, len(process.y), 0)
        figures = {"loss": loss(given)[0]}
        space.settle(given)
        return figures
    tolerance = mode_tolerance(loss.size) if averaged else POINT_TOLERANCE
    restarts = effort.restarts_for(loss.size, 0 if averaged else len(space))
    modes = search(loss, restarts, tolerance, process.sizes, rng)
    count = effort.samples_for(loss.size, min(process.sizes)) if averaged else 1
    if count == 1:
        space.settle(modes.point[:1])
        return {"loss": modes.value[0]}
    draws = sample(loss, modes, count, _tries(count, loss.size, len(space)), rng)
    space.settle(draws.points)
    return {"loss": modes.value[0], "log_evidence": draws.log_evidence, "effective_samples": draws.effective}


def _tries(samples: int, runs: int, hyperparameters: int) -> int:
    """Return how many draws to weigh. The share of them that counts falls as the dimension grows.

    A handful of runs leaves long tails, which the intervals need and only many draws find. They are cheap.
    """
    most = 48 if runs <= 32 else 24 if runs <= 64 else 12
    return samples * (most if runs <= 16 else min(most, max(12, 9 * hyperparameters // 4)))
