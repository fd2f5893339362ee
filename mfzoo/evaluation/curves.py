"""Q² against time, and Matplotlib plots of a model of curves."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mfzoo.data.designs import Array
from mfzoo.errors import DataError, OptionError
from mfzoo.evaluation.markup import literal
from mfzoo.evaluation.metrics import Predictive, Values, as_numpy, rmse
from mfzoo.models.time_series import TimeSeries
from mfzoo.tables.curves import curve_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 10


def q2_over_time(prediction: Predictive, y: Values) -> Array:
    """Return the Q² of predicted curves at each time.

    Args:
        prediction: of `(*batch, n, T)` curves.
        y: the true curves, in the same shape.

    Returns:
        `(*batch, T)` values, which are NaN at a step where all true curves agree.

    Example:
        >>> scores = q2_over_time(curve_model.predict(X), curves)
    """
    error, truth = rmse(prediction, y, axis=-2), as_numpy(y)
    varies = np.ptp(truth, axis=-2) > 1e-14 * abs(truth).max(axis=-2)
    return 1 - (error / np.where(varies, truth.std(axis=-2), np.nan)) ** 2


def plot_curves(
    model: TimeSeries,
    X: Any,
    y: Values | None = None,
    *,
    level: int = -1,
    probability: float = 0.9,
    noise: bool = False,
    axes: "Axes | None" = None,
) -> "Axes":
    """Draw the predicted curve at each of a few rows of `X`, with its band.

    Args:
        model: of curves, and not a batch.
        X: up to ten rows.
        y: true curves to draw beside them.
        level: as in `predict`.
        probability: that the band holds at each time.
        noise: as in `predict`.
        axes: to draw on; by default those of a new pyplot figure.

    Returns:
        The Matplotlib axes.

    Raises:
        OptionError: if the model is not one of curves.
        DataError: if `X` has too many rows for one plot, or `y` another shape than the prediction.

    Example:
        >>> plot_curves(curve_model, X[:3], curves[:3]).figure.savefig("curves.png")
    """
    times = _checked(model).grid(level)
    prediction = model.predict(X, level, noise)
    mean, lower, upper = (
        as_numpy(part).reshape(-1, len(times))
        for part in (prediction.mean, *prediction.interval(probability))
    )
    if not 0 < len(mean) <= _MOST_CURVES:
        raise DataError(f"One plot holds 1 to {_MOST_CURVES} curves, not {len(mean)}. Choose some rows of X.")
    if y is not None and as_numpy(y).size != mean.size:
        raise DataError(f"y has shape {as_numpy(y).shape}; give it the prediction's, {mean.shape}.")
    axes, band = _labelled(axes, model, curve_name(model.names)), f"{100 * probability:g}% band"
    for row in range(len(mean)):
        (line,) = axes.plot(times, mean[row], label=None if row else "mean")
        look: Any = {"color": line.get_color(), "alpha": 0.25, "linewidth": 0}
        axes.fill_between(times, lower[row], upper[row], label=None if row else band, **look)
    if y is not None:
        axes.plot(times, as_numpy(y).reshape(mean.shape).T, "k--", linewidth=1)[0].set_label("true")
    axes.legend(frameon=False)
    return axes


def plot_q2(
    model: TimeSeries, X: Any = None, y: Values | None = None, *, axes: "Axes | None" = None, **look: Any
) -> "Axes":
    """Draw the top level's Q² against time.

    Args:
        model: of curves, and not a batch.
        X: inputs of test runs. Without them, the Q² is that of leave-one-out.
        y: their curves.
        axes: to draw on; by default those of a new pyplot figure.
        look: of the line, such as a `label`.

    Returns:
        The Matplotlib axes.

    Raises:
        OptionError: if the model is not one of curves, or only one of `X` and `y` is given.

    Example:
        >>> plot_q2(curve_model).figure.savefig("q2.png")
    """
    times = _checked(model).grid()
    if (X is None) != (y is None):
        raise OptionError("Give both X and y of the test runs, or neither for leave-one-out.")
    if y is None:
        scores = q2_over_time(model.loo(), model.data.levels[-1].y)
    else:
        scores = q2_over_time(model.predict(X), y)
    axes = _labelled(axes, model, "leave-one-out Q²" if y is None else "Q²")
    axes.plot(times, scores, **look)
    return axes


def _checked(model: Any) -> TimeSeries:
    if not isinstance(model, TimeSeries) or model.batch_shape or model.num_outputs == 1:
        raise OptionError("This plot needs one model of curves, from mfzoo.fit(levels, 'time-series').")
    return model


def _labelled(axes: "Axes | None", model: TimeSeries, quantity: str) -> "Axes":
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    axes.set(xlabel=literal(next(iter(model.names.curve), "time")), ylabel=literal(quantity))
    return axes
