"""The numbers in a row of results."""

from typing import Any

import numpy as np

from mfzoo.data.designs import Array
from mfzoo.evaluation.metrics import Predictive, iae, interval_width, log_score, rmse
from mfzoo.models import Surrogate
from mfzoo.studies.levels.sources import Draw

ERRORS = ("rmse", "nmse", "scaled_rmse")
METRICS = (*ERRORS, "q2", "log_score", "cicp", "picp", "ciw", "piw", "iae_ci", "iae_pi")
PERCENTS = tuple(range(5, 100, 5))
# Coverage at each of those probabilities: the points of the α-CI and α-PI plots.
CURVES = {kind: tuple(f"{kind}_{percent}" for percent in PERCENTS) for kind in ("cicp", "picp")}
COLUMNS = (*METRICS, *CURVES["cicp"], *CURVES["picp"])


def scores(model: Surrogate, draws: Draw, interval: float) -> dict[str, Any]:
    """Return `(N,)` values by column, for a model fitted to `N` stacked draws.

    Where the truth is not known, measurements stand in for it and the confidence metrics are left out.
    """
    noisy, outputs = model.predict(draws.X, noise=True), draws.levels[-1][1]
    of_measurements = _calibration(noisy, draws.measured, interval, "pi")
    if draws.truth is None:
        return _accuracy(noisy, draws.measured, outputs) | of_measurements
    latent = model.predict(draws.X)
    of_truth = _accuracy(latent, draws.truth, outputs) | _calibration(latent, draws.truth, interval, "ci")
    return of_truth | of_measurements


def _accuracy(prediction: Predictive, y: Array, outputs: Array) -> dict[str, Any]:
    error = rmse(prediction, y, axis=-1)
    nmse = error**2 / _unless_constant(y, y.var(axis=-1))
    largest_deviation = abs(outputs - outputs.mean(axis=-1, keepdims=True)).max(axis=-1)
    return {
        "rmse": error,
        "nmse": nmse,
        "scaled_rmse": error / _unless_constant(outputs, largest_deviation),
        "q2": 1 - nmse,
        "log_score": log_score(prediction, y, axis=-1),
    }


def _unless_constant(values: Array, scale: Array) -> Array:
    return np.where(np.ptp(values, axis=-1) > 0, scale, np.nan)


def _calibration(prediction: Predictive, y: Array, interval: float, kind: str) -> dict[str, Any]:
    # A value is inside every interval from α = |2 F(y) − 1| on, so one cdf gives all the coverages.
    entry = abs(2 * prediction.cdf(y) - 1)
    alphas = {f"{kind}cp": interval} | {f"{kind}cp_{percent}": percent / 100 for percent in PERCENTS}
    return {column: (entry <= alpha).mean(axis=-1) for column, alpha in alphas.items()} | {
        f"{kind}w": interval_width(prediction, interval, axis=-1),
        f"iae_{kind}": iae(prediction, y, axis=-1),
    }
