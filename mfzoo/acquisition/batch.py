"""Greedy batches: runs are chosen one at a time, and each counts as pending when the next is chosen.

A planner checks a request and gives the `Step` that makes one choice. `LevelPlanner` does so for levels of
fidelity, and `chain_batch.ChainPlanner`, with the same attributes and methods, for the codes of a chain.
"""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from mfzoo.acquisition.goals import BY_KIND
from mfzoo.acquisition.goals.base import Turn
from mfzoo.acquisition.history import History, fitted_of, inputs_of
from mfzoo.acquisition.region import NEAR_FAILURE, SAME_RUN, ExclusionZones
from mfzoo.acquisition.request import Funds, Run, as_allowed, as_costs, as_level_runs, model_and_aim
from mfzoo.acquisition.search import Search
from mfzoo.acquisition.success import AllOf, Success
from mfzoo.data.aim import Aim
from mfzoo.data.layout import at_level
from mfzoo.errors import DataError, MfzooWarning, OptionError
from mfzoo.models import Surrogate
from mfzoo.surrogate.conditioning import MomentModel

# From the pending runs to the best choice after them: one run, one of each code, or none if none is allowed.
Step = Callable[[list[Run]], list[Run]]

_NO_ROOM = (
    "is finished, pending or next to a failed one. Widen the bounds or add candidates. "
    "If the code is noisy, give its noise variance, and runs may be repeated."
)


def greedy_batch(step: Step, q: int, pending: list[Run], budget: Funds) -> list[Run]:
    """Return the runs of `q` choices, to follow the pending ones: fewer if the room or the budget ends."""
    batch: list[Run] = []
    choices = 0
    while choices < q and not budget.is_spent_by(pending + batch):
        if not (runs := step(pending + batch)):
            break
        batch += runs
        choices += 1
    if budget.is_spent_by(pending + batch):
        return batch
    if choices == 0:
        raise DataError(f"No run is left to suggest: each one allowed {_NO_ROOM}")
    if choices < q:
        message = f"Only {choices} of {q} runs can be suggested: any other {_NO_ROOM}"
        warnings.warn(message, MfzooWarning, stacklevel=5)  # past `suggest` and its two decorators
    return batch


class LevelPlanner:
    """Chooses an input and a level of fidelity. The arguments are those of `suggest`.

    Attributes:
        fitted: the model whose inputs are searched, without any later conditioning.
        sizes: the number of finished runs at each level that it predicts.
    """

    def __init__(self, model: MomentModel, aim: Aim, criterion: str | None, costs: Any, levels: Any) -> None:
        if criterion is not None:
            raise OptionError("criterion applies to a chain from mfzoo.fit_nested. Leave it out.")
        model, self._aim = model_and_aim(model, aim)
        self._model = model.for_design() if isinstance(model, Surrogate) and aim == Aim("explore") else model
        self.costs, self.levels = as_costs(costs, self._model), as_allowed(levels, model.modelled_levels)
        self.fitted = fitted_of(self._model)
        self.sizes = [len(inputs_of(self._model, level)) for level in model.modelled_levels]

    def as_runs(self, given: Iterable[Any] | None, what: str) -> list[Run]:
        return as_level_runs(given, self._model, what)

    def step(self, search: Search, distribution: Any, runs: int, failed: list[Run], budget: Funds) -> Step:
        """Return the step, for up to so many pending `runs`."""
        failures = stacked(failed, search.box.low)
        success = Success(self._model, failures)
        goal = BY_KIND[self._aim.kind](
            self._model, self._aim, search, self.costs, success, distribution, runs
        )

        def choose(pending: list[Run]) -> list[Run]:
            left, under_way = budget.left_after(pending), stacked(pending, search.box.low)
            paid = [level for level in self.levels if left is None or self.costs[level] <= left]
            levels = goal.levels_now(paid, left)
            zones = exclusion_zones(goal.history, paid, under_way, failures)
            turn = Turn(under_way, failures, levels, AllOf([zones, success]), left)
            best = goal.best(turn)
            if best is None and failed:  # all that is left is likely to fail
                best = goal.best(replace(turn, exclusions=zones))
            if best is None and (others := [level for level in paid if level not in levels]):
                # No accurate run is left to save for.
                best = goal.best(replace(turn, levels=others, exclusions=zones))
            return [] if best is None else [Run(best[:-1], int(best[-1]))]

        return choose


def stacked(runs: list[Run], like: Tensor) -> Tensor:
    """Return runs, perhaps none, as `(n, d + 1)`, given some `(d,)` inputs."""
    return torch.cat([like.new_zeros(0, len(like) + 1), *(at_level(x[None], level) for x, level in runs)])


def exclusion_zones(history: History, levels: list[int], pending: Tensor, failed: Tensor) -> ExclusionZones:
    """Return what is ruled out: the surroundings of failed runs, and repeats wherever there is no noise."""
    zones = ExclusionZones.around(failed, NEAR_FAILURE)
    for level in levels:
        if not history.is_noisy(level):
            made = torch.cat([at_level(history.inputs(level), level), pending[pending[:, -1] == level]])
            zones = zones.union(ExclusionZones.around(made, SAME_RUN))
    return zones
