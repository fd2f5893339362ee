"""Priors on hyperparameters, for inputs in a unit cube and outputs of unit variance.

Each prior is an increasing map from a standard normal coordinate to the hyperparameter. Estimators work in
those coordinates, where every hyperparameter has the same scale, no bound is in the way, and a direction that
the runs say nothing about is exactly Gaussian.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import torch
from torch import Tensor

_BEND = 0.8  # how fast the tails widen
_Z95 = 1.6449


class Prior(NamedTuple):
    """Johnson's skewed, heavy-tailed SU distribution with given quantiles, clipped to safe values.

    Args:
        low: the 5% quantile.
        median: the 50% quantile.
        high: the 95% quantile. One side may be at most 3.7 times as long as the other.
        least: the smallest value allowed.
        most: the largest.
    """

    low: float
    median: float
    high: float
    least: float = -math.inf
    most: float = math.inf

    def coefficients(self) -> tuple[float, ...]:
        """Return a column of the table that `quantile` takes."""
        far, near = math.expm1(_BEND * _Z95), -math.expm1(-_BEND * _Z95)
        up, down = self.high - self.median, self.median - self.low
        rise, fall = ((a * far - b * near) / (far**2 - near**2) for a, b in ((up, down), (down, up)))
        return self.median - rise + fall, rise, fall, self.least, self.most


def quantile(table: Iterable[Tensor], coordinates: Tensor) -> Tensor:
    """Map `(..., P)` standard normal coordinates to hyperparameters, by a `(5, P)` table of coefficients."""
    offset, rise, fall, least, most = table
    growth = (coordinates * _BEND).exp()
    return torch.addcmul(offset, rise, growth).addcdiv(fall, growth, value=-1).clamp(least, most)


def log_density(prior: Prior, values: Tensor) -> Tensor:
    """Return the log density of hyperparameters under a prior, as if it were not clipped."""
    offset, rise, fall, *_ = prior.coefficients()
    # The quantile is offset + width · sinh(u), where u is linear in the standard normal coordinate.
    width = 2 * (rise * fall) ** 0.5
    scaled = (values - offset) / width
    coordinates = (scaled.asinh() + math.log(fall / rise) / 2) / _BEND
    constant = math.log(_BEND * width * math.sqrt(2 * math.pi))
    return -(coordinates.square() + scaled.square().log1p()) / 2 - constant


def quantile_and_slope(table: Iterable[Tensor], coordinates: Tensor) -> tuple[Tensor, Tensor]:
    """Return `quantile` and its derivative, for half the work of differentiating it."""
    offset, rise, fall, least, most = table
    growth = (coordinates * _BEND).exp_()
    up, down = rise * growth, fall / growth
    free = offset + up - down
    value = free.clamp(least, most)
    return value, torch.where(value == free, (up + down) * _BEND, 0.0)


def logarithm(*values: float) -> Prior:
    """Return the prior on the logarithm of a positive quantity, from that quantity's own quantiles."""
    return Prior(*map(math.log, values))


def around(value: float, reach: float) -> Prior:
    return Prior(value - reach, value, value + reach)


def fixed(value: float) -> Prior:
    return Prior(*[value] * 5)


def lengthscale(inputs: int) -> Prior:
    """Return a prior that grows with the dimension, as the distance between two runs does."""
    median = 0.5 * math.sqrt(inputs)
    return logarithm(median / 5, median, median * 100, 1e-3, 1e4)


def usual(name: str, inputs: int) -> Prior | None:
    """Return the prior of a length scale, an output scale or a noise, by the parameter's name."""
    known = {"raw_lengthscale": lengthscale(inputs), "raw_outputscale": SIGNAL, "log_noise": NOISE}
    return known.get(name.rpartition(".")[-1])


def modulation(inputs: int) -> Prior:
    """Return the prior of the length scales over which the relation between two levels changes."""
    median = 1.5 * math.sqrt(inputs)
    return logarithm(median / 10, median, median * 200, 1e-3, 1e4)


SIGNAL = logarithm(0.1, 1.5, 1e3, 1e-12, 1e10)
DISCREPANCY = logarithm(1e-3, 0.3, 300, 1e-14, 1e10)
NOISE = logarithm(1e-11, 1e-4, 0.3, 1e-15, 1e2)
NOISE_RATIO = logarithm(1e-8, 0.05, 30, 1e-15, 1e6)  # of the noise to the kernel's variance
RHO = around(0.0, 2.0)
RHO_VARIATION = logarithm(1e-4, 1e-2, 0.5, 1e-12, 1e2)  # the variance of ρ over the inputs
PIVOT = logarithm(1e-5, 0.03, 3, 1e-14, 1e10)  # the variance that a task does not share with those before it
RESIDUAL = logarithm(1e-3, 0.3, 100, 1e-14, 1e10)
RATIO = logarithm(1e-3, 0.3, 100, 1e-14, 1e16)  # of one part's variance to another's
FEATURE_LENGTHSCALE = logarithm(0.5, 3, 300, 1e-3, 1e4)  # in standard deviations of a lower level
