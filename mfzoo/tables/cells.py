"""A table's cells as they were written, and the numbers and labels in them."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from mfzoo.data import limits
from mfzoo.errors import DataError, unknown
from mfzoo.tables.formats import numerals
from mfzoo.tables.formats.header import Header, folded, tidy
from mfzoo.tables.formats.numerals import Marks, is_missing, number
from mfzoo.tables.formats.rows import TableStream
from mfzoo.tables.formats.sources import ReadOptions, Source, open_table
from mfzoo.tables.formats.text import check_legible
from mfzoo.tables.notes import warn
from mfzoo.wording import some

Label: TypeAlias = float | str

_NO_OPTIONS = ReadOptions()


@dataclass(frozen=True)
class Absent:
    """Fills a column for the rows of a file that lacks it, when several files are read as one table."""

    origin: str


@dataclass(frozen=True)
class Cells:
    """A header and the rows below it.

    Attributes:
        origin: What messages call the table.
        header: The `k` column names.
        values: `(n, k)` objects: text, or the numbers of a format that has them. An empty cell is `""`.
        rows: `(n,)` what messages call each row: its line in a file, its label in a DataFrame.
        marks: What the table shows of its decimal mark.
        categorical: The columns whose type says that they are categories.
    """

    origin: str
    header: Header
    values: np.ndarray
    rows: np.ndarray
    marks: Marks
    categorical: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    @property
    def names(self) -> list[str]:
        """The names that columns answer to."""
        return self.header.names

    def has(self, name: str) -> bool:
        return bool(self.header.find(name))

    def position(self, name: str) -> int:
        """Return the index of the one column that answers to a name."""
        found = self.header.find(name)
        if not found:
            check_legible(self.names, self.origin)
            raise DataError(f"{self.origin}: {unknown('column', name, filter(None, self.names))}")
        if len(found) > 1:
            titles = list(dict.fromkeys(self.header.titles[index] for index in found))
            which = f" ({some(titles)})" if len(titles) > 1 else ""
            raise DataError(f"{self.origin} has more than one column called {name!r}{which}. Keep only one.")
        return found[0]

    def column(self, name: str) -> np.ndarray:
        """Return the `(n,)` cells of one column."""
        return self.values[:, self.position(name)]

    def check_distinct(self, names: Sequence[str]) -> None:
        first: dict[int, int] = {}
        for index, name in enumerate(names):
            if (earlier := first.setdefault(self.position(name), index)) != index:
                both = "" if names[earlier] == name else f", also as {names[earlier]!r}"
                raise DataError(
                    f"{self.origin}: column {name!r} is used more than once{both}. "
                    "Give each column one name and one role."
                )

    def numbers(self, names: Sequence[str], gaps: bool = False) -> np.ndarray:
        """Return the named columns as `(n, len(names))` finite floats. With `gaps`, missing cells are NaN."""
        self.check_distinct(names)
        values = np.empty((len(self), len(names)))
        for index, name in enumerate(names):
            values[:, index] = self._parsed(self.position(name))
        valid = np.isfinite(values)
        for index in np.flatnonzero(~valid.all(0)).tolist() if gaps else ():
            bad = ~valid[:, index]
            valid[bad, index] = [is_missing(cell) for cell in self.column(names[index])[bad]]
        self.require(valid, names, "a finite number", gaps)
        return values

    def labels(self, name: str, expected: str | None = None) -> list[str]:
        """Return a column's tidied text. If something is `expected`, no cell may be empty."""
        texts = list(map(str, self.in_points([self.position(name)]).column(name)))
        tidied = {text: tidy(text) for text in set(texts)}
        if expected:
            check_legible(tidied, self.origin)
            bad = {text for text, shown in tidied.items() if _is_no_label(shown)}
            cells = zip(texts, self.column(name), strict=True)
            valid = [text not in bad and not isinstance(cell, Absent) for text, cell in cells]
            self.require(np.array(valid, dtype=bool)[:, None], [name], expected)
        return [tidied[text] for text in texts]

    def in_points(self, columns: Sequence[int] | None = None) -> "Cells":
        """Return a table that has decimal commas with points instead, in these columns or in all."""
        if self.marks.decimal != {","}:
            return self
        values = self.values.copy()
        for index in range(len(self.header)) if columns is None else columns:
            parsed = self._parsed(index)
            pairs = list(zip(values[:, index], parsed.tolist(), strict=True))
            if all(math.isfinite(value) or is_missing(cell) for cell, value in pairs):
                values[:, index] = [value if _has_mark(cell, value) else cell for cell, value in pairs]
        return replace(self, values=values)

    def require(
        self, valid: np.ndarray, names: Sequence[str], expected: str, is_output: bool = False
    ) -> None:
        """Raise an error that locates the first cell of columns `names` where `valid` is false."""
        if valid.all():
            return
        row, column = divmod(int(valid.argmin()), valid.shape[1])
        cell, name = self.column(names[column])[row], names[column]
        if isinstance(cell, Absent):
            raise DataError(f"{cell.origin} has no column {name!r}. Add it, or say which are the `inputs`.")
        text = str(cell).strip()
        others = (~valid).sum() - 1
        more = f" ({others} more like it)" if others else ""
        raise DataError(
            f"{self.origin}, row {self.rows[row]}, column {name!r}: expected {expected}, found "
            f"{repr(text[:80]) if text else 'an empty cell'}{more}. "
            + _remedy(numerals.plain(text), is_output)
        )

    def copy(self) -> "Cells":
        """Return the table with cells of its own, to write to."""
        return replace(self, values=self.values.copy())

    def select(self, keep: Any) -> "Cells":
        """Return the rows that a mask or some indices pick."""
        return replace(self, values=self.values[keep], rows=self.rows[keep])

    def _parsed(self, index: int) -> np.ndarray:
        values, guess = numerals.numbers(self.values[:, index], self.marks)
        if np.isnan(values).any() and (unit := self.header.unit(index)):
            values, guess = numerals.numbers(numerals.without_unit(self.values[:, index], unit), self.marks)
        if guess is not None and math.isfinite(values[guess]):
            warn(
                f"{self.origin}, column {self.names[index]!r}: {self.values[guess, index]} is read as "
                f"{values[guess]:g}, going by the other cells. --decimal point or --decimal comma settles it."
            )
        return values


