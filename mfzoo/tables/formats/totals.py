"""The rows under a table that sum it up, and are no runs."""

import math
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
_ROUNDING = 2e-3


def without_totals(runs: Iterator[NumberedRow], origin: str) -> Iterator[NumberedRow]:
    """Leave out last rows that start with a word such as Total, or stand apart and hold sums or means."""
    trailing, above, seen = list[NumberedRow](), list[NumberedRow](), set[str]()
    last: NumberedRow | None = None
    for run in runs:
        word, before = _first_word(run), trailing[-1] if trailing else last
        stands_apart = before is not None and run[0] > before[0] + 1
        is_labelled = (word in _TOTALS or word in _STATISTICS) and word not in seen
        if is_labelled or ((stands_apart or trailing) and _sums_up(run, above)):
            seen.add(word)
            trailing.append(run)
            continue
        above += [*trailing, run][: _MOST_KEPT - len(above)]
        yield from trailing
        trailing.clear()
        yield (last := run)
    if _may_be_labels(trailing, last):
        yield from trailing
    elif trailing:
        warn(f"{origin}: left out {rows_named([row for row, _ in trailing])}, a total or mean of the others.")


def _first_word(run: NumberedRow) -> str:
    first = next((cell for cell in run[1] if not is_blank(cell)), "")
    return first.strip(" :.").lower() if isinstance(first, str) else ""


def _may_be_labels(trailing: list[NumberedRow], last: NumberedRow | None) -> bool:
    """Whether rows called `max` or the like follow straight on from runs that begin with a word too."""
    if not trailing or last is None or not _STATISTICS.issuperset(map(_first_word, trailing)):
        return False
    return trailing[0][0] == last[0] + 1 and _first_word(last)[:1].isalpha()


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
