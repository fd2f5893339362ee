"""The runs that come before the first model."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from mfzoo.campaigns.campaign import Campaign, schema_of, simulators_of
from mfzoo.campaigns.domain import Domain
from mfzoo.campaigns.records import RunRecord, Values, at_level, succeeded
from mfzoo.data.designs import design

FEWEST = 2  # runs that each level or code needs before a model is fitted
_CANDIDATES = 16  # for a replacement; more would drive every one into a corner


class StartingDesign:
    """A maximin Latin hypercube for each level, or one that passes through a chain's codes in turn."""

    def __init__(self, campaign: Campaign, domain: Domain) -> None:
        self._campaign, self._simulators, self._domain = campaign, simulators_of(campaign), domain
        self._planned = self._through_chain() if campaign.codes else self._at_levels()

    def remaining(self, runs: Sequence[RunRecord]) -> list[RunRecord]:
        """Return the runs still to start. Levels take turns, so that a broken one shows early."""
        turns = [turn for level in range(len(self._planned)) for turn in self._lacking(level, runs)]
        return [self._planned[level][row] for row, level in sorted(turns)]

    def replacement(self, runs: Sequence[RunRecord]) -> RunRecord | None:
        """Return a run far from the others, if failures have left a level with too few for a model."""
        level = lacking_level(runs, len(self._simulators))
        if level is None:
            return None
        first = 0 if self._campaign.codes else level
        made = [run.inputs for run in at_level(runs, first)]
        points = self._domain.hypercube(_CANDIDATES, self._campaign.seed + len(runs), made)
        candidates = [self._run(point, first, level) for point in points]
        distances = cdist(self._domain.scaled([run.inputs for run in candidates]), self._domain.scaled(made))
        return candidates[distances.min(axis=1, initial=np.inf).argmax()] if candidates else None

    def _lacking(self, level: int, runs: Sequence[RunRecord]) -> list[tuple[int, int]]:
        """Return `(row, level)` for new points, no more than the level lacks: the seed may have changed."""
        planned, made = self._planned[level], at_level(runs, level)
        count = max(0, len(planned) - sum(run.origin == "design" for run in made))
        taken = {frozenset(run.inputs.items()) for run in made}
        new = [row for row, run in enumerate(planned) if frozenset(run.inputs.items()) not in taken]
        return [(row, level) for row in new[:count]]

    def _at_levels(self) -> list[list[RunRecord]]:
        designs = self._designs(nested=False)
        return [[self._run(x, level, level) for x in points] for level, points in enumerate(designs)]

    def _through_chain(self) -> list[list[RunRecord]]:
        designs = self._designs(nested=True)
        depths = [sum(row < len(points) for points in designs) for row in range(len(designs[0]))]
        return [[self._run(x, 0, depth - 1) for x, depth in zip(designs[0], depths, strict=True)]]

    def _designs(self, nested: bool) -> list[list[Values]]:
        sizes = [each.start for each in self._simulators if each.start]
        designs = iter(
            design(self._domain.corners, sizes, nested=nested, seed=self._campaign.seed) if sizes else []
        )
        return [self._domain.points(next(designs)) if each.start else [] for each in self._simulators]

    def _run(self, point: Values, first: int, last: int) -> RunRecord:
        """Return the run at a point that goes through the simulators from `first` to `last`."""
        inputs, *then = self._split_point(point, first, last)
        return RunRecord(first, inputs, "design", self._simulators[first].cost, tuple(then))

    def _split_point(self, point: Values, first: int, last: int) -> Iterator[Values]:
        for simulator in schema_of(self._campaign).simulators[first : last + 1]:
            yield {name: point[name] for name in simulator.inputs if name in point}


def lacking_level(runs: Sequence[RunRecord], count: int) -> int | None:
    """Return the highest of `count` levels at which too few runs have succeeded to fit a model."""
    good = succeeded(runs)
    return max((level for level in range(count) if len(at_level(good, level)) < FEWEST), default=None)
