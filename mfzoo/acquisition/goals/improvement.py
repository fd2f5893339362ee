"""Expected improvement, with a choice of level by cost. `optimum` and `front` share it.

The *gain* of a design is the improvement to expect from an accurate run there, times the probability that the
run is feasible and succeeds. A cheap run improves nothing itself. Its value is by how much it raises the
largest gain, on average over its possible results: it lets the next accurate run be better placed. This is a
knowledge gradient (Frazier et al., 2009) on the gain. The run with the most value for its cost is chosen.
"""

import math
from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.acquisition.goals.base import Goal, Turn
from mfzoo.acquisition.outputs import StandardMoments, normal_cdf
from mfzoo.data.layout import at_level
from mfzoo.gp.propagation import gaussian_nodes
from mfzoo.surrogate.conditioning import MomentModel

V = dict(kg=1, link=1, kappa=1.0, front=1.0, cheap=1.0)
_SPACINGS = (0.15, 0.06, 0.02, 0.004)  # between designs, as root-mean-square shares of the inputs' ranges
_TARGETS, _RUNS = 24, 8  # at each spacing: the designs whose gains count, and those that may be run
_NESTED = 8  # the latest accurate runs, at whose inputs a cheap run may be made too
_NODES = 32  # results of a run that are averaged over, if it has several outputs
_FEASIBLE = 0.5  # the probability at which a finished run counts as such
_TAIL = 20.0  # standard deviations below the best, beyond which an improvement is made to fall slowly


class Gain(NamedTuple):
    """The gain as a function of a design's moments.

    The region that would improve on the runs so far is cut into `B` boxes. With one objective it is one box,
    and the gain is expected improvement. With more it is expected hypervolume improvement.

    Args:
        goal: for the outputs and their limits.
        corners: `(2, ..., B, k)` lower and upper corners.
    """

    goal: Goal
    corners: Tensor

    def __call__(self, mean: Tensor, variance: Tensor) -> Tensor:
        """Return the `(..., q)` gains at `(..., u, q)` moments, were the run to succeed."""
        outputs = self.goal.outputs
        centre, std = (part[..., : outputs.objectives, :].unsqueeze(-3) for part in (mean, variance.sqrt()))
        above = [expected_excess(centre - corner.unsqueeze(-1), std) for corner in self.corners]
        sides = above[0] if outputs.objectives == 1 else (above[0] - above[1]).clamp_min(0)
        return sides.prod(-2).sum(-2) * outputs.feasibility(mean, variance, heavy_tails=True)


def expected_excess(mean: Tensor, std: Tensor) -> Tensor:
    """Return E[max(0, y)] for a Gaussian y. Far in the tail it is too large, so as not to round to zero."""
    excess = (-mean / std - _TAIL).clamp_min(0)
    z = (mean / std).clamp_min(-_TAIL) - excess.log1p().log1p()
    return std * (z * normal_cdf(z) + (-z.square() / 2).exp() / math.sqrt(2 * math.pi))


class Outlook(NamedTuple):
    """The designs that are worth a thought at one turn.

    Args:
        model: the kriging believer.
        gain: over the finished and pending runs.
        x: `(P, d)` inputs.
        moments: of the top level there.
        succeeds: `(P,)` probability that an accurate run there would.
    """

    model: MomentModel
    gain: Gain
    x: Tensor
    moments: StandardMoments
    succeeds: Tensor

    @property
    def gains(self) -> Tensor:
        return self.gain(self.moments.mean, self.moments.variance) * self.succeeds


