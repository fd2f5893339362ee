"""Where the table lies among a file's rows: its header, its units and its runs."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mfzoo.data import limits
from mfzoo.tables.formats.header import Header, folded
from mfzoo.tables.formats.numerals import SPREADSHEET_ERROR, is_missing, is_number

_HEAD_ROWS, _HEAD_CELLS, _HEAD_COMMENTS = 200, 20_000, 5000
UNIT = re.compile(
    r"[\[(].*[\])]|.*[/°%^²³].*|[-–—]+|[kMGcmµμun]?(m|s|g|N|W|J|V|A|K|Pa|Hz|bar|rad|mol|[lL]|Nm)[23]?"
    r"|deg\w*|rpm|psi|atm|in|ft|lbf?|kn|min|h|C|days?|(milli|centi)?met(er|re)s?|seconds?|kelvin|watts?"
)


class Row(NamedTuple):
    """A row that is not blank. A comment's cells are those after its sign."""

    number: int
    cells: list[Any]
    comment: bool = False


def is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip()


def head_of(rows: Iterator[Row]) -> Iterator[Row]:
    """Yield enough of the first rows to tell the layout from."""
    count = cells = 0
    for index, row in enumerate(rows):
        yield row
        if not row.comment:
            count += 1
            cells += len(row.cells)
        if count >= _HEAD_ROWS or (count >= 12 and cells >= _HEAD_CELLS) or index >= _HEAD_COMMENTS:
            return


class _Shape(NamedTuple):
    width: int
    numeric: frozenset[int]


@dataclass(frozen=True)
class TableLayout:
    """What a file's first rows show.

    Attributes:
        head: those rows.
        header: the index of the header among them, or None if runs come first.
        matches: how many of the wanted names it holds.
        width: the cells in a typical run's row.
        numeric: the columns in which such a row has numbers.
    """

    head: list[Row]
    header: int | None
    matches: int
    width: int
    numeric: frozenset[int]

    @classmethod
    def of(cls, head: list[Row], wanted: Sequence[str]) -> "TableLayout":
        """Take as the header the row above the runs that has most of the `wanted` names, then most words."""
        shapes = [_shape(row) for row in head]
        counts = Counter(shape for shape, row in zip(shapes, head, strict=True) if not row.comment)
        typical = max(
            counts,
            key=lambda shape: (counts[shape] * len(shape.numeric) ** 2, counts[shape], shape.width),
            default=_Shape(len(head[-1].cells) if head else 0, frozenset()),
        )
        ranks = {}
        for index, (row, shape) in enumerate(zip(head, shapes, strict=True)):
            if not row.comment and typical.numeric and shape.numeric >= typical.numeric:
                break
            if rank := _rank(row, shape, typical.width, wanted):
                ranks[index] = rank
        header = max(ranks, key=ranks.__getitem__, default=None)
        return cls(head, header, 0 if header is None else ranks[header][0], *typical)

    @property
    def body(self) -> list[Row]:
        """The rows below the header that are not comments."""
        return [row for row in self.head[0 if self.header is None else self.header + 1 :] if not row.comment]

    @property
    def fits(self) -> bool:
        """Whether the header is as wide as the runs, give or take a separator at its end."""
        cells = [] if self.header is None else self.head[self.header].cells
        return bool(cells) and _fits(cells, self.width)

    def units(self) -> list[Row]:
        """Return the rows between the header and the runs that give units, or rule a line."""
        found, body = list[Row](), self.body
        for index, row in enumerate(body[:2]):
            if not self._gives_units(row, body[index + 1 :]):
                break
            found.append(row)
        return found

    def _gives_units(self, row: Row, below: list[Row]) -> bool:
        """A run with text in its number columns must not pass for units, and so be dropped."""
        filled = {index: str(cell).strip() for index, cell in enumerate(row.cells) if not is_blank(cell)}
        words = [text for index, text in filled.items() if index in self.numeric and text != "1"]
        if any(map(is_number, words)) or any(map(SPREADSHEET_ERROR.match, words)):
            return False
        filled = {index: text for index, text in filled.items() if index in self.numeric or text.strip("-–—")}
        labels = {(index, folded(text)) for index, text in filled.items() if index not in self.numeric}
        if any(at < len(run.cells) and folded(run.cells[at]) == text for at, text in labels for run in below):
            return False
        words = [word for word in words if not is_missing(word)]
        if any(word[0].isdigit() for word in words):
            return False
        known = sum(bool(UNIT.fullmatch(word)) for word in words)
        return known > 1 if "1" in filled.values() else known > 0 or len(set(words)) > 1


def _shape(row: Row) -> _Shape:
    return _Shape(len(row.cells), frozenset(index for index, cell in enumerate(row.cells) if is_number(cell)))


def _fits(cells: list[Any], width: int) -> bool:
    return len(cells) == width or (len(cells) == width + 1 and is_blank(cells[-1]))


def _rank(row: Row, shape: _Shape, width: int, wanted: Sequence[str]) -> tuple[int, ...] | None:
    """Return how like a header a row is, or None if it cannot be one."""
    texts = (str(cell).strip()[: limits.NAME_LENGTH.most] for cell in row.cells)
    words = ["" if index in shape.numeric else text for index, text in enumerate(texts)]
    header, distinct, fits = Header(words), len(set(words) - {""}), _fits(row.cells, width)
    if not distinct or (row.comment and not fits):
        return None
    matches = sum(bool(header.matching(name)) for name in wanted)
    if not matches and len(shape.numeric) >= distinct:
        return None
    # Of the comments that fit, the nearest to the runs is the likeliest, unless it gives their units.
    proximity = row.number * (not any(word.startswith(("[", "(")) for word in words)) if row.comment else 0
    return matches, fits, distinct, not row.comment, proximity
