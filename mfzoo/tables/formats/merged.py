"""A sheet's merged cells, whose value belongs to all the cells that they span."""

import re
from bisect import bisect_left
from collections.abc import Iterable
from typing import Any

from mfzoo.tables.formats.layout import is_blank

Range = tuple[int, int, int, int]  # the first row and that after the last, then likewise the columns, from 0

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')


def ranges_in(sheet: Any) -> list[Range]:
    """Return those of an .xlsx sheet, which openpyxl does not give in its read-only mode."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:
        found = (range_boundaries(match.decode()) for match in _MERGED.findall(source.read()))
        return [(top - 1, bottom, left - 1, right) for left, top, right, bottom in found]


def fill_merged(table: dict[int, list[Any]], merged: Iterable[Range]) -> None:
    """Copy each value across its range, in rows counted from 1. A title, alone in its row, stays so."""
    numbers = list(table)
    alone = {number for number, row in table.items() if sum(not is_blank(cell) for cell in row) < 2}
    spare = sum(map(len, table.values()))  # ranges do not overlap, unless the file is damaged
    for top, bottom, left, right in merged:
        if top + 1 not in table or left >= len(table[top + 1]) or spare < 0:
            continue
        value = table[top + 1][left]
        right = left + 1 if top + 1 in alone else min(right, len(table[top + 1]))
        for number in numbers[bisect_left(numbers, top + 1) : bisect_left(numbers, bottom + 1)]:
            if not all(map(is_blank, table[number])):
                table[number][left:right] = [value] * (right - left)
            spare -= right - left
