"""A predictive distribution at each of many points."""

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property, partial, reduce
from typing import Any, Self

import torch
from torch import Tensor

from mfzoo.data.checks import check_probability
from mfzoo.data.levels import as_tensor
from mfzoo.errors import DataError

_QUANTILE_STEPS = 60
_AT_ONCE = 2**18  # numbers, which stay in the cache


class Prediction:
    """The predictive distribution: at each point a mixture with a Gaussian for each hyperparameter sample.

    `predict` and `loo` return one. Results have the shape that `y` had, and it can be indexed as its `mean`
    can. They are tensors if the query was a tensor, and NumPy arrays if not.

    Args:
        weights: `(S, ...)` weights of the components, which sum to one.
        means: `(S, ...)` means of the components.
        variances: `(S, ...)` variances of the components.
        as_numpy: give the results as NumPy arrays.

    Example:
        >>> prediction = model.predict(X)
        >>> mean, std, first = prediction.mean, prediction.std, prediction[0]
    """

    _find_outside: Callable[[], Tensor] | None = None

    def __init__(self, weights: Tensor, means: Tensor, variances: Tensor, as_numpy: bool = False) -> None:
        # The components come first. The floor keeps a density finite where a run is interpolated.
        self._weights, self._means, self._as_numpy = weights, means, as_numpy
        self._variances = variances.clamp_min(torch.finfo(variances.dtype).tiny)

    @classmethod
    def gaussian(cls, mean: Any, variance: Any) -> "Prediction":
        """Return the Gaussian prediction with these moments, for instance to score another library's.

        Args:
            mean: an array or a tensor of any shape.
            variance: in the same shape.

        Returns:
            A prediction with one component.

        Raises:
            DataError: if the shapes differ, or a variance is negative.

        Example:
            >>> theirs = mfzoo.Prediction.gaussian([1.0, 2.0], [0.1, 0.2])
        """
        means, variances = as_tensor(mean, "The mean"), as_tensor(variance, "The variance")
        if means.shape != variances.shape or (variances < 0).any():
            raise DataError("The variance must have the shape of the mean, and no negative value.")
        return cls(means.new_ones(()), means[None], variances[None], not isinstance(mean, Tensor))

    @property
    def mean(self) -> Any:
        """The posterior mean."""
        return self._out(self._mean)

    @property
    def variance(self) -> Any:
        """The posterior variance, with that between the samples of the hyperparameters."""
        return self._out(self._variance)

    @property
    def std(self) -> Any:
        """The posterior standard deviation."""
        return self._out(self._variance.sqrt())

    @property
    def outside(self) -> Any:
        """`(*batch, q)`: which rows lie outside the region that the runs cover. `None` without a model."""
        return None if self._find_outside is None else self._out(self._outside)

    def flagged(self, find_outside: Callable[[], Tensor]) -> Self:
        """Return this prediction, told how to find `outside` should that be read."""
        self._find_outside = find_outside
        return self

    def interval(self, probability: float = 0.9) -> tuple[Any, Any]:
        """Return the central interval of the predictive distribution.

        The bounds are quantiles of the mixture, so they need not be symmetric about the mean.

        Args:
            probability: that the interval holds the true value, between 0 and 1.

        Returns:
            The lower and the upper bounds, each in the shape of `mean`.

        Raises:
            OptionError: if the probability is not between 0 and 1.

        Example:
            >>> lower, upper = model.predict(X).interval(0.95)
        """
        check_probability(probability)
        return self.quantile((1 - probability) / 2), self.quantile((1 + probability) / 2)

    def quantile(self, probability: float) -> Any:
        """Return the value that this share of the distribution lies below.

        Args:
            probability: between 0 and 1.

        Returns:
            The quantiles, in the shape of `mean`.

        Raises:
            OptionError: if the probability is not between 0 and 1.

        Example:
            >>> median = model.predict(X).quantile(0.5)
        """
        check_probability(probability)
        # Measured from the mean, in standard deviations, no digits are lost to a large offset.
        std = self._variance.sqrt()
        centres, widths = (self._means - self._mean) / std, self._variances.sqrt() / std
        return self._out(self._mean + std * _quantile(self._weights, centres, widths, probability))

    def cdf(self, y: Any) -> Any:
        """Return the probability of a value below `y`, at each point.

        Args:
            y: one number, or values in the shape of `mean`.

        Returns:
            The probabilities, in the shape of `mean`.

        Raises:
            DataError: if `y` has another shape than `mean`.

        Example:
            >>> below_the_limit = model.predict(X).cdf(2.5)
        """
        return self._out((self._weights * torch.special.ndtr(self._scores(y))).sum(0))

    def log_prob(self, y: Any) -> Any:
        """Return the log density of `y`, at each point.

        Args:
            y: one number, or values in the shape of `mean`.

        Returns:
            The natural logarithms of the density, in the shape of `mean`.

        Raises:
            DataError: if `y` has another shape than `mean`.

        Example:
            >>> log_densities = model.predict(X, noise=True).log_prob(y)
        """
        parts = self._weights.log() - (self._scores(y).square() + (2 * math.pi * self._variances).log()) / 2
        return self._out(parts.logsumexp(0))

    def __getitem__(self, index: Any) -> "Prediction":
        """Return the distribution at some of the points or outputs, indexed as `mean` would be.

        Its `outside` has the shape of its mean.
        """
        part = self._part(index)
        if "_mean" in vars(self):  # it may have been smoothed
            part._with_mean(self._mean[index])
        return part if self._find_outside is None else part.flagged(partial(self._outside_at, index))

    def __repr__(self) -> str:
        return f"Prediction(shape={tuple(self._mean.shape)}, components={len(self._means)})"

    def _moments_by_component(self) -> tuple[Tensor, ...]:
        """Return each component's weight, and its mean and variance in the units of `mean`."""
        return self._components()

    def _components(self) -> tuple[Tensor, ...]:
        """Return the weights, means and variances, all in one shape."""
        return torch.broadcast_tensors(self._weights, self._means, self._variances)

    def _with_mean(self, mean: Tensor) -> Self:
        """Return this prediction with a mean that differs from that of its components only by rounding."""
        vars(self)["_mean"] = mean
        return self

    def _on(self, device: torch.device | None) -> Self:
        """Return a new prediction as it is handed to the user: on a device, or with none in NumPy."""
        tensors = {name: value.to(device) for name, value in vars(self).items() if isinstance(value, Tensor)}
        moved = copy(self)
        vars(moved).update(tensors, _as_numpy=device is None)
        return moved

    def _part(self, index: Any) -> "Prediction":
        index = (*(index if isinstance(index, tuple) else (index,)), slice(None))
        parts = self._components()
        weights, means, variances = (part.movedim(0, -1)[index].movedim(-1, 0) for part in parts)
        return type(self)(weights, means, variances, self._as_numpy)

    @cached_property
    def _outside(self) -> Tensor:
        assert self._find_outside is not None
        return self._find_outside().to(self._means.device)

    def _outside_at(self, index: Any) -> Tensor:
        flags = self._outside if self._outside.ndim == self._mean.ndim else self._outside.unsqueeze(-1)
        return flags.expand_as(self._mean)[index]

    @cached_property
    def _mean(self) -> Tensor:
        return self._means[0] + self._average(lambda means, variances: means - self._means[0])

    @cached_property
    def _variance(self) -> Tensor:
        return self._average(lambda means, variances: variances + (means - self._mean).square())

    def _average(self, value: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
        """Return the weighted mean of a function of the components, a few at a time if they are large."""
        parts = self._components()
        step = max(1, _AT_ONCE // max(1, parts[0][0].numel()))
        pieces = zip(*(part.split(step) for part in parts), strict=True)
        return reduce(torch.add, ((weights * value(*moments)).sum(0) for weights, *moments in pieces))

    def _scores(self, y: Any) -> Tensor:
        values = as_tensor(y, "y").to(self._means.device)
        if values.ndim and values.shape != self._mean.shape:
            raise DataError(
                f"y has shape {tuple(values.shape)}, but the prediction {tuple(self._mean.shape)}."
            )
        return (values - self._means) / self._variances.sqrt()

    def _out(self, values: Tensor) -> Any:
        return values.detach().cpu().numpy().copy() if self._as_numpy else values


def _quantile(weights: Tensor, centres: Tensor, widths: Tensor, probability: float) -> Tensor:
    """Solve for a mixture's quantile by Newton's method, bisecting wherever a step leaves the bracket."""

    def excess_and_density(value: Tensor) -> tuple[Tensor, Tensor]:
        scores = (value - centres) / widths
        density = (weights * (-scores.square() / 2).clamp_min(-300).exp() / widths).sum(0)
        return (weights * torch.special.ndtr(scores)).sum(0) - probability, density / math.sqrt(2 * math.pi)

    own = centres + widths * torch.special.ndtri(centres.new_tensor(probability))
    if len(own) == 1 or own.numel() == 0:
        return own[0]
    with torch.no_grad():
        low, high, value = own.amin(0), own.amax(0), (weights * own).sum(0)
        for _ in range(_QUANTILE_STEPS):
            excess, density = excess_and_density(value)
            if excess.abs().max() < 1e-13:
                break
            low, high = torch.where(excess < 0, value, low), torch.where(excess < 0, high, value)
            newton = value - excess / density
            value = torch.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
    if not own.requires_grad:
        return value
    excess, density = excess_and_density(value)
    return value - (excess - excess.detach()) / density.detach()  # the implicit function's gradient
