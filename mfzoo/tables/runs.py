"""A table whose columns have their roles, and the levels that it holds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mfzoo.data.dataset import Dataset, Names
from mfzoo.errors import DataError
from mfzoo.tables.absent_inputs import filled_in
from mfzoo.tables.cells import Cells
from mfzoo.tables.curves import CurveIndices, curve_name, long_curves, names_at, wide_curves
from mfzoo.tables.gradients import gradients_of
from mfzoo.tables.roles import Roles, as_known, inputs_of, labels_of

_MOST_ROWS = 20_000  # of a level, that are remembered


@dataclass(frozen=True)
class RunTable:
    """Runs that are ready to be split into levels.

    Attributes:
        cells: The rows that have an output.
        unfinished: Those that have none.
        levels: The labels in the column of levels, lowest fidelity first; none without such a column.
        times: The time of each output column, if they are a curve.
        axis: What a curve runs along, if the user has said.
    """

    cells: Cells
    unfinished: Cells
    roles: Roles
    levels: tuple[str, ...]
    times: np.ndarray | None = None
    axis: str = ""

    def select(self, rows: np.ndarray) -> "RunTable":
        return replace(self, cells=self.cells.select(rows))

    def dataset(self) -> Dataset:
        cells, roles = self.cells, self.roles
        by_level = list(self._rows_by_level())
        of_curves = bool(roles.time) or self.times is not None
        rows_by_label = {} if of_curves else dict(zip(self.levels, by_level, strict=False))
        filled, empty = filled_in(cells, roles.inputs, rows_by_label)
        categories = {name: labels_of(filled, name) for name in roles.categorical}
        X = inputs_of(filled, roles.inputs, categories)
        X[empty] = np.nan
        observed = self._observations()
        names = Names(
            roles.inputs,
            roles.outputs,
            self.levels,
            categories=categories,
            axis=self.axis,
            units=self._units(),
        )
        if of_curves and roles.gradients:
            raise DataError(
                "Curves take no gradients. Leave `gradients` out, or list the outputs one by one."
            )
        if of_curves:
            return self._of_curves(self._curves(by_level, X, observed[0]), X, observed, names)
        for name in np.array(roles.outputs)[np.isnan(observed[0]).all(0)]:
            raise DataError(f"{cells.origin}: column '{name}' has no value. Fill it in, or leave it out.")
        arrays = [X, *(array[:, 0] if len(roles.outputs) == 1 else array for array in observed)]
        levels = [tuple(array[rows] for array in arrays) for rows in by_level]
        names = replace(names, rows=tuple(map(self._rows, by_level)))
        return Dataset(levels, names, gradients=self._gradients(by_level))

    def _gradients(self, by_level: list[np.ndarray]) -> list[np.ndarray | None] | None:
        roles = self.roles
        if not roles.gradients:
            return None
        numeric = [name for name in roles.inputs if name not in roles.categorical]
        found = gradients_of(self.cells, roles.gradients[0], roles.outputs, roles.inputs, numeric)
        found = found[:, 0] if len(roles.outputs) == 1 else found
        return [None if np.isnan(found[rows]).all() else found[rows] for rows in by_level]

    def _units(self) -> dict[str, str]:
        cells, roles = self.cells, self.roles
        units = {
            name: cells.header.stated_unit(cells.position(name))
            for name in roles.inputs + roles.outputs + roles.time
        }
        if self.times is not None:
            units[curve_name(Names(outputs=roles.outputs))] = units[roles.outputs[0]]
        return {name: unit for name, unit in units.items() if unit}

    def _rows(self, indices: np.ndarray) -> tuple[int, ...]:
        """Return some runs' rows in their file, unless they have no numbers or would swell a model file."""
        rows = [str(row).partition(" of ")[0] for row in self.cells.rows[indices[: _MOST_ROWS + 1]]]
        return tuple(map(int, rows)) if len(rows) <= _MOST_ROWS and all(map(str.isdecimal, rows)) else ()

    def _rows_by_level(self) -> Iterator[np.ndarray]:
        if not self.levels:
            yield np.arange(len(self.cells))
            return
        found = np.array(as_known(self.cells, self.roles.fidelity[0], self.levels, "level"), dtype=object)
        for level in self.levels:
            if not (found == level).any():
                raise DataError(
                    f"{self.cells.origin}: no run at level {level!r} has an output. Fill them in, or leave "
                    "the level out with `where`."
                )
            yield np.flatnonzero(found == level)

    def _observations(self) -> list[np.ndarray]:
        """Return `y`, followed by its noise variances if there are any. A missing output is NaN in both."""
        y = self.cells.numbers(self.roles.outputs, gaps=True)
        if not self.roles.noise:
            return [y]
        noise = self.cells.numbers(self.roles.noise, gaps=True)
        self.cells.require((noise >= 0) | np.isnan(y), self.roles.noise, "a variance of zero or more")
        return [y, np.where(np.isnan(y), np.nan, noise)]

    def _curves(self, by_level: list[np.ndarray], X: np.ndarray, y: np.ndarray) -> list[CurveIndices]:
        if self.times is not None:
            return [wide_curves(self.cells, rows, y, self.times) for rows in by_level]
        times = self.cells.numbers(self.roles.time)[:, 0]
        ids = self.cells.labels(self.roles.run[0], "a run's id") if self.roles.run else None
        return [long_curves(self.cells, rows, X, times, ids) for rows in by_level]

    def _of_curves(
        self, curves: Sequence[CurveIndices], X: np.ndarray, observed: list[np.ndarray], names: Names
    ) -> Dataset:
        """The outputs are named after the top level's grid."""
        top = curves[-1].times.tolist()
        if self.roles.time:
            outputs = [f"{names.outputs[0]}_{time:.15g}" for time in top]
            names = replace(names, curve=(*self.roles.time, *names.outputs))
        else:
            outputs = names_at(top, names.outputs)
        levels = [(X[each.rows], *(array.ravel()[each.steps] for array in observed)) for each in curves]
        rows = tuple(self._rows(each.rows) for each in curves)
        return Dataset(
            levels, replace(names, outputs=tuple(outputs), rows=rows), [each.times for each in curves]
        )
