"""A lower level's posterior given the runs of the levels above it too, as in Kalman smoothing.

A recursive model predicts each level from the runs at and below it. But the runs y of a level above depend on
the lower level f, so they tell of it. With G = cov(f(x), y), and α and the precision P of those runs,

    mean(x)    gains  G(x) α
    cov(x, x') loses  G(x) P G(x')ᵀ

for each sample of the upper level's hyperparameters, and for each upper level in turn. Only then are all
levels one Gaussian process, in which conditioning on a cheap run does what a refit with that run would.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.gp.exact import ExactLevel, ExactPosterior
from mfzoo.gp.points import Points
from mfzoo.gp.posterior import Posterior
from mfzoo.inference.linalg import matvec


class _Update(NamedTuple):
    """What one upper level's runs do at some points. Each part begins with the axes `(*extra, S, N, q)`."""

    weights: Tensor  # except these, which are `(S, N)`
    covariance: Tensor  # G
    gain: Tensor  # G P
    shifts: Tensor  # G α

    @property
    def shift(self) -> Tensor:
        return (self.weights.unsqueeze(-1) * self.shifts).sum(-3)

    @property
    def departures(self) -> Tensor:
        return self.shifts - self.shift.unsqueeze(-3)

    def variance_change(self) -> Tensor:
        each = self.departures.square() - torch.linalg.vecdot(self.gain, self.covariance)
        return (self.weights.unsqueeze(-1) * each).sum(-3)

    def covariance_change(self, gain: Tensor, departures: Tensor) -> Tensor:
        """Return what these runs do to the covariance with something that has this gain and departures."""
        ours = (
            torch.cat([-self.covariance, self.departures.unsqueeze(-1)], -1) * self.weights[..., None, None]
        )
        theirs = torch.cat([gain, departures.unsqueeze(-1)], -1)
        return theirs.movedim(-4, -2).flatten(-2) @ ours.movedim(-4, -2).flatten(-2).mT


class Smoother:
    """Smooths by the levels of one fitted model, of which all but the lowest carry the errors below."""

    def __init__(self, levels: Sequence[ExactLevel]) -> None:
        self._levels = levels
        self._at_runs: dict[int, list[tuple[SmoothedPosterior, Tensor]]] = {}
        self._precisions: dict[int, tuple[Tensor, Tensor]] = {}

    def update(self, posterior: "SmoothedPosterior", depth: int) -> _Update:
        """Return what the runs of the level at `depth` do to a posterior that has those of all below it."""
        level = self._levels[depth]
        if depth not in self._at_runs:
            with torch.inference_mode(False), torch.no_grad():
                self._at_runs[depth] = self.below(level.points, depth)
                self._precisions[depth] = level.solution.precision()
        first, *rest = (
            posterior.covariance_given(at_runs, depth - 1).unsqueeze(-4) * slopes.unsqueeze(-2)
            for at_runs, slopes in self._at_runs[depth]
        )
        covariance, (alpha, precision) = sum(rest, first), self._precisions[depth]
        return _Update(level.weights, covariance, covariance @ precision, matvec(covariance, alpha))

    def below(self, points: Points, depth: int) -> list[tuple["SmoothedPosterior", Tensor]]:
        """Return the posteriors that a level draws on at points, given the runs below, and its slopes."""
        pairs = self._levels[depth].carried(points)
        return [(SmoothedPosterior(posterior, self, depth - 1), slopes) for posterior, slopes in pairs]


class SmoothedPosterior(Posterior):
    """A level's `plain` posterior, given the runs of the levels up to the depth `highest`.

    Below that depth it is one Gaussian with the moments of the mixture.
    """

    def __init__(self, plain: Posterior, smoother: Smoother, highest: int) -> None:
        self._plain, self._smoother, self._highest, self.depth = plain, smoother, highest, plain.depth
        self._updates: dict[int, _Update] = {}
        for depth in range(plain.depth + 1, highest + 1):
            self._updates[depth] = smoother.update(self, depth)
        if not self._updates:
            super().__init__(plain.depth, plain.weights, plain.means, plain.variances, plain.noise)
            return
        mean = sum((update.shift for update in self._updates.values()), plain.mean)
        variance = sum((update.variance_change() for update in self._updates.values()), plain.variance)
        variance = variance.maximum(plain.variance * torch.finfo(variance.dtype).eps)
        parts = (part.unsqueeze(-3) for part in (mean, variance, plain.mean_noise.expand_as(mean)))
        super().__init__(plain.depth, torch.ones_like(plain.weights[:1]), *parts)

    def covariance(self, other: Posterior) -> Tensor:
        assert isinstance(other, SmoothedPosterior)
        return self.covariance_given(other, self._highest)

    def covariances(self, other: Posterior) -> Tensor:
        assert isinstance(other, SmoothedPosterior)
        return (
            self.covariance(other).unsqueeze(-4) if self._updates else self._plain.covariances(other._plain)
        )

    def covariance_given(self, other: "SmoothedPosterior", highest: int) -> Tensor:
        """Return the covariance given the runs of the levels up to the depth `highest`."""
        if other.depth > self.depth:
            return other.covariance_given(self, highest).mT
        if other.depth == self.depth:
            covariance = self._plain.covariance(other._plain)
        else:
            covariance = other._updates[self.depth].covariance_change(
                self._run_weights, self._plain.departures
            )
            for below, slopes in self._below:
                slope = self._plain.average(slopes).unsqueeze(-1)
                covariance = covariance + slope * below.covariance_given(other, self.depth - 1)
        for depth in range(self.depth + 1, highest + 1):
            own = self._updates[depth]
            covariance = covariance + other._updates[depth].covariance_change(own.gain, own.departures)
        return covariance

    @cached_property
    def _below(self) -> list[tuple["SmoothedPosterior", Tensor]]:
        assert isinstance(self._plain, ExactPosterior)
        return self._smoother.below(self._plain.points, self.depth)

    @cached_property
    def _run_weights(self) -> Tensor:
        assert isinstance(self._plain, ExactPosterior)
        return self._plain.run_weights()