class Improvement(Goal):
    """A goal with objectives. It also says which designs to recommend."""

    @abstractmethod
    def corners(self, values: Tensor) -> Tensor:
        """Return those of the `Gain` over feasible runs, perhaps none, with `(k, n)` objectives."""

    @abstractmethod
    def designs(self) -> Tensor:
        """Return the `(n, d)` inputs of the recommended designs."""

    def accurate_values(self, outlook: Outlook, runs: Tensor) -> Tensor:
        """Return the value of an accurate run at each of `(r, d + 1)` points: by default, its gain."""
        moments = self.outputs.moments(outlook.model, runs)
        return outlook.gain(moments.mean, moments.variance)

    def beneficiaries(self, turn: Turn) -> float:
        """Return how many accurate runs a cheap run helps to place."""
        return V["cheap"]

    def affordable(self, levels: list[int], budget: float | None) -> list[int]:
        """The cost of one accurate run is kept back for the end, as long as there is enough for it."""
        levels = super().affordable(levels, budget)
        if budget is None or self.top not in levels:
            return levels
        return super().affordable(levels, budget - float(self.costs[self.top])) or [self.top]

    def promising(self) -> Tensor:
        """Return `(n, d)` inputs near which the search should look closely."""
        return self.finished

    @cached_property
    def finished(self) -> Tensor:
        """The `(n, d)` inputs of the top level's runs."""
        x = self.model.top_inputs()
        return self.search.box.low.new_zeros(0, self.model.num_inputs) if x is None else x

    def likeliest(self) -> Tensor:
        """Return the `(1, d)` design that is most likely to be feasible."""

        def feasibility(X: Tensor) -> Tensor:
            return self.feasibility(X[:, 0, :-1], heavy_tails=True)

        best = self.search.survey(feasibility, self.top, self.finished, self.success)[0]
        return self.search.polished(feasibility, at_level(best, self.top), self.success)[None, :-1]

    def best(self, turn: Turn) -> Tensor | None:
        self.outputs.kappa = V["kappa"]
        model = self.history.kriging_believer(turn.believed, repeatable=True)
        gain = self._gain(model, turn.pending)

        def gains(X: Tensor) -> Tensor:
            moments = self.outputs.moments(model, X[:, 0, :-1])
            return gain(moments.mean, moments.variance) * self.success.probability(X[:, 0])

        x = self.search.survey(gains, self.top, self.promising(), self.success)
        targets = self.search.spaced(x, _SPACINGS, _TARGETS)
        outlook = Outlook(model, gain, targets, self.outputs.moments(model, targets), self.succeeds(targets))
        runs = [self._runs_at(level, x, turn) for level in reversed(turn.levels)]
        if not (runs := [each for each in runs if len(each)]):
            return self.search.best(
                lambda X: gains(at_level(X[..., :-1], self.top)), turn.levels, turn.exclusions
            )
        values = torch.cat([self._values(outlook, each, turn) for each in runs])
        best = torch.cat(runs)[values.nan_to_num(0.0).argmax()]
        if best[-1] == self.top and gains(best[None, None]) > 0.8 * outlook.gains.max():
            return self.search.polished(gains, best, turn.exclusions)
        return best

    def fantasies(self, outlook: Outlook, runs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the top level's moments after each of `(r, d + 1)` runs of one level, for `Z` results.

        Returns:
            The `(Z, r, u, P)` means, the `(r, u, P)` variances, and the `(Z, r, u, 1)` results' scores.
        """
        top, own = outlook.moments, self.outputs.moments(outlook.model, runs)
        std = self.result_variance(own, runs).sqrt().unsqueeze(-2)
        slopes = top.covariance(own) / std
        if (level := int(runs[0, -1])) < self.top and V["link"]:
            below = self.outputs.moments(outlook.model, at_level(outlook.x, level)).covariance(own) / std
            slopes = self._with_open_link(slopes, below, top.variance, level)
        limit = top.variance.sqrt().unsqueeze(-1)
        slopes = slopes.clamp(-limit, limit).movedim(-1, 0)
        scores = self.nodes[0][:, None, :, None].expand(-1, len(runs), -1, -1)
        variances = (top.variance - slopes.square()).maximum(1e-12 * top.variance)
        return top.mean + slopes * scores, variances, scores

    def result_variance(self, moments: StandardMoments, runs: Tensor) -> Tensor:
        """Return the `(u, r)` variance of the runs' results."""
        jitter = self.history.jitter_at(runs)[self.outputs.indices] * self.outputs.factor.square()
        return moments.variance + moments.noise + jitter

    @cached_property
    def nodes(self) -> tuple[Tensor, Tensor]:
        """The `(Z, u)` nodes and `(Z,)` weights by which a run's results are averaged over."""
        count = len(self.outputs.indices)
        nodes, weights = gaussian_nodes(count, _NODES if count > 1 else None)
        return self.costs.new_tensor(nodes), self.costs.new_tensor(weights)

    def _with_open_link(self, slopes: Tensor, below: Tensor, variance: Tensor, level: int) -> Tensor:
        """Add to the `(u, P, r)` changes in the top level's mean what an unsettled link would pass on.

        While the sign of ρ is unknown, the covariance between levels is zero. But later accurate runs will
        settle ρ, and what the cheap run showed will then count. As for a regression on n runs, the variance
        of ρ is taken as the top level's variance over n times the cheap level's mean square.
        """
        scale = self.history.scales[level, self.outputs.indices].unsqueeze(-1) * self.outputs.factor
        passed = below * (variance / (len(self.finished) * scale.square())).sqrt().unsqueeze(-1)
        return torch.hypot(slopes, passed).copysign(torch.where(slopes.abs() > passed.abs(), slopes, passed))

    def _gain(self, model: MomentModel, pending: Tensor) -> Gain:
        """Runs count by their posterior mean, so that a lucky result of a noisy code sets no record."""
        x = torch.cat([self.finished, pending[pending[:, -1] == self.top, :-1]])
        moments = self.outputs.moments(model, x)
        feasible = self.outputs.feasibility(moments.mean, moments.variance) >= _FEASIBLE
        counted = feasible & self.search.box.contains(x)
        return Gain(self, self.corners(moments.mean[: self.outputs.objectives, counted]))

    def _runs_at(self, level: int, x: Tensor, turn: Turn) -> Tensor:
        """Return the `(r, d + 1)` runs of a level to compare, given inputs in the order of their gains."""
        allowed = x[turn.exclusions.allows(at_level(x, level), self.search.box)]
        x = self.search.spaced(allowed, _SPACINGS, _RUNS)
        if level < self.top:
            nested = self.search.among(self.finished)
            nested = nested[turn.exclusions.allows(at_level(nested, level), self.search.box)]
            x = torch.cat([x, nested[-_NESTED:]])
        return at_level(x, level)

    def _values(self, outlook: Outlook, runs: Tensor, turn: Turn) -> Tensor:
        """Return the value for its cost of each of `(r, d + 1)` runs of one level."""
        if (level := int(runs[0, -1])) == self.top:
            values = self.accurate_values(outlook, runs)
        else:
            means, variances, _ = self.fantasies(outlook, runs)
            gains = outlook.gain(means, variances) * outlook.succeeds
            # Each design's gain is unchanged on average. Taking that from the same nodes cancels their error.
            weights = self.nodes[1]
            values = weights @ gains.amax(-1) - torch.tensordot(weights, gains, 1).amax(-1)
            values = values * self.beneficiaries(turn)
        return values * self.success.probability(runs) / self.costs[level]