def label(cell: Any) -> Label:
    """Return what a cell is compared by, so that `1` is `1.0` and `Low` is `low`."""
    value = number(cell)
    return value if math.isfinite(value) else folded(cell).rstrip(".")


def is_empty(cell: Any) -> bool:
    """Whether a cell is missing, or its file lacks its column."""
    return isinstance(cell, Absent) or is_missing(cell)


def read_cells(source: Source, wanted: Sequence[str] = (), options: ReadOptions = _NO_OPTIONS) -> Cells:
    """Decode a file or a DataFrame. The `wanted` names of columns help to find its sheet and header."""
    with open_table(source, wanted, options, whole=True) as table:
        cells = _next_cells(table, limits.CELLS.most // max(1, len(table.header)) + 1)
        limits.CELLS.check(cells.values.size, table.origin)
        return cells


def stream_cells(source: Source, wanted: Sequence[str], options: ReadOptions, size: int) -> Iterator[Cells]:
    """Yield a table's rows, about `size` cells at a time."""
    with open_table(source, wanted, options, whole=False) as table:
        while len(cells := _next_cells(table, 1 + size // max(1, len(table.header)))):
            yield cells


def _next_cells(table: TableStream, count: int) -> Cells:
    rows, flat = [], []
    for row, cells in islice(table.rows, count):
        rows.append(row)
        flat.extend(cells)
    values = np.fromiter(flat, object, len(flat)).reshape(len(rows), len(table.header))
    return Cells(
        table.origin, table.header, values, np.fromiter(rows, object), table.marks, table.categorical
    )


def _has_mark(cell: Any, value: float) -> bool:
    return math.isfinite(value) and isinstance(cell, str) and ("," in cell or "." in cell)


def _is_no_label(text: str) -> bool:
    return text.lower() in ("", "nan", "<na>") or bool(numerals.SPREADSHEET_ERROR.match(text))


def _remedy(text: str, is_output: bool) -> str:
    """Return what to do about a cell that is not what its column should hold."""
    if numerals.is_ambiguous(text):
        return (
            "Nothing tells whether that is a decimal mark or a thousands mark. "
            "Give the table's decimal mark: --decimal comma or --decimal point."
        )
    if numerals.DATE.fullmatch(text):
        return "That is a date or a time. Use a column of numbers, such as the days since the first run."
    if text.startswith("="):
        return "That is a formula with no saved value. Open the file in a spreadsheet and save it again."
    if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", text):
        return "Write a negative number with a minus sign in front."
    if numerals.QUANTITY.fullmatch(text) and not numerals.is_number(text):
        remedy = "Leave the number alone in the cell, with any unit in the header"
        return f"{remedy}." if is_output else f"{remedy}, or use --categorical."
    if is_output:
        return "Correct the cell, or if the run failed, empty it or write `failed`."
    if text[:1].isalpha() and not is_missing(text) and math.isnan(number(text)):
        return "Correct the cell or remove the row. An input of labels needs --categorical."
    return "Correct the cell or remove the row."
