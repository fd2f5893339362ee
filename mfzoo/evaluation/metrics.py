"""Accuracy and calibration of a prediction, after section 3 of Baillie et al.

The paper's confidence (CI) and prediction (PI) metrics share their formulas. Give the latent prediction and
the noise-free truth for CICP, CIW and IAE_CI; give `predict(X, noise=True)` and measurements for PICP, PIW
and IAE_PI. `assess` does both.

Every metric averages over the test points and returns NumPy: a number for `(n,)` values, otherwise one for
each problem and output. A shape cannot tell a batch from several outputs, so `axis` then says where the
points are: -1 for `(*batch, n)` and -2 for `(*batch, n, m)`.
"""

from typing import Any, Protocol

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray

from mfzoo.data.checks import check_probability
from mfzoo.data.designs import Array
from mfzoo.errors import DataError

Values = ArrayLike | torch.Tensor
Metric = np.float64 | Array


class Predictive(Protocol):
    """What the metrics need of a prediction. `mfzoo.Prediction` has it all."""

    @property
    def mean(self) -> Any: ...
    def interval(self, probability: float, /) -> tuple[Any, Any]: ...
    def cdf(self, y: Any, /) -> Any: ...
    def log_prob(self, y: Any, /) -> Any: ...


def rmse(prediction: Predictive, y: Values, *, axis: int | None = None) -> Metric:
    """Return the root mean squared error of the predictive mean.

    Args:
        prediction: At the test points.
        y: The true values there, in the shape of its mean.
        axis: Where the test points are: -1 for `(*batch, n)`, and -2 for `(*batch, n, m)`. `(n,)` needs none.

    Returns:
        The RMSE in the units of `y`, for each problem and output.

    Raises:
        DataError: if the true values have another shape than the prediction or are not finite, or if `axis`
            is needed.

    Example:
        >>> error = rmse(model.predict(X), y)
    """
    return np.sqrt(_average((_truth(prediction, y) - as_numpy(prediction.mean)) ** 2, axis))


def q2(prediction: Predictive, y: Values, *, axis: int | None = None) -> Metric:
    """Return the predictivity coefficient: 1 for a perfect mean, 0 for one no better than the mean of `y`.

    Args:
        prediction: At the test points.
        y: The true values there, in the shape of its mean.
        axis: Where the test points are: -1 for `(*batch, n)`, and -2 for `(*batch, n, m)`. `(n,)` needs none.

    Returns:
        Q², which is at most 1, for each problem and output.

    Raises:
        DataError: as for `rmse`, and if the true values are all the same.

    Example:
        >>> score = q2(model.predict(X), y)
    """
    truth = _points_last(_truth(prediction, y), axis)
    if (np.ptp(truth, axis=-1) == 0).any():
        raise DataError("Q² is undefined where the true values are all the same. Use rmse for those.")
    return 1 - (rmse(prediction, y, axis=axis) / truth.std(axis=-1)) ** 2


def log_score(prediction: Predictive, y: Values, *, axis: int | None = None) -> Metric:
    """Return the mean log predictive density of `y`, in the units of `y`. Higher is better.

    Args:
        prediction: At the test points.
        y: The true values there, in the shape of its mean.
        axis: Where the test points are: -1 for `(*batch, n)`, and -2 for `(*batch, n, m)`. `(n,)` needs none.

    Returns:
        The mean over the test points, for each problem and output.

    Raises:
        DataError: if the true values have another shape than the prediction or are not finite, or if `axis`
            is needed.

    Example:
        >>> score = log_score(model.predict(X, noise=True), y)
    """
    return _average(as_numpy(prediction.log_prob(_native(prediction, y))), axis)


def coverage(
    prediction: Predictive, y: Values, probability: float = 0.9, *, axis: int | None = None
) -> Metric:
    """Return the share of `y` inside the central intervals, CICP or PICP. The target is `probability`.

    Args:
        prediction: At the test points.
        y: The true values there, in the shape of its mean.
        probability: That of the intervals.
        axis: Where the test points are: -1 for `(*batch, n)`, and -2 for `(*batch, n, m)`. `(n,)` needs none.

    Returns:
        A fraction between 0 and 1, for each problem and output.

    Raises:
        DataError: if the true values have another shape than the prediction or are not finite, or if `axis`
            is needed.

    Example:
        >>> picp = coverage(model.predict(X, noise=True), y, 0.95)
    """
    truth, (lower, upper) = _truth(prediction, y), _interval(prediction, probability)
    return _average((lower <= truth) & (truth <= upper), axis)


def interval_width(prediction: Predictive, probability: float = 0.9, *, axis: int | None = None) -> Metric:
    """Return the mean width of the central intervals, CIW or PIW.

    Args:
        prediction: At the test points.
        probability: That of the intervals.
        axis: Where the test points are: -1 for `(*batch, n)`, and -2 for `(*batch, n, m)`. `(n,)` needs none.

    Returns:
        The width in the units of the output, for each problem and output.

    Raises:
        DataError: if `axis` is needed and not given.

    Example:
        >>> ciw = interval_width(model.predict(X), 0.95)
    """
    lower, upper = _interval(prediction, probability)
    return _average(upper - lower, axis)


