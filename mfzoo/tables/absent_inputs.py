"""Inputs that are empty for a whole level, and so are taken to be absent there."""

from collections.abc import Mapping, Sequence

import numpy as np

from mfzoo.errors import DataError
from mfzoo.tables.cells import Absent, Cells, is_empty
from mfzoo.tables.notes import tell, warn
from mfzoo.wording import listed, may_be_the_same


def filled_in(
    cells: Cells, inputs: Sequence[str], levels: Mapping[str, np.ndarray]
) -> tuple[Cells, np.ndarray]:
    """Return the table with another level's cell in their place, and the `(n, d)` places.

    `levels` has the rows of each, by its label.
    """
    filled = cells.copy()
    places = np.zeros((len(cells), len(inputs)), bool)
    for index, name in enumerate(inputs):
        column = filled.column(name)
        lacking = [label for label, rows in levels.items() if all(map(is_empty, column[rows]))]
        if not 0 < len(lacking) < len(levels):
            continue
        firsts = [levels[label][0] for label in lacking]
        no_column = [row for row in firsts if isinstance(column[row], Absent)]
        for row in no_column:
            _check_not_renamed(cells, name, row)
        meaning = "it is calibrated" if [*levels][-1] in lacking else "that is taken not to depend on it"
        (warn if no_column else tell)(f"level {listed(lacking)} has no {name!r}, so {meaning}.")
        places[np.concatenate([levels[label] for label in lacking]), index] = True
        column[places[:, index]] = next(cell for cell in column if not is_empty(cell))
    return filled, places


def _check_not_renamed(cells: Cells, name: str, row: int) -> None:
    """Refuse a row's file if it lacks a column, and has one of a like name that another file lacks."""
    for other, column in zip(cells.names, cells.values.T, strict=True):
        is_own = not isinstance(column[row], Absent) and any(isinstance(cell, Absent) for cell in column)
        if is_own and may_be_the_same(name, other):
            raise DataError(
                f"{cells.column(name)[row].origin} has no column {name!r}, and has {other!r}. If they are "
                f"one input, give them one name and one unit; if not, add an empty column {name!r}."
            )
