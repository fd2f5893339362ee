"""What is a chain's own in a greedy batch: which codes run together, and at what inputs.

The search is over the chain's inputs, even for a run of one code. That code gets the outputs predicted for
those before it, so it is asked only where the chain can take it (Marque-Pucheu, 2.18).
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from mfzoo.acquisition.batch import Step, exclusion_zones
from mfzoo.acquisition.i_optimal import ChainVariance, total_reduction
from mfzoo.acquisition.region import NEAR_FAILURE, Box, ExclusionZones
from mfzoo.acquisition.request import Funds, Run, as_allowed, as_costs, as_pairs
from mfzoo.acquisition.search import Search
from mfzoo.acquisition.weighting import integration_points, point_count
from mfzoo.data.aim import CHAIN_CRITERIA, Aim
from mfzoo.data.layout import at_level
from mfzoo.errors import DataError, OptionError, unknown
from mfzoo.models import NestedCodes


class ChainPlanner:
    """Chooses a run of one code, or of all in turn. It is used as `LevelPlanner` is."""

    def __init__(self, chain: NestedCodes, aim: Aim, criterion: str | None, costs: Any, levels: Any) -> None:
        if aim != Aim("explore"):
            raise OptionError(
                "A chain's only goal is explore, without constraints. For its best design use "
                "mfzoo.recommend, and to optimise it use BoTorch's acquisitions on it."
            )
        if criterion not in (None, *CHAIN_CRITERIA):
            raise OptionError(unknown("criterion", criterion, CHAIN_CRITERIA))
        codes = as_allowed(levels, chain.modelled_levels)
        if criterion == "chained" and len(codes) < chain.num_levels:
            raise OptionError(
                "The chained criterion runs every code. Leave out levels, or use criterion='best'."
            )
        # The sets of codes that may be run together. A tie goes to the first, and so to the later code.
        self._groups = [tuple(codes)] if criterion == "chained" else [(code,) for code in reversed(codes)]
        self.costs, self.levels = as_costs(costs, chain), codes
        self.fitted, self.sizes = chain, [runs.size for runs in chain.data.levels]

    def as_runs(self, given: Iterable[Any] | None, what: str) -> list[Run]:
        """Return `(x, code)` pairs, checked."""
        runs = as_pairs(given, self.fitted.num_levels, self.fitted, what)
        for x, code in runs:
            passed, own = self.fitted.columns[code]
            if len(x) != passed + own:
                raise DataError(
                    f"A run of code {code} in {what} has {len(x)} input(s), but that code takes {passed} "
                    f"from the one before it and then {own} of its own."
                )
        return runs

    def step(self, search: Search, distribution: Any, runs: int, failed: list[Run], budget: Funds) -> Step:
        """Return the step, for up to so many pending `runs`."""
        if budget.total is not None:
            raise OptionError("A budget does not change which runs of a chain are best. Leave it out.")
        count = point_count(self.fitted.data.width, runs)
        points = integration_points(distribution, search.box, self.fitted.names, count, search.rng)
        search = replace(search, likely=None if distribution is None else points)
        variance = ChainVariance(self.fitted, points)
        found: dict[tuple[tuple[int, ...], int], tuple[float, list[Run]]] = {}

        def best_of(codes: tuple[int, ...], pending: list[Run]) -> tuple[float, list[Run]]:
            # A run changes its own code's criterion alone, so a search stands until one of its codes is run.
            if (key := (codes, sum(run.level in codes for run in pending))) not in found:
                found[key] = _CodeGroup(variance, codes, self.costs, pending, failed).best(search)
            return found[key]

        def choose(pending: list[Run]) -> list[Run]:
            options = [best_of(codes, pending) for codes in self._groups]
            allowed = [(value, runs) for value, runs in options if runs]
            return max(allowed, key=lambda option: option[0])[1] if allowed else []

        return choose


class _CodeGroup:
    """Codes that are run together. The points of its search are the chain's inputs and an unused level."""

    def __init__(
        self,
        variance: ChainVariance,
        codes: tuple[int, ...],
        costs: Tensor,
        pending: list[Run],
        failed: list[Run],
    ) -> None:
        self._variance, self._codes, self._cost = variance, codes, costs[list(codes)].sum()
        self._pending = {code: self._stacked(pending, code) for code in codes}
        self._failed = {code: self._stacked(failed, code) for code in codes}
        # Failed runs count as pending, as they do for levels.
        self._reductions = [variance.reduction(code, self._stacked(pending + failed, code)) for code in codes]

    def best(self, search: Search) -> tuple[float, list[Run]]:
        """Return the highest value of the criterion and the runs that have it: none if none is allowed."""
        if (best := search.best(self._criterion, [0], self)) is None:
            return 0.0, []
        runs = [Run(z[0], code) for code, z in self._inputs(best[None]).items()]
        return float(self._criterion(best[None, None])), runs

    def allows(self, points: Tensor, box: Box) -> Tensor:
        """Codes that cannot be run apart may repeat a run of one of them, but go near no failure."""
        new, clear = [], []
        for code, z in self._inputs(points).items():
            pending, failed = at_level(self._pending[code], 0), at_level(self._failed[code], 0)
            runs, ranges = at_level(z, 0), self._box_of(code, box)
            zones = exclusion_zones(self._variance.histories[code], [0], pending, failed)
            new.append(zones.allows(runs, ranges))
            clear.append(ExclusionZones.around(failed, NEAR_FAILURE).allows(runs, ranges))
        return torch.stack(new).any(0) & torch.stack(clear).all(0)

    def _criterion(self, points: Tensor) -> Tensor:
        return total_reduction(self._reductions, self._inputs(points).values()) / self._cost

    def _inputs(self, points: Tensor) -> dict[int, Tensor]:
        path = self._variance.path(points[..., :-1], max(self._codes))
        return {code: path[code] for code in self._codes}

    def _stacked(self, runs: list[Run], code: int) -> Tensor:
        """Return the `(n, D)` inputs of those runs that are of one code."""
        empty = self._variance.chain.data.levels[code].x[:0]
        return torch.cat([empty, *(x[None] for x, level in runs if level == code)])

    def _box_of(self, code: int, box: Box) -> Box:
        """Return the ranges that a code's distances are measured in: its runs', where it has no bounds."""
        chain = self._variance.chain
        passed = Box.around(chain.data.levels[code].x[:, : chain.columns[code].passed])
        own = torch.stack(box[:2]).split([own for _, own in chain.columns], -1)[code]
        low, high = torch.cat([torch.stack(passed[:2]), own], -1)
        return Box(low, high)
