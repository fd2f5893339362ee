"""Runs beside what the model predicts for them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from mfzoo.evaluation.metrics import Array
from mfzoo.evaluation.region import Region
from mfzoo.evaluation.reports.subject import Subject, evenly
from mfzoo.surrogate.prediction import Prediction

NEGLIGIBLE = 1e-3  # an error below this fraction of the runs' std is rounding, whatever its interval
_FALSE_ALARMS = 0.1  # suspicious runs to expect among those of a level that has nothing wrong
_MOST_CHEAP_RUNS = 2000
_VALUES = ("y", "mean", "lower", "upper", "pit")


@dataclass(frozen=True)
class Check:
    """`n` runs and their predictions, each with `k` values: several outputs, one, or the times of a curve.

    Args:
        source: the level or code that the runs are of.
        output: what its values are called.
        region: names and shows the inputs.
        numbers: `(n,)` places of the runs in their level, from 1.
        x: `(n, d)` inputs.
        y: `(n, k)` values.
        mean: of their predictions.
        lower: end of the 90% interval, noise included.
        upper: its other end.
        pit: the probability integral transform: the predicted probability of a value below the run's.
    """

    source: str
    output: str
    region: Region
    numbers: Any
    x: Array
    y: Array
    mean: Array
    lower: Array
    upper: Array
    pit: Array

    def __len__(self) -> int:
        return len(self.y)

    def of(self, columns: Any, output: str) -> "Check":
        """Return the check of some columns, on the runs that have them all."""
        kept = replace(self, output=output, **{name: getattr(self, name)[:, columns] for name in _VALUES})
        return kept.without(np.isnan(kept.y).any(1))

    def without(self, rows: Any) -> "Check":
        fields: dict[str, Any] = {
            name: np.delete(getattr(self, name), rows, 0) for name in ("numbers", "x", *_VALUES)
        }
        return replace(self, **fields)

    @cached_property
    def points(self) -> Array:
        """The distinct rows of `x`. A repeat checks the model at no new place."""
        return np.unique(self.x, axis=0)

    @cached_property
    def squared_errors(self) -> Array:
        """`(n,)` mean squared error of each run."""
        return ((self.y - self.mean) ** 2).mean(1)

    @property
    def rmse(self) -> float:
        return float(np.sqrt(self.squared_errors.mean()))

    @cached_property
    def std(self) -> float:
        """The standard deviation from run to run."""
        return float(np.sqrt((self.y - self.y[0]).var(0).mean()))

    @property
    def relative_rmse(self) -> float:
        """The RMSE over the runs' standard deviation: √(1 − Q²)."""
        return self.rmse / self.std if self.std else np.nan

    @cached_property
    def varies(self) -> Any:
        """Which columns differ between runs. Where all curves start from one value, nothing is predicted."""
        return (self.y - self.y[0]).std(0) >= NEGLIGIBLE * self.std

    def coverage(self, probability: float) -> float:
        """Return the share of values inside their central intervals."""
        return float(np.mean(np.abs(2 * self.pit[:, self.varies] - 1) <= probability))

    @cached_property
    def residuals(self) -> Array:
        """`(n,)` standardised residuals, the normal quantiles of `pit`; for a curve, their RMS."""
        residuals = ndtri(self.pit[:, self.varies].clip(1e-15, 1 - 1e-15))
        return residuals[:, 0] if self.y.shape[1] == 1 else np.sqrt((residuals**2).mean(1))

    @property
    def threshold(self) -> float:
        """The standardised residual beyond which a run is suspicious. It rises with the number of runs."""
        return max(2.5, -float(ndtri(_FALSE_ALARMS / 2 / len(self))))

    @cached_property
    def suspicious(self) -> list[int]:
        """The rows of runs that lie far from their prediction, the farthest first."""
        errors = np.sqrt(self.squared_errors)
        matters = (errors > NEGLIGIBLE * self.std) & (self.std > 0)
        flagged = (np.abs(self.residuals) > self.threshold) & matters
        return [int(row) for row in np.lexsort((-errors, -np.abs(self.residuals).round(3))) if flagged[row]]


def left_out(subject: Subject, source: str) -> Check:
    """Return the top level's runs, each predicted from all the others."""
    rows = np.arange(subject.model.data.levels[-1].size)
    return _check(subject, source, subject.top, rows, subject.model.loo())


def fitted(subject: Subject, level: int) -> Check:
    """Return a cheap level's runs beside the model that has seen them, which shows only gross errors."""
    runs = subject.model.data.levels[level]
    rows = evenly(runs.size, _MOST_CHEAP_RUNS)
    prediction = subject.model.predict(runs.x[rows], level, noise=runs.noise is None)
    if runs.noise is not None:
        noise = runs.noise[rows].nan_to_num().reshape(prediction.mean.shape)
        prediction = Prediction.gaussian(prediction.mean, prediction.variance + noise)
    return _check(subject, subject.level_name(level), level, rows, prediction)


def _check(subject: Subject, source: str, level: int, rows: Any, prediction: Prediction) -> Check:
    values = subject.model.data.levels[level].y[rows].nan_to_num(1)  # the missing are dropped later
    pit = subject.columns(prediction.cdf(values.reshape(prediction.mean.shape)))
    runs, band = subject.runs(level, rows), subject.band_of(prediction)
    return Check(source, "", subject.region, rows + 1, *runs, *band, pit)
