"""What to run next. The answer depends on the runs alone, so a campaign resumes from its journal."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from mfzoo.campaigns.adviser import Adviser
from mfzoo.campaigns.campaign import Campaign, aim_of, simulators_of
from mfzoo.campaigns.domain import Domain
from mfzoo.campaigns.records import RunRecord, succeeded, total
from mfzoo.campaigns.result import Reason
from mfzoo.campaigns.starting import StartingDesign


class Plan(NamedTuple):
    """Runs to start now and, should there be none and none under way, why the campaign ends."""

    runs: list[RunRecord]
    reason: Reason = "budget"


class Planner:
    """Chooses runs within the budget, which counts those under way and the codes promised to follow them."""

    def __init__(self, campaign: Campaign, domain: Domain, adviser: Adviser) -> None:
        self._campaign, self._design, self._adviser = campaign, StartingDesign(campaign, domain), adviser
        self._costs = [each.cost for each in simulators_of(campaign)]

    def plan(self, runs: Sequence[RunRecord], interrupted: Sequence[RunRecord], count: int) -> Plan:
        """Return up to `count` runs to follow `runs`, which have ended or are under way."""
        unspent = total([self._campaign.budget]) - total(run.cost for run in runs)
        # These were promised, and are left out only if the budget has since been lowered.
        for owed in (interrupted, self._following(runs, interrupted)):
            if chosen := self._within(unspent, owed, count):
                return Plan(chosen)
        free = unspent - total(cost for run in runs if run.pending for cost in self._later_costs(run))
        if chosen := self._within(free, self._design.remaining(runs), count):
            return Plan(chosen)
        if any(run.pending and run.origin == "design" for run in runs):
            return Plan([])
        if (replacement := self._design.replacement(runs)) is not None:
            return Plan(self._within(free, [replacement], 1))
        return self._suggested(runs, free, count)

    def _suggested(self, runs: Sequence[RunRecord], free: Fraction, count: int) -> Plan:
        if self._adviser.meets_target(runs):
            return Plan([], "target")
        prices = {level: price for level, price in self._prices(runs).items() if price <= free}
        if not prices:
            return Plan([])
        affordable = free // min(prices.values())
        wanted = self._adviser.suggest(runs, list(prices), min(count, affordable), float(free))
        others_under_way = len(wanted) > 1 or any(run.pending for run in runs)
        if others_under_way and self._ends_with_last_run(wanted, free):
            wanted = wanted[:-1]  # it goes to the recommended design, and so waits for all other results
        return Plan(self._within(free, wanted, count), "exhausted")

    def _ends_with_last_run(self, wanted: Sequence[RunRecord], free: Fraction) -> bool:
        """Whether these runs of an optimisation end with the last accurate one that the budget pays for.

        `Improvement.is_last` decides that within `suggest`, whose runs do not say why they were chosen.
        """
        if aim_of(self._campaign).kind != "optimum" or not wanted:
            return False
        top, left = len(self._costs) - 1, free - total(run.cost for run in wanted)
        return wanted[-1].level == top and left < total([self._costs[top]])

    def _prices(self, runs: Sequence[RunRecord]) -> dict[int, Fraction]:
        """Return what it commits to suggest each level that the model can use."""
        if self._campaign.criterion == "chained":
            return {0: total(self._costs)}
        return {level: total([self._costs[level]]) for level in self._adviser.model(runs).modelled_levels}

    def _following(self, runs: Sequence[RunRecord], interrupted: Sequence[RunRecord]) -> Iterator[RunRecord]:
        """Yield the runs of later codes that were waiting for an output that is now known."""
        followed = {run.after for run in (*runs, *interrupted)}
        for run in succeeded(runs):
            if run.then and run.number not in followed:
                level, inputs = run.level + 1, run.then[0] | run.outputs
                yield RunRecord(level, inputs, run.origin, self._costs[level], run.then[1:], run.number)

    def _within(self, amount: Fraction, wanted: Iterable[RunRecord], count: int) -> list[RunRecord]:
        """Return the first `count` of the runs that the amount pays for."""
        chosen: list[RunRecord] = []
        for run in wanted:
            if len(chosen) < count and (price := total([run.cost, *self._later_costs(run)])) <= amount:
                chosen.append(run)
                amount -= price
        return chosen

    def _later_costs(self, run: RunRecord) -> list[float]:
        return self._costs[run.level + 1 :][: len(run.then)]
