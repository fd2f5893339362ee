"""What a fitted level believes at a set of points: the one form in which predictions pass between parts."""

from abc import ABC, abstractmethod
from functools import cached_property

import torch
from torch import Tensor


class Belief(ABC):
    """A mixture of `S` Gaussian processes at `q` points of `N` problems, in standardised units.

    Args:
        depth: how many separately fitted levels lie below.
        weights: `(S, N)`, summing to one.
        means: `(*extra, S, N, q)`.
        variances: the same shape, without noise.
        noise: `(S, N)` variance of a new run.
    """

    # Whether a level that takes this one as a feature has to allow for its error.
    uncertain_feature = True

    def __init__(self, depth: int, weights: Tensor, means: Tensor, variances: Tensor, noise: Tensor) -> None:
        self.depth, self.weights, self.means, self.variances = depth, weights, means, variances
        self.noise = noise

    @cached_property
    def mean(self) -> Tensor:
        """The mixture's `(*extra, N, q)` mean."""
        return self.average(self.means)

    @cached_property
    def variance(self) -> Tensor:
        return self.average(self.variances + self.departures.square())

    @cached_property
    def departures(self) -> Tensor:
        return self.means - self.mean.unsqueeze(-3)

    def predictive_variances(self, noise: bool) -> Tensor:
        """Return the components' variances of a new run, or without `noise` of the function beneath it."""
        return self.variances + self.noise.unsqueeze(-1) if noise else self.variances

    def average(self, values: Tensor, trailing: int = 1) -> Tensor:
        """Return the weighted mean over the components of `(*extra, S, N)` followed by `trailing` axes."""
        return (self.weights.reshape(self.weights.shape + (1,) * trailing) * values).sum(-2 - trailing)

    def covariance(self, other: "Belief") -> Tensor:
        """Return the `(*extra, N, q, q')` covariance with a belief of the same model, at any level.

        Between separately fitted levels it is the covariance of their predictors' errors.
        """
        if other.depth > self.depth:
            return other.covariance(self).mT
        if other.depth < self.depth:
            return self.covariance_with_lower(other)
        weighted = (self.departures * self.weights.unsqueeze(-1)).movedim(-3, -1)
        return self.average(self.covariances(other), 2) + weighted @ other.departures.movedim(-3, -2)

    def pointwise(self, other: "Belief") -> Tensor:
        """Return the `(*extra, N, q)` diagonal of `covariance`, with a belief at the same points."""
        if other.depth == self.depth:
            return self.variance
        return other.pointwise(self) if other.depth > self.depth else self.pointwise_with_lower(other)

    def pointwise_with_lower(self, other: "Belief") -> Tensor:
        return self.covariance_with_lower(other).diagonal(dim1=-2, dim2=-1)

    @abstractmethod
    def covariances(self, other: "Belief") -> Tensor:
        """Return each component's `(*extra, S, N, q, q')` covariance with a belief of the same depth."""

    def covariance_with_lower(self, other: "Belief") -> Tensor:
        """Return the mixture's covariance with a belief of smaller depth: none, unless it stands on that."""
        return torch.zeros_like(self.mean.unsqueeze(-1) + other.mean.unsqueeze(-2))
