"""The value of a run, by what it does for the accurate run that follows it.

A cheap run improves nothing itself. It lets the next accurate run be better placed, so its value is by how
much it raises the largest `Gain`, on average over its possible results. That is a knowledge gradient
(Frazier, Powell and Dayanik, 2009), taken over a finite set of designs, on which a result moves the means in
closed form.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.acquisition.gain import Gain
from mfzoo.acquisition.history import NEGLIGIBLE, History
from mfzoo.acquisition.outputs import FEASIBLE, StandardMoments
from mfzoo.data.layout import at_level
from mfzoo.gp.propagation import gaussian_nodes

_MOST_PAIRS = 32  # accurate runs that are looked at. So many leave no link open


class Fantasies(NamedTuple):
    """The moments at some points after each of `r` runs, for `Z` of its results."""

    means: Tensor  # (Z, r, u, q)
    variances: Tensor  # (r, u, q)


@dataclass
class Lookahead:
    """Its methods take `(r, d + 1)` runs of one level, and return their `(r,)` values.

    Args:
        moments: of the model at any points, given the pending runs.
        gain: over the finished and pending runs.
        history: of the model.
        designs: `(P, d)` inputs among which the next accurate run is taken to be chosen.
        succeeds: `(P,)` probability that it would succeed there.
        results: how many of a run's are averaged over, or `None` for the usual number.
    """

    moments: Callable[[Tensor], StandardMoments]
    gain: Gain
    history: History
    designs: Tensor
    succeeds: Tensor
    results: int | None = None

    def __post_init__(self) -> None:
        self._top = self.moments(self.designs)
        outputs = len(self.gain.outputs.indices)
        nodes = gaussian_nodes(outputs, self.results or (32 if outputs > 1 else None))
        self._scores, self._weights = map(self.designs.new_tensor, nodes)

    @cached_property
    def largest_gain(self) -> Tensor:
        return (self.gain(self._top.mean, self._top.variance) * self.succeeds).max()

    def gains(self, runs: Tensor) -> Tensor:
        """Value accurate runs with no look ahead."""
        moments = self.moments(runs)
        return self.gain(moments.mean, moments.variance)

    def two_steps(self, runs: Tensor) -> Tensor:
        """Value accurate runs, for one objective, by how much better the best of two runs is than one alone.

        So an improvement that is certain, and that the last run can collect, does not draw a run now.
        """
        own = self.moments(runs)
        std = self._result_std(own, runs)
        there = self._fantasies(self._top.covariance(own) / std.unsqueeze(-2))
        slopes = (own.variance / std).T.unsqueeze(-1)
        results = own.mean.T.unsqueeze(-1) + slopes * self._scores[:, None, :, None]
        left = (own.variance.T.unsqueeze(-1) - slopes.square()).clamp_min(0)
        feasible = self.gain.outputs.feasibility(results, left) >= FEASIBLE
        record = self.gain.corners.reshape(())
        records = torch.where(feasible, results[..., 0, :].maximum(record), record)
        second = self.gain._replace(corners=records[None, ..., None])(*there) * self.succeeds
        return self._rise(records - record + second, self.gain(*there) * self.succeeds)

    def cheap_values(self, runs: Tensor, followers: float = 1) -> Tensor:
        """Value cheap runs by their knowledge gradient, times their largest correlation with a design.

        Among many designs of nearly equal gain, the knowledge gradient grows as that correlation, so it would
        prefer the faintest hint to an accurate run. What a run teaches grows as the correlation's square.

        A run helps to place so many `followers`. What it teaches about the link needs one of them to show.
        """
        own, level = self.moments(runs), int(runs[0, -1])
        std = self._result_std(own, runs).unsqueeze(-2)
        below = self.moments(at_level(self.designs, level)).covariance(own) / std
        slopes = self._with_open_link(self._top.covariance(own) / std, below, level)
        correlations = (slopes.abs() / self._top.variance.sqrt().unsqueeze(-1)).amax((0, 1)).clamp_max(1)
        informative = (correlations.square() > NEGLIGIBLE) & (own.variance > self._jitter(own, runs)).any(0)
        direct = self.knowledge_gradient(slopes) * correlations * informative
        return followers * direct + (followers - 1) * self._link_values(runs)

    def knowledge_gradient(self, slopes: Tensor) -> Tensor:
        """Take the `(u, P, r)` changes in the designs' means for a result one standard deviation high."""
        gains = self.gain(*self._fantasies(slopes)) * self.succeeds
        return self._rise(gains, gains)

    def _link_values(self, runs: Tensor) -> Tensor:
        """Value cheap runs at the inputs of accurate ones by what they teach about the link.

        An accurate run tests the link only as far as the cheap level is known there. Each such pair is worth
        less than the one before.
        """
        level, accurate = int(runs[0, -1]), self._accurate_inputs[-_MOST_PAIRS:]
        there = self.moments(at_level(accurate, level))
        unknown = (there.variance / self._scale(level, there).square()).clamp_max(1).sqrt()
        pairs = (1 - unknown).sum(-1, keepdim=True)  # that already test the link
        values = (unknown * (unknown.square() > NEGLIGIBLE) / (1 + pairs).square()).amax(0)
        return self.largest_gain * ((runs[:, None, :-1] == accurate).all(-1) * values).amax(-1)

    def _rise(self, after: Tensor, before: Tensor) -> Tensor:
        """Return the mean of the largest of `(Z, r, P)` values, less the largest mean of others.

        Those means are the present gains. Taking them at the same nodes cancels the nodes' error.
        """
        return self._weights @ after.amax(-1) - torch.tensordot(self._weights, before, 1).amax(-1)

    def _fantasies(self, slopes: Tensor) -> Fantasies:
        """Return the designs' moments after each run, given the `(u, P, r)` slopes of their means."""
        mean, variance = self._top.mean, self._top.variance
        limit = variance.sqrt().unsqueeze(-1)  # which only rounding, or an open link, can pass
        slopes = slopes.clamp(-limit, limit).movedim(-1, 0)
        variances = (variance - slopes.square()).maximum(1e-12 * variance)
        return Fantasies(mean + slopes * self._scores[:, None, :, None], variances)

    def _result_std(self, own: StandardMoments, runs: Tensor) -> Tensor:
        return (own.variance + own.noise + self._jitter(own, runs)).sqrt()

    def _jitter(self, own: StandardMoments, runs: Tensor) -> Tensor:
        return self.history.jitter_at(runs)[self.gain.outputs.indices] * own.stretch.square()

    def _scale(self, level: int, moments: StandardMoments) -> Tensor:
        """Return the `(u, q)` size of a level's outputs, in the units of these moments."""
        return self.history.scales[level, self.gain.outputs.indices].unsqueeze(-1) * moments.stretch

    @property
    def _accurate_inputs(self) -> Tensor:
        return self.history.inputs(len(self.history.scales) - 1)

    def _with_open_link(self, slopes: Tensor, below: Tensor, level: int) -> Tensor:
        """Add to the slopes of the top level what an unsettled link would pass on of those `below`.

        While the sign of ρ is unknown, the covariance between levels is zero. But later accurate runs will
        settle ρ, and what the cheap run showed will then count. As in a regression on n runs, the variance of
        ρ is taken to be the top level's variance over n times the cheap level's mean square.
        """
        runs, scale = len(self._accurate_inputs), self._scale(level, self._top)
        passed = below * (self._top.variance / (runs * scale.square())).sqrt().unsqueeze(-1)
        return torch.hypot(slopes, passed).copysign(torch.where(slopes.abs() > passed.abs(), slopes, passed))
