"""A fitted level's posterior at a set of points: the one form in which predictions pass between levels."""

from abc import ABC, abstractmethod
from functools import cached_property

import torch
from torch import Tensor


class Posterior(ABC):
    """A mixture of `S` Gaussian processes at `q` points of `N` problems, in standardised units.

    Args:
        depth: how many separately fitted levels lie below.
        weights: `(S, N)`, summing to one.
        means: `(*extra, S, N, q)`.
        variances: the same shape, without noise.
        noise: `(S, N)` variance of a new run, or the shape of `means` where it differs between points.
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

    @property
    def mean_noise(self) -> Tensor:
        """The `(*extra, N, q)` or `(N, 1)` variance of a new run, averaged over the components."""
        return self.average(self.noise_at_points)

    @property
    def noise_at_points(self) -> Tensor:
        """Each component's variance of a new run, in a shape that broadcasts against `variances`."""
        return self.noise if self.noise.ndim == self.means.ndim else self.noise.unsqueeze(-1)

    def predictive_variances(self, noise: bool) -> Tensor:
        """Return the components' variances of a new run, or without `noise` of the function beneath it."""
        return self.variances + self.noise_at_points if noise else self.variances

    def average(self, values: Tensor, trailing: int = 1) -> Tensor:
        """Return the weighted mean over the components of `(*extra, S, N)` followed by `trailing` axes."""
        return (self.weights.reshape(self.weights.shape + (1,) * trailing) * values).sum(-2 - trailing)

    def covariance(self, other: "Posterior") -> Tensor:
        """Return the `(*extra, N, q, q')` covariance with a posterior of the same model, at any level.

        Between separately fitted levels it is the covariance of their predictors' errors.
        """
        if other.depth > self.depth:
            return other.covariance(self).mT
        if other.depth < self.depth:
            return self.covariance_with_lower(other)
        weighted = (self.departures * self.weights.unsqueeze(-1)).movedim(-3, -1)
        return self.average(self.covariances(other), 2) + weighted @ other.departures.movedim(-3, -2)

    def pointwise(self, other: "Posterior") -> Tensor:
        """Return the `(*extra, N, q)` diagonal of `covariance`, with a posterior at the same points."""
        if other.depth == self.depth:
            return self.variance
        return other.pointwise(self) if other.depth > self.depth else self.pointwise_with_lower(other)

    def pointwise_with_lower(self, other: "Posterior") -> Tensor:
        return self.covariance_with_lower(other).diagonal(dim1=-2, dim2=-1)

    @abstractmethod
    def covariances(self, other: "Posterior") -> Tensor:
        """Return each component's `(*extra, S, N, q, q')` covariance with a posterior of the same depth."""

    def covariance_with_lower(self, other: "Posterior") -> Tensor:
        """Return the covariance with a lower level's posterior: none, unless this level stands on that."""
        return torch.zeros_like(self.mean.unsqueeze(-1) + other.mean.unsqueeze(-2))
