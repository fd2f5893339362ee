"""The rows under a table that sum it up, and are no runs."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any

from mfzoo.tables.formats.layout import is_blank
from mfzoo.tables.formats.numerals import is_number, number
from mfzoo.tables.notes import rows_named, warn

NumberedRow = tuple[int, list[Any]]

_TOTALS = frozenset({"total", "totals", "grand total", "sum", "summe", "gesamt", "average", "avg", "mean"})
# These could also be the labels of a categorical input.
_STATISTICS = frozenset({"min", "minimum", "max", "maximum", "median", "std", "stdev", "std dev", "count"})
_FEWEST, _MOST_KEPT = 4, 10_000  # rows whose sums are compared with a last row that has no label
_MOST_TOTALS = 8
_ROUNDING = 2e-3


def without_totals(runs: Iterator[NumberedRow], origin: str) -> Iterator[NumberedRow]:
    """Leave out last rows that start with a word such as Total, or stand apart and hold sums or means."""
    above, last = list[NumberedRow](), deque[NumberedRow]()
    for run in runs:
        last.append(run)
        if len(last) > _MOST_TOTALS:
            if len(above) < _MOST_KEPT:
                above.append(last[0])
            yield last.popleft()
    rows = [*above, *last]
    starts = range(max(1, len(above)), len(rows))
    start = next((at for at in starts if _are_totals(rows[at:], rows[:at])), len(rows))
    yield from rows[len(above) : start]
    if totals := [row for row, _ in rows[start:]]:
        warn(f"{origin}: left out {rows_named(totals)}, a total or mean of the others.")


def _are_totals(rows: list[NumberedRow], above: list[NumberedRow]) -> bool:
    while rows[1:] and _first_word(rows[0]) in _TOTALS and not any(map(is_number, rows[-1][1])):
        rows = rows[:-1]  # a footnote or a signature below the totals
    words = list(map(_first_word, rows))
    stand_apart = len(above) < _MOST_KEPT and rows[0][0] > above[-1][0] + 1
    may_be_labels = not stand_apart and _first_word(above[-1])[:1].isalpha() and _TOTALS.isdisjoint(words)
    known = _TOTALS if may_be_labels else _TOTALS | _STATISTICS
    if not all(
        word in known or (stand_apart and _sums_up(row, above)) for word, row in zip(words, rows, strict=True)
    ):
        return False
    labels = [word for word in words if word in known]
    return len(set(labels)) == len(labels) and set(labels).isdisjoint(map(_first_word, above))


def _first_word(run: NumberedRow) -> str:
    first = next((cell for cell in run[1] if not is_blank(cell)), "")
    return first.strip(" :.").lower() if isinstance(first, str) else ""


def _sums_up(run: NumberedRow, above: list[NumberedRow]) -> bool:
    """Whether a row has two numbers or more, each of which is its column's sum or mean."""
    columns = [index for index, cell in enumerate(run[1]) if is_number(cell)]
    if len(above) < _FEWEST or len(columns) < 2:
        return False
    for index in columns:
        values = [value for _, cells in above if math.isfinite(value := number(cells[index]))]
        candidates = (sum(values), sum(values) / max(1, len(values)))
        if not any(math.isclose(number(run[1][index]), each, rel_tol=_ROUNDING) for each in candidates):
            return False
    return True
