"""Greedy batches: runs are chosen one at a time, and each counts as pending when the next is chosen.

A planner checks a request and gives the `Step` that makes one choice. `LevelPlanner` does so for levels of
fidelity, and `chain_batch.ChainPlanner`, with the same attributes and methods, for the codes of a chain.
"""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from mfzoo.acquisition.history import History, check_single
from mfzoo.acquisition.imse import CostAwareIMSE
from mfzoo.acquisition.optimum import MaxValueEntropy
from mfzoo.acquisition.region import NEAR_FAILURE, SAME_RUN, ExclusionZones
from mfzoo.acquisition.request import SIGNS, Run, as_allowed, as_costs, as_pairs
from mfzoo.acquisition.search import Criterion, Search
from mfzoo.data.layout import at_level
from mfzoo.errors import DataError, MfzooWarning, OptionError
from mfzoo.models import Surrogate
from mfzoo.surrogate.conditioning import MomentModel

# From the pending runs to the best choice after them: one run, one of each code, or none if none is allowed.
Step = Callable[[list[Run]], list[Run]]

_PROBES = 64  # points at which a level is tested for whether it is still informative
_NO_ROOM = (
    "is finished, pending or next to a failed one. Widen the bounds or add candidates. "
    "If the code is noisy, give its noise variance, and runs may be repeated."
)


def greedy_batch(step: Step, q: int, pending: list[Run]) -> list[Run]:
    """Return the runs of `q` choices, to follow the pending ones; fewer if no more are allowed."""
    batch, choices = list[Run](), 0
    while choices < q and (runs := step(pending + batch)):
        batch, choices = batch + runs, choices + 1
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

    def __init__(self, model: MomentModel, goal: str, criterion: str | None, costs: Any, levels: Any) -> None:
        if criterion is not None:
            raise OptionError("criterion applies to a chain from mfzoo.fit_nested. Leave it out.")
        check_single(model)
        model = model.untransformed()  # it has the same optima, and no heavy tail to draw every run
        model = model.for_design() if isinstance(model, Surrogate) and goal == "explore" else model
        self._model, self._goal, self._history = model, goal, History(model)
        self._costs, self._levels = as_costs(costs, model), as_allowed(levels, model.modelled_levels)
        self.fitted = self._history.fitted
        self.sizes = [len(self._history.inputs(level)) for level in model.modelled_levels]

    def as_runs(self, given: Iterable[Any] | None, what: str) -> list[Run]:
        """Return `(x, level)` pairs, checked, without those at levels that the model ignores."""
        width, modelled = self._model.num_inputs, self._model.modelled_levels
        runs = as_pairs(given, modelled.stop, self.fitted, what)
        for x, _ in runs:
            if len(x) != width:
                raise DataError(f"A run in {what} has {len(x)} input(s), but the model {width}.")
        return [run for run in runs if run.level in modelled]

    def step(self, search: Search, points: Tensor, failed: list[Run]) -> Step:
        """Return the step for `(P, d)` inputs at which the top level matters."""
        history, levels, acquisition = self._history, self._levels, self._acquisition(search, points)

        def stacked(runs: list[Run]) -> Tensor:
            return torch.cat([at_level(points[:0], 0), *(at_level(x[None], level) for x, level in runs)])

        def choose(pending: list[Run]) -> list[Run]:
            # The believer takes in failed runs too, or the variance there would draw one run after another.
            believed = stacked(pending + failed)
            criterion = acquisition(believed)
            zones = exclusion_zones(history, levels, stacked(pending), stacked(failed))
            best = search.best(criterion, history.informative(levels, believed, points[:_PROBES]), zones)
            best = search.best(criterion, levels, zones) if best is None else best
            return [] if best is None else [Run(best[:-1], int(best[-1]))]

        return choose

    def _acquisition(self, search: Search, points: Tensor) -> Callable[[Tensor], Criterion]:
        """Return what gives the goal's criterion after `(p, d + 1)` pending runs."""
        if self._goal in SIGNS:
            return MaxValueEntropy(self._history, search, points, self._costs, SIGNS[self._goal]).criterion
        imse = CostAwareIMSE(self._model, points, self._costs)

        def criterion(pending: Tensor) -> Criterion:
            imse.set_X_pending(pending)
            return imse

        return criterion


def exclusion_zones(history: History, levels: list[int], pending: Tensor, failed: Tensor) -> ExclusionZones:
    """Return what is ruled out: the surroundings of failed runs, and repeats wherever there is no noise."""
    zones = ExclusionZones.around(failed, NEAR_FAILURE)
    for level in levels:
        if not history.is_noisy(level):
            made = torch.cat([at_level(history.inputs(level), level), pending[pending[:, -1] == level]])
            zones = zones.union(ExclusionZones.around(made, SAME_RUN))
    return zones
