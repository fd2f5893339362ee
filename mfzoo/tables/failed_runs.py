"""Runs that a table marks as failed, in place of a result or in a column beside it."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence

import numpy as np

from mfzoo.data.dataset import FIDELITY
from mfzoo.tables.cells import Cells, is_empty
from mfzoo.tables.formats import words
from mfzoo.tables.formats.header import folded, tidy
from mfzoo.tables.notes import warn, which_rows
from mfzoo.wording import counted, some

_YES, _NO = {"yes", "y", "true", "1", "1.0"}, {"no", "n", "false", "0", "0.0"}


def without_failures(
    cells: Cells, outputs: Sequence[str], meant: Collection[int], levels: Sequence[str] = ()
) -> tuple[Cells, np.ndarray, list[str]]:
    """Return the table with their outputs empty, which rows are theirs, and any columns of statuses.

    `meant` are the columns that the user has given a role, and so hold no status. `levels` has a wide
    table's labels.
    """
    cells = cells.copy()
    marks, statuses = dict[int, str](), []
    for column in map(cells.column, outputs):
        for row in _rows_where(column, words.is_no_result):
            marks[row] = tidy(column[row])
            column[row] = ""
    for index, name in enumerate(cells.names):
        if index in meant or not words.heads_status(name):
            continue
        if rows := _failed(name, cells.values[:, index]):
            statuses.append(name)
            rows, unfilled = _of_their_levels(cells, index, rows, levels) if levels else (rows, [])
            marks |= {row: f"{name} = {tidy(cells.values[row, index])}" for row in rows + unfilled}
            cells.values[np.ix_(rows, [cells.position(output) for output in outputs])] = ""
    failed = np.zeros(len(cells), bool)
    failed[list(marks)] = True
    if marks:
        kinds = some([repr(mark[:40]) for mark, _ in Counter(marks.values()).most_common()], 3)
        warn(
            f"{cells.origin}: left out {counted(len(marks), 'failed run')}, marked {kinds}: "
            f"{which_rows(cells.rows[failed].tolist())}."
        )
    return cells, failed, statuses


def _failed(name: str, column: np.ndarray) -> list[int]:
    answers = {folded(cell) for cell in column if not is_empty(cell)}
    if folded(name).rstrip("?").endswith(("converged", "success", "ok")) and answers <= _YES | _NO:
        return [row for row, cell in enumerate(column) if folded(cell) in _NO]
    return _rows_where(column, words.remarks_on_failure if words.heads_remarks(name) else words.is_failure)


def _of_their_levels(
    cells: Cells, index: int, rows: list[int], levels: Sequence[str]
) -> tuple[list[int], list[int]]:
    """Return the runs that a wide table's marks mean, and a row for each mark whose run has no result.

    A mark means the level that it or its heading names; or the top level, if just the rows without a result
    there are marked; or else all the runs of its row.
    """
    level_of = cells.column(FIDELITY)
    explains_gaps = set(cells.rows[rows]) == set(cells.rows) - set(cells.rows[level_of == levels[-1]])

    def is_meant(row: int) -> bool:
        texts = (cells.names[index], str(cells.values[row, index]))
        named = [level for level in levels if any(words.has_label(text, level) for text in texts)]
        return level_of[row] in named if named else not explains_gaps

    meant = list(filter(is_meant, rows))
    found = set(cells.rows[meant])
    return meant, list({cells.rows[row]: row for row in rows if cells.rows[row] not in found}.values())


def _rows_where(column: np.ndarray, holds: Callable[[object], bool]) -> list[int]:
    """Return the rows whose text passes a test. A DataFrame's other cells may be anything, even lists."""
    found = set(filter(holds, {cell for cell in column if isinstance(cell, str)}))
    return (
        [row for row, cell in enumerate(column) if isinstance(cell, str) and cell in found] if found else []
    )
