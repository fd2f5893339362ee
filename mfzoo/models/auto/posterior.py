"""The posterior of a level of `auto`, and its covariance with those of the levels below."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

from torch import Tensor

from mfzoo.gp.exact import ExactLevel, ExactPosterior
from mfzoo.gp.points import Points
from mfzoo.gp.posterior import Posterior
from mfzoo.inference.linalg import outer
from mfzoo.models.auto.unchecked import Unchecked


class Below(NamedTuple):
    """The lower levels' posteriors at some points, and the `(*extra, S, N, q)` slope along each."""

    posteriors: list[Posterior]
    slopes: Sequence[Tensor] = ()

    def pairs(self) -> list[tuple[Posterior, Tensor]]:
        return list(zip(self.posteriors, self.slopes, strict=True))


class _Covariances(WeakKeyDictionary[Posterior, Tensor]):
    """A cache that a pickle leaves empty, since it cannot hold weak references."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


class LinkedPosterior(ExactPosterior):
    """Adds what is `unchecked` at the inputs `x`, and scales the noise by `(*extra, N, q)` factors."""

    def __init__(
        self,
        level: ExactLevel,
        points: Points,
        x: Tensor,
        unchecked: Unchecked | None,
        factors: Tensor | None,
    ) -> None:
        self._known, self._x, self._unchecked = _Covariances(), x, unchecked
        super().__init__(level, points)
        if unchecked is not None:
            self.means = self.means + unchecked.mean(x) * self._is_value
            self.variances = self.variances + unchecked.variance(x) * self._is_value
        if factors is not None:
            self.noise = self.noise.unsqueeze(-1) * factors.unsqueeze(-3)

    def covariances(self, other: Posterior) -> Tensor:
        assert isinstance(other, LinkedPosterior)
        if self._unchecked is None:
            return super().covariances(other)
        values = outer(self._is_value, other._is_value)
        return super().covariances(other) + self._unchecked.covariance(self._x, other._x) * values

    def covariance(self, other: Posterior) -> Tensor:
        """Remember each, since all levels above ask for it: the work would triple with each level."""
        if other not in self._known:
            self._known[other] = super().covariance(other)
        return self._known[other]

    def covariance_with_lower(self, other: Posterior) -> Tensor:
        first, *rest = (
            path.slope.unsqueeze(-1) * path.here.covariance(other)
            - path.weights @ path.at_runs.covariance(other)
            for path in self._paths
        )
        return sum(rest, first)

    def pointwise_with_lower(self, other: Posterior) -> Tensor:
        first, *rest = (
            path.slope * path.here.pointwise(other) - (path.weights * other.covariance(path.at_runs)).sum(-1)
            for path in self._paths
        )
        return sum(rest, first)

    @property
    def _is_value(self) -> Tensor:
        """What is unchecked counts in values alone, and not in derivatives."""
        along = self.points.along
        return self.means.new_ones(1) if along is None else along[..., 0].unsqueeze(-3)

    @cached_property
    def _paths(self) -> list["_Path"]:
        weights, pairs = self.run_weights(), (self.points.below.pairs(), self.level.points.below.pairs())
        return [
            _Path(here, self.average(slope), at_runs, self.average(weights * there.unsqueeze(-2), 2))
            for (here, slope), (at_runs, there) in zip(*pairs, strict=True)
        ]


class _Path(NamedTuple):
    """A lower level's error enters by the slope `here`, and the runs' weights take part of it out again."""

    here: Posterior
    slope: Tensor
    at_runs: Posterior
    weights: Tensor
