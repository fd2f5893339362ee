"""From a table of runs to levels."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from mfzoo.data.cells import Cells, Source, number, read_cells
from mfzoo.data.dataset import Dataset, Names
from mfzoo.errors import DataError, unknown

Columns: TypeAlias = str | Sequence[str] | None
Label: TypeAlias = float | str

KNOWN_ORDERS = (("low", "medium", "high"), ("lf", "mf", "hf"), ("coarse", "medium", "fine"))


def read_table(
    table: Source,
    inputs: Columns = None,
    outputs: Columns = None,
    fidelity: str | None = None,
    *,
    levels: Sequence[str | float] | None = None,
    noise: Columns = None,
    where: Mapping[str, Any] | None = None,
) -> Dataset:
    """Read a table with one run on each row, ready for `mfzoo.fit`.

    Args:
        table: The path of a CSV file with a header, or a DataFrame.
        inputs: The input columns. By default, every column that has no other role and `where` leaves free.
        outputs: The output columns. `y` is `(n,)` for one of them and `(n, m)` for several.
        fidelity: The column that gives each run's level. By default the one called `fidelity`; a table
            without it is a single level.
        levels: The labels in that column, lowest fidelity first. By default numbers ascend, and
            low/medium/high, LF/MF/HF and coarse/medium/fine are known.
        noise: For each output, the column that holds each run's noise variance.
        where: Read only the rows that have this value, or one of these values, in each of these columns.
    """
    cells = filter_rows(read_cells(table), where or {})
    inputs, outputs, noise = _names(inputs), _names(outputs), _names(noise)
    fidelity = _default_fidelity(cells, inputs + outputs) if fidelity is None else str(fidelity)
    others = outputs + noise + _names(fidelity)
    _check_outputs(cells, outputs, noise)
    inputs = inputs or _remaining(cells, others + _fixed(where or {}))
    _check_distinct(inputs + others)
    rows = _rows_by_level(cells, fidelity, levels)
    arrays = [cells.numbers(inputs), *_observations(cells, outputs, noise)]
    names = Names(inputs, outputs, tuple(rows) if fidelity else ())
    return Dataset([tuple(array[keep] for array in arrays) for keep in rows.values()], names)


def label(cell: Any) -> Label:
    """Return what a cell is compared by, so that `1` is `1.0` and `Low` is `low`."""
    value = number(cell)
    return value if math.isfinite(value) else str(cell).strip().casefold()


def _names(given: Any) -> tuple[str, ...]:
    """Return none, one or several values as a tuple of text."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(str(name).strip() for name in given)
    return () if given is None else (str(given).strip(),)


def filter_rows(cells: Cells, where: Mapping[str, Any]) -> Cells:
    """Return the rows that have one of the wanted values in each of these columns."""
    if not len(cells):
        raise DataError(f"{cells.origin} has no rows. Add a row for each run.")
    if not isinstance(where, Mapping):
        raise DataError(f"`where` maps columns to values, as in {{'split': 'train'}}, but is {where!r}.")
    keep = np.ones(len(cells), dtype=bool)
    for column, wanted in where.items():
        keep &= _matches(cells, str(column), _names(wanted))
    if not keep.any():
        raise DataError(f"{cells.origin}: no row meets all the conditions in `where`. Relax one of them.")
    return cells.select(keep)


def _matches(cells: Cells, column: str, wanted: Sequence[str]) -> np.ndarray:
    """Return which rows hold one of the `wanted` values, each of which must occur."""
    # Through text, so that True or a float32 in a DataFrame equals what the user sees and types.
    texts = _names(cells.column(column))
    labels, accepted = [label(text) for text in texts], {label(value): value for value in wanted}
    for absent in accepted.keys() - set(labels):
        known = list(dict.fromkeys(texts))[:20]
        raise DataError(f"{cells.origin}, column {column!r}: {unknown('value', accepted[absent], known)}")
    return np.array([each in accepted for each in labels])


def _fixed(where: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the columns that the filter holds at one value."""
    return tuple(str(column) for column, wanted in where.items() if len(_names(wanted)) == 1)


def _default_fidelity(cells: Cells, taken: Sequence[str]) -> str | None:
    return next((name for name in cells.names if name.lower() == "fidelity" and name not in taken), None)


def _remaining(cells: Cells, taken: Sequence[str]) -> tuple[str, ...]:
    names = tuple(name for name in cells.names if name not in taken)
    if not names:
        raise DataError(f"{cells.origin} has no column left to be an input. Add one.")
    if "" in names:
        raise DataError(f"{cells.origin} has a column with no name. Name it, or say which are the `inputs`.")
    return names


def _check_outputs(cells: Cells, outputs: Sequence[str], noise: Sequence[str]) -> None:
    if not outputs:
        raise DataError(f"Say which columns are the `outputs`. Choose from: {', '.join(cells.names)}.")
    if noise and len(noise) != len(outputs):
        raise DataError(f"`noise` needs a column for each output: {len(outputs)}, not {len(noise)}.")
    for name in (*outputs, *noise):
        cells.column(name)  # a misspelt output must not pass for an input that holds text


def _check_distinct(names: Sequence[str]) -> None:
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        raise DataError(f"Column {name!r} is used more than once. Give each column one name and one role.")


def _observations(cells: Cells, outputs: Sequence[str], noise: Sequence[str]) -> list[np.ndarray]:
    """Return `y`, followed by its noise variances if there are any."""
    arrays = [cells.numbers(outputs)]
    if noise:
        arrays.append(cells.numbers(noise))
        cells.require(arrays[-1] >= 0, noise, "a variance of zero or more")
    return [array[:, 0] if len(outputs) == 1 else array for array in arrays]


def _rows_by_level(cells: Cells, fidelity: str | None, levels: Iterable[Any] | None) -> dict[str, np.ndarray]:
    """Return each level's name and the mask of its rows, lowest fidelity first."""
    if fidelity is None:
        if levels is not None:
            raise DataError(
                f"`levels` is given, but {cells.origin} has no `fidelity` column. Say which it is."
            )
        return {"": np.ones(len(cells), dtype=bool)}
    texts = _names(cells.column(fidelity))
    present = np.array([text.lower() not in ("", "nan", "none", "<na>") for text in texts])
    cells.require(present[:, None], [fidelity], "a level")
    found = list({label(text): text for text in dict.fromkeys(texts)}.values())
    order = _natural_order(found, fidelity) if levels is None else _given_order(found, _names(levels))
    return {name: _matches(cells, fidelity, [name]) for name in order}


def _natural_order(found: list[str], column: str) -> list[str]:
    labels = [label(name) for name in found]
    if len(found) == 1 or all(isinstance(each, float) for each in labels):
        return sorted(found, key=label)
    for known in KNOWN_ORDERS:
        if set(labels) <= set(known):
            return sorted(found, key=lambda name: known.index(name.casefold()))
    raise DataError(
        f"The order of the levels in column {column!r} is not known: {', '.join(found[:20])}. "
        "List them, lowest fidelity first, in `levels` (--levels on the command line)."
    )


def _given_order(found: list[str], levels: Sequence[str]) -> Sequence[str]:
    listed = {label(name) for name in levels}
    if len(listed) < len(levels):
        raise DataError(f"`levels` lists a level twice: {', '.join(levels)}. List each one once.")
    if missing := [name for name in found if label(name) not in listed]:
        raise DataError(
            f"The table has runs at level {missing[0]!r}, which is not in `levels` ({', '.join(levels)}). "
            "Add it there, or leave its rows out with `where`."
        )
    return levels
