"""Runs beside what a model predicts for them: the RMSE, the coverage, and the runs that stand out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import ndtri

from mfzoo.data.designs import Array

NEGLIGIBLE = 1e-3  # an error below this fraction of the runs' std is rounding, whatever its interval
_FALSE_ALARMS = 0.1  # suspicious runs to expect among those of a level that has nothing wrong


@dataclass(frozen=True)
class Residuals:
    """`n` runs and their predictions, each with `k` values: several outputs, one, or the times of a curve.

    Args:
        x: `(n, d)` inputs.
        y: `(n, k)` values.
        mean: of their predictions.
        pit: the probability integral transform: the predicted probability of a value below the run's.
    """

    _by_run: ClassVar[tuple[str, ...]] = ("x", "y", "mean", "pit")

    x: Array
    y: Array
    mean: Array
    pit: Array

    def __len__(self) -> int:
        return len(self.y)

    def without(self, rows: Any) -> Self:
        arrays = {name: each for name, each in vars(self).items() if name in self._by_run}
        return replace(self, **{name: np.delete(each, rows, 0) for name, each in arrays.items()})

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
