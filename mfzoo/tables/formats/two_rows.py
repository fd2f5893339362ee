"""A header of two rows, in which a cell of the upper one may head several columns."""

from collections import Counter
from dataclasses import replace

from mfzoo.tables.formats.header import tidy
from mfzoo.tables.formats.layout import UNIT, Row, TableLayout
from mfzoo.tables.formats.numerals import is_missing, is_number

_MOST_ROWS = 200  # in which to look for a column's numbers


def with_one_header_row(layout: TableLayout) -> tuple[TableLayout, list[str]]:
    """Return the layout with such a header as one row, and the group that each column is under, if any.

    A column is called by its lower cell if that is its own, and otherwise by both.
    """
    assert layout.header is not None
    for first in (layout.header, layout.header - 1):
        pair = layout.head[first : first + 2]
        if first >= 0 and len(pair) == 2 and _is_one_header(pair[0], pair[1], layout):
            upper, lower = ([tidy(cell) for cell in row.cells] for row in pair)
            groups = _spread(upper, lower)
            uses = Counter(lower)
            names = [
                f"{group} {name}".strip() if not name or (uses[name] > 1 and group != name) else name
                for group, name in zip(groups, lower, strict=True)
            ]
            head = [*layout.head[:first], Row(pair[1].number, names), *layout.head[first + 2 :]]
            return replace(layout, head=head, header=first), groups
    return layout, []


def _is_one_header(first: Row, second: Row, layout: TableLayout) -> bool:
    """A title above a whole header is none, and nor is a header above its units or above a run."""
    if first.comment or second.comment or not len(first.cells) == len(second.cells) >= layout.width:
        return False
    upper, lower = ([tidy(cell) for cell in row.cells] for row in (first, second))
    if second.number > first.number + 1 or not any(upper[index] for index in layout.numeric):
        return False
    below = [
        lower[index]
        for index in layout.numeric
        if not is_missing(lower[index]) and lower[index] != upper[index]
    ]
    if (
        not below
        or any(map(is_number, upper + lower))
        or 2 * sum(bool(UNIT.fullmatch(word)) for word in below) >= len(below)
    ):
        return False
    spans = any(
        lower[index] and (not upper[index] or upper.count(upper[index]) > 1) for index in layout.numeric
    ) or any(lower[index] and not upper[index] and _has_numbers(layout, index) for index in range(len(lower)))
    needed = any(
        not lower[index] or lower.count(lower[index]) > 1
        for index in layout.numeric
        if upper[index] or lower[index]
    )
    is_title = (
        len(set(upper) - {""}) == 1
        and upper[min(index for index, name in enumerate(lower) if name)] != ""
        and not needed
    )
    return spans and not is_title


def _has_numbers(layout: TableLayout, index: int) -> bool:
    """An accurate level's column has some, though it is empty in the typical row."""
    return any(is_number(cell) for row in layout.body[:_MOST_ROWS] for cell in row.cells[index : index + 1])


def _spread(upper: list[str], lower: list[str]) -> list[str]:
    """A CSV file has a merged cell's text in its first column alone."""
    groups = list(upper)
    for index in range(1, len(groups)):
        if not groups[index] and lower[index] and lower[index - 1] not in ("", groups[index - 1]):
            groups[index] = groups[index - 1]
    return groups
