"""A fitted model as the report reads it: NumPy arrays, each with an axis of outputs."""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mfzoo.data.dataset import Dataset
from mfzoo.errors import MfzooWarning
from mfzoo.evaluation.metrics import Array, as_numpy
from mfzoo.evaluation.region import Region, predictions
from mfzoo.models import NestedCodes, Surrogate
from mfzoo.models.nested.runs import numbered_names
from mfzoo.surrogate.prediction import Prediction
from mfzoo.surrogate.summary import Summary
from mfzoo.training.fit import fit

_MOST_TIMES = 400  # of a curve that are drawn and checked


class Band(NamedTuple):
    """`(q, m)` means and the ends of their 90% intervals."""

    mean: Array
    lower: Array
    upper: Array


class Subject:
    """One model that is not a batch. Curves are read at a few hundred of the top level's times at most.

    Args:
        model: fitted.
        bounds: of the region to explore; by default the range of the runs.
        seed: of all that is drawn at random.
    """

    def __init__(self, model: Surrogate, bounds: Any = None, seed: int = 0) -> None:
        self.model, self.region, self.seed = model, Region.of(model, bounds), seed
        self.bounds = bounds
        self.top, self.is_chain = model.num_levels - 1, model.is_chain
        grid = self.grid(self.top)
        self.kept = np.arange(model.num_outputs) if grid is None else evenly(len(grid), _MOST_TIMES)
        self.times = None if grid is None else grid[self.kept]
        self.time_name = model.names.axis or next(iter(model.names.curve), "time")
        self.time_title = model.names.with_unit(self.time_name)

    @cached_property
    def summary(self) -> Summary:
        return self.model.summary()

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        """The name of each output that has its own answers. A curve is one."""
        return self.summary.names.outputs

    @property
    def cheap_levels(self) -> list[int]:
        """The levels under the top that the model predicts. A chain's codes are not levels in this sense."""
        return [] if self.is_chain else list(self.model.modelled_levels)[:-1]

    @cached_property
    def codes(self) -> list["Subject"]:
        """Each code of a chain as a model of its own, with numbered columns if the chain has no names."""
        if not isinstance(self.model, NestedCodes):
            return []
        codes = [Subject(code, seed=self.seed) for code in self.model.codes]
        for code, names in zip(codes, numbered_names(self.model.columns), strict=True):
            if not code.model.names.inputs:
                code.region = replace(code.region, names=names.inputs)
                code.outputs = names.outputs or self.outputs
        return codes

    def level_name(self, level: int) -> str:
        return f"code {level}" if self.is_chain else f"level {self.summary.names.levels[level]}"

    def grid(self, level: int) -> Array | None:
        """Return all of a level's times, if the outputs are curves."""
        return self.model.curve_times(level) if self.model.num_outputs > 1 else None

    def runs(self, level: int, rows: Any = slice(None)) -> tuple[Array, Array]:
        """Return a level's `(n, d)` inputs and `(n, m)` outputs, of which the missing are NaN."""
        runs = self.model.data.levels[level]
        return as_numpy(runs.x[rows]), self.columns(runs.y[rows], level)

    def columns(self, values: Any, level: int = -1) -> Array:
        """Return a level's `(q,)` or `(q, m)` values as columns; a curve's are NaN beyond its own times."""
        rows = as_table(values)
        if self.times is None or (grid := self.grid(level)) is None:
            return rows
        return np.array([np.interp(self.times, grid, row, left=np.nan, right=np.nan) for row in rows])

    def mean(self, x: Array, level: int = -1) -> Array:
        return np.concatenate([self.columns(each.mean, level) for each in predictions(self.model, x, level)])

    def band(self, x: Array) -> Band:
        parts = [self.band_of(prediction) for prediction in predictions(self.model, x)]
        return Band(*map(np.concatenate, zip(*parts, strict=True)))

    def band_of(self, prediction: Prediction) -> Band:
        """Return the band of a prediction; of curves, only at the top level."""
        kept = prediction if self.times is None else prediction[:, self.kept]
        return Band(*map(as_table, (kept.mean, *kept.interval(0.9))))


def batch_member(batch: Surrogate, index: tuple[int, ...]) -> Surrogate:
    """Return one member of a batch. Each is fitted independently, so a fit of its runs gives it again."""
    levels = [runs.member(index) for runs in batch.data.levels]
    runs = [each[:3] for each in levels] if batch.is_chain else Dataset(list(levels), batch.names)
    member = refit(runs, batch, batch.seed)
    member.names = batch.names
    return member


def refit(levels: Any, model: str | Surrogate, seed: int, **options: Any) -> Surrogate:
    """Fit some of a model's runs again, without the warnings that its own fit gave."""
    with warnings.catch_warnings(action="ignore", category=MfzooWarning):
        return fit(levels, model, seed=seed, **options)


def as_table(values: Any) -> Array:
    return as_numpy(values).reshape(len(values), -1)


def evenly(size: int, most: int) -> Any:
    """Return at most `most` indices below `size`, evenly spaced from the first to the last."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)
