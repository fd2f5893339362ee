"""A batch of runs, chosen one at a time. Each counts as pending when the next is chosen."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from mfzoo.acquisition.history import History
from mfzoo.acquisition.region import NEAR_FAILURE, SAME_RUN, Taboo
from mfzoo.acquisition.search import Criterion, Search
from mfzoo.data.layout import at_level
from mfzoo.errors import DataError, MfzooWarning

_PROBES = 64


@dataclass(frozen=True)
class Planner:
    """Chooses runs for one model.

    Args:
        history: of the model.
        search: where and how to look.
        criterion: gives what to maximise, from the `(p, d + 1)` runs that count as made.
        levels: those allowed, in rising order.
        points: `(P, d)` inputs at which the top level matters.
        failed: `(f, d + 1)` runs to stay away from.
    """

    history: History
    search: Search
    criterion: Callable[[Tensor], Criterion]
    levels: list[int]
    points: Tensor
    failed: Tensor

    def batch(self, count: int, pending: Tensor) -> Tensor:
        """Return `(count, d + 1)` runs to follow the pending ones; fewer if no more are allowed."""
        chosen = pending[:0]
        while len(chosen) < count and (run := self._next(torch.cat([pending, chosen]))) is not None:
            chosen = torch.cat([chosen, run[None]])
        check_enough(len(chosen), count)
        return chosen

    def _next(self, pending: Tensor) -> Tensor | None:
        # A failed run counts as made too, or the variance around it would draw one run after another.
        believed = torch.cat([pending, self.failed])
        criterion, taboo = self.criterion(believed), taboo_of(self.history, self.levels, pending, self.failed)
        useful = self.history.worth_running(believed, self.levels, self.points[:_PROBES])
        run = self.search.best(criterion, useful, taboo)
        return self.search.best(criterion, self.levels, taboo) if run is None else run


def taboo_of(history: History, levels: list[int], pending: Tensor, failed: Tensor) -> Taboo:
    """Return what is ruled out: the surroundings of failed runs, and repeats wherever there is no noise."""
    taboo = Taboo.around(failed, NEAR_FAILURE)
    for level in levels:
        if not history.is_noisy(level):
            made = torch.cat([at_level(history.inputs(level), level), pending[pending[:, -1] == level]])
            taboo = taboo.union(Taboo.around(made, SAME_RUN))
    return taboo


def check_enough(found: int, wanted: int) -> None:
    cause = (
        "is finished, pending or next to a failed one. Widen the bounds or add candidates. "
        "If the code is noisy, give its noise variance, and runs may be repeated."
    )
    if found == 0:
        raise DataError(f"No run is left to suggest: each one allowed {cause}")
    if found < wanted:
        message = f"Only {found} of {wanted} runs can be suggested: any other {cause}"
        warnings.warn(message, MfzooWarning, stacklevel=4)
