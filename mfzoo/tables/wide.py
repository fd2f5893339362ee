"""A table with a column of results for each level, as one with a row for each run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mfzoo.data.dataset import FIDELITY
from mfzoo.errors import DataError
from mfzoo.tables.cells import Cells, is_empty
from mfzoo.tables.formats.header import Header, bare
from mfzoo.tables.formats.numerals import SPREADSHEET_ERROR, are_truths, number
from mfzoo.tables.formats.words import is_no_result, is_not_run
from mfzoo.tables.level_names import LevelNames
from mfzoo.tables.level_order import distinct
from mfzoo.tables.notes import tell, warn, which_rows
from mfzoo.tables.roles import Roles, as_names
from mfzoo.wording import counted, listed, some

_EXAMPLE = "--level-columns cd_xfoil,cd_rans"
_FEWEST_ROWS = 9  # in which many zeros stand out


def groups_of(given: Any) -> list[tuple[str | None, tuple[str, ...]]]:
    """Return each output's name, if it has one, and its columns, from the argument `level_columns`."""
    if isinstance(given, Mapping):
        groups: list[Any] = [(str(name), as_names(columns)) for name, columns in given.items()]
    elif isinstance(given, list | tuple) and all(isinstance(each, list | tuple) for each in given):
        groups = [(None, as_names(columns)) for columns in given]
    else:
        groups = [(None, as_names(given))]
    counts = {len(columns) for _, columns in groups}
    if len(counts) != 1 or min(counts) < 2:
        raise DataError(
            "`level_columns` needs a column for each of two or more levels, lowest fidelity first, and "
            f"equally many for every output, as in {_EXAMPLE}."
        )
    return groups


def as_long(
    cells: Cells,
    groups: Sequence[tuple[str | None, tuple[str, ...]]],
    roles: Roles,
    labels: Sequence[str] | None,
) -> tuple[Cells, Roles, Sequence[str]]:
    """Return the table with a row for each level that a row has a result of, its roles, and the levels."""
    _check_alone(cells, roles)
    cells.check_distinct([*roles.inputs, *(name for _, columns in groups for name in columns)])
    places = np.array([[cells.position(name) for name in columns] for _, columns in groups])
    parts = [LevelNames.of(cells.header, each) for each in places]
    labels = _labels(labels, parts[0].labels)
    called = [name or part.output for (name, _), part in zip(groups, parts, strict=True)]
    outputs = _outputs(roles, called, places, cells)
    has = np.array(
        [[not all(map(_was_not_run, row)) for row in cells.values[:, level]] for level in places.T]
    )
    _check_filled(cells, has, groups[0][1])
    _check_words(cells, places.ravel().tolist())
    for columns, part in zip(places, parts, strict=True):
        _warn_of_doubtful_columns(cells, columns, part.units)
    # The outputs keep their place, which tells the inputs from other results.
    before = list(range(places.min()))
    after = [index for index in range(places.min(), len(cells.names)) if index not in places]
    blocks = [
        np.column_stack(
            [cells.values[rows][:, [*before, *level, *after]], np.full(rows.sum(), label, object)]
        )
        for rows, level, label in zip(has, places.T, labels, strict=True)
    ]
    tell(f"{'outputs' if outputs[1:] else 'output'}: {some(outputs, 20)}")

    def around(others: Sequence[str], own: Sequence[str], last: str) -> list[str]:
        return [*(others[index] for index in before), *own, *(others[index] for index in after), last]

    names = around(cells.header.written, outputs, FIDELITY)
    units = around(cells.header.units, [part.units[-1] for part in parts], "")
    long = replace(
        cells,
        header=Header(names, units),
        values=np.concatenate(blocks),
        rows=np.concatenate([cells.rows[rows] for rows in has]),
    )
    return long, replace(roles, outputs=outputs, fidelity=(FIDELITY,)), labels


def _was_not_run(cell: Any) -> bool:
    return is_empty(cell) or is_not_run(cell)


def _labels(given: Sequence[str] | None, found: list[str]) -> Sequence[str]:
    if given is not None and len(distinct(given)) != len(found):
        raise DataError(f"With `level_columns`, `levels` names the {len(found)} levels. Give as many labels.")
    return given or found


def _outputs(roles: Roles, found: list[str], places: np.ndarray, cells: Cells) -> tuple[str, ...]:
    """Return the outputs' names: those given, or what their columns share, or the top level's column."""
    if roles.outputs and len(roles.outputs) != len(found):
        raise DataError(
            "With `level_columns`, `outputs` only names the results, one for each list. Leave it out."
        )
    taken = {bare(name) for index, name in enumerate(cells.names) if index not in places}
    usable = (name and found.count(name) == 1 and bare(name) not in taken for name in found)
    return roles.outputs or tuple(
        name if fits else cells.names[each[-1]]
        for name, fits, each in zip(found, usable, places, strict=True)
    )


def _check_alone(cells: Cells, roles: Roles) -> None:
    for name in ("fidelity", "noise", "gradients", "time"):
        if getattr(roles, name):
            raise DataError(
                f"`{name}` does not go with `level_columns`. Give the table a row for each run instead."
            )
    if cells.has(FIDELITY):
        raise DataError(
            f"{cells.origin} has a column `{FIDELITY}`, which gives its levels. Leave `level_columns` out."
        )


def _check_filled(cells: Cells, has: np.ndarray, columns: Sequence[str]) -> None:
    for name, rows in zip(columns, has, strict=True):
        if not rows.any():
            raise DataError(
                f"{cells.origin}: column {name!r} has no result yet. Fill some in, or leave it out."
            )
    if (lost := ~has.any(0)).any():
        warn(
            f"{cells.origin}: left out {counted(int(lost.sum()), 'row')} with no result at any level: "
            f"{which_rows(cells.rows[lost].tolist())}."
        )


def _check_words(cells: Cells, places: Sequence[int]) -> None:
    """Refuse a word among the results while its column still has the name that the user knows."""

    def is_stray(cell: Any) -> bool:
        if not isinstance(cell, str) or (any(map(str.isdigit, cell)) and not SPREADSHEET_ERROR.match(cell)):
            return False
        return not (is_empty(cell) or is_no_result(cell) or are_truths([cell]))

    stray = np.array([[is_stray(cell) for cell in row] for row in cells.values[:, places]])
    cells.require(~stray, [cells.header.titles[index] for index in places], "a finite number", is_output=True)


def _warn_of_doubtful_columns(cells: Cells, places: Sequence[int], units: Sequence[str]) -> None:
    """Point to units that differ between the levels, and to zeros that a formula makes of empty cells."""
    names = [cells.names[index] for index in places]
    if len(set(units) - {""}) > 1:
        warn(
            f"{cells.origin}: {listed(names)} are in different units. Predictions are in that of {names[-1]}."
        )
    zeros = [sum(number(cell) == 0 for cell in cells.values[:, index]) for index in places]
    for name, count in zip(names[1:], zeros[1:], strict=True):
        if 3 * (count - zeros[0]) >= max(len(cells), _FEWEST_ROWS):
            warn(f"{cells.origin}: {count} results in {name!r} are exactly 0. Empty any that were not run.")