def iae(prediction: Predictive, y: Values, *, axis: int | None = None) -> Metric:
    """Return the integral over α of |coverage(α) − α|: 0 when calibrated, and 0.5 at worst.

    Args:
        prediction: At the test points.
        y: The true values there, in the shape of its mean.
        axis: Where the test points are: -1 for `(*batch, n)`, and -2 for `(*batch, n, m)`. `(n,)` needs none.

    Returns:
        The integrated absolute error of the coverage, for each problem and output.

    Raises:
        DataError: if the true values have another shape than the prediction or are not finite, or if `axis`
            is needed.

    Example:
        >>> miscalibration = iae(model.predict(X), y)
    """
    # A value is inside every interval from α = |2 F(y) − 1| on. Coverage is thus a staircase with a step at
    # each of those, and the area between it and the diagonal is exact, one horizontal strip for each step.
    steps = np.sort(_points_last(abs(2 * as_numpy(prediction.cdf(_native(prediction, y))) - 1), axis))
    heights = np.linspace(0, 1, steps.shape[-1] + 1)
    top, bottom = heights[1:] - steps, heights[:-1] - steps
    return (top * abs(top) - bottom * abs(bottom)).sum(axis=-1) / 2


def assess(
    latent: Predictive,
    y: Values,
    noisy: Predictive,
    measured: Values,
    probability: float = 0.9,
    *,
    axis: int | None = None,
) -> dict[str, Metric]:
    """Return all the metrics, under the paper's names.

    Args:
        latent: The prediction of the function, `predict(X)`.
        y: The function's noise-free values.
        noisy: The prediction of new measurements, `predict(X, noise=True)`.
        measured: New measurements.
        probability: That of the intervals.
        axis: Where the test points are: -1 for `(*batch, n)`, and -2 for `(*batch, n, m)`. `(n,)` needs none.

    Returns:
        `q2`, `rmse`, `log_score`, `cicp`, `picp`, `ciw`, `piw`, `iae_ci` and `iae_pi`, by name.

    Raises:
        DataError: if the true values have another shape than the prediction or are not finite, or if `axis`
            is needed.

    Example:
        >>> metrics = assess(model.predict(X), y, model.predict(X, noise=True), measured)
        >>> picp = metrics["picp"]
    """
    return {
        "q2": q2(latent, y, axis=axis),
        "rmse": rmse(latent, y, axis=axis),
        "log_score": log_score(latent, y, axis=axis),
        "cicp": coverage(latent, y, probability, axis=axis),
        "picp": coverage(noisy, measured, probability, axis=axis),
        "ciw": interval_width(latent, probability, axis=axis),
        "piw": interval_width(noisy, probability, axis=axis),
        "iae_ci": iae(latent, y, axis=axis),
        "iae_pi": iae(noisy, measured, axis=axis),
    }


def as_numpy(values: Values) -> Array:
    return np.asarray(values.detach().cpu() if isinstance(values, torch.Tensor) else values, dtype=float)


def _truth(prediction: Predictive, y: Values) -> Array:
    """Return `y` once it is known to match. Broadcasting `(n, 1)` against `(n,)` would go unnoticed."""
    truth, shape = as_numpy(y), tuple(prediction.mean.shape)
    if truth.shape != shape:
        raise DataError(f"The true values have shape {truth.shape}; give them the prediction's, {shape}.")
    if not np.isfinite(truth).all():
        raise DataError("The true values hold NaN or infinity. Leave those points out.")
    return truth


def _native(prediction: Predictive, y: Values) -> Array | torch.Tensor:
    """Return `y`, checked, as the kind of array that the prediction holds."""
    truth, mean = _truth(prediction, y), prediction.mean
    return mean.new_tensor(truth) if isinstance(mean, torch.Tensor) else truth


def _interval(prediction: Predictive, probability: float) -> tuple[Array, Array]:
    check_probability(probability)
    lower, upper = prediction.interval(probability)
    return as_numpy(lower), as_numpy(upper)


def _points_last(values: NDArray[Any], axis: int | None) -> Array:
    if values.ndim == 0 or values.size == 0:
        raise DataError(f"A metric needs an array of one or more test points; got shape {values.shape}.")
    if (axis is None and values.ndim > 1) or not -values.ndim <= (axis or 0) < values.ndim:
        raise DataError(
            f"Say which axis of shape {values.shape} holds the test points: "
            "axis=-1 for (*batch, n), or axis=-2 for (*batch, n, m)."
        )
    return np.moveaxis(values, axis or 0, -1)


def _average(values: NDArray[Any], axis: int | None) -> Metric:
    return _points_last(values, axis).mean(axis=-1)
