"""`explore`: active learning, by the reduction in the top level's mean variance for the cost."""

from dataclasses import replace
from functools import cached_property

from torch import Tensor

from mfzoo.acquisition.goals.base import Goal, Turn
from mfzoo.acquisition.imse import VarianceReduction
from mfzoo.acquisition.weighting import integration_points, point_count

_PROBES = 64  # points at which a level is tested for whether it is still informative


class Explore(Goal):
    """Points count by the probability that a run there succeeds and meets any constraints."""

    def best(self, turn: Turn) -> Tensor | None:
        points, weights = self.targets
        reduction = VarianceReduction(self.history, points, weights, turn.believed)

        def criterion(X: Tensor) -> Tensor:
            return reduction(X) * self.success.probability(X[:, 0]) / self.costs[X[:, 0, -1].long()]

        search = replace(self.search, likely=points if self.tries_targets else None)
        informative = self.history.informative(turn.levels, turn.believed, points[:_PROBES])
        best = search.best(criterion, informative, turn.exclusions)
        return search.best(criterion, turn.levels, turn.exclusions) if best is None else best

    @property
    def tries_targets(self) -> bool:
        """Whether the points may be so concentrated that a space-filling search would miss them."""
        return self.distribution is not None

    @cached_property
    def targets(self) -> tuple[Tensor, Tensor]:
        """The `(P, d)` inputs at which the top level matters, and the `(m, P)` weights of its variances."""
        points = self.draw(self.count)
        weights = self.succeeds(points) * self.feasibility(points, heavy_tails=True)
        return points, weights / weights.sum() / self.history.scales[-1].square().unsqueeze(-1)

    @property
    def count(self) -> int:
        return point_count(self.history.fitted.data.width, self.runs)

    def draw(self, count: int) -> Tensor:
        names, search = self.history.fitted.names, self.search
        return integration_points(self.distribution, search.box, names, count, search.rng)
