"""A model's predictions as the cells that `mfzoo predict` adds to a table's rows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mfzoo.cli.queries import input_names, inputs_in, level_index, tell_calibrated
from mfzoo.errors import DataError
from mfzoo.tables.cells import Cells
from mfzoo.tables.curves import names_at, times_in
from mfzoo.tables.groups import Index, rows_by_label
from mfzoo.tables.roles import as_known
from mfzoo.wording import some

if TYPE_CHECKING:
    from mfzoo.models import Surrogate
    from mfzoo.surrogate.prediction import Prediction

STATISTICS = ("mean", "std", "lower", "upper")
_MODELS_AT_ONCE = 1024


def columns_for(outputs: Iterable[str]) -> list[str]:
    return [f"{output}_{statistic}" for output in outputs for statistic in STATISTICS]


def statistics_of(prediction: "Prediction", interval: float) -> np.ndarray:
    """Return the `STATISTICS` along a new last axis."""
    return np.stack([prediction.mean, prediction.std, *prediction.interval(interval)], -1)


class Added(NamedTuple):
    """What is added to `n` rows, of which each may become several.

    Attributes:
        names: The `k` new columns.
        values: `(n, several, k)` numbers.
        outside: `(n,)` whether a row lies outside the region that the runs cover.
    """

    names: list[str]
    values: np.ndarray
    outside: np.ndarray


@dataclass(frozen=True)
class TablePredictor:
    """One model, and what is asked of it."""

    model: "Surrogate"
    level: str | None
    noise: bool
    interval: float

    @property
    def wanted(self) -> list[str]:
        return input_names(self.model)

    @property
    def outputs(self) -> int:
        return self.model.num_outputs

    def __call__(self, cells: Cells) -> Added:
        X, level = inputs_in(cells, self.model), level_index(self.model, self.level)
        if any(map(cells.has, self.model.names.tuning)):
            tell_calibrated(self.model, "whatever the table says, all predictions are")
        if self.model.names.curve:
            return self._long(cells, X, level)
        statistics, outside = self._statistics(X, level)
        return Added(columns_for(output_names(self.model, level)), statistics.reshape(len(X), 1, -1), outside)

    def _statistics(self, X: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        """Return `(n, outputs, 4)` statistics, and which rows are outside."""
        prediction = self.model.predict(X, level=level, noise=self.noise)
        statistics = statistics_of(prediction, self.interval)
        return statistics.reshape(len(X), -1, len(STATISTICS)), prediction.outside

    def _long(self, cells: Cells, X: np.ndarray, level: int) -> Added:
        """Give each row the value at its own time, or if it has none, a row for each time of the grid."""
        time, value = self.model.names.curve
        grid = _grid(self.model, level)
        names = columns_for([value])
        if not cells.has(time):
            statistics, outside = self._statistics(X, level)
            return Added([time, *names], np.dstack([np.tile(grid, (len(X), 1)), statistics]), outside)
        steps, runs = _steps(cells, time, grid), dict[tuple[Any, ...], int]()
        run = np.array([runs.setdefault(tuple(x), len(runs)) for x in X.tolist()])
        statistics, outside = self._statistics(np.array(list(runs), dtype=X.dtype), level)
        return Added(names, statistics[run, steps][:, None], outside[run])


class GroupPredictor:
    """The models of `mfzoo fit --by`, each of which predicts the rows of its own group."""

    def __init__(self, index: Index, opened: Callable[[Path], TablePredictor]) -> None:
        self._index, self._opened = index, lru_cache(_MODELS_AT_ONCE)(opened)
        first = self._opened(next(iter(index.files.values())))
        self.wanted, self.outputs = [index.column, *first.wanted], first.outputs
        self._form: tuple[list[str], int] | None = None

    def __call__(self, cells: Cells) -> Added:
        groups = rows_by_label(as_known(cells, self._index.column, list(self._index.files), "group"))
        parts = [self._predict(group, cells.select(rows)) for group, rows in groups.items()]
        order = np.concatenate(list(groups.values())).argsort()
        values = np.concatenate([part.values for part in parts])[order]
        outside = np.concatenate([part.outside for part in parts])[order]
        return Added(parts[0].names, values, outside)

    def _predict(self, group: str, cells: Cells) -> Added:
        added = self._opened(self._index.files[group])(cells)
        self._form = self._form or (added.names, added.values.shape[1])
        if (added.names, added.values.shape[1]) != self._form:
            raise DataError(
                f"The curves of {self._index.column} = {group} have another grid than those of the groups "
                "before it. Predict its rows on their own."
            )
        return added


def output_names(model: "Surrogate", level: int) -> list[str]:
    """Return the names of a level's outputs. A code, and a level of curves, may have its own."""
    source = model.codes[level] if model.is_chain else model
    names, of_curves = source.names.outputs, source.curve_times() is not None
    if of_curves and not (names and np.array_equal(_grid(model, level), _grid(model, -1))):
        return names_at(_grid(model, level).tolist(), names)
    return list(source.names.outputs_or_numbers(source.num_outputs))


def _grid(model: "Surrogate", level: int) -> Any:
    """A model of several outputs knows their times only by their names."""
    grid = model.curve_times(level)
    return times_in(model.names.outputs) if grid is None else grid


def _steps(cells: Cells, column: str, grid: np.ndarray) -> np.ndarray:
    """Return the place on the grid of each row's time, which may have been rounded to six digits."""
    times = cells.numbers([column])[:, 0]
    steps = np.searchsorted((grid[1:] + grid[:-1]) / 2, times)
    near = np.isclose(times, grid[steps], rtol=0, atol=1e-3 * np.diff(grid).min(initial=np.ptp(grid)))
    known = some([f"{time:g}" for time in grid[:5]], 4)
    cells.require(near[:, None], [column], f"one of the model's {len(grid)} times ({known})")
    return steps
