"""Curves in a table: wide, with a column for each time, or long, with a row for each."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from mfzoo.data.dataset import Names
from mfzoo.errors import DataError
from mfzoo.tables.cells import Cells
from mfzoo.tables.formats.numerals import number

# A hyphen is a minus sign only where no letter or digit stands before it.
_NUMBER_AT_END = re.compile(r"((?<![^\W_])-)?((?<![^\W_])\d+_\d*|\d+([.,p]\d*)?([eE][+-]?\d*)?)?$")
_NUMBER_AT_START = re.compile(r"^([+-]\d+|\d*([.,p_]\d+)?([eE][+-]?\d+)?)")


class CurveIndices(NamedTuple):
    """One level's curves, as indices into the flattened `(rows, outputs)` values of the table.

    Attributes:
        rows: `(n,)` the row that gives each run's inputs.
        steps: `(n, T)` where each run's values are.
        times: `(T,)` the level's grid.
    """

    rows: np.ndarray
    steps: np.ndarray
    times: np.ndarray


def times_in(names: Sequence[str]) -> np.ndarray | None:
    """Return the numbers by which names such as `p_0.5` and `p_1` differ, if that is all they differ by."""
    prefix, suffix = _frame(names)
    middles = [name[len(prefix) : len(name) - len(suffix)] for name in names]
    times = [number(re.sub(r"(?<=\d)[p_,](?=\d)", ".", middle)) for middle in middles]
    return np.array(times) if all(map(math.isfinite, times)) and len(set(times)) == len(times) > 1 else None


def names_at(times: Sequence[float], like: Sequence[str]) -> list[str]:
    """Return a column's name for each time, in the manner of the names `like`."""
    known = times_in(like)
    prefix, suffix = ("y_", "") if known is None else _frame(like)
    spelt = {} if known is None else dict(zip(known.tolist(), like, strict=True))
    return [spelt.get(time, f"{prefix}{time:.15g}{suffix}") for time in times]


def wide_curves(cells: Cells, rows: np.ndarray, y: np.ndarray, times: np.ndarray) -> CurveIndices:
    """Return the curves on some rows of `y`, whose grid is the columns that they fill."""
    order = times.argsort()
    filled = ~np.isnan(y[rows][:, order])
    names = [f"the run in row {row}" for row in cells.rows[rows]]
    grid = _common_grid([times[order][each] for each in filled], names, cells.origin)
    return CurveIndices(rows, rows[:, None] * y.shape[1] + order[filled[0]], grid)


def long_curves(
    cells: Cells, rows: np.ndarray, X: np.ndarray, times: np.ndarray, ids: Sequence[str] | None
) -> CurveIndices:
    """Return the curves on some rows, each of one time. Without `ids`, equal inputs make a run."""
    runs: dict[object, list[int]] = {}
    for row in rows.tolist():
        runs.setdefault(tuple(X[row]) if ids is None else ids[row], []).append(row)
    steps = [np.array(run)[times[run].argsort(kind="stable")] for run in runs.values()]
    names = [
        f"the run that starts in row {cells.rows[run[0]]}" if ids is None else f"run {key!r}"
        for key, run in runs.items()
    ]
    for name, run in zip(names, steps, strict=True):
        _check_run(cells, name, run, X, times)
    grid = _common_grid([times[run] for run in steps], names, cells.origin)
    return CurveIndices(np.array([run[0] for run in steps]), np.array(steps), grid)


def _frame(names: Sequence[str]) -> tuple[str, str]:
    """Return what all the names begin and end with, short of their numbers."""
    prefix = _NUMBER_AT_END.sub("", _common_start(names), count=1)
    suffix = _common_start([name[len(prefix) :][::-1] for name in names])[::-1]
    return prefix, _NUMBER_AT_START.sub("", suffix, count=1)


def _common_start(texts: Sequence[str]) -> str:
    columns = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    return "".join(letters[0] for letters in columns)


def _check_run(cells: Cells, name: str, run: np.ndarray, X: np.ndarray, times: np.ndarray) -> None:
    for row in run[1:][(X[run[1:]] != X[run[0]]).any(-1)]:
        raise DataError(
            f"{cells.origin}: the inputs of {name} differ between rows {cells.rows[run[0]]} and "
            f"{cells.rows[row]}. Give each run its own id, and name the `inputs`."
        )
    for row in run[1:][np.diff(times[run]) == 0]:
        raise DataError(
            f"{cells.origin}, row {cells.rows[row]}: {name} has the time {times[row]:g} twice. "
            "Remove one, or tell repeated runs apart by a `run` column."
        )


def _common_grid(grids: Sequence[np.ndarray], names: Sequence[str], origin: str) -> np.ndarray:
    """Return the grid of a level's runs, or name a run that differs from most."""
    keys = [grid.tobytes() for grid in grids]
    usual = keys.index(Counter(keys).most_common(1)[0][0])
    common, remedy = grids[usual], "The curves of a level share one grid: interpolate that run, or remove it."
    for name, grid in zip(names, grids, strict=True):
        if len(grid) != len(common):
            raise DataError(
                f"{origin}: {name} has {len(grid)} times, but {names[usual]} has {len(common)}. {remedy}"
            )
        for step in np.flatnonzero(np.abs(grid - common) > 1e-9 * np.ptp(common)):
            raise DataError(
                f"{origin}: {name} has the time {grid[step]:g} where {names[usual]} has {common[step]:g}. "
                + remedy
            )
    return common


def curve_name(names: Names) -> str:
    """Return what a curve is called: a long table's column of values, or `logp` for `logp_00`, `logp_01`."""
    if names.curve or len(names.outputs) == 1:
        return (names.curve or names.outputs)[-1]
    return _common_start(names.outputs).rstrip("0123456789_-.=@[( ") or "y"
