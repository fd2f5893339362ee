"""A batch of runs for a chain, chosen one at a time.

The search is over the chain's inputs, even for a run of one code. That code gets the outputs predicted for
those before it, so it is asked only where the chain can take it (Marque-Pucheu, 2.18).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import torch
from torch import Tensor

from mfzoo.acquisition.batch import check_enough, taboo_of
from mfzoo.acquisition.i_optimal import ChainVariance, total_reduction
from mfzoo.acquisition.region import NEAR_FAILURE, Box, Taboo
from mfzoo.acquisition.request import Run, as_allowed, as_pairs
from mfzoo.acquisition.search import Search
from mfzoo.data.dataset import Names
from mfzoo.data.layout import at_level
from mfzoo.errors import DataError, OptionError, unknown
from mfzoo.models import NestedCodes

_CRITERIA = ("best", "chained")


def chosen_codes(
    chain: NestedCodes, goal: str, criterion: str | None, levels: Iterable[int] | None
) -> list[int] | None:
    """Return the codes that may be run alone, or `None` under the chained criterion."""
    if goal != "explore":
        raise OptionError(f"A chain's only goal is explore. To {goal} it, use BoTorch's acquisitions on it.")
    if criterion not in (None, *_CRITERIA):
        raise OptionError(unknown("criterion", criterion, _CRITERIA))
    allowed = as_allowed(levels, chain.modelled_levels)
    if criterion == "chained" and len(allowed) < chain.num_levels:
        raise OptionError("The chained criterion runs every code. Leave out levels, or use criterion='best'.")
    return None if criterion == "chained" else allowed


def by_code(runs: Iterable[Any] | None, chain: NestedCodes, what: str) -> list[Tensor]:
    """Return `(x, code)` pairs as each code's `(n, D)` inputs."""
    rows = [[made.x[:0]] for made in chain.data.levels]
    for x, code in as_pairs(runs, chain.num_levels, Names(), what):
        passed, own = chain.columns[code]
        if x.numel() != passed + own:
            raise DataError(
                f"A run of code {code} in {what} has {x.numel()} input(s), but that code takes {passed} from "
                f"the one before it and then {own} of its own."
            )
        rows[code].append(x.reshape(1, -1).to(chain.device))
    return [torch.cat(each) for each in rows]


@dataclass(frozen=True)
class ChainPlanner:
    """Chooses runs for one chain.

    Args:
        variance: what the runs are to lower.
        search: where and how to look.
        costs: of each code.
        codes: those that may be run alone, or `None` if each choice is a run of them all.
        failed: each code's `(f, D)` runs to stay away from.
    """

    variance: ChainVariance
    search: Search
    costs: Tensor
    codes: list[int] | None
    failed: list[Tensor]

    def batch(self, count: int, pending: list[Tensor]) -> list[Run]:
        """Return the runs of `count` choices, to follow the pending ones; fewer if no more are allowed."""
        stream = self._of_all(pending) if self.codes is None else self._of_one(self.codes, pending)
        choices = list(islice(stream, count))
        check_enough(len(choices), count)
        return [run for runs in choices for run in runs]

    def _of_all(self, pending: list[Tensor]) -> Iterator[list[Run]]:
        while offer := self._offer(dict(enumerate(pending))):
            yield offer.runs
            pending = [torch.cat([made, run.x[None]]) for made, run in zip(pending, offer.runs, strict=True)]

    def _of_one(self, codes: list[int], pending: list[Tensor]) -> Iterator[list[Run]]:
        """A run changes its own code's criterion alone, so the offers of the others stand."""
        made = {code: pending[code] for code in reversed(codes)}  # a tie goes to the later code
        offers = {code: self._offer({code: rows}) for code, rows in made.items()}
        while standing := [offer for offer in offers.values() if offer]:
            ((x, code),) = runs = max(standing, key=lambda offer: offer.value).runs
            yield runs
            made[code] = torch.cat([made[code], x[None]])
            offers[code] = self._offer({code: made[code]})

    def _offer(self, pending: dict[int, Tensor]) -> "_Offer | None":
        """Return the best joint run of the codes whose pending runs are given, if any is allowed."""
        trial = _Trial(self, pending)
        if (best := self.search.best(trial.value, [0], trial)) is None:
            return None
        runs = [Run(z[0], code) for code, z in trial.inputs(best[None]).items()]
        return _Offer(float(trial.value(best[None, None])), runs)


class _Offer(NamedTuple):
    value: float
    runs: list[Run]


class _Trial:
    """Running some codes at points of the search, which are the chain's inputs and an unused level."""

    def __init__(self, planner: ChainPlanner, pending: dict[int, Tensor]) -> None:
        self._variance, self._failed, self._pending = planner.variance, planner.failed, pending
        self._cost = planner.costs[list(pending)].sum()
        # A failed run counts as made too, or the variance around it would draw one run after another.
        self._falls = {
            code: self._variance.reduction(code, torch.cat([made, self._failed[code]]))
            for code, made in pending.items()
        }

    def inputs(self, points: Tensor) -> dict[int, Tensor]:
        path = self._variance.path(points[..., :-1], max(self._pending))
        return {code: path[code] for code in self._pending}

    def value(self, points: Tensor) -> Tensor:
        return total_reduction(self._falls.values(), self.inputs(points).values()) / self._cost

    def allows(self, points: Tensor, box: Box) -> Tensor:
        """Codes that cannot be run apart may repeat a run of one of them, but go near no failure."""
        verdicts = [self._verdict(code, z, box) for code, z in self.inputs(points).items()]
        fresh, safe = torch.stack(verdicts, -1)
        return fresh.any(-1) & safe.all(-1)

    def _verdict(self, code: int, z: Tensor, box: Box) -> Tensor:
        """Return `(2, k)`: which inputs a code may be run at, and which lie clear of its failures."""
        pending, failed = at_level(self._pending[code], 0), at_level(self._failed[code], 0)
        taboos = (
            taboo_of(self._variance.histories[code], [0], pending, failed),
            Taboo.around(failed, NEAR_FAILURE),
        )
        return torch.stack([taboo.allows(at_level(z, 0), self._box_of(code, box)) for taboo in taboos])

    def _box_of(self, code: int, box: Box) -> Box:
        """Return the ranges that a code's distances are measured in: its runs', where it has no bounds."""
        chain = self._variance.chain
        passed = Box.around(chain.data.levels[code].x[:, : chain.columns[code].passed])
        own = torch.stack(box[:2]).split([own for _, own in chain.columns], -1)[code]
        low, high = torch.cat([torch.stack(passed[:2]), own], -1)
        return Box(low, high)
