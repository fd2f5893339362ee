"""Runs beside what the model predicts for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfzoo.evaluation.metrics import Array
from mfzoo.evaluation.region import Region
from mfzoo.evaluation.reports.subject import Subject, evenly
from mfzoo.surrogate.prediction import Prediction
from mfzoo.surrogate.residuals import Residuals
from mfzoo.wording import run_called

_MOST_CHEAP_RUNS = 2000
_VALUES = ("y", "mean", "lower", "upper", "pit")


@dataclass(frozen=True)
class Check(Residuals):
    """`Residuals` with what the report draws and says of them.

    Args:
        source: the level or code that the runs are of.
        output: what its values are called.
        region: names and shows the inputs.
        numbers: `(n,)` places of the runs in their level, from 1.
        lower: end of the 90% interval, noise included.
        upper: its other end.
        rows: of all the level's runs in their file, if they are known.
    """

    _by_run = ("numbers", "x", *_VALUES)

    source: str
    output: str
    region: Region
    numbers: Any
    lower: Array
    upper: Array
    rows: Sequence[int] = ()

    def of(self, columns: Any, output: str) -> "Check":
        """Return the check of some columns, on the runs that have them all."""
        kept = replace(self, output=output, **{name: getattr(self, name)[:, columns] for name in _VALUES})
        return kept.without(np.isnan(kept.y).any(1))

    def called(self, row: int) -> str:
        """Return what the user calls a run."""
        return run_called(self.rows, int(self.numbers[row]))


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
    in_file = subject.model.names.rows_of(level)
    return Check(*runs, band.mean, pit, source, "", subject.region, rows + 1, band.lower, band.upper, in_file)
