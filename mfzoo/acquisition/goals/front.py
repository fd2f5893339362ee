"""Several objectives: the Pareto front, by hypervolume."""

from functools import cached_property

import torch
from botorch.utils.multi_objective.box_decompositions.non_dominated import FastNondominatedPartitioning
from torch import Tensor

from mfzoo.acquisition.goals.improvement import Improvement, undominated
from mfzoo.acquisition.lookahead import Lookahead
from mfzoo.acquisition.outputs import CONFIDENCE
from mfzoo.data.layout import at_level

_MARGIN = 0.1  # of the predicted front's extent, by which the reference point lies beyond it
_LEAST_EXTENT = 0.1  # in standard units, for objectives that hardly conflict
_RADII, _OFFSPRING = (0.2, 0.1, 0.05, 0.02, 0.01), 256  # of the evolutionary search for the predicted front
_MOST_DESIGNS = 20
_FAR = 1e6  # in standard units, for an upper corner that is open


class Front(Improvement):
    """The reference point follows the predicted front. A constraint on an objective cuts the front short."""

    share_helped = 0.3  # since the runs to come spread along the front

    def corners(self, values: Tensor) -> Tensor:
        partitioning = FastNondominatedPartitioning(self.reference, values.T)
        return partitioning.get_hypercell_bounds().clamp_max(_FAR)

    def accurate_values(self, lookahead: Lookahead, runs: Tensor) -> Tensor:
        return lookahead.gains(runs)

    def promising(self) -> Tensor:
        return self._predicted[0]

    def designs(self) -> Tensor:
        """Return those that add most to the hypervolume in turn, in the order of the first objective."""
        x, values = self._predicted
        if len(x):
            safe = self.chance(x) >= CONFIDENCE
            x, values = x[safe], values[:, safe]
        if len(x) == 0:
            return self.likeliest()
        chosen: list[int] = []
        while len(chosen) < _MOST_DESIGNS:
            low, high = self.corners(values[:, chosen]).unsqueeze(-1)
            added = (values.minimum(high) - low).clamp_min(0).prod(-2).sum(0)
            if chosen and added.max() <= 0:
                break
            chosen.append(int(added.argmax()))
        return x[chosen][values[0, chosen].argsort(descending=True)]

    @cached_property
    def reference(self) -> Tensor:
        """The `(k,)` reference point. Designs count at a pessimistic value, so no guess stretches it."""
        x = torch.cat([self._predicted[0], self._feasible(self.finished)[0]])
        count = self.outputs.objectives
        if len(x) == 0:  # nothing is safely feasible yet, so any feasible design is a gain
            values = self.marginals(self.search.spread(64))[0][:count]
        else:
            mean, variance = (part[:count] for part in self.marginals(x))
            values = undominated(x, mean - variance.sqrt())[1]
        worst, best = values.aminmax(dim=-1)
        return worst - _MARGIN * (best - worst).clamp_min(_LEAST_EXTENT)

    @cached_property
    def _predicted(self) -> tuple[Tensor, Tensor]:
        """The `(n, d)` safely feasible designs that no other dominates, and their `(k, n)` objectives."""
        search = self.search
        x, values = undominated(*self._feasible(torch.cat([search.spread(), search.among(self.finished)])))
        if len(x) == 0:
            x, values = self._feasible(self.likeliest())
        if search.candidates is not None or len(x) == 0:
            return x, values
        for radius in _RADII:
            parents = x[search.rng.integers(len(x), size=_OFFSPRING).tolist()]
            more, theirs = self._feasible(search.near(parents, radius))
            x, values = undominated(torch.cat([x, more]), torch.cat([values, theirs], -1))
        return x, values

    def _feasible(self, x: Tensor) -> tuple[Tensor, Tensor]:
        mean, variance = self.marginals(x)
        kept = (self.outputs.safe_margins(mean, variance) >= 0).all(0)
        kept &= self.success.allows(at_level(x, self.top), self.search.box)
        return x[kept], mean[: self.outputs.objectives, kept]
